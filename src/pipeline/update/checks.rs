//! Checks the new logs' positions and dates against the old map.

use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::map::{Contents, Gate, GateKind, Model};
use runtime::math::stats;
use runtime::settings::Settings;
use runtime::spatial::PlaceIndex;
use runtime::survey::{Survey, SurveyScan, Trip};

use crate::validate::gates::{self, Offset};
use crate::validate::metrics::Outcome;

const DEFAULT_MAX_GAP_DAYS: f64 = 1000.0;
pub const OFFSET_SCANS: usize = 6_000;

/// Fails if `gate.locator` cannot run, since it would then pass every gate that compares two maps.
pub fn require_gate_locator(contents: &Contents, settings: &Settings) -> Result<()> {
    let gate_locator = LOCATORS.find(&settings.gate.locator)?;
    let lacks_input =
        gate_locator.needs_pseudoranges().then(|| "a map keeps no pseudoranges".to_owned());
    match lacks_input.or_else(|| gate_locator.unmet_by(contents)) {
        Some(reason) => Err(Error::setting(
            "gate.locator",
            format!("`{}` cannot test the new map, because {reason}", gate_locator.name),
        )),
        None => Ok(()),
    }
}

/// Whether a trip is mostly outside the old map. Its scans near the map's edge still match known
/// emitters, so only those logged on surveyed ground should be checked for an offset.
pub fn is_new_ground(familiar_scans: usize, trip: &Trip) -> bool {
    2 * familiar_scans < trip.scans.len()
}

/// Whether a scan is near a surveyed point of `old`. `ground` is the index of those points.
pub fn is_on_ground(at: &SurveyScan, ground: &PlaceIndex, old: &Model) -> bool {
    ground.nearest_within(&at.position, 2.0 * old.grid.spacing_m).is_some()
}

/// Thins a survey to about `scans` scans. Each trip is thinned separately, so every file is
/// checked.
pub fn thinned(survey: &Survey, scans: usize) -> Survey {
    let stride = survey.scan_count().div_ceil(scans);
    let thin = |trip: &Trip| {
        let stride = stride.min(trip.scans.len() / (2 * gates::MIN_SCANS)).max(1);
        trip.with_scans(trip.scans.iter().step_by(stride).cloned().collect())
    };
    survey.with_trips(survey.trips.iter().map(thin))
}

/// Returns the offset gate for `outcomes` on the old map, if there are enough of them.
pub fn offset_gate(
    on: &str,
    outcomes: &[Outcome],
    spacing_m: f64,
    settings: &Settings,
) -> Option<Gate> {
    let offset = Offset::of(outcomes.iter())?;
    let limit_m = settings.gate.max_offset_m.unwrap_or(offset.by_chance_m.max(spacing_m));
    Some(gates::gate(GateKind::Offset, on, Some(offset.metres), limit_m))
}

/// Returns the 90th percentile of the times. It ignores a few wrong timestamps, which only age the
/// places where they were logged.
pub fn late_time_ms(times_ms: impl Iterator<Item = i64>) -> Option<f64> {
    stats::quantile(times_ms.map(|ms| ms as f64), 0.9)
}

/// Returns a failed gate for each log dated so far ahead that it would permanently fade the map.
pub fn dates(newest_ms: Option<i64>, logs: Vec<(String, f64)>, settings: &Settings) -> Vec<Gate> {
    const DAY_MS: f64 = 86_400_000.0;
    /// Local times that were read as UTC may lie this far in the future.
    const TIME_ZONE_MARGIN_DAYS: f64 = 2.0;
    let Some(newest_ms) = newest_ms else { return Vec::new() };
    let days_after = |time_ms: f64| (time_ms - newest_ms as f64) / DAY_MS;
    // A system clock that is behind the map was never set, so it is ignored.
    let today = Some(days_after(jiff::Timestamp::now().as_millisecond() as f64))
        .filter(|days| *days > -TIME_ZONE_MARGIN_DAYS);
    let limits = [
        today.map(|days| days.ceil() + TIME_ZONE_MARGIN_DAYS),
        settings.refresh.fading.then_some(DEFAULT_MAX_GAP_DAYS),
    ];
    let limit = settings.refresh.max_gap_days.or(limits.into_iter().flatten().reduce(f64::min));
    let check = |(name, late_ms): (String, f64)| {
        let gate = gates::gate(GateKind::DateGap, &name, Some(days_after(late_ms)), limit?);
        Some(gate).filter(|gate| !gate.passed)
    };
    logs.into_iter().filter_map(check).collect()
}

/// Whether a scan's readings suggest that it was made in the old map's area, regardless of its
/// logged position. Outside that area, fixes are biased towards it even if the log is correct.
pub fn matches_old_map(at: &SurveyScan, new: &Survey, old: &Model) -> bool {
    const MAX_EXCESS_DB: f32 = 8.0;
    let known =
        |reading: &runtime::survey::Reading| old.emitters.find(new.emitters.name(reading.emitter));
    let ranked = at.scan.ranked();
    let is_plausible = |reading: &runtime::survey::Reading| {
        known(reading).is_some_and(|emitter| {
            let means = old
                .layers
                .histograms
                .iter()
                .flat_map(|histograms| histograms.moments.row(emitter.index()))
                .map(|moments| moments.mean_dbm);
            reading
                .level_dbm
                .zip(means.reduce(f32::max))
                .is_none_or(|(level, max_mean_dbm)| level <= max_mean_dbm + MAX_EXCESS_DB)
        })
    };
    let strongest = &ranked[..ranked.len().min(4)];
    2 * ranked.iter().filter_map(known).count() > ranked.len()
        && 4 * strongest.iter().filter(|reading| is_plausible(reading)).count()
            >= 3 * strongest.len()
}
