//! One emitter's training set: mean levels at distinct places, bounded in number.

use std::sync::OnceLock;

use rustc_hash::FxHashSet;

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
    pub(super) distances_m: OnceLock<Vec<f64>>,
}

impl Training {
    /// Merges neighbouring points in ever larger cells until at most `max_points` are left.
    pub fn new(moments: &[Moments], grid: &Grid, max_points: usize) -> Self {
        let weight = |found: &Moments| f64::from(found.count).min(1.0 / NOISE_FLOOR);
        let mut cell_m = grid.spacing_m;
        let mut by_cell: Vec<(Cell, &Moments)> =
            (0..).zip(moments).map(|(own, found)| ((0, own, 0), found)).collect();
        if moments.len() > max_points {
            let mut cells = FxHashSet::default();
            // Floors never merge, so a tower of more floors than `max_points` ends by size.
            while (cells.is_empty() || cells.len() > max_points) && cell_m < 1e7 {
                cell_m *= 1.15;
                cells.clear();
                let _ = moments.iter().find(|found| {
                    cells.insert(grid.at(found.point).cell(cell_m)) && cells.len() > max_points
                });
            }
            by_cell.iter_mut().for_each(|(cell, found)| *cell = grid.at(found.point).cell(cell_m));
            by_cell.sort_by_key(|entry| entry.0);
        }
        let mut training = Self { cell_m, ..Self::default() };
        for group in by_cell.chunk_by(|a, b| a.0 == b.0) {
            let (mut place, mut level, mut total) = (*grid.at(group[0].1.point), 0.0, 0.0);
            for (_, found) in group {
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

    /// The lower triangle of the distances between the places, column by column.
    pub fn distances_m(&self) -> &[f64] {
        self.distances_m.get_or_init(|| {
            let mut all = Vec::with_capacity(self.len() * (self.len() + 1) / 2);
            for (j, from) in self.places.iter().enumerate() {
                all.extend(self.places[j..].iter().map(|at| at.radio_distance_m(from)));
            }
            all
        })
    }

    /// Two length scales from the readings, little but the mean is left. The size of the ground
    /// where the emitter was heard bounds that, as a length scale need not.
    pub fn reach_m(&self, length_m: f64) -> f64 {
        let radius_m =
            Extent::of(self.places.iter().copied()).map_or(0.0, |all| all.diagonal_m() / 2.0);
        (2.0 * length_m).min(radius_m).max(3.0 * self.cell_m)
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }
}
