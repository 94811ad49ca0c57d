//! Rejects the trips that are dated in the future.

use std::collections::BTreeMap;

use runtime::map::{GateKind, TripOutcome};
use runtime::math::stats;
use runtime::table::TimeMs;

use super::positions::Finding;
use super::sketch::{Outing, OutingId};

const DAY_MS: f64 = 86_400_000.0;
/// Local times that were read as UTC may lie this far in the future.
const TIME_ZONE_MARGIN_DAYS: f64 = 2.0;

/// `newest_ms` is the time of the old map's newest scan, if there is an old map. `max_gap_days`
/// replaces the default limit, which is just after `now_ms`.
pub fn findings(
    outings: &BTreeMap<OutingId, &Outing>,
    newest_ms: Option<i64>,
    max_gap_days: Option<f64>,
    now_ms: i64,
) -> Vec<Finding> {
    let middle_ms =
        stats::median(outings.values().filter_map(|outing| Some(outing.middle_ms? as f64)));
    let Some(known_ms) = newest_ms.map(|ms| ms as f64).or(middle_ms) else { return Vec::new() };
    let days_after = |time_ms: i64| (time_ms as f64 - known_ms) / DAY_MS;
    // A system clock that is behind the survey was never set, so it is ignored.
    let today = Some(days_after(now_ms)).filter(|days| *days > -TIME_ZONE_MARGIN_DAYS);
    let max_gap_days = max_gap_days.filter(|_| newest_ms.is_some());
    let Some(limit) = max_gap_days.or(today.map(|days| days.ceil() + TIME_ZONE_MARGIN_DAYS)) else {
        return Vec::new();
    };
    let problem = match max_gap_days {
        Some(_) => "later than `refresh.max_gap_days` allows",
        None => "in the future",
    };
    let check = |(&outing, Outing { middle_ms, .. }): (&OutingId, &&Outing)| {
        let time_ms = middle_ms.filter(|&ms| days_after(ms) > limit)?;
        let reason = format!("it is dated {}, which is {problem}", TimeMs(time_ms));
        let (outcome, kind) = (TripOutcome::Rejected, GateKind::DateGap);
        Some(Finding { outing, outcome, reason, kind, value: days_after(time_ms), limit })
    };
    outings.iter().filter_map(check).collect()
}
