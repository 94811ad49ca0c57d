//! The place with the least expected error: the geometric median of a belief over points.

use nalgebra::Vector3;

use crate::locate::estimate::{Cloud, Estimate};
use crate::roads::Grid;

const ITERATIONS: usize = 8;
/// Points with less than this share of the best one's probability do not move the fix.
const NEGLIGIBLE: f32 = 1e-5;

/// Distances are softened by this much, so that a fix can lie between points.
pub fn softness_m(grid: &Grid) -> f64 {
    grid.spacing_m.max(1.0)
}

/// Weiszfeld's iteration from the mean. The probabilities need not sum to one.
pub fn geometric_median(
    grid: &Grid,
    probabilities: impl Iterator<Item = (u32, f32)>,
) -> Option<Estimate> {
    let mut belief: Vec<(u32, f32)> = probabilities.collect();
    let best = belief.iter().map(|entry| entry.1).fold(0.0, f32::max);
    belief.retain(|entry| entry.1 > NEGLIGIBLE * best);
    let cloud: Cloud =
        belief.iter().map(|&(point, p)| (grid.points[point as usize], f64::from(p))).collect();
    let mut found = cloud.mean()?;
    let offset = |&(point, p): &(u32, f32)| {
        let at = &grid.points[point as usize];
        (Vector3::new(at.x - found.x, at.y - found.y, at.z - found.z).cast::<f32>(), p)
    };
    let offsets: Vec<(Vector3<f32>, f32)> = belief.iter().map(offset).collect();
    let (softness_m2, mut shift) = (softness_m(grid).powi(2) as f32, Vector3::zeros());
    for _ in 0..ITERATIONS {
        let (mut sum, mut total) = (Vector3::zeros(), 0.0);
        for (offset, probability) in &offsets {
            let pull = probability / ((offset - shift).norm_squared() + softness_m2).sqrt();
            (sum, total) = (sum + pull * offset, total + pull);
        }
        shift = sum / total;
    }
    (found.x, found.y, found.z) =
        (found.x + f64::from(shift.x), found.y + f64::from(shift.y), found.z + f64::from(shift.z));
    cloud.estimate_at(found)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Position;

    #[test]
    fn a_far_minority_does_not_drag_the_fix_but_shows_in_its_spread() {
        let points = [0.0, 1000.0].map(|x| Position::flat(x, 0.0)).to_vec();
        let grid = Grid { points, spacing_m: 1.0, ..Grid::default() };
        let found = geometric_median(&grid, [(0, 3.0), (1, 1.0)].into_iter()).unwrap();
        // The pulls balance where 3 x / sqrt(x^2 + 1) = 1.
        assert!(
            (found.position.x - 8f64.sqrt().recip()).abs() < 0.05
                && (found.spread_m - 500.0).abs() < 1.0
        );
    }
}
