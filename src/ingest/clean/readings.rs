//! Readings that do not belong to their scan's place. Each rule needs the receiver to have moved:
//! one that stands still may well repeat itself.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ingest::log::{Coordinates, Log, LoggedScan};
use crate::ingest::reason::{self, Reason};
use crate::survey::{EmitterId, Reading, is_cellular, nearest_in_time};

/// A reading made this far from its scan's position is of another place.
const ELSEWHERE_M: f64 = 30.0;
/// Fewer readings can repeat by chance.
const FEWEST_CACHED: usize = 3;
/// A level is stuck if it stays the same in so many scans, over such a distance.
const STUCK_SCANS: usize = 20;
const STUCK_M: f64 = 200.0;

/// Drops rows, and marks their scans as partial, since what is missing from them was not silent.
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

/// Readings made so long before or after every position of their trip that it had moved on. The
/// others are fitted at the scan that is nearest in time.
pub fn drop_old(log: &mut Log) {
    const LONGEST_STEP_S: f64 = 120.0;
    const UNKNOWN_SPEED_MPS: f64 = 1.0;
    const SHORTEST_LAG_S: f64 = 3.0;
    let mut old = FxHashSet::default();
    for scans in log.trips.iter().map(|trip| &trip.scans) {
        for (number, scan) in scans.iter().enumerate() {
            if scan.position_age_ms == 0 && scan.readings().all(|reading| reading.age_ms == 0) {
                continue;
            }
            let speed_mps = |other: &LoggedScan| {
                let seconds = scan.time_ms?.abs_diff(other.time_ms?) as f64 / 1000.0;
                (seconds > 0.0 && seconds <= LONGEST_STEP_S)
                    .then(|| scan.distance_m(other) / seconds)
            };
            let neighbours = scans[..number].last().into_iter().chain(scans.get(number + 1));
            let mut speeds = neighbours.filter_map(speed_mps);
            // An old fix may be the last scan's too, and then shows no speed.
            let is_fix_old = f64::from(scan.position_age_ms) > 1000.0 * SHORTEST_LAG_S;
            let speed_mps = if is_fix_old { speeds.reduce(f64::max) } else { speeds.next() };
            let speed_mps = speed_mps.unwrap_or(UNKNOWN_SPEED_MPS);
            for reading in scan.readings() {
                let lag_s = lag_ms(scans, number, reading.age_ms).abs() as f64 / 1000.0;
                if lag_s > SHORTEST_LAG_S && lag_s * speed_mps > ELSEWHERE_M {
                    old.insert((scan.order, reading.emitter));
                }
            }
        }
    }
    drop_leaving_partial(log, reason::OLD_READING, &old);
}

/// The time between a reading of scan `number` and the position at which it will be fitted.
fn lag_ms(scans: &[LoggedScan], number: usize, age_ms: i32) -> i64 {
    let Some(now_ms) = scans[number].time_ms else {
        return i64::from(age_ms - scans[number].position_age_ms);
    };
    let (made_ms, time_ms) =
        (now_ms - i64::from(age_ms), |scan: &LoggedScan| scan.time_ms.unwrap_or(now_ms));
    let nearest = &scans[nearest_in_time(scans, made_ms, time_ms)];
    time_ms(nearest) - i64::from(nearest.position_age_ms) - made_ms
}

/// A phone that may not scan again hands out its last result, whatever way it has come since.
pub fn drop_cached(log: &mut Log) {
    let (mut cached, mut cached_cells) = (FxHashSet::default(), FxHashSet::default());
    for trip in &log.trips {
        // By radio: the last result that was new, and the scan that brought it.
        let mut last: FxHashMap<&str, (Vec<Reading>, &LoggedScan)> = FxHashMap::default();
        for scan in trip.scans.iter().filter(|scan| scan.time_ms.is_some()) {
            let radio = |reading: &Reading| log.emitters.name(reading.emitter).radio.as_str();
            let mut readings: Vec<Reading> =
                scan.readings().filter(|reading| reading.level_dbm.is_some()).collect();
            readings.sort_by_key(|reading| (radio(reading), reading.emitter));
            for result in readings.chunk_by(|a, b| radio(a) == radio(b)) {
                match last.get(radio(&result[0])).filter(|(earlier, _)| earlier == result) {
                    Some((_, first))
                        if result.len() >= FEWEST_CACHED
                            && first.distance_m(scan) > ELSEWHERE_M =>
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

/// Some drivers report one fixed level. The identity is still good.
pub fn forget_stuck_levels(log: &mut Log) {
    struct Seen {
        level_dbm: f32,
        first: Coordinates,
        readings: usize,
        farthest_m: f64,
        varies: bool,
    }
    let is_stuck =
        |seen: &Seen| !seen.varies && seen.readings >= STUCK_SCANS && seen.farthest_m > STUCK_M;
    let note = |slot: &mut Option<Seen>, level_dbm: f32, at: Coordinates| {
        let seen = slot.get_or_insert(Seen {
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
    let mut by_emitter: Vec<Option<Seen>> = log.emitters.names().iter().map(|_| None).collect();
    let mut by_radio: FxHashMap<&str, Option<Seen>> = FxHashMap::default();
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
        .map(|(name, own)| {
            own.iter().chain(by_radio.get(name.radio.as_str()).into_iter().flatten()).any(is_stuck)
        })
        .collect();
    let entries =
        log.trips.iter_mut().flat_map(|trip| &mut trip.scans).flat_map(|scan| &mut scan.entries);
    let readings = entries
        .filter_map(|entry| entry.reading.as_mut())
        .filter(|reading| stuck[reading.emitter.index()]);
    let rows = readings.filter_map(|reading| reading.level_dbm.take()).count();
    log.account.mend("level that never changes", rows);
}
