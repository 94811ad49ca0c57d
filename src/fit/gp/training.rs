//! One emitter's training set: mean levels at distinct places, bounded in number.

use std::collections::BTreeMap;

use crate::frame::{Cell, Extent, Position};
use crate::map::Moments;
use crate::roads::Grid;

/// Readings at one place share their fading, so no number of them shrinks the noise below this.
pub const NOISE_FLOOR: f64 = 0.25;

#[derive(Debug, Default)]
pub struct Training {
    pub places: Vec<Position>,
    pub levels_dbm: Vec<f64>,
    /// Each level's noise variance, as a share of one reading's.
    pub noise_shares: Vec<f64>,
    /// About how much ground each place stands for.
    pub cell_m: f64,
}

impl Training {
    /// Merges neighbouring points in ever larger cells until at most `max_points` are left.
    pub fn new(moments: &[Moments], grid: &Grid, max_points: usize) -> Self {
        let weight = |found: &Moments| f64::from(found.count).min(1.0 / NOISE_FLOOR);
        let mut groups: Vec<Vec<&Moments>> = moments.iter().map(|found| vec![found]).collect();
        let mut cell_m = grid.spacing_m;
        // Floors never merge, so a tower of more floors than `max_points` ends by size.
        while groups.len() > max_points && cell_m < 1e7 {
            cell_m *= 1.15;
            let mut cells: BTreeMap<Cell, Vec<&Moments>> = BTreeMap::new();
            for found in moments {
                cells.entry(grid.at(found.point).cell(cell_m)).or_default().push(found);
            }
            groups = cells.into_values().collect();
        }
        let mut training = Self { cell_m, ..Self::default() };
        for group in groups {
            let (mut place, mut level, mut total) = (*grid.at(group[0].point), 0.0, 0.0);
            for found in group {
                total += weight(found);
                place = place.towards(grid.at(found.point), weight(found) / total);
                level += (f64::from(found.mean_dbm) - level) * weight(found) / total;
            }
            training.places.push(place);
            training.levels_dbm.push(level);
            training.noise_shares.push(total.recip().max(NOISE_FLOOR));
        }
        training
    }

    /// Two length scales from the readings, little but the mean is left. The size of the ground
    /// where the emitter was heard bounds that, as a length scale need not.
    pub fn reach_m(&self, length_m: f64) -> f64 {
        let radius_m =
            Extent::of(self.places.iter().copied()).map_or(0.0, |all| all.diagonal_m() / 2.0);
        (2.0 * length_m).min(radius_m).max(3.0 * self.cell_m)
    }

    pub fn is_within(&self, at: &Position, reach_m: f64) -> bool {
        self.places.iter().any(|place| place.radio_distance_m(at) <= reach_m)
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }
}
