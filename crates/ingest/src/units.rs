//! Distinguishes degrees from metres by the steps between a survey's consecutive positions.

use runtime::math::stats;

/// A step of this size is 1 km if in degrees, which is plausible, but only 1 cm if in metres.
const MAX_STEP_IN_DEGREES: f64 = 0.01;
/// A step of this size is 10 cm if in metres, but 11 km if in degrees.
const MIN_STEP_IN_METRES: f64 = 0.1;
/// A larger median step indicates swapped coordinates or outliers, not a walk on a site.
const MAX_STEP_IN_METRES: f64 = 30.0;
/// In degrees this is the width of the largest map file; in metres it is less than a room.
const MAX_EXTENT_IN_DEGREES: f64 = 2.0;

fn step(from: [f64; 2], to: [f64; 2]) -> f64 {
    (from[0] - to[0]).hypot(from[1] - to[1])
}

fn sorted_steps(positions: &[[f64; 2]]) -> Vec<f64> {
    stats::sorted(
        positions.windows(2).map(|pair| step(pair[0], pair[1])).filter(|&step| step > 0.0),
    )
}

/// Whether the two numbers can be a latitude and a longitude, in either order.
pub fn is_in_range_of_degrees([first, second]: [f64; 2]) -> bool {
    first.abs().max(second.abs()) <= 180.0 && first.abs().min(second.abs()) <= 90.0
}

pub fn looks_like_degrees(positions: &[[f64; 2]]) -> bool {
    // Receivers without a fix write 0, 0.
    let positions: Vec<_> = positions.iter().copied().filter(|&at| at != [0.0; 2]).collect();
    let is_in_one_region = |&at: &[f64; 2]| {
        is_in_range_of_degrees(at)
            && step(at, positions[0]) < MAX_EXTENT_IN_DEGREES
            && step(at, [0.0; 2]) > MAX_EXTENT_IN_DEGREES
    };
    if !positions.iter().all(is_in_one_region) {
        return false;
    }
    let steps = sorted_steps(&positions);
    steps.get(steps.len() * 3 / 4).is_some_and(|&step| step < MAX_STEP_IN_DEGREES)
}

pub fn looks_like_metres(positions: &[[f64; 2]]) -> bool {
    let steps = sorted_steps(positions);
    steps.len() >= 2
        && steps[steps.len() / 4] >= MIN_STEP_IN_METRES
        && steps[steps.len() / 2] <= MAX_STEP_IN_METRES
}

/// Returns the positions other than 0, 0, which loggers write while they have no fix.
fn known(positions: &[[f64; 2]]) -> impl Iterator<Item = [f64; 2]> + Clone {
    positions.iter().map(|at| at.map(f64::abs)).filter(|&at| at != [0.0; 2])
}

/// Whether any coordinate has more than two decimals, which positions in metres seldom have.
pub fn has_more_than_two_decimals(positions: &[[f64; 2]]) -> bool {
    positions.iter().flatten().any(|value| (value * 100.0 - (value * 100.0).round()).abs() > 1e-6)
}

/// Whether latitudes and longitudes are written as in NMEA, where 4812.5 is 48° 12.5'. They then
/// have more decimals than metres would.
pub fn looks_like_degrees_and_minutes(positions: &[[f64; 2]]) -> bool {
    let fits = |[lat, lon]: [f64; 2]| {
        let has_minutes = lat % 100.0 <= 60.0 && lon % 100.0 <= 60.0;
        has_minutes && lat < 9_000.0 && lon < 18_000.0 && !is_in_range_of_degrees([lat, lon])
    };
    known(positions).all(fits) && has_more_than_two_decimals(positions)
}

/// Whether positions are too large to be metres in any projection of the Earth.
pub fn looks_like_scaled_degrees(positions: &[[f64; 2]]) -> bool {
    const MAX_PROJECTED_M: f64 = 2.1e7;
    let is_scaled = |[lat, lon]: [f64; 2]| lat.max(lon) > MAX_PROJECTED_M && lat.fract() == 0.0;
    known(positions).next().is_some() && known(positions).all(is_scaled)
}
