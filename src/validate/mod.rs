//! Measures locators on scans that their map has not seen.

pub mod gates;
pub mod metrics;
mod record;
mod split;
mod trial;

pub use split::{Role, Split, TOO_SMALL};
pub use trial::{Findings, Trial};

use crate::error::{Error, Result};
use crate::locate::{self, Entry, LOCATORS};
use crate::map::Layer;
use crate::settings::Settings;

/// The locators that the settings ask to validate, in the table's order.
pub fn chosen_locators(settings: &Settings) -> Result<Vec<&'static Entry>> {
    if !locate::find(&settings.kalman.over)?.is_static() {
        return Err(Error::setting("kalman.over", "must name a locator that sees one scan"));
    }
    let named: Vec<&Entry> = settings
        .validation
        .locators
        .iter()
        .map(|name| locate::find(name))
        .collect::<Result<_>>()?;
    let judged = Some(locate::find(&settings.gate.locator)?).filter(|_| settings.gate.has_limits());
    let is_chosen = |entry: &&Entry| {
        named.is_empty() || named.iter().chain(&judged).any(|named| named.name == entry.name)
    };
    Ok(LOCATORS.iter().filter(is_chosen).collect())
}

/// The names of locators, best first, from their costs. Of some thirty locators one is always
/// lucky, so another must beat ours clearly to stand before them.
pub fn rank(mut costs: Vec<(&'static Entry, f64)>) -> Vec<String> {
    const CLEARLY: f64 = 1.1;
    let handicapped = |(entry, cost): &(&Entry, f64)| {
        if entry.uses(Layer::Field) { *cost } else { cost * CLEARLY }
    };
    costs.retain(|(entry, _)| entry.name != locate::AUTO);
    costs.sort_by(|a, b| handicapped(a).total_cmp(&handicapped(b)));
    costs.into_iter().map(|(entry, _)| entry.name.to_owned()).collect()
}
