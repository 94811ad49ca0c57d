//! Writes predicted levels as one GeoTIFF: the best server, then each emitter's mean RSSI and
//! standard deviation. They are predicted at each pixel, including between roads.

use std::path::Path;

use gdal::errors::GdalError;
use gdal::raster::{Buffer, RasterCreationOptions};
use gdal::{Dataset, DriverManager, Metadata};
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Extent, Position, Projection};
use runtime::signal::{LevelModel, Predicted, Quantity};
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

/// The mean, the deviation and the emitter's number in a window of the raster.
struct Patch {
    first: [usize; 2],
    size: [usize; 2],
    levels: Vec<[f32; 3]>,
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

    /// Predicts at each pixel in `extent`. The positions that `predict` gets have no floor.
    fn patch(
        &self,
        extent: &Extent,
        predict: impl Fn(Position) -> Option<Predicted> + Sync,
    ) -> Patch {
        let [low, high] = self.bounds(extent);
        let first = [0, 1].map(|axis| (low[axis] as usize).min(self.size[axis]));
        let size =
            [0, 1].map(|axis| (high[axis].ceil() as usize).min(self.size[axis]) - first[axis]);
        let values_at = |pixel: usize| {
            let indices = [first[0] + pixel % size[0], first[1] + pixel / size[0]];
            let predicted = predict(self.place(indices.map(|i| i as f64 + 0.5)));
            predicted.map_or([NO_DATA; 3], |it| {
                [it.value as f32, it.deviation_db as f32, it.emitter.0 as f32]
            })
        };
        Patch {
            first,
            size,
            levels: (0..size[0] * size[1]).into_par_iter().map(values_at).collect(),
        }
    }
}

impl Patch {
    /// Writes the first `count` values of each pixel to the bands from `first_band` on.
    fn write(&self, file: &Dataset, first_band: usize, count: usize) -> Result<(), GdalError> {
        for quantity in (0..count).filter(|_| !self.levels.is_empty()) {
            let values = self.levels.iter().map(|pixel| pixel[quantity]).collect();
            let corner = (self.first[0] as isize, self.first[1] as isize);
            let mut buffer = Buffer::new(self.size.into(), values);
            file.rasterband(first_band + quantity)?.write(corner, self.size.into(), &mut buffer)?;
        }
        Ok(())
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
    let levels = LevelModel::new(&map.model, Quantity::Rss)?;
    let (network, warning) = excerpt.networks.first_among(&levels.networks)?;
    warnings.extend(warning);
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
        .filter(|&e| levels.network_of(EmitterId::new(e)).is_some())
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
    let on_floor = |at: Position| {
        Some(Position { x: at.x, y: at.y, ..level }).filter(|at| excerpt.contains(at))
    };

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
        let best = raster.patch(&extent, |at| levels.of_best_server(network, &on_floor(at)?));
        best.write(&file, 1, SERVER_BANDS.len())?;
        for (number, emitter) in banded.iter().copied().map(EmitterId::new).enumerate() {
            let Some(reach) = levels.extent_of(emitter) else { continue };
            let patch = raster.patch(&reach, |at| levels.of_emitter(emitter, &on_floor(at)?));
            patch.write(&file, 1 + SERVER_BANDS.len() + 2 * number, 2)?;
        }
        Ok(file)
    })?;
    Ok(warnings)
}
