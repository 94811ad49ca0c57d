//! How fast the survey's receivers moved.

use crate::map::{Motion, WALKING_SPEED_MPS};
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

pub fn fit(survey: &Survey, has_roads: bool) -> Motion {
    let is_indoors =
        survey.frame.has_floors || (!has_roads && survey.diagonal_m() < LARGEST_BUILDING_M);
    let all = speeds_mps(survey);
    let moving: Vec<f64> = all.iter().copied().filter(|&speed| speed > STANDING_MPS).collect();
    // A survey made standing still moves only in the moments between its places.
    let is_fitted = moving.len() >= FEWEST_WINDOWS && 4 * moving.len() >= all.len();
    let usual = if is_indoors { WALKING_SPEED_MPS } else { DRIVING_SPEED_MPS };
    let speed_mps =
        stats::median(moving).filter(|_| is_fitted).map_or(usual, |speed| speed.min(70.0));
    Motion { speed_mps, is_fitted, is_indoors }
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
