//! The log-likelihood term for the distance from each emitter's coverage circle. It covers emitters
//! heard too rarely for good predictions. Its heavy tails let two of them favour the ground
//! between.

use super::ages::WeightedReading;
use crate::map::{CoverageCircle, SignalModel};
use crate::math::kernels::{ln_f32, vectorised};
use crate::walkable::Grid;

/// An emitter with this many sightings has half weight, as its predictions are more informative.
const HALVING_SIGHTINGS: f32 = 5.0;
/// A reading this far above the emitter's weakest RSSI has unit weight.
const REFERENCE_STRENGTH_DB: f32 = 20.0;
const MAX_READINGS: usize = 16;
/// The cap on 1 + (distance / radius)², so that an emitter that has moved does not drag the fix.
const MAX_MISFIT: f32 = 100.0;

/// Returns the term at each of `points`.
pub fn of(
    readings: &[WeightedReading],
    field: &SignalModel,
    grid: &Grid,
    points: &[u32],
) -> Vec<f32> {
    let weigh = |&WeightedReading { reading, weight }: &WeightedReading| {
        let source = &field.sources[reading.emitter.index()];
        let nearness = source.strength(reading.level_dbm).sqrt() / REFERENCE_STRENGTH_DB;
        Some((weight * nearness / (1.0 + source.sightings / HALVING_SIGHTINGS), source.circle?))
    };
    let mut circles: Vec<(f32, CoverageCircle)> = readings.iter().filter_map(weigh).collect();
    circles.sort_by(|a, b| b.0.total_cmp(&a.0));
    circles.truncate(MAX_READINGS);
    let mut term = vec![0.0; points.len()];
    let Some(&(_, origin)) = circles.first() else { return term };
    let offset_m = |x: f64, y: f64| ((x - origin.x) as f32, (y - origin.y) as f32);
    let places = points.iter().map(|&point| &grid.points[point as usize]);
    let (xs, ys): (Vec<f32>, Vec<f32>) = places.map(|at| offset_m(at.x, at.y)).unzip();
    vectorised!(for &(weight, circle) in &circles {
        let ((centre_x, centre_y), per_m2) =
            (offset_m(circle.x, circle.y), circle.radius_m.powi(-2));
        for (sum, (x, y)) in term.iter_mut().zip(xs.iter().zip(&ys)) {
            let misfit = 1.0 + ((x - centre_x).powi(2) + (y - centre_y).powi(2)) * per_m2;
            *sum -= weight * ln_f32(if misfit < MAX_MISFIT { misfit } else { MAX_MISFIT });
        }
    });
    term
}
