//! Positions as columns, for the loops over all pairs of two sets.

use crate::frame::{FLOOR_AS_M, Position};
use crate::spatial::PlaceIndex;
use crate::support::kernels::vectorised;

/// Metres from an origin nearby, so that single precision is enough.
pub struct Places {
    origin: Position,
    axes: [Vec<f32>; 3],
}

impl Places {
    pub fn new(mut places: impl Iterator<Item = Position> + Clone) -> Self {
        let (all, origin) = (places.clone(), places.next().unwrap_or_default());
        let mut new = Self { origin, axes: Default::default() };
        new.axes = [0, 1, 2].map(|axis| all.clone().map(|at| new.offset(&at)[axis]).collect());
        new
    }

    #[inline(always)]
    fn offset(&self, at: &Position) -> [f32; 3] {
        let floors = f64::from(at.floor) - f64::from(self.origin.floor);
        [at.x - self.origin.x, at.y - self.origin.y, floors * FLOOR_AS_M]
            .map(|metres| metres as f32)
    }

    pub fn len(&self) -> usize {
        self.axes[0].len()
    }

    /// Fills `squares_m2` with each place's squared [`Position::radio_distance_m`] from `from`.
    #[inline(always)]
    pub fn measure(&self, from: &Position, squares_m2: &mut [f32]) {
        let ([x, y, z], [xs, ys, zs]) = (self.offset(from), &self.axes);
        for (((square, own_x), own_y), own_z) in squares_m2.iter_mut().zip(xs).zip(ys).zip(zs) {
            *square = (own_x - x).powi(2) + (own_y - y).powi(2) + (own_z - z).powi(2);
        }
    }

    /// For each place, whether it lies within `reach_m` of any of `others`.
    pub fn are_within(&self, others: &[Position], reach_m: f64) -> Vec<bool> {
        let (mut least_m2, mut squares_m2) = (vec![f32::MAX; self.len()], vec![0.0; self.len()]);
        vectorised!(for other in others {
            self.measure(other, &mut squares_m2);
            for (least, &square) in least_m2.iter_mut().zip(&squares_m2) {
                *least = if square < *least { square } else { *least };
            }
        });
        // On a regular grid many places lie at the very reach, and rounding must not decide.
        least_m2
            .into_iter()
            .map(|square| f64::from(square) <= (1.0 + 1e-4) * reach_m * reach_m)
            .collect()
    }
}

/// In order, the points that lie within `reach_m` of any of `places`.
pub fn points_near(
    places: &[Position],
    reach_m: f64,
    points: &[Position],
    index: &PlaceIndex,
) -> Vec<usize> {
    let around = index.around(places, 1.001 * reach_m);
    let are_near =
        Places::new(around.iter().map(|&point| points[point])).are_within(places, reach_m);
    around.into_iter().zip(are_near).filter(|found| found.1).map(|found| found.0).collect()
}
