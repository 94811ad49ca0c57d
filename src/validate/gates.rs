//! The quality gates: limits on error, fix rate and position offset that a map must meet.

use runtime::map::{Figures, Gate, GateKind};
use runtime::math::stats::{self, round_to};
use runtime::settings::GateSettings;

use super::metrics::Outcome;

/// The minimum number of scans needed to establish a worsening or an offset.
pub const MIN_SCANS: usize = 20;

pub const NO_BASELINE: &str = "`gate.max_worsening` was not checked: there is no earlier median of the judged locator to compare with";

/// Returns a warning if `limits` sets a maximum worsening that none of `gates` has checked.
pub fn unchecked_worsening(limits: &GateSettings, gates: &[Gate]) -> Option<String> {
    let is_checked = gates.iter().any(|gate| gate.kind == GateKind::Worsening);
    (limits.max_worsening.is_some() && !is_checked).then(|| NO_BASELINE.to_owned())
}

/// Returns the length of the median vector from the logged positions to their fixes.
pub fn offset_m(outcomes: &[Outcome]) -> Option<f64> {
    let fixed =
        || outcomes.iter().filter_map(|outcome| Some((outcome.truth, outcome.fix?.position)));
    let east_m = stats::median(fixed().map(|(truth, fix)| fix.x - truth.x))?;
    let north_m = stats::median(fixed().map(|(truth, fix)| fix.y - truth.y))?;
    (fixed().count() >= MIN_SCANS).then(|| east_m.hypot(north_m))
}

/// Checks `value` against `limit`. An unknown value fails, such as a percentile that falls among
/// the scans without a fix.
pub fn gate(kind: GateKind, on: &str, value: Option<f64>, limit: f64) -> Gate {
    let passed =
        value.is_some_and(
            |value| if kind == GateKind::FixRate { value >= limit } else { value <= limit },
        );
    Gate {
        kind,
        on: on.to_owned(),
        value: value.map(|value| round_to(value, 3)),
        limit: round_to(limit, 3),
        passed,
    }
}

pub fn fix_rate(figures: &Figures) -> f64 {
    figures.fixes as f64 / figures.scans.max(1) as f64
}

/// Returns the median error that a worsening is measured from. It is at least 0.5 m, because the
/// doubling of a few centimetres is not significant.
pub fn baseline_m(before: &Figures) -> Option<f64> {
    Some(before.p50_m?.max(0.5))
}

/// Returns the gates that `limits` sets on the figures `now` and on their change from `before`.
pub fn of_figures(
    limits: &GateSettings,
    on: &str,
    now: Option<&Figures>,
    before: Option<&Figures>,
) -> Vec<Gate> {
    let median_m = now.and_then(|now| now.p50_m);
    let before_m = before.and_then(baseline_m);
    let worsening = median_m.zip(before_m).map(|(now_m, before_m)| now_m / before_m - 1.0);
    let checks = [
        (GateKind::MedianError, median_m, limits.max_p50_m),
        (GateKind::TailError, now.and_then(|now| now.p95_m), limits.max_p95_m),
        (GateKind::FixRate, now.map(fix_rate), limits.min_fix_rate),
        (GateKind::Worsening, worsening, limits.max_worsening.filter(|_| before_m.is_some())),
    ];
    checks
        .into_iter()
        .filter_map(|(kind, value, limit)| Some(gate(kind, on, value, limit?)))
        .collect()
}

#[cfg(test)]
mod tests {

    use super::*;

    #[test]
    fn only_the_limits_that_are_set_are_gates_and_an_unknown_figure_fails() {
        let limits = GateSettings {
            max_p95_m: Some(50.0),
            max_worsening: Some(0.25),
            min_fix_rate: Some(0.9),
            ..Default::default()
        };
        let figures =
            |p50_m| Figures { scans: 10, fixes: 9, p50_m: Some(p50_m), ..Figures::default() };
        let gates = of_figures(&limits, "", Some(&figures(13.0)), Some(&figures(10.0)));
        let gates: Vec<_> = gates.iter().map(|gate| (gate.kind, gate.value, gate.passed)).collect();
        let expected = [
            (GateKind::TailError, None, false),
            (GateKind::FixRate, Some(0.9), true),
            (GateKind::Worsening, Some(0.3), false),
        ];
        assert_eq!(gates, expected);
    }
}
