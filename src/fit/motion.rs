//! How fast the survey's receivers moved.

use crate::map::{Motion, SPEEDS, WALKING_SPEED_MPS};
use crate::support::stats;
use crate::survey::Survey;

const DRIVING_SPEED_MPS: f64 = 8.0;
/// A site without roads is taken for a building up to this size.
const LARGEST_BUILDING_M: f64 = 300.0;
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

pub fn fit(survey: &Survey, has_roads: bool) -> Motion {
    let is_indoors =
        survey.frame.has_floors || (!has_roads && survey.diagonal_m() < LARGEST_BUILDING_M);
    let all = speeds_mps(survey);
    let moving: Vec<f64> = all.iter().copied().filter(|&speed| speed > STANDING_MPS).collect();
    // A survey made standing still moves only in the moments between its places.
    let is_fitted = moving.len() >= FEWEST_WINDOWS && 4 * moving.len() >= all.len();
    let usual = if is_indoors { WALKING_SPEED_MPS } else { DRIVING_SPEED_MPS };
    let moving = stats::sorted(moving.into_iter().map(|speed| speed.min(FASTEST_MPS)));
    let quantile = |share| stats::quantile_of_sorted(&moving, share).filter(|_| is_fitted);
    let speed_mps = quantile(0.5).unwrap_or(usual);
    let mut speeds_mps = USUAL_SPEEDS.map(|times| times * speed_mps as f32);
    for (speed, share) in speeds_mps[1..].iter_mut().zip(SPEED_QUANTILES) {
        *speed = quantile(share).map_or(*speed, |found| found as f32);
    }
    // Someone may always go faster than the survey did.
    speeds_mps[SPEEDS - 1] = 1.5 * speeds_mps[SPEEDS - 2];
    let standing =
        if is_fitted { 1.0 - moving.len() as f32 / all.len() as f32 } else { 0.0 }.clamp(0.1, 0.5);
    let mut speed_shares =
        [(1.0 - standing - FASTEST_SHARE) / SPEED_QUANTILES.len() as f32; SPEEDS];
    (speed_shares[0], speed_shares[SPEEDS - 1]) = (standing, FASTEST_SHARE);
    Motion { speed_mps, speeds_mps, speed_shares, is_fitted, is_indoors }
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
