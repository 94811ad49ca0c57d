//! Stores positions as coordinate arrays, for vectorised loops over all pairs of two sets.

use crate::frame::{FLOOR_EQUIVALENT_M, Position};
use crate::math::kernels::{highest, vectorised};
use crate::spatial::PlaceIndex;

/// Positions in metres from a nearby origin, so that single precision is sufficient.
pub struct Places {
    origin: Position,
    axes: [Vec<f32>; 3],
}

impl Places {
    pub fn new(mut places: impl Iterator<Item = Position> + Clone) -> Self {
        let (positions, origin) = (places.clone(), places.next().unwrap_or_default());
        let mut new = Self { origin, axes: Default::default() };
        new.axes =
            [0, 1, 2].map(|axis| positions.clone().map(|at| new.offset(&at)[axis]).collect());
        new
    }

    #[inline(always)]
    fn offset(&self, at: &Position) -> [f32; 3] {
        let floors = f64::from(at.floor) - f64::from(self.origin.floor);
        [at.x - self.origin.x, at.y - self.origin.y, floors * FLOOR_EQUIVALENT_M]
            .map(|metres| metres as f32)
    }

    pub fn len(&self) -> usize {
        self.axes[0].len()
    }

    /// Fills `squares_m2` with each place's squared [`Position::radio_distance_m`] from `from`.
    #[inline(always)]
    pub fn squared_distances_from(&self, from: &Position, squares_m2: &mut [f32]) {
        let ([x, y, z], [xs, ys, zs]) = (self.offset(from), &self.axes);
        for (((square, place_x), place_y), place_z) in squares_m2.iter_mut().zip(xs).zip(ys).zip(zs)
        {
            *square = (place_x - x).powi(2) + (place_y - y).powi(2) + (place_z - z).powi(2);
        }
    }
}

/// Returns the sorted indices of the points within `reach_m` of any of `places`.
pub fn points_near(
    places: &[Position],
    reach_m: f64,
    points: &[Position],
    index: &PlaceIndex,
) -> Vec<usize> {
    let columns = Places::new(places.iter().copied());
    let mut squares_m2 = vec![0.0; places.len()];
    // On a regular grid many points lie exactly at `reach_m`, so allow for rounding errors.
    let limit_m = (1.0 + 5e-5) * reach_m;
    // Every point within `margin_m` of the last measured point is on the same side of the limit.
    let (mut measured, mut margin_m, mut is_near) = (Position::default(), -1.0, false);
    let mut near = Vec::new();
    let around = index.around(places, 1.001 * reach_m);
    vectorised!(for point in around {
        if points[point].radio_distance_m(&measured) > margin_m {
            measured = points[point];
            columns.squared_distances_from(&measured, &mut squares_m2);
            squares_m2.iter_mut().for_each(|square| *square = -*square);
            let nearest_m = f64::from(-highest(&squares_m2, f32::MIN)).sqrt();
            (margin_m, is_near) = ((nearest_m - limit_m).abs(), nearest_m <= limit_m);
        }
        if is_near {
            near.push(point);
        }
    });
    near
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn points_near_agrees_with_comparing_all_pairs() {
        let on_lattice = |i: i16| Position {
            floor: i / 1600,
            ..Position::flat(f64::from(i % 40), f64::from(i / 40 % 40))
        };
        let points: Vec<Position> = (0..4800).map(on_lattice).collect();
        let (index, mut random) = (PlaceIndex::new(points.clone()), crate::math::random::seeded(1));
        for (count, reach_m) in [(1, 5.0), (3, 13.0), (20, 3.0), (20, 6.5)] {
            let places: Vec<_> = (0..count).map(|_| points[random.random_range(0..4800)]).collect();
            let is_near = |&point: &usize| {
                places.iter().any(|place| place.radio_distance_m(&points[point]) <= reach_m)
            };
            let expected: Vec<usize> = (0..points.len()).filter(is_near).collect();
            assert_eq!(points_near(&places, reach_m, &points, &index), expected);
        }
    }
}
