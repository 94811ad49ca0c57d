//! Measures locators on scans that their map has not seen. It builds and changes no map.

mod dealing;
mod drift;
mod findings;
pub mod gates;
mod groups;
pub mod metrics;
mod outings;
mod pooled;
mod record;
mod signal;
mod split;
mod trial;
mod world_trial;

pub use drift::Drift;
pub use findings::Findings;
pub use pooled::PooledTrials;
pub use signal::placement_figures;
pub use split::{Role, Split, TOO_SMALL, is_moving};
pub use trial::Trial;
pub use world_trial::{from_world, moved_errors, to_world};

use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::locate::LocatorSpec;
use runtime::settings::Settings;

/// Returns the locators that the settings select for validation, in the order of [`LOCATORS`].
pub fn chosen_locators(settings: &Settings) -> Result<Vec<&'static LocatorSpec>> {
    if !LOCATORS.find(&settings.kalman.over)?.is_static() {
        return Err(Error::setting("kalman.over", "must name a locator that sees one scan"));
    }
    let named: Vec<&LocatorSpec> = settings
        .validation
        .locators
        .iter()
        .map(|name| LOCATORS.find(name))
        .collect::<Result<_>>()?;
    let gated = Some(LOCATORS.find(&settings.gate.locator)?).filter(|_| settings.gate.has_limits());
    let is_chosen = |spec: &&LocatorSpec| {
        named.is_empty() || named.iter().chain(&gated).any(|named| named.name == spec.name)
    };
    Ok(LOCATORS.iter().filter(is_chosen).collect())
}
