//! Fits an emitter's position, and the offset and scale of its ranges, to the ranges measured to it.
//!
//! The fit is robust, because reflected paths are too long. It has several starts, because ranges
//! from one corridor fit an emitter on either side of it.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use nalgebra::{Matrix4, Vector4};
use runtime::frame::{Cell, Position};
use runtime::map::RangeAnchor;
use runtime::math::stats;
use runtime::survey::Range;

/// Without a known position, an emitter needs ranges from this many places.
const MIN_PLACES: usize = 6;
const MAX_PLACES: usize = 400;
/// The deviation of ranges that have passed walls. It applies until the survey shows another.
pub const DEFAULT_DEVIATION_M: f64 = 1.5;
const MIN_DEVIATION_M: f64 = 0.2;
/// The prior standard deviations of the offset, relative to that default, and of the scale.
const OFFSET_DEVIATIONS: f64 = 1.5;
const SCALE_DEVIATION: f64 = 0.1;
const DEGREES_OF_FREEDOM: f64 = 3.0;
const STARTS: usize = 8;
const ITERATIONS: usize = 25;
/// Converts a median absolute deviation to the standard deviation of a normal distribution.
const DEVIATION_PER_MEDIAN: f64 = 1.4826;

/// A range, and where it was measured.
#[derive(Clone, Copy)]
pub struct PlacedRange {
    pub at: Position,
    pub range: Range,
}

pub struct FittedAnchor {
    pub anchor: RangeAnchor,
    /// The root-mean-square error of the position, or zero if that was known.
    pub error_m: f64,
}

/// The median range in one cell.
struct Place {
    at: Position,
    range_m: f64,
}

/// A local minimum of the cost.
struct Solution {
    anchor: RangeAnchor,
    cost: f64,
    position_variance_m2: f64,
}

/// Returns `None` if there are too few ranges. Ranges within a square of `cell_m` count as one.
pub fn fit(ranges: &[PlacedRange], tower: Option<Position>, cell_m: f64) -> Option<FittedAnchor> {
    let places = places(ranges, cell_m);
    let nearest = places.iter().min_by(|a, b| a.range_m.total_cmp(&b.range_m))?;
    let resolution_m = stats::median(ranges.iter().map(|placed| placed.range.deviation_m.into()))?;
    let deviation_m = DEFAULT_DEVIATION_M.max(resolution_m);
    let around = |number: usize| {
        let (sin, cos) = (TAU * number as f64 / STARTS as f64).sin_cos();
        let radius_m = nearest.range_m.max(deviation_m);
        Position {
            x: nearest.at.x + radius_m * sin,
            y: nearest.at.y + radius_m * cos,
            ..nearest.at
        }
    };
    let starts: Vec<Position> = match tower {
        Some(tower) => vec![Position { x: tower.x, y: tower.y, ..nearest.at }],
        None => (0..STARTS).filter(|_| places.len() >= MIN_PLACES).map(around).collect(),
    };
    let start = |position| RangeAnchor { position, offset_m: 0.0, scale: 1.0, deviation_m };
    let solutions: Vec<Solution> =
        starts.into_iter().filter_map(|at| solve(&places, start(at), tower.is_some())).collect();
    let best = solutions.iter().min_by(|a, b| a.cost.total_cmp(&b.cost))?;

    let weight = |other: &Solution| (best.cost - other.cost).exp();
    let squared_m2 = |other: &Solution| {
        other.position_variance_m2 + other.anchor.position.horizontal_m2(&best.anchor.position)
    };
    let variance_m2 = solutions.iter().map(|other| weight(other) * squared_m2(other)).sum::<f64>()
        / solutions.iter().map(weight).sum::<f64>();
    let errors_m = ranges
        .iter()
        .map(|placed| (f64::from(placed.range.metres) - best.anchor.range_m(&placed.at)).abs());
    let measured_m = DEVIATION_PER_MEDIAN * stats::median(errors_m)?;
    // The default counts as much as the fewest places that could show the deviation.
    let share = places.len() as f64 / (places.len() + MIN_PLACES) as f64;
    let deviation_m = (share * measured_m + (1.0 - share) * deviation_m).max(MIN_DEVIATION_M);
    Some(FittedAnchor {
        anchor: RangeAnchor { deviation_m, ..best.anchor },
        error_m: if tower.is_some() { 0.0 } else { variance_m2.sqrt() },
    })
}

fn places(ranges: &[PlacedRange], cell_m: f64) -> Vec<Place> {
    let mut by_cell: BTreeMap<Cell, Vec<&PlacedRange>> = BTreeMap::new();
    ranges
        .iter()
        .for_each(|placed| by_cell.entry(placed.at.cell(cell_m)).or_default().push(placed));
    let place = |same: &Vec<&PlacedRange>| {
        Some(Place {
            at: Position::mean(same.iter().map(|placed| placed.at))?,
            range_m: stats::median(same.iter().map(|placed| placed.range.metres.into()))?,
        })
    };
    by_cell.values().step_by(by_cell.len() / MAX_PLACES + 1).filter_map(place).collect()
}

/// Minimises the cost from `anchor` by Gauss-Newton steps, with the weights of Student's t.
fn solve(places: &[Place], mut anchor: RangeAnchor, is_position_known: bool) -> Option<Solution> {
    // The errors of nearby places are correlated, so n places count as about 3 √n.
    let share = (3.0 / (places.len() as f64).sqrt()).min(1.0);
    let (start, variance_m2) = (anchor.position, anchor.deviation_m.powi(2));
    let farthest_m = places.iter().map(|place| place.range_m).fold(anchor.deviation_m, f64::max);
    let position_m = if is_position_known { 1e-3 } else { 2.0 * farthest_m };
    let prior = Vector4::new(
        position_m,
        position_m,
        OFFSET_DEVIATIONS * anchor.deviation_m,
        SCALE_DEVIATION,
    )
    .map(|deviation| deviation.powi(-2));
    let mut solution = None;
    for _ in 0..ITERATIONS {
        let changes = Vector4::new(
            anchor.position.x - start.x,
            anchor.position.y - start.y,
            anchor.offset_m,
            anchor.scale - 1.0,
        );
        let (mut precision, mut pull) =
            (Matrix4::from_diagonal(&prior), -prior.component_mul(&changes));
        let mut cost = -0.5 * pull.dot(&changes);
        for Place { at, range_m } in places {
            let (residual_m, distance_m) = (range_m - anchor.range_m(at), anchor.distance_m(at));
            let [x, y] = [anchor.position.x - at.x, anchor.position.y - at.y]
                .map(|metres| anchor.scale * metres / distance_m);
            let slopes = Vector4::new(x, y, 1.0, distance_m);
            let misfit = 1.0 + residual_m.powi(2) / (DEGREES_OF_FREEDOM * variance_m2);
            let weight =
                share * (DEGREES_OF_FREEDOM + 1.0) / (DEGREES_OF_FREEDOM * variance_m2 * misfit);
            precision += weight * slopes * slopes.transpose();
            pull += weight * residual_m * slopes;
            cost += share * (DEGREES_OF_FREEDOM + 1.0) / 2.0 * misfit.ln();
        }
        let covariance = precision.try_inverse()?;
        if solution.as_ref().is_none_or(|best: &Solution| cost < best.cost) {
            solution = Some(Solution {
                anchor,
                cost,
                position_variance_m2: covariance[(0, 0)] + covariance[(1, 1)],
            });
        }
        let step = covariance * pull;
        (anchor.position.x, anchor.position.y) =
            (anchor.position.x + step[0], anchor.position.y + step[1]);
        (anchor.offset_m, anchor.scale) = (anchor.offset_m + step[2], anchor.scale + step[3]);
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::*;

    const EMITTER: Position = Position { x: 12.0, y: 7.0, z: 0.0, floor: 0 };

    /// Returns ranges that are 5% and 0.8 m too long. Every seventh is reflected.
    fn ranges(places: impl Iterator<Item = Position>) -> Vec<PlacedRange> {
        let placed = |(number, at): (usize, Position)| {
            let metres =
                0.8 + 1.05 * at.horizontal_m(&EMITTER) + if number % 7 == 0 { 9.0 } else { 0.0 };
            PlacedRange { at, range: Range { metres: metres as f32, deviation_m: 0.0 } }
        };
        places.enumerate().map(placed).collect()
    }

    #[test]
    fn position_offset_and_scale_are_found_despite_reflections() {
        let room = (0..300).map(|i| Position::flat(f64::from(i % 20), f64::from(i / 20)));
        let FittedAnchor { anchor, error_m } = fit(&ranges(room), None, 0.5).unwrap();
        assert!(anchor.position.horizontal_m(&EMITTER) < 0.1 && error_m < 0.6);
        assert!((anchor.offset_m - 0.8).abs() < 0.2 && (anchor.scale - 1.05).abs() < 0.02);
    }

    #[test]
    fn ranges_from_one_line_leave_the_side_unknown() {
        let corridor = || (0..60).map(|i| Position::flat(f64::from(i) / 2.0, 0.0));
        assert!(fit(&ranges(corridor()), None, 0.5).unwrap().error_m > 7.0);
        assert!(fit(&ranges(corridor().take(5)), None, 0.5).is_none());
    }
}
