//! The gates that compare the errors of the old and the new map.

use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{Figures, Gate, Map};
use runtime::settings::{GateSettings, Settings};

use super::report::RefreshReport;
use crate::validate::{Findings, PooledTrials, Trial, gates, metrics};

const DEFAULT_MAX_WORSENING: f64 = 0.25;
const MAX_WORSENING_BY_CHANCE: f64 = 1.0;
const DEFAULT_MAX_FIX_RATE_LOSS: f64 = 0.1;

/// The results on held-out parts of the new logs.
pub struct NewDataTrials {
    /// The validation of the new map.
    pub findings: Findings,
    /// The gate locator's trials of the same scans on the old map.
    pub on_old_map: Vec<Trial>,
}

/// The gate locator's trials of held-out old trips on the new map (`now`) and the old map (`then`).
pub struct EarlierTrials {
    pub now: Vec<Trial>,
    pub then: Vec<Trial>,
}

/// What a refresh measured. A part is `None` if there were too few scans to hold any out.
pub struct Comparison {
    pub has_new_scans: bool,
    pub new_data: Option<NewDataTrials>,
    pub earlier: Option<EarlierTrials>,
}

impl Comparison {
    /// Adds the gates and the validation to `report`, and returns the findings on the new logs.
    pub fn check_gates(
        self,
        old: &Map,
        settings: &Settings,
        report: &mut RefreshReport,
    ) -> Result<Option<Findings>> {
        let locator = LOCATORS.find(&settings.gate.locator)?;
        let mut limits = settings.gate.clone();
        if let Some(NewDataTrials { findings, on_old_map }) = &self.new_data {
            let now = findings.validation.figures_of(locator.name);
            let then = figures(on_old_map, locator, settings);
            report.gates.extend(compared(&limits, old, "held-out new data", now, then.as_ref()));
            report.validation = Some(findings.validation.clone());
            // The absolute limits apply to earlier trips only if those are the only test.
            (limits.max_p50_m, limits.max_p95_m) = (None, None);
        } else if self.has_new_scans {
            report.warnings.push("the new logs are too small to hold any of them out".to_owned());
        }
        if let Some(EarlierTrials { now, then }) = self.earlier {
            let [now, then] = [now, then].map(|trials| figures(&trials, locator, settings));
            if now.is_some() || self.new_data.is_none() {
                let on = "earlier trips";
                report.gates.extend(compared(&limits, old, on, now.as_ref(), then.as_ref()));
            }
        }
        report.warnings.extend(gates::unchecked_worsening(&settings.gate, &report.gates));
        Ok(self.new_data.map(|trials| trials.findings))
    }
}

fn figures(trials: &[Trial], locator: &LocatorSpec, settings: &Settings) -> Option<Figures> {
    let outcomes = PooledTrials(trials.iter().collect()).outcomes(locator).ok()?;
    Some(metrics::figures(outcomes.iter(), false, settings.seed))
}

/// Returns the gates for one test, using the refresh defaults for limits that are not set.
fn compared(
    limits: &GateSettings,
    old: &Map,
    on: &str,
    now: Option<&Figures>,
    before: Option<&Figures>,
) -> Vec<Gate> {
    let before = before.filter(|before| before.scans >= gates::MIN_SCANS);
    let default_fix_rate =
        before.map(|before| (gates::fix_rate(before) - DEFAULT_MAX_FIX_RATE_LOSS).max(0.0));
    // Allow more worsening if the error is below the grid spacing or comes from few trips, because
    // it then varies by a large fraction by chance.
    let before_m = before.and_then(gates::baseline_m).unwrap_or(f64::INFINITY);
    let interval_top_m = before.and_then(|before| before.p50_interval_m?[1]).unwrap_or(0.0);
    let default_worsening = (DEFAULT_MAX_WORSENING
        * (old.model.grid.spacing_m / before_m).max(1.0))
    .max((interval_top_m / before_m - 1.0).min(MAX_WORSENING_BY_CHANCE));
    let limits = GateSettings {
        max_worsening: limits.max_worsening.or(Some(default_worsening)),
        min_fix_rate: limits.min_fix_rate.or(default_fix_rate),
        ..limits.clone()
    };
    gates::of_figures(&limits, on, now, before)
}
