//! Thins the scans of a receiver that was left running in one place. Thousands of such scans would
//! dominate the survey's speeds, tuning, radii and validation.

use nalgebra::Vector3;
use runtime::math::stats;
use runtime::survey::EmitterId;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::log::{Coordinates, Log, LoggedScan};
use crate::reason;

/// The scatter of a stationary receiver's positions, from GNSS and on a site plan.
const SCATTER_M: f64 = 40.0;
const SCATTER_ON_A_PLAN_M: f64 = 1.0;
/// A stay ends after this many scans elsewhere. Fewer are treated as a position glitch.
const MAX_SCANS_AWAY: usize = 60;
const MIN_SHARE_INSIDE: f64 = 0.8;
/// Number of scans kept at each end of a stay, which cover the arrival and the departure.
const KEPT_SCANS: usize = 30;
/// A shorter stay is a traffic light or a surveyed point.
const MIN_SCANS: usize = 4 * KEPT_SCANS;
const MIN_DURATION_MS: i64 = 600_000;
const MIN_SCANS_WITHOUT_TIMES: usize = 600;
/// A larger RMS difference in RSSI between the two halves of a stay indicates real movement.
const MAX_DIFFERENCE_DB: f64 = 2.5;

pub fn thin_stays(log: &mut Log) {
    let mut surplus = FxHashSet::default();
    for trip in log.trips.iter().filter(|trip| trip.scans.len() >= MIN_SCANS) {
        let places: Vec<_> = trip.scans.iter().map(place_m).collect();
        let is_on_a_plan = trip.scans[0].place.is_some_and(|at| at.coordinates.degrees().is_none());
        let radius_m = if is_on_a_plan { SCATTER_ON_A_PLAN_M } else { SCATTER_M };
        let mut first = 0;
        while first < places.len() {
            let span = first..first + stay_length(&places[first..], radius_m);
            let (scans, places) = (&trip.scans[span.clone()], &places[span.clone()]);
            if is_long(scans) && !levels_follow_positions(scans, places) {
                let middle = &scans[KEPT_SCANS..scans.len() - KEPT_SCANS];
                surplus.extend(middle.iter().map(|scan| scan.order));
            }
            first = span.end;
        }
    }
    if !surplus.is_empty() {
        log.drop_scans(|scan| surplus.contains(&scan.order).then_some(reason::STATIONARY_RECEIVER));
    }
}

/// Returns a scan's position in metres, with floors 1 km apart so that no stay spans two.
fn place_m(scan: &LoggedScan) -> Vector3<f64> {
    let Some(place) = scan.place else { return Vector3::zeros() };
    let floor_m = 1000.0 * f64::from(place.floor.unwrap_or(0));
    match place.coordinates {
        Coordinates::Degrees(at) => at.earth_centred() + Vector3::z() * floor_m,
        Coordinates::Site([x, y]) => Vector3::new(x, y, floor_m + place.z.unwrap_or(0.0)),
    }
}

/// Returns how many leading positions (at least one) stay near their running mean.
fn stay_length(places: &[Vector3<f64>], radius_m: f64) -> usize {
    let (mut mean, mut inside, mut length) = (places[0], 1.0, 1);
    for (number, place) in places.iter().enumerate().skip(1) {
        if (place - mean).norm() <= radius_m {
            inside += 1.0;
            mean += (place - mean) / inside;
            length = number + 1;
        } else if number - length >= MAX_SCANS_AWAY || inside < MIN_SHARE_INSIDE * number as f64 {
            break;
        }
    }
    length
}

fn is_long(scans: &[LoggedScan]) -> bool {
    match scans[0].time_ms.zip(scans[scans.len() - 1].time_ms) {
        Some((from_ms, to_ms)) => scans.len() >= MIN_SCANS && to_ms - from_ms >= MIN_DURATION_MS,
        None => scans.len() >= MIN_SCANS_WITHOUT_TIMES,
    }
}

/// Distinguishes the survey of a small site from position drift. The scans are split at the median
/// of each axis in turn, and the mean RSSIs of the two halves are compared.
fn levels_follow_positions(scans: &[LoggedScan], places: &[Vector3<f64>]) -> bool {
    const MIN_LEVELS: f64 = 20.0;
    (0..3).any(|axis| {
        let middle = stats::median(places.iter().map(|place| place[axis])).unwrap_or(0.0);
        // The count and the sum of each emitter's RSSIs in each half.
        let mut sums: FxHashMap<EmitterId, [[f64; 2]; 2]> = FxHashMap::default();
        for (scan, place) in scans.iter().zip(places) {
            for reading in scan.readings() {
                let Some(level_dbm) = reading.level_dbm else { continue };
                let [count, sum] = &mut sums.entry(reading.emitter).or_default()
                    [usize::from(place[axis] > middle)];
                *count += 1.0;
                *sum += f64::from(level_dbm);
            }
        }
        let common = sums.values().filter(|[a, b]| a[0].min(b[0]) >= MIN_LEVELS);
        let squares_db2 = common.map(|[a, b]| (a[1] / a[0] - b[1] / b[0]).powi(2));
        stats::mean(squares_db2).is_some_and(|mean| mean > MAX_DIFFERENCE_DB.powi(2))
    })
}
