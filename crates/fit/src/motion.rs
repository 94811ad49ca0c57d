//! Estimates the speed distribution and the rate of floor changes of the survey's receivers.

use runtime::map::{Motion, SPEEDS, WALKING_SPEED_MPS};
use runtime::math::stats;
use runtime::survey::{Survey, Trip};

const DRIVING_SPEED_MPS: f64 = 8.0;
/// The minimum time over which speed is measured. Over less, position error would look like motion.
const MIN_WINDOW_S: f64 = 5.0;
const MAX_WINDOW_S: f64 = 30.0;
const STANDING_MPS: f64 = 0.3;
const MIN_WINDOWS: usize = 10;
const MAX_SPEED_MPS: f64 = 70.0;
/// The quantiles of the survey's speeds that define the speeds between standing and the fastest.
const SPEED_QUANTILES: [f64; SPEEDS - 2] = [0.08, 0.25, 0.42, 0.58, 0.75, 0.92];
/// The speeds for a survey without enough movement, as multiples of the typical speed.
const DEFAULT_SPEED_FACTORS: [f32; SPEEDS] = [0.0, 0.2, 0.35, 0.5, 0.7, 1.0, 1.3, 2.0];
const FASTEST_SHARE: f32 = 0.03;
/// The ratio of the distance along links to the straight-line distance over a window.
const DETOUR_FACTOR: f32 = 1.15;

/// Fits the motion model. `assumed_period_s` is the interval between scans without timestamps.
pub fn fit(survey: &Survey, has_roads: bool, assumed_period_s: f64) -> Motion {
    let is_indoors = survey.frame.has_floors || (!has_roads && survey.may_be_indoors());
    let mut observed = speeds_mps(survey);
    // Indoors, scans without timestamps come from spots surveyed one by one, not from a walk.
    if observed.is_empty() && !is_indoors {
        observed.extend(
            survey.trips.iter().flat_map(|trip| untimed_speeds_mps(trip, assumed_period_s)),
        );
    }
    let moving: Vec<f64> = observed.iter().copied().filter(|&speed| speed > STANDING_MPS).collect();
    // A survey made standing still moves only briefly between positions, so its speeds are not
    // used.
    let is_fitted = moving.len() >= MIN_WINDOWS && 4 * moving.len() >= observed.len();
    let default_mps = if is_indoors { WALKING_SPEED_MPS } else { DRIVING_SPEED_MPS };
    let moving = stats::sorted(moving.into_iter().map(|speed| speed.min(MAX_SPEED_MPS)));
    let quantile = |share| stats::quantile_of_sorted(&moving, share).filter(|_| is_fitted);
    let speed_mps = quantile(0.5).unwrap_or(default_mps);
    let mut speeds_mps = DEFAULT_SPEED_FACTORS.map(|times| times * speed_mps as f32);
    for (speed, share) in speeds_mps[1..].iter_mut().zip(SPEED_QUANTILES) {
        *speed = quantile(share).map_or(*speed, |mps| DETOUR_FACTOR * mps as f32);
    }
    // Allow for a receiver that moves faster than the survey did.
    speeds_mps[SPEEDS - 1] = 1.5 * speeds_mps[SPEEDS - 2];
    let standing = if is_fitted { 1.0 - moving.len() as f32 / observed.len() as f32 } else { 0.0 }
        .clamp(0.1, 0.5);
    let mut speed_shares =
        [(1.0 - standing - FASTEST_SHARE) / SPEED_QUANTILES.len() as f32; SPEEDS];
    (speed_shares[0], speed_shares[SPEEDS - 1]) = (standing, FASTEST_SHARE);
    Motion {
        speed_mps,
        speeds_mps,
        speed_shares,
        is_fitted,
        is_indoors,
        floor_stay_s: floor_stay_s(survey),
    }
}

/// Returns the mean time between floor changes, counting one more change than was observed.
fn floor_stay_s(survey: &Survey) -> Option<f64> {
    let (mut total_s, mut changes) = (0.0, 1.0);
    for step in survey.trips.iter().flat_map(|trip| trip.scans.windows(2)) {
        let seconds = step[1].scan.seconds_since(&step[0].scan);
        if let Some(seconds) = seconds.filter(|seconds| (0.0..=MAX_WINDOW_S).contains(seconds)) {
            total_s += seconds;
            changes += f64::from(step[0].position.floor != step[1].position.floor);
        }
    }
    (survey.frame.has_floors && total_s > 0.0).then(|| (total_s / changes).round())
}

/// Returns a trip's speeds at the assumed period, or none if it has timestamps or is unordered.
fn untimed_speeds_mps(trip: &Trip, period_s: f64) -> Vec<f64> {
    const WINDOW_STEPS: usize = 5;
    if trip.is_timed() || !trip.is_in_travel_order() {
        return Vec::new();
    }
    trip.spans_m(WINDOW_STEPS).map(|metres| metres / (WINDOW_STEPS as f64 * period_s)).collect()
}

fn speeds_mps(survey: &Survey) -> Vec<f64> {
    let mut speeds = Vec::new();
    for trip in survey.trips.iter().filter(|trip| trip.is_timed()) {
        let mut start = &trip.scans[0];
        for at in &trip.scans {
            let seconds = at.scan.seconds_since(&start.scan).unwrap_or(0.0);
            if (MIN_WINDOW_S..=MAX_WINDOW_S).contains(&seconds) {
                speeds.push(at.position.horizontal_m(&start.position) / seconds);
            }
            if seconds >= MIN_WINDOW_S {
                start = at;
            }
        }
    }
    speeds
}

#[cfg(test)]
mod tests {
    use fixtures::{scan, survey_of};

    use super::*;

    fn motion_of(xs: impl Iterator<Item = i32>) -> Motion {
        fit(&survey_of(xs.map(|x| ([f64::from(x), 0.0], scan(&[(0, -60.0)])))), false, 2.0)
    }

    #[test]
    fn speed_is_fitted_from_untimed_scans_only_if_they_are_in_order() {
        let in_order = motion_of((0..101).map(|scan| 30 * scan));
        assert_eq!((in_order.is_fitted, in_order.speed_mps), (true, 15.0));
        let shuffled = motion_of((0..101).map(|scan| 30 * (scan * 37 % 101)));
        assert_eq!((shuffled.is_fitted, shuffled.speed_mps), (false, DRIVING_SPEED_MPS));
    }
}
