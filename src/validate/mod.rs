//! Measures locators on scans that their map has not seen.

pub mod gates;
pub mod metrics;
mod record;
mod split;
mod trial;

pub use split::{Role, Split, TOO_SMALL};
pub use trial::{Findings, Trial};

use crate::error::{Error, Result};
use crate::locate::{self, LOCATORS, LocatorSpec};
use crate::map::Layer;
use crate::settings::Settings;

/// The locators that the settings ask to validate, in the table's order.
pub fn chosen_locators(settings: &Settings) -> Result<Vec<&'static LocatorSpec>> {
    if !locate::find(&settings.kalman.over)?.is_static() {
        return Err(Error::setting("kalman.over", "must name a locator that sees one scan"));
    }
    let named: Vec<&LocatorSpec> = settings
        .validation
        .locators
        .iter()
        .map(|name| locate::find(name))
        .collect::<Result<_>>()?;
    let judged = Some(locate::find(&settings.gate.locator)?).filter(|_| settings.gate.has_limits());
    let is_chosen = |spec: &&LocatorSpec| {
        named.is_empty() || named.iter().chain(&judged).any(|named| named.name == spec.name)
    };
    Ok(LOCATORS.iter().filter(is_chosen).collect())
}

/// The names of locators, best first, from their costs. Of some thirty locators one is always
/// lucky, so another must beat ours clearly to stand before them.
pub fn rank(mut costs: Vec<(&'static LocatorSpec, f64)>) -> Vec<String> {
    const CLEARLY: f64 = 1.1;
    let handicapped = |(spec, cost): &(&LocatorSpec, f64)| {
        if spec.uses(Layer::Field) { *cost } else { cost * CLEARLY }
    };
    costs.retain(|(spec, _)| spec.name != locate::AUTO);
    costs.sort_by(|a, b| handicapped(a).total_cmp(&handicapped(b)));
    costs.into_iter().map(|(spec, _)| spec.name.to_owned()).collect()
}
