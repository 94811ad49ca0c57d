//! The gates that compare the errors of the old and the new map.

use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{Gate, GateKind};
use runtime::math::stats;
use runtime::settings::{GateSettings, Settings};
use rustc_hash::FxHashSet;

use crate::validate::metrics::{self, Outcome};
use crate::validate::{PooledTrials, Trial, gates};

const DEFAULT_MAX_WORSENING: f64 = 0.25;
const DEFAULT_MAX_FIX_RATE_LOSS: f64 = 0.1;

/// The trials of the same scans on the new map (`now`) and on the old map (`then`).
#[derive(Default)]
pub struct PairedTrials {
    pub now: Vec<Trial>,
    pub then: Vec<Trial>,
}

/// Returns the locator of the default worsening gate. It locates single scans, because all the errors
/// of a tracked trip can change together by chance.
pub fn worsening_locator(gate_locator: &'static LocatorSpec) -> Result<&'static LocatorSpec> {
    if gate_locator.is_static() { Ok(gate_locator) } else { LOCATORS.find("posterior") }
}

/// Returns the gates on held-out parts of the new logs and on held-out earlier trips. `spacing_m` is
/// the distance between the map's points.
pub fn gates_of(
    new_data: &PairedTrials,
    earlier: &PairedTrials,
    spacing_m: f64,
    settings: &Settings,
) -> Result<Vec<Gate>> {
    let (locator, mut limits, mut all) =
        (LOCATORS.find(&settings.gate.locator)?, settings.gate.clone(), Vec::new());
    for (on, trials, is_earlier) in
        [("held-out new data", new_data, false), ("earlier trips", earlier, true)]
    {
        if trials.now.is_empty() {
            continue;
        }
        let outcomes = |locator| {
            [&trials.now, &trials.then].map(|trials| {
                PooledTrials(trials.iter().collect()).outcomes(locator).unwrap_or_default()
            })
        };
        let [after, before] = outcomes(locator)
            .map(|outcomes| metrics::figures(outcomes.iter(), false, settings.seed));
        let before = Some(&before).filter(|before| before.scans >= gates::MIN_SCANS);
        let default_fix_rate =
            before.map(|before| (gates::fix_rate(before) - DEFAULT_MAX_FIX_RATE_LOSS).max(0.0));
        let min_fix_rate = limits.min_fix_rate.or(default_fix_rate);
        all.extend(gates::of_figures(
            &GateSettings { min_fix_rate, ..limits.clone() },
            on,
            Some(&after),
            before,
        ));
        // Even a bad log improves the fixes of its own scans, so only earlier trips show harm.
        if is_earlier && limits.max_worsening.is_none() {
            let [now, then] = outcomes(worsening_locator(locator)?);
            if let Some(worsening) = typical_worsening(&now, &then, spacing_m) {
                all.push(gates::gate(
                    GateKind::Worsening,
                    on,
                    Some(worsening),
                    DEFAULT_MAX_WORSENING,
                ));
            }
        }
        // The absolute limits apply to earlier trips only if those are the only test.
        (limits.max_p50_m, limits.max_p95_m) = (None, None);
    }
    Ok(all)
}

/// Returns the share by which the error has grown for clearly more than half of the scans that both
/// maps locate. The ratio of two medians would vary far more by chance. Errors count as at least
/// `min_error_m`.
fn typical_worsening(now: &[Outcome], then: &[Outcome], min_error_m: f64) -> Option<f64> {
    let pairs = now.iter().zip(then).filter(|(now, then)| now.fix.is_some() && then.fix.is_some());
    let growth = |(now, then): (&Outcome, &Outcome)| {
        now.error_m().max(min_error_m) / then.error_m().max(min_error_m) - 1.0
    };
    // Consecutive scans err alike, so the margin of one standard error counts places and not scans.
    let places: FxHashSet<_> =
        pairs.clone().map(|(now, _)| now.truth.cell(5.0 * min_error_m)).collect();
    let share = 0.5 - 0.5 / (places.len() as f64).sqrt();
    stats::quantile(pairs.clone().map(growth), share).filter(|_| pairs.count() >= gates::MIN_SCANS)
}
