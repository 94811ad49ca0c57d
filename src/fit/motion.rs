//! How fast the survey's receivers moved.

use crate::map::{Motion, SPEEDS, WALKING_SPEED_MPS};
use crate::support::stats;
use crate::survey::{Survey, Trip};

const DRIVING_SPEED_MPS: f64 = 8.0;
/// Over less time, the error of the positions would pass for speed.
const SHORTEST_WINDOW_S: f64 = 5.0;
const LONGEST_WINDOW_S: f64 = 30.0;
const STANDING_MPS: f64 = 0.3;
const FEWEST_WINDOWS: usize = 10;
const FASTEST_MPS: f64 = 70.0;
/// Where the speeds between standing and the fastest are taken from the survey's.
const SPEED_QUANTILES: [f64; SPEEDS - 2] = [0.08, 0.25, 0.42, 0.58, 0.75, 0.92];
/// The speeds of a survey that shows none, as multiples of the usual one.
const USUAL_SPEEDS: [f32; SPEEDS] = [0.0, 0.2, 0.35, 0.5, 0.7, 1.0, 1.3, 2.0];
const FASTEST_SHARE: f32 = 0.03;
/// A way along links is so much longer than the straight line across a window.
const DETOUR: f32 = 1.15;

/// `assumed_period_s` is the time between scans that have none.
pub fn fit(survey: &Survey, has_roads: bool, assumed_period_s: f64) -> Motion {
    let is_indoors = survey.frame.has_floors || (!has_roads && survey.may_be_indoors());
    let mut all = speeds_mps(survey);
    // Indoors, scans without times are of places that were surveyed one by one.
    if all.is_empty() && !is_indoors {
        all.extend(survey.trips.iter().flat_map(|trip| untimed_speeds_mps(trip, assumed_period_s)));
    }
    let moving: Vec<f64> = all.iter().copied().filter(|&speed| speed > STANDING_MPS).collect();
    // A survey made standing still moves only in the moments between its places.
    let is_fitted = moving.len() >= FEWEST_WINDOWS && 4 * moving.len() >= all.len();
    let usual = if is_indoors { WALKING_SPEED_MPS } else { DRIVING_SPEED_MPS };
    let moving = stats::sorted(moving.into_iter().map(|speed| speed.min(FASTEST_MPS)));
    let quantile = |share| stats::quantile_of_sorted(&moving, share).filter(|_| is_fitted);
    let speed_mps = quantile(0.5).unwrap_or(usual);
    let mut speeds_mps = USUAL_SPEEDS.map(|times| times * speed_mps as f32);
    for (speed, share) in speeds_mps[1..].iter_mut().zip(SPEED_QUANTILES) {
        *speed = quantile(share).map_or(*speed, |found| DETOUR * found as f32);
    }
    // Someone may always go faster than the survey did.
    speeds_mps[SPEEDS - 1] = 1.5 * speeds_mps[SPEEDS - 2];
    let standing =
        if is_fitted { 1.0 - moving.len() as f32 / all.len() as f32 } else { 0.0 }.clamp(0.1, 0.5);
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

/// As if the survey had made one more change of floor than it did.
fn floor_stay_s(survey: &Survey) -> Option<f64> {
    let (mut total_s, mut changes) = (0.0, 1.0);
    for step in survey.trips.iter().flat_map(|trip| trip.scans.windows(2)) {
        let seconds = step[1].scan.seconds_since(&step[0].scan);
        if let Some(seconds) = seconds.filter(|seconds| (0.0..=LONGEST_WINDOW_S).contains(seconds))
        {
            total_s += seconds;
            changes += f64::from(step[0].position.floor != step[1].position.floor);
        }
    }
    (survey.frame.has_floors && total_s > 0.0).then(|| (total_s / changes).round())
}

/// Empty for a trip that has times, or whose scans are in no order.
fn untimed_speeds_mps(trip: &Trip, period_s: f64) -> Vec<f64> {
    const WINDOW_STEPS: usize = 5;
    if trip.is_timed() || !trip.moves_on() {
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
            if (SHORTEST_WINDOW_S..=LONGEST_WINDOW_S).contains(&seconds) {
                speeds.push(at.position.horizontal_m(&start.position) / seconds);
            }
            if seconds >= SHORTEST_WINDOW_S {
                start = at;
            }
        }
    }
    speeds
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::tests::{scan, survey_of};

    fn motion_of(xs: impl Iterator<Item = i32>) -> Motion {
        fit(&survey_of(xs.map(|x| ([f64::from(x), 0.0], scan(&[(0, -60.0)])))), false, 2.0)
    }

    #[test]
    fn scans_without_times_give_their_speed_only_if_they_are_in_order() {
        let in_order = motion_of((0..101).map(|scan| 30 * scan));
        assert_eq!((in_order.is_fitted, in_order.speed_mps), (true, 15.0));
        let shuffled = motion_of((0..101).map(|scan| 30 * (scan * 37 % 101)));
        assert_eq!((shuffled.is_fitted, shuffled.speed_mps), (false, DRIVING_SPEED_MPS));
    }
}
