//! Writes a map in one of the formats of `radiomap export`.

use std::path::Path;

use ingest::Zone;
use runtime::error::{Error, Result};
use runtime::map::{Layer, Map};
use runtime::progress::Progress;
use runtime::signal::NetworkChoice;

use super::compact::{compact, without_lingering};
use super::excerpt::Excerpt;
use super::layer_file::LayerFormat;
use super::{ending, map_layers, maybe_gzip, mls, npz, require_projection};
use crate::store::{self, atomic};

pub const WOULD_LOSE_SURVEY: &str =
    "this is a full map, whose survey would be lost; choose another name";

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum Format {
    /// A map for `locate` and other runtimes, without the survey's tracks and times
    Runtime,
    /// The same for an atlas, as a folder of tiles that are loaded on demand
    RuntimeAtlas,
    /// Points, roads, Spots, emitters and errors, as a GeoPackage
    Gpkg,
    /// The same as one GeoJSON collection
    Geojson,
    /// The same as KML, for Google Earth
    Kml,
    /// The best server, and each emitter's predicted level and deviation
    Geotiff,
    /// The cell export of the Mozilla Location Service and OpenCelliD
    MlsCsv,
    /// The LPM, H and transition matrices, for NumPy and SciPy
    Npz,
}

/// Selects the part of a map to export. An empty list selects everything.
#[derive(Debug, Default)]
pub struct Request {
    pub area: Vec<Zone>,
    pub networks: NetworkChoice,
    pub layers: Vec<String>,
    pub emitters: Vec<String>,
    pub floor: Option<i16>,
    pub is_compact: bool,
}

/// Exports `map` to `path` and returns warnings.
pub fn write(
    map: &Map,
    format: Format,
    request: &Request,
    path: &Path,
    progress: &dyn Progress,
) -> Result<Vec<String>> {
    if store::holds_survey(path) {
        return Err(Error::input(path, WOULD_LOSE_SURVEY));
    } else if format != Format::Runtime && store::is_map(path) {
        return Err(store::would_replace_map(path));
    } else if format != Format::Geotiff && (request.floor.is_some() || !request.emitters.is_empty())
    {
        return Err(Error::Unusable("--floor and --emitters are for a GeoTIFF only".to_owned()));
    } else if matches!(format, Format::Geotiff | Format::MlsCsv) && !request.layers.is_empty() {
        return Err(Error::Unusable("this format has no layers to choose from".to_owned()));
    } else if request.is_compact && format != Format::Runtime {
        return Err(Error::Unusable("only a runtime map can be compact".to_owned()));
    } else if request.is_compact && request.layers.iter().any(|name| name != Layer::Field.name()) {
        return Err(Error::Unusable("a compact map can contain only the layer `field`".to_owned()));
    }
    let thinned = request.is_compact.then(|| without_lingering(map, progress)).transpose()?;
    if matches!(thinned, Some(None))
        && map.model.scans_at.iter().any(|&scans| scans > 0)
        && !map.model.layers.field.as_ref().is_some_and(|field| field.is_compact)
    {
        let problem = "a compact map must hide where the surveyor lingered, which takes the \
                       survey; export it from the full map";
        return Err(Error::Unusable(problem.to_owned()));
    }
    let map = thinned.as_ref().and_then(Option::as_ref).unwrap_or(map);
    let excerpt = Excerpt::new(map, &request.area, &request.networks)?;
    let (projection, credit) =
        (map.model.frame.projection(), map.record.provenance.road_credit.as_deref());
    let (is_gzipped, mut warnings) = (ending(path).1, Vec::new());
    if projection.is_none() && matches!(format, Format::Gpkg | Format::Geotiff) {
        warnings.push(
            "the output is in site metres, not degrees; set `ingest.origin` to georeference it"
                .to_owned(),
        );
    }
    match format {
        Format::Runtime => {
            let field = [Layer::Field.name().to_owned()];
            let layers = if request.is_compact { &field[..] } else { &request.layers };
            let mut runtime = excerpt.runtime(layers, progress)?;
            if request.is_compact {
                runtime.model = compact(runtime.model);
            }
            store::write(&runtime, path, None)?;
            warnings.extend(runtime.record.provenance.warnings);
        }
        Format::RuntimeAtlas => unreachable!("an atlas is exported tile by tile"),
        Format::Gpkg | Format::Geojson | Format::Kml => {
            let file = match format {
                Format::Gpkg => LayerFormat::GeoPackage,
                Format::Kml => LayerFormat::Kml,
                _ => LayerFormat::GeoJson,
            };
            let layers = map_layers::of(&excerpt, &request.layers, &mut warnings)?;
            file.write(layers, &map.model.frame, credit, path)?;
        }
        Format::MlsCsv => {
            let cells = mls::Cells::of(&excerpt, require_projection(&map.model.frame, path)?)?;
            atomic::write(path, |out| maybe_gzip(out, is_gzipped, |out| cells.write(out)))?;
            warnings.extend(cells.warnings);
        }
        Format::Npz => {
            let arrays =
                npz::Arrays::of(&excerpt.map(&[Layer::Lpm, Layer::Spots]), &request.layers)?;
            atomic::write(path, |out| arrays.write(out))?;
        }
        #[cfg(feature = "gdal")]
        Format::Geotiff => {
            let named = map.model.emitters_named(&request.emitters)?;
            warnings.extend(super::gdal::geotiff::write(&excerpt, &named, request.floor, path)?);
        }
        #[cfg(not(feature = "gdal"))]
        Format::Geotiff => {
            return Err(Error::input(path, ingest::roads::crs::NEEDS_GDAL));
        }
    }
    Ok(warnings)
}
