//! Writes the Gaussian process predictions as one GeoTIFF: the best server, then each emitter's
//! mean RSSI and standard deviation. They are predicted at each pixel, including between roads.

use std::path::Path;

use fit::Surface;
use gdal::errors::GdalError;
use gdal::raster::{Buffer, RasterCreationOptions};
use gdal::{Dataset, DriverManager, Metadata};
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Extent, Position, Projection};
use runtime::survey::EmitterId;
use runtime::text::{count, grouped, printable};

use crate::export::excerpt::Excerpt;

const MAX_PIXELS: f64 = 4e6;
/// Limit on the emitters that get bands by default, because many bands slow down GIS programs.
const MAX_EMITTERS: usize = 500;
const NO_DATA: f32 = -9999.0;
const SERVER_BANDS: [&str; 3] =
    ["best server level_dbm", "best server deviation_db", "best server emitter"];

/// A north-up pixel grid, in degrees or in the metres of a site plan.
struct Raster {
    projection: Option<Projection>,
    /// The west and north edges, and the step to the next column and row.
    corner: [f64; 2],
    step: [f64; 2],
    size: [usize; 2],
}

/// One emitter's mean and deviation in a window of the raster.
struct Patch {
    first: [usize; 2],
    size: [usize; 2],
    levels: Vec<[f32; 2]>,
}

impl Raster {
    fn over(extent: Extent, finest_m: f64, projection: Option<Projection>) -> Self {
        let unit = Self { projection, corner: [0.0; 2], step: [1.0; 2], size: [0; 2] };
        let [[west, south], [east, north]] = unit.bounds(&extent);
        let across_m = |a, b| unit.place(a).horizontal_m(&unit.place(b));
        let middle = south.midpoint(north);
        let (width_m, height_m) =
            (across_m([west, middle], [east, middle]), across_m([west, south], [west, north]));
        let pixel_m = finest_m.max((width_m * height_m / MAX_PIXELS).sqrt());
        let size = [width_m, height_m].map(|metres| ((metres / pixel_m).ceil() as usize).max(1));
        let step = [(east - west) / size[0] as f64, (south - north) / size[1] as f64];
        Self { projection, corner: [west, north], step, size }
    }

    /// Converts a column and row, counted from the north-west corner, to a local position.
    fn place(&self, pixel: [f64; 2]) -> Position {
        let [x, y] = [0, 1].map(|axis| self.corner[axis] + pixel[axis] * self.step[axis]);
        self.projection.map_or(Position::flat(x, y), |to| to.to_local(Degrees { lat: y, lon: x }))
    }

    /// Returns the minimum and maximum pixel coordinates (column and row) of an extent.
    fn bounds(&self, Extent { min, max }: &Extent) -> [[f64; 2]; 2] {
        let pixel = |(x, y)| {
            let native = self.projection.map_or([x, y], |from| {
                let [origin, place] =
                    [Position::default(), Position::flat(x, y)].map(|at| from.to_degrees(&at));
                // Longitudes continue past 180 degrees across the antimeridian.
                [place.lon + 360.0 * ((origin.lon - place.lon) / 360.0).round(), place.lat]
            });
            let [column, row] =
                [0, 1].map(|axis| (native[axis] - self.corner[axis]) / self.step[axis]);
            Position::flat(column, row)
        };
        let corners = [(min.x, min.y), (min.x, max.y), (max.x, min.y), (max.x, max.y)];
        let Extent { min, max } = Extent::of(corners.map(pixel)).expect("there are four");
        [[min.x, min.y], [max.x, max.y]]
    }

    fn patch(&self, surface: &Surface, level: Position, excerpt: &Excerpt<'_>) -> Option<Patch> {
        let [low, high] = self.bounds(&surface.extent()?);
        let first = [0, 1].map(|axis| (low[axis] as usize).min(self.size[axis]));
        let size =
            [0, 1].map(|axis| (high[axis].ceil() as usize).min(self.size[axis]) - first[axis]);
        let place = |pixel: usize| {
            let at = self.place(
                [first[0] + pixel % size[0], first[1] + pixel / size[0]].map(|i| i as f64 + 0.5),
            );
            (pixel, Position { x: at.x, y: at.y, ..level })
        };
        let reached = (0..size[0] * size[1])
            .map(place)
            .filter(|(_, at)| surface.reaches(at) && excerpt.contains(at));
        let (pixels, places): (Vec<usize>, Vec<Position>) = reached.unzip();
        let mut levels = vec![[NO_DATA; 2]; size[0] * size[1]];
        for (&pixel, (mean, variance)) in pixels.iter().zip(surface.predict(&places)?) {
            levels[pixel] = [mean as f32, variance.sqrt() as f32];
        }
        (!pixels.is_empty()).then_some(Patch { first, size, levels })
    }
}

/// Writes the GeoTIFF and returns warnings. The `named` emitters get separate bands; if none are
/// named, the most frequently detected emitters do.
pub fn write(
    excerpt: &Excerpt<'_>,
    named: &[EmitterId],
    floor: Option<i16>,
    path: &Path,
) -> Result<Vec<String>> {
    let (map, mut warnings) = (excerpt.whole, Vec::new());
    let Some(gp) = map.model.layers.gp.as_deref().filter(|_| map.model.layers.histograms.is_some())
    else {
        return Err(Error::Unusable(
            "a GeoTIFF needs the map's `gp` and `histograms` layers, which require a survey with RSSI values".into(),
        ));
    };
    let points = excerpt.selection.points.pick(&map.model.grid.points);
    let floors: std::collections::BTreeSet<i16> = points.iter().map(|at| at.floor).collect();
    let listed = floors.iter().map(i16::to_string).collect::<Vec<_>>().join(", ");
    let shown = floor.or(floors.first().copied());
    let Some(&level) = points.iter().find(|at| Some(at.floor) == shown) else {
        return Err(Error::Unusable(format!("the map has no such floor; its floors are {listed}")));
    };
    if floor.is_none() && floors.len() > 1 {
        warnings.push(format!(
            "only floor {} is written; --floor picks another of the floors {listed}",
            level.floor
        ));
    }
    let modelled: Vec<usize> = excerpt
        .selection
        .emitters
        .old
        .iter()
        .copied()
        .filter(|&e| gp.models[e].is_some())
        .collect();
    let mut banded: Vec<usize> = if named.is_empty() {
        modelled.clone()
    } else {
        named.iter().map(|id| id.index()).collect()
    };
    if named.is_empty() && banded.len() > MAX_EMITTERS {
        banded.sort_by_key(|&emitter| std::cmp::Reverse(map.model.coverage[emitter].scans));
        banded.truncate(MAX_EMITTERS);
        banded.sort_unstable();
        warnings.push(format!(
            "only the {} most heard of {} have separate bands; --emitters or --area picks others",
            grouped(MAX_EMITTERS),
            count(modelled.len(), "emitter")
        ));
    }
    let extent =
        Extent::of(points).expect("a point was found").padded(3.0 * map.model.grid.spacing_m);
    let raster = Raster::over(extent, map.model.grid.spacing_m, map.model.frame.projection());
    let patch = |&emitter: &usize| raster.patch(&Surface::of(map, emitter)?, level, excerpt);

    super::write(path, "tif", |name| {
        let options = [
            "TILED=YES",
            "INTERLEAVE=BAND",
            "SPARSE_OK=TRUE",
            "COMPRESS=DEFLATE",
            "PREDICTOR=3",
            "BIGTIFF=IF_SAFER",
        ];
        let ([columns, rows], bands) = (raster.size, SERVER_BANDS.len() + 2 * banded.len());
        let mut file = DriverManager::get_driver_by_name("GTiff")?
            .create_with_band_type_with_options::<f32, _>(
                name,
                columns,
                rows,
                bands,
                &RasterCreationOptions::from_iter(options),
            )?;
        file.set_geo_transform(&[
            raster.corner[0],
            raster.step[0],
            0.0,
            raster.corner[1],
            0.0,
            raster.step[1],
        ])?;
        file.set_spatial_ref(&super::coordinate_system(raster.projection.is_some())?)?;
        map.record
            .provenance
            .road_credit
            .iter()
            .try_for_each(|credit| file.set_metadata_item("ATTRIBUTION", credit, ""))?;
        let emitter_titles =
            banded.iter().map(|&emitter| &map.model.emitters.names()[emitter]).flat_map(|name| {
                ["mean_dbm", "deviation_db"]
                    .map(|quantity| printable(&format!("{} {} {quantity}", name.radio, name.id)))
            });
        for (number, title) in
            (1..).zip(SERVER_BANDS.map(str::to_owned).into_iter().chain(emitter_titles))
        {
            let mut band = file.rasterband(number)?;
            band.set_no_data_value(Some(NO_DATA.into()))?;
            band.set_description(&title)?;
        }
        let best = best_servers(&raster, &modelled, patch);
        for quantity in 0..SERVER_BANDS.len() {
            write_window(
                &file,
                1 + quantity,
                [0, 0],
                raster.size,
                best.iter().map(|pixel| pixel[quantity]),
            )?;
        }
        for (number, emitter) in banded.iter().enumerate() {
            let Some(Patch { first, size, levels }) = patch(emitter) else { continue };
            for quantity in 0..2 {
                write_window(
                    &file,
                    1 + SERVER_BANDS.len() + 2 * number + quantity,
                    first,
                    size,
                    levels.iter().map(|level| level[quantity]),
                )?;
            }
        }
        Ok(file)
    })?;
    Ok(warnings)
}

/// Returns the values of [`SERVER_BANDS`] for each pixel, from the emitter with the highest mean.
fn best_servers(
    raster: &Raster,
    emitters: &[usize],
    patch: impl Fn(&usize) -> Option<Patch> + Sync,
) -> Vec<[f32; 3]> {
    const BATCH_SIZE: usize = 64;
    let mut best = vec![[NO_DATA; 3]; raster.size[0] * raster.size[1]];
    for batch in emitters.chunks(BATCH_SIZE) {
        let patches: Vec<_> =
            batch.par_iter().filter_map(|emitter| Some((*emitter, patch(emitter)?))).collect();
        for (emitter, Patch { first, size, levels }) in patches {
            for (pixel, [mean, deviation]) in levels.into_iter().enumerate() {
                let current = &mut best
                    [(first[1] + pixel / size[0]) * raster.size[0] + first[0] + pixel % size[0]];
                if mean > current[0] {
                    *current = [mean, deviation, emitter as f32];
                }
            }
        }
    }
    best
}

fn write_window(
    file: &Dataset,
    band: usize,
    first: [usize; 2],
    size: [usize; 2],
    values: impl Iterator<Item = f32>,
) -> Result<(), GdalError> {
    let mut buffer = Buffer::new(size.into(), values.collect());
    file.rasterband(band)?.write((first[0] as isize, first[1] as isize), size.into(), &mut buffer)
}
