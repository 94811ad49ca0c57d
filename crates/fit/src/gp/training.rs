//! One emitter's training set: the mean RSSI at each of a bounded number of distinct positions.

use std::sync::OnceLock;

use runtime::frame::{Cell, Extent, Position};
use runtime::map::Moments;
use runtime::walkable::Grid;
use rustc_hash::FxHashSet;

/// The minimum noise variance of a mean, as a fraction of one reading's. Readings at one position
/// share the same fading, so averaging cannot remove it.
pub const NOISE_FLOOR: f64 = 0.25;

#[derive(Debug, Default)]
pub struct Training {
    pub places: Vec<Position>,
    pub levels_dbm: Vec<f64>,
    /// The noise variance of each mean RSSI, as a fraction of one reading's.
    pub noise_shares: Vec<f64>,
    /// The approximate width of the area that each position represents.
    pub cell_m: f64,
    pub(super) distances_m: OnceLock<Vec<f64>>,
}

impl Training {
    /// Merges neighbouring points in ever larger cells until at most `max_points` are left.
    pub fn new(moments: &[Moments], grid: &Grid, max_points: usize) -> Self {
        let weight = |entry: &Moments| f64::from(entry.count).min(1.0 / NOISE_FLOOR);
        let mut cell_m = grid.spacing_m;
        let mut by_cell: Vec<(Cell, &Moments)> =
            (0..).zip(moments).map(|(index, entry)| ((0, index, 0), entry)).collect();
        if moments.len() > max_points {
            let mut cells = FxHashSet::default();
            // Floors never merge, so the size limit ends the loop if they outnumber `max_points`.
            while (cells.is_empty() || cells.len() > max_points) && cell_m < 1e7 {
                cell_m *= 1.15;
                cells.clear();
                let _ = moments.iter().find(|entry| {
                    cells.insert(grid.at(entry.point).cell(cell_m)) && cells.len() > max_points
                });
            }
            by_cell.iter_mut().for_each(|(cell, entry)| *cell = grid.at(entry.point).cell(cell_m));
            by_cell.sort_by_key(|entry| entry.0);
        }
        let mut training = Self { cell_m, ..Self::default() };
        for group in by_cell.chunk_by(|a, b| a.0 == b.0) {
            let (mut place, mut level, mut total) = (*grid.at(group[0].1.point), 0.0, 0.0);
            for (_, entry) in group {
                total += weight(entry);
                place = place.towards(grid.at(entry.point), weight(entry) / total);
                level += (f64::from(entry.mean_dbm) - level) * weight(entry) / total;
            }
            training.places.push(place);
            training.levels_dbm.push(level);
            training.noise_shares.push(total.recip().max(NOISE_FLOOR));
        }
        training
    }

    /// Returns the lower triangle of the distance matrix of `places`, packed by columns.
    pub fn distances_m(&self) -> &[f64] {
        self.distances_m.get_or_init(|| {
            let mut distances_m = Vec::with_capacity(self.len() * (self.len() + 1) / 2);
            for (j, from) in self.places.iter().enumerate() {
                distances_m.extend(self.places[j..].iter().map(|at| at.radio_distance_m(from)));
            }
            distances_m
        })
    }

    /// Returns how far from the readings to predict. Beyond two length scales, the prediction is
    /// close to the mean. A length scale can be very long, so the coverage radius also limits this.
    pub fn reach_m(&self, length_m: f64) -> f64 {
        let radius_m =
            Extent::of(self.places.iter().copied()).map_or(0.0, |extent| extent.diagonal_m() / 2.0);
        (2.0 * length_m).min(radius_m).max(3.0 * self.cell_m)
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }
}
