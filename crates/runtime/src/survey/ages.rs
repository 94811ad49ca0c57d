//! Removes the cached readings that phones report repeatedly, and moves each remaining reading to
//! the scan nearest to the time at which it was measured.

use std::borrow::Cow;

use rustc_hash::FxHashMap;

use super::{EmitterId, Reading, Scan, Survey, SurveyScan, Trip};
use crate::parallel;

/// Tolerance for equal measurement times. Loggers round ages and times, at worst to whole seconds.
const REPEAT_TOLERANCE_MS: i64 = 1_000;
/// A reading measured more than this long before the newest reading of a trip's first scan is
/// dropped, because its position is unknown.
const MAX_TIME_BEFORE_TRIP_MS: i64 = 5_000;

/// Returns the index of the scan nearest to `wanted_ms`. `scans` must be non-empty and in time
/// order.
pub fn nearest_in_time<T>(scans: &[T], wanted_ms: i64, time_ms: impl Fn(&T) -> i64) -> usize {
    let next = scans.partition_point(|scan| time_ms(scan) < wanted_ms).min(scans.len() - 1);
    let away_ms = |number: usize| time_ms(&scans[number]).abs_diff(wanted_ms);
    if next > 0 && away_ms(next - 1) < away_ms(next) { next - 1 } else { next }
}

/// No cache keeps a reading for a day, so a greater age is a placeholder or a timestamp.
const MAX_AGE_MS: f64 = 86_400_000.0;

/// Rounds an age, or returns `None` if it is NaN or implausibly large.
pub fn checked_age_ms(age_ms: f64) -> Option<i32> {
    (age_ms.abs() <= MAX_AGE_MS).then(|| age_ms.round() as i32)
}

impl Survey {
    /// Returns the same scans, each with the readings that were measured nearest to its time. The
    /// survey itself stays as logged, because locators receive scans in that form.
    pub fn as_measured(&self) -> Cow<'_, Self> {
        if !self.trips.iter().any(Trip::has_ages) {
            return Cow::Borrowed(self);
        }
        let realign = |trip: &Trip| if trip.has_ages() { as_measured(trip) } else { trip.clone() };
        let trips = parallel::map(self.trips.iter(), 1, realign);
        Cow::Owned(Self { frame: self.frame, emitters: self.emitters.clone(), trips })
    }

    /// Returns the number of readings without cached repeats, which determines the cost of a fit.
    pub fn measured_reading_count(&self) -> usize {
        self.as_measured().reading_count()
    }
}

impl Trip {
    /// Whether the trip has measurement times for its readings, in addition to times for its scans.
    pub fn has_ages(&self) -> bool {
        self.is_timed() && self.scans.iter().any(|at| at.scan.has_ages())
    }
}

/// The time and RSSI of an emitter's last measurement, and the scan that first logged it.
struct LastReading {
    made_ms: i64,
    level_dbm: Option<f32>,
    scan: usize,
}

fn as_measured(trip: &Trip) -> Trip {
    let time_ms = |at: &SurveyScan| at.scan.time_ms.unwrap_or(0);
    let first = &trip.scans[0];
    let first_age_ms = first.scan.readings().iter().map(|reading| reading.age_ms).min();
    let start_ms = time_ms(first) - i64::from(first_age_ms.unwrap_or(0)) - MAX_TIME_BEFORE_TRIP_MS;
    let mut by_scan = vec![Vec::new(); trip.scans.len()];
    let mut last: FxHashMap<EmitterId, LastReading> = FxHashMap::default();
    for (scan, at) in trip.scans.iter().enumerate() {
        for reading in at.scan.readings() {
            let (made_ms, level_dbm) = (time_ms(at) - i64::from(reading.age_ms), reading.level_dbm);
            let is_repeat = last.get(&reading.emitter).is_some_and(|last| {
                reading.age_ms > 0
                    && last.scan < scan
                    && last.level_dbm == level_dbm
                    && made_ms < last.made_ms + REPEAT_TOLERANCE_MS
            });
            if !is_repeat && made_ms >= start_ms {
                last.insert(reading.emitter, LastReading { made_ms, level_dbm, scan });
                let nearest = match reading.age_ms {
                    0 => scan,
                    _ => nearest_in_time(&trip.scans, made_ms, time_ms),
                };
                by_scan[nearest].push(Reading { age_ms: 0, ..*reading });
            }
        }
    }
    let refill = |(at, readings): (&SurveyScan, Vec<Reading>)| SurveyScan {
        scan: Scan::new(at.scan.time_ms, at.scan.complete, readings),
        ..at.clone()
    };
    trip.with_scans(trip.scans.iter().zip(by_scan).map(refill).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The emitter, the level and the age.
    type Logged = (u32, f32, i32);

    /// Returns the emitters and RSSI of each scan after `as_measured`, given its time and readings.
    fn measured(scans: &[(i64, &[Logged])]) -> Vec<Vec<(u32, f32)>> {
        let reading = |&(emitter, level_dbm, age_ms): &Logged| Reading {
            age_ms,
            ..Reading::new(EmitterId(emitter), Some(level_dbm))
        };
        let scan = |(time_ms, readings): &(i64, &[Logged])| SurveyScan {
            scan: Scan::new(Some(*time_ms), true, readings.iter().map(reading).collect()),
            ..SurveyScan::default()
        };
        let trips = vec![Trip { scans: scans.iter().map(scan).collect(), ..Trip::default() }];
        let levels = |at: &SurveyScan| {
            at.scan.readings().iter().map(|r| (r.emitter.0, r.level_dbm.unwrap())).collect()
        };
        Survey { trips, ..Survey::default() }.as_measured().scans().map(levels).collect()
    }

    #[test]
    fn a_cached_reading_counts_once_and_at_the_scan_nearest_to_when_it_was_made() {
        let readings = measured(&[
            (0, &[(0, -60.0, 100), (9, -80.0, 20_000)]),
            (2_000, &[(0, -60.0, 2_103), (9, -80.0, 22_000)]),
            (4_000, &[(0, -60.0, 300), (1, -70.0, 1_900)]),
        ]);
        assert_eq!(readings, [vec![(0, -60.0)], vec![(1, -70.0)], vec![(0, -60.0)]]);
    }

    #[test]
    fn no_reading_is_lost_when_all_have_the_same_large_age() {
        let late = |level_dbm| [(0, level_dbm, 8_000)];
        let readings =
            measured(&[(0, &late(-60.0)), (8_000, &late(-60.0)), (16_000, &late(-70.0))]);
        assert_eq!(readings, [vec![(0, -60.0), (0, -60.0)], vec![(0, -70.0)], vec![]]);
    }
}
