//! The geometric median of a posterior over points, which minimises the expected error.

use std::sync::Arc;

use crate::locate::estimate::{Estimate, PositionMoments};
use crate::math::kernels::{dot, vectorised};
use crate::walkable::Grid;

const ITERATIONS: usize = 8;
/// Points with less than this fraction of the highest probability are ignored.
const MIN_RELATIVE_PROBABILITY: f32 = 1e-4;
/// The smoothing distance for a single-scan fix, in multiples of the grid's median link length.
pub const ONE_SCAN_SOFTNESS_LINKS: f64 = 3.0;

#[derive(Clone)]
pub struct GeometricMedian {
    grid: Arc<Grid>,
    /// The square of the smoothing distance. It is added to each squared distance (a pseudo-Huber
    /// loss), so that a fix can lie between points.
    pub softness_m2: f64,
}

impl GeometricMedian {
    /// `softness_links` is the smoothing distance, in multiples of the grid's median link length.
    /// The loss is roughly quadratic within that distance, and linear beyond it.
    pub fn new(grid: &Arc<Grid>, softness_links: f64) -> Self {
        Self { grid: grid.clone(), softness_m2: (softness_links * grid.typical_link_m()).powi(2) }
    }

    pub fn for_one_scan(grid: &Arc<Grid>) -> Self {
        Self::new(grid, ONE_SCAN_SOFTNESS_LINKS)
    }

    /// Runs Weiszfeld's algorithm, starting from the mean. The probabilities need not sum to one.
    pub fn of(&self, probabilities: impl Iterator<Item = (u32, f32)>) -> Option<Estimate> {
        let mut belief: Vec<(u32, f32)> = probabilities.collect();
        let best = belief.iter().map(|entry| entry.1).fold(0.0, f32::max);
        belief.retain(|entry| entry.1 > MIN_RELATIVE_PROBABILITY * best);
        let places = || {
            belief.iter().map(|&(point, probability)| {
                (&self.grid.points[point as usize], probability / best)
            })
        };
        let moments: PositionMoments =
            places().map(|(at, probability)| (*at, f64::from(probability))).collect();
        let mut centre = moments.mean()?;
        let [mut xs, mut ys, mut zs, mut weights] = [(); 4].map(|()| vec![0.0; belief.len()]);
        for (i, (at, weight)) in places().enumerate() {
            [xs[i], ys[i], zs[i]] =
                [at.x - centre.x, at.y - centre.y, at.z - centre.z].map(|m| m as f32);
            weights[i] = weight;
        }
        let offsets = [xs, ys, zs];
        let (mut shift, mut pulls, ones) = ([0.0f32; 3], weights.clone(), vec![1.0; weights.len()]);
        vectorised!(for _ in 0..ITERATIONS {
            let places = offsets[0].iter().zip(&offsets[1]).zip(&offsets[2]).zip(&weights);
            for (pull, (((x, y), z), weight)) in pulls.iter_mut().zip(places) {
                let squared =
                    (x - shift[0]).powi(2) + (y - shift[1]).powi(2) + (z - shift[2]).powi(2);
                *pull = weight / (squared + self.softness_m2 as f32).sqrt();
            }
            let total = dot(&pulls, &ones);
            for axis in 0..3 {
                shift[axis] = dot(&pulls, &offsets[axis]) / total;
            }
        });
        let [x, y, z] = shift.map(f64::from);
        (centre.x, centre.y, centre.z) = (centre.x + x, centre.y + y, centre.z + z);
        moments.estimate_at(centre)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Position;

    #[test]
    fn a_distant_minor_mode_widens_the_spread_without_moving_the_fix() {
        let points = [0.0, 1000.0].map(|x| Position::flat(x, 0.0)).to_vec();
        let grid = Grid { points, spacing_m: 1.0, ..Grid::default() };
        let estimate = (GeometricMedian { grid: grid.into(), softness_m2: 1.0 })
            .of([(0, 3.0), (1, 1.0)].into_iter())
            .unwrap();
        // The pulls balance where 3 x / sqrt(x^2 + 1) = 1.
        assert!(
            (estimate.position.x - 8f64.sqrt().recip()).abs() < 0.05
                && (estimate.spread_m - 500.0).abs() < 1.0
        );
    }
}
