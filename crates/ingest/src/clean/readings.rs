//! Handles stale, cached and stuck readings, which were not measured at their scan's position. Each
//! rule requires movement, because a stationary receiver may well repeat its readings.

use runtime::survey::{EmitterId, Reading, is_cellular, nearest_in_time};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::log::{Coordinates, Log, LoggedScan};
use crate::reason::{self, Reason};

/// A reading measured farther than this from its scan's position is dropped.
const MAX_DISPLACEMENT_M: f64 = 30.0;
/// Fewer readings can repeat by chance.
const MIN_CACHED_READINGS: usize = 3;
/// An RSSI is stuck if it is constant over this many scans and more than `STUCK_M`.
const STUCK_SCANS: usize = 20;
const STUCK_M: f64 = 200.0;

/// Drops rows and marks their scans as partial, so that the gaps do not count as non-detections.
fn drop_leaving_partial(log: &mut Log, reason: Reason, hit: &FxHashSet<(usize, EmitterId)>) {
    let hits = |scan: &LoggedScan, reading: Option<Reading>| {
        reading.is_some_and(|r| hit.contains(&(scan.order, r.emitter)))
    };
    if hit.is_empty() {
        return;
    }
    for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        scan.complete &= !scan.entries.iter().any(|entry| hits(scan, entry.reading));
    }
    log.drop_rows(|scan, entry| hits(scan, entry.reading).then_some(reason));
}

/// Drops readings measured so long before or after every position of their trip that the receiver
/// was elsewhere. The other readings are fitted at the scan that is nearest in time.
pub fn drop_old(log: &mut Log) {
    const MAX_STEP_S: f64 = 120.0;
    const DEFAULT_SPEED_MPS: f64 = 1.0;
    const MIN_LAG_S: f64 = 3.0;
    let mut old = FxHashSet::default();
    for scans in log.trips.iter().map(|trip| &trip.scans) {
        for (number, scan) in scans.iter().enumerate() {
            if scan.position_age_ms == 0 && scan.readings().all(|reading| reading.age_ms == 0) {
                continue;
            }
            let speed_mps = |other: &LoggedScan| {
                let seconds = scan.time_ms?.abs_diff(other.time_ms?) as f64 / 1000.0;
                (seconds > 0.0 && seconds <= MAX_STEP_S).then(|| scan.distance_m(other) / seconds)
            };
            let neighbours = scans[..number].last().into_iter().chain(scans.get(number + 1));
            let mut speeds = neighbours.filter_map(speed_mps);
            // The previous scan may share the same old fix, which would imply zero speed.
            let is_fix_old = f64::from(scan.position_age_ms) > 1000.0 * MIN_LAG_S;
            let speed_mps = if is_fix_old { speeds.reduce(f64::max) } else { speeds.next() };
            let speed_mps = speed_mps.unwrap_or(DEFAULT_SPEED_MPS);
            for reading in scan.readings() {
                let lag_s = lag_ms(scans, number, reading.age_ms).abs() as f64 / 1000.0;
                if lag_s > MIN_LAG_S && lag_s * speed_mps > MAX_DISPLACEMENT_M {
                    old.insert((scan.order, reading.emitter));
                }
            }
        }
    }
    drop_leaving_partial(log, reason::OLD_READING, &old);
}

/// Returns the time between a reading of scan `number` and the position it will be fitted at.
fn lag_ms(scans: &[LoggedScan], number: usize, age_ms: i32) -> i64 {
    let Some(now_ms) = scans[number].time_ms else {
        return i64::from(age_ms - scans[number].position_age_ms);
    };
    let (made_ms, time_ms) =
        (now_ms - i64::from(age_ms), |scan: &LoggedScan| scan.time_ms.unwrap_or(now_ms));
    let nearest = &scans[nearest_in_time(scans, made_ms, time_ms)];
    time_ms(nearest) - i64::from(nearest.position_age_ms) - made_ms
}

/// Drops cached results: a throttled phone returns its last scan however far it has moved.
pub fn drop_cached(log: &mut Log) {
    let (mut cached, mut cached_cells) = (FxHashSet::default(), FxHashSet::default());
    for trip in &log.trips {
        // For each radio, the latest fresh result and the scan that first contained it.
        let mut last: FxHashMap<&str, (Vec<Reading>, &LoggedScan)> = FxHashMap::default();
        for scan in trip.scans.iter().filter(|scan| scan.time_ms.is_some()) {
            let radio = |reading: &Reading| log.emitters.name(reading.emitter).radio.as_str();
            let mut readings: Vec<Reading> =
                scan.readings().filter(|reading| reading.level_dbm.is_some()).collect();
            readings.sort_by_key(|reading| (radio(reading), reading.emitter));
            for result in readings.chunk_by(|a, b| radio(a) == radio(b)) {
                match last.get(radio(&result[0])).filter(|(earlier, _)| earlier == result) {
                    Some((_, first))
                        if result.len() >= MIN_CACHED_READINGS
                            && first.distance_m(scan) > MAX_DISPLACEMENT_M =>
                    {
                        let is_cell = is_cellular(radio(&result[0]));
                        let hits = if is_cell { &mut cached_cells } else { &mut cached };
                        hits.extend(result.iter().map(|reading| (scan.order, reading.emitter)));
                    }
                    Some(_) => {}
                    None => drop(last.insert(radio(&result[0]), (result.to_vec(), scan))),
                }
            }
        }
    }
    drop_leaving_partial(log, reason::CACHED, &cached);
    drop_leaving_partial(log, reason::CACHED_CELLS, &cached_cells);
}

/// Removes RSSIs that never change, as some drivers report, but keeps the detections.
pub fn forget_stuck_levels(log: &mut Log) {
    struct LevelHistory {
        level_dbm: f32,
        first: Coordinates,
        readings: usize,
        farthest_m: f64,
        varies: bool,
    }
    let is_stuck = |seen: &LevelHistory| {
        !seen.varies && seen.readings >= STUCK_SCANS && seen.farthest_m > STUCK_M
    };
    let note = |slot: &mut Option<LevelHistory>, level_dbm: f32, at: Coordinates| {
        let seen = slot.get_or_insert(LevelHistory {
            level_dbm,
            first: at,
            readings: 0,
            farthest_m: 0.0,
            varies: false,
        });
        seen.varies |= level_dbm != seen.level_dbm;
        if !seen.varies {
            (seen.readings, seen.farthest_m) =
                (seen.readings + 1, seen.farthest_m.max(at.distance_m(&seen.first)));
        }
    };
    let mut by_emitter: Vec<Option<LevelHistory>> =
        log.emitters.names().iter().map(|_| None).collect();
    let mut by_radio: FxHashMap<&str, Option<LevelHistory>> = FxHashMap::default();
    for (scan, place) in
        log.trips.iter().flat_map(|trip| &trip.scans).filter_map(|scan| Some((scan, scan.place?)))
    {
        for (emitter, level_dbm) in
            scan.readings().filter_map(|reading| Some((reading.emitter, reading.level_dbm?)))
        {
            note(&mut by_emitter[emitter.index()], level_dbm, place.coordinates);
            note(
                by_radio.entry(&log.emitters.name(emitter).radio).or_default(),
                level_dbm,
                place.coordinates,
            );
        }
    }
    let verdicts = log.emitters.names().iter().zip(&by_emitter);
    let stuck: Vec<bool> = verdicts
        .map(|(name, history)| {
            history
                .iter()
                .chain(by_radio.get(name.radio.as_str()).into_iter().flatten())
                .any(is_stuck)
        })
        .collect();
    let entries =
        log.trips.iter_mut().flat_map(|trip| &mut trip.scans).flat_map(|scan| &mut scan.entries);
    let readings = entries
        .filter_map(|entry| entry.reading.as_mut())
        .filter(|reading| stuck[reading.emitter.index()]);
    let rows = readings.filter_map(|reading| reading.level_dbm.take()).count();
    log.account.count_repair("level that never changes", rows);
}
