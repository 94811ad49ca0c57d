//! Makes an engine whose error radii are calibrated for the settings in use.

use std::sync::Arc;

use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{Contents, Map};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::{Aids, Sensors};

use crate::tune;

/// Creates an engine on `map`, which may have loaded only some of the layers in `contents`.
pub fn engine_on(map: &Map, contents: Contents, settings: &Settings) -> ModelEngine {
    ModelEngine {
        contents: Arc::new(contents),
        ..ModelEngine::new(LOCATORS, &map.model, &map.calibration, settings)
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
    let mut due = LOCATORS.candidates(locators, &engine.contents, calibration, Sensors::RADIO);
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

/// Returns a warning for each of `locators` whose radii were calibrated for other settings.
pub fn stale_radii_warnings(engine: &ModelEngine, locators: &[&LocatorSpec]) -> Vec<String> {
    let calibration = &engine.context.calibration;
    let stale = locators.iter().filter(|spec| calibration.radii_of(spec.name, Aids::NONE).is_stale);
    stale.filter_map(|spec| radii_warning(engine, spec.name)).collect()
}

/// Returns a warning unless the locator's radii are calibrated for this engine.
pub fn radii_warning(engine: &ModelEngine, locator: &str) -> Option<String> {
    let cause = match engine.context.calibration.radii.get(locator) {
        None => "on this map",
        Some(radii) if radii.is_stale => "for these settings or this part of a map",
        Some(_) => return None,
    };
    Some(format!(
        "the radii of `{locator}` are not calibrated {cause}, so conservative ones are used"
    ))
}
