//! Opens a map as an engine whose error radii are calibrated for the settings in use.

use std::sync::Arc;

use crate::bundle::MapFile;
use crate::error::{Error, Result};
use crate::locate::{self, LocatorSpec, ModelEngine};
use crate::map::{Contents, Layer, Map};
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::tune;

/// Reads only the layers that `locators` need, and prepares those locators.
pub fn open_engine(
    file: MapFile,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<ModelEngine> {
    let (layers, contents) =
        (layers_for(&file, locators, has_pseudoranges, settings), file.contents.clone());
    progress.begin("reading the map", 0);
    let map = file.read(&layers)?;
    progress.end(&map.layer_names().join(", "));

    let engine = calibrated(engine_on(&map, contents, settings), &map, locators, progress)?;
    progress.begin("preparing", 0);
    prepare(&engine, locators, has_pseudoranges)?;
    progress.end(&locators.iter().map(|spec| spec.name).collect::<Vec<_>>().join(", "));
    Ok(engine)
}

/// Returns the layers that `locators` need to run and, if necessary, to recalibrate their radii.
pub fn layers_for(
    file: &MapFile,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
    settings: &Settings,
) -> Vec<Layer> {
    let calibration = locate::calibration_for(&file.map.calibration, settings);
    let needed = locate::candidates(locators, &file.contents, &calibration, has_pseudoranges);
    let mut layers = locate::layers_of(needed.iter().copied(), settings);
    if needed.iter().any(|spec| tune::needs_recalibration(spec, &calibration, &file.map)) {
        layers.push(Layer::Survey);
    }
    layers
}

/// Creates an engine on `map`, which may have loaded only some of the layers in `contents`.
pub fn engine_on(map: &Map, contents: Contents, settings: &Settings) -> ModelEngine {
    ModelEngine {
        contents: Arc::new(contents),
        ..ModelEngine::new(&map.model, &map.calibration, settings)
    }
}

/// Returns `engine` with the radii of `locators` recalibrated if they are stale or missing.
pub fn calibrated(
    engine: ModelEngine,
    map: &Map,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<ModelEngine> {
    let calibration = &engine.context.calibration;
    let mut due = locate::candidates(locators, &engine.contents, calibration, false);
    due.retain(|spec| {
        spec.runs_on(&engine.contents) && tune::needs_recalibration(spec, calibration, map)
    });
    if due.is_empty() {
        return Ok(engine);
    }
    Ok(engine.with_calibration(&tune::recalibrate(
        map,
        calibration.clone(),
        &due,
        |model| model,
        progress,
    )?))
}

/// Fails if one of `locators`, or of those that `auto` may choose, cannot run.
pub fn prepare(
    engine: &ModelEngine,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
) -> Result<()> {
    let calibration = &engine.context.calibration;
    for spec in locate::candidates(locators, &engine.contents, calibration, has_pseudoranges) {
        engine.prepare(spec).map_err(|reason| cannot_run(spec, &reason))?;
    }
    Ok(())
}

pub fn cannot_run(spec: &LocatorSpec, reason: &str) -> Error {
    Error::Unusable(format!("`{}` cannot run, as {reason}", spec.name))
}

/// Returns a warning unless the locator's radii are calibrated for this engine.
pub fn radii_warning(engine: &ModelEngine, locator: &str) -> Option<String> {
    let cause = match engine.context.calibration.radii.get(locator) {
        None => "on this map",
        Some(radii) if radii.is_stale => {
            "for these settings or this part of a map; the full map can calibrate them"
        }
        Some(_) => return None,
    };
    Some(format!("the radii of `{locator}` are not calibrated {cause}"))
}
