//! Drops the end of a trip whose GPS position freezes and never recovers. This differs from
//! standing still only in that the receiver goes on to hear different emitters.

use runtime::math::stats;
use runtime::survey::EmitterId;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::log::{Log, LoggedScan};
use crate::reason;

const MIN_SCANS: usize = 10;
const MIN_EMITTERS: usize = 3;
/// An RSSI change above this exceeds the drift at a fixed position.
const MAX_DRIFT_DB: f64 = 10.0;
const MIN_SHARE_CHANGED: f64 = 0.75;
/// A logger that thins its rows keeps finding new emitters while stationary, but weaker ones.
const FAINTER_DB: f64 = 5.0;

pub fn drop_frozen_ends(log: &mut Log) {
    let mut frozen = FxHashSet::default();
    for trip in &log.trips {
        let Some(last) = trip.scans.chunk_by(|a, b| a.distance_m(b) == 0.0).next_back() else {
            continue;
        };
        let before = &trip.scans[..trip.scans.len() - last.len()];
        let is_from_gps = last[0].place.is_some_and(|at| at.coordinates.degrees().is_some());
        if is_from_gps
            && !before.is_empty()
            && last.len() >= MIN_SCANS
            && has_moved_on(last, before)
        {
            frozen.extend(last[1..].iter().map(|scan| scan.order));
        }
    }
    if !frozen.is_empty() {
        log.drop_scans(|scan| frozen.contains(&scan.order).then_some(reason::FROZEN));
    }
}

fn has_moved_on(scans: &[LoggedScan], before: &[LoggedScan]) -> bool {
    // A channel-hopping radio needs several scans to hear every emitter.
    let sample = (scans.len() / 10).max(if scans[0].complete { 3 } else { 5 });
    let (early, late) = (&scans[..sample], &scans[scans.len() - sample..]);
    let (then, now) = (mean_levels(early), mean_levels(late));
    let has_changed = |(emitter, level): &(&EmitterId, &Option<f64>)| match then.get(emitter) {
        Some(earlier) => earlier.zip(**level).is_some_and(|(a, b)| (a - b).abs() > MAX_DRIFT_DB),
        None => true,
    };
    let median_dbm = |scans: &[LoggedScan]| {
        let readings = scans.iter().flat_map(LoggedScan::readings);
        stats::median(readings.filter_map(|reading| reading.level_dbm.map(f64::from)))
    };
    let is_faint = median_dbm(late)
        .zip(median_dbm(before))
        .is_some_and(|(late, typical)| late < typical - FAINTER_DB);
    // A logger that writes each emitter only once always has new emitters, moving or not.
    let readings = before.iter().flat_map(LoggedScan::readings).count();
    readings >= 2 * mean_levels(before).len()
        && now.len() >= MIN_EMITTERS
        && now.iter().filter(has_changed).count() as f64 >= MIN_SHARE_CHANGED * now.len() as f64
        && (scans[0].complete || !is_faint)
}

fn mean_levels(scans: &[LoggedScan]) -> FxHashMap<EmitterId, Option<f64>> {
    let mut levels: FxHashMap<EmitterId, Vec<f64>> = FxHashMap::default();
    for reading in scans.iter().flat_map(LoggedScan::readings) {
        levels.entry(reading.emitter).or_default().extend(reading.level_dbm.map(f64::from));
    }
    levels.into_iter().map(|(emitter, values)| (emitter, stats::mean(values))).collect()
}
