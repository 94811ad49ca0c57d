//! Drops scans whose positions are inaccurate or imply an impossible speed.

use rustc_hash::FxHashSet;

use crate::log::{Log, LoggedScan};
use crate::reason;

/// Shorter jumps are GPS noise, or a surveyor moving between two points.
const MIN_JUMP_M: f64 = 100.0;
/// An excursion through more distinct positions than this is real, however it was reached.
const MAX_GLITCH_POSITIONS: usize = 5;

pub fn drop_inaccurate(log: &mut Log, max_accuracy_m: f64) {
    let accuracy_m = |scan: &LoggedScan| scan.place?.accuracy_m.map(f64::from);
    log.drop_scans(|scan| (accuracy_m(scan)? > max_accuracy_m).then_some(reason::POOR_ACCURACY));
}

/// Whether three scans are on a straight course at constant speed, unlike those of a glitch.
fn is_steady(three: &[LoggedScan]) -> bool {
    let speed = |a: &LoggedScan, b: &LoggedScan| {
        Some(a.distance_m(b) / a.time_ms?.abs_diff(b.time_ms?) as f64)
    };
    let speeds = [(0, 1), (1, 2), (0, 2)].map(|(from, to)| speed(&three[from], &three[to]));
    matches!(speeds, [Some(first), Some(second), Some(whole)] if first.max(second) < 1.25 * whole)
}

/// Splits each trip where it jumps faster than `max_speed_mps`, and drops the side that is a brief
/// glitch. Between two long stretches, it drops the scans whose position was frozen before the
/// jump. A steady run of jumps is a flight, and is dropped entirely.
pub fn drop_jumps(log: &mut Log, max_speed_mps: f64) {
    // Many loggers write whole seconds, and a spreadsheet may save whole minutes.
    let has_whole_minutes = log.scans().filter_map(|scan| scan.time_ms).all(|ms| ms % 60_000 == 0);
    let resolution_s = if has_whole_minutes { 60.0 } else { 1.0 };
    let is_possible = |a: &LoggedScan, b: &LoggedScan| {
        let Some((from_ms, to_ms)) = a.time_ms.zip(b.time_ms) else { return true };
        let elapsed_s = to_ms.abs_diff(from_ms) as f64 / 1000.0 + resolution_s;
        a.distance_m(b) <= MIN_JUMP_M.max(max_speed_mps * elapsed_s)
    };
    let is_unmoved = |a: &LoggedScan, b: &LoggedScan| a.distance_m(b) == 0.0;
    let mut wrong: FxHashSet<usize> = FxHashSet::default();
    for trip in &log.trips {
        let is_flight = |three: &&[LoggedScan]| {
            !is_possible(&three[0], &three[1])
                && !is_possible(&three[1], &three[2])
                && is_steady(three)
        };
        wrong.extend(trip.scans.windows(3).filter(is_flight).flatten().map(|scan| scan.order));
        let stretches: Vec<(usize, &[LoggedScan])> = trip
            .scans
            .chunk_by(is_possible)
            .map(|stretch| (stretch.chunk_by(is_unmoved).count(), stretch))
            .collect();
        for pair in stretches.windows(2) {
            let [(places_before, before), (places_after, after)] = [pair[0], pair[1]];
            let glitch = match (places_before, before.len()).cmp(&(places_after, after.len())) {
                // These are two points that were each surveyed while standing still.
                _ if places_before.max(places_after) == 1
                    && before.len().min(after.len()) > MAX_GLITCH_POSITIONS =>
                {
                    &[]
                }
                std::cmp::Ordering::Less if places_before <= MAX_GLITCH_POSITIONS => before,
                std::cmp::Ordering::Greater if places_after <= MAX_GLITCH_POSITIONS => after,
                _ => before.chunk_by(is_unmoved).next_back().map_or(&[][..], |frozen| &frozen[1..]),
            };
            wrong.extend(glitch.iter().map(|scan| scan.order));
        }
    }
    log.drop_scans(|scan| wrong.contains(&scan.order).then_some(reason::JUMP));
}
