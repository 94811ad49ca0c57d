//! Smooths one network's scans and its emitters' sightings over the grid.

use std::collections::BTreeMap;

use rayon::prelude::*;

use super::Weighted;
use crate::frame::{Cell, Position};
use crate::map::{Forecast, Normal};
use crate::roads::Grid;
use crate::support::stats::{KERNEL_REACH, fading_kernel};
use crate::survey::{EmitterId, PlaceIndex, PointId};

/// The fall-back smoothing is this many times wider.
const WIDER: f64 = 3.0;
/// Each smoothing's fall-back weighs as much as so many scans.
const NEAR_PRIOR_SCANS: f64 = 0.5;
const WIDE_PRIOR_SCANS: f64 = 2.0;

/// Weights gathered in the cells of a lattice finer than the bandwidth, to bound the work.
struct Bins {
    places: Vec<Position>,
    weights: Vec<f64>,
    index: PlaceIndex,
}

impl Bins {
    fn new(
        weighted: impl Iterator<Item = (Position, f64)>,
        cell_m: f64,
    ) -> (Self, BTreeMap<Cell, usize>) {
        let (mut places, mut weights, mut numbers) = (Vec::new(), Vec::new(), BTreeMap::new());
        for (at, weight) in weighted {
            let number = *numbers.entry(at.cell(cell_m)).or_insert(places.len());
            if number == places.len() {
                places.push(at);
                weights.push(0.0);
            }
            weights[number] += weight;
            places[number] = Position::towards(&places[number], &at, weight / weights[number]);
        }
        (Self { index: PlaceIndex::new(places.iter().copied()), places, weights }, numbers)
    }

    fn smoothed_at(&self, at: &Position, bandwidth_m: f64) -> f64 {
        let near = self.index.within_radio_distance(at, KERNEL_REACH * bandwidth_m);
        near.map(|bin| {
            self.weights[bin] * fading_kernel(self.places[bin].radio_distance_m(at) / bandwidth_m)
        })
        .sum()
    }
}

pub struct Presence<'a> {
    grid: &'a Grid,
    index: &'a PlaceIndex,
    bandwidth_m: f64,
    /// The network's scans: by point, and by bin.
    scans: Vec<(Position, f64)>,
    bins: Bins,
    bin_numbers: BTreeMap<Cell, usize>,
    /// By point: those scans under the near and the wide kernel.
    totals: Vec<[f64; 2]>,
}

impl<'a> Presence<'a> {
    /// A scan counts only if it heard the network, as a receiver on another one is always silent.
    pub fn new(
        scans: &[Weighted<'_>],
        is_own: impl Fn(EmitterId) -> bool,
        grid: &'a Grid,
        index: &'a PlaceIndex,
        bandwidth_m: f64,
    ) -> Self {
        let own =
            scans.iter().filter(|(at, _)| at.scan.readings().iter().any(|r| is_own(r.emitter)));
        let scans: Vec<_> =
            own.map(|(at, weight)| (*grid.at(at.point), f64::from(*weight))).collect();
        let (bins, bin_numbers) = Bins::new(scans.iter().copied(), bandwidth_m / 2.0);
        let total =
            |at: &Position| [1.0, WIDER].map(|times| bins.smoothed_at(at, times * bandwidth_m));
        let totals = grid.points.par_iter().map(total).collect();
        Self { grid, index, bandwidth_m, scans, bins, bin_numbers, totals }
    }

    pub fn densities(&self, bandwidth_m: f64) -> Vec<f32> {
        let (bins, _) = Bins::new(self.scans.iter().copied(), 0.01);
        self.grid.points.par_iter().map(|at| bins.smoothed_at(at, bandwidth_m) as f32).collect()
    }

    /// One emitter's forecasts, without levels, from the scans that heard it and whether it served.
    pub fn forecasts<'s>(
        &self,
        sightings: impl Iterator<Item = (Weighted<'s>, bool)>,
        radius_m: f64,
    ) -> Vec<Forecast> {
        let mut by_bin: BTreeMap<usize, [f64; 2]> = BTreeMap::new();
        for ((at, weight), serving) in sightings {
            let bin = self.bin_numbers[&self.grid.at(at.point).cell(self.bandwidth_m / 2.0)];
            let [heard, served] = by_bin.entry(bin).or_default();
            *heard += f64::from(weight);
            *served += f64::from(weight) * f64::from(serving);
        }
        let heard: Vec<(Position, [f64; 2])> =
            by_bin.iter().map(|(&bin, &sums)| (self.bins.places[bin], sums)).collect();
        let reach_m = (1.2 * radius_m).clamp(4.0 * self.bandwidth_m, 9.0 * self.bandwidth_m);
        let scans_there: f64 = by_bin.keys().map(|&bin| self.bins.weights[bin]).sum();
        // Even where it is heard at all an emitter is often missed; far from there, more often.
        let rates = [0, 1]
            .map(|kind| 0.15 * heard.iter().map(|bin| bin.1[kind]).sum::<f64>() / scans_there);

        let forecast = |point: usize| {
            let (mut near, mut wide, mut nearest_m) = ([0.0; 2], [0.0; 2], f64::MAX);
            for (at, sums) in &heard {
                let metres = at.radio_distance_m(&self.grid.points[point]);
                let bandwidths = metres / self.bandwidth_m;
                let (near_share, wide_share) =
                    (fading_kernel(bandwidths), fading_kernel(bandwidths / WIDER));
                nearest_m = nearest_m.min(metres);
                for kind in 0..2 {
                    near[kind] += near_share * sums[kind];
                    wide[kind] += wide_share * sums[kind];
                }
            }
            let [near_total, wide_total] = self.totals[point];
            let [heard, serving] = [0, 1].map(|kind| {
                let wide =
                    (wide[kind] + WIDE_PRIOR_SCANS * rates[kind]) / (wide_total + WIDE_PRIOR_SCANS);
                ((near[kind] + NEAR_PRIOR_SCANS * wide) / (near_total + NEAR_PRIOR_SCANS)).min(1.0)
                    as f32
            });
            let level = Normal { mean_dbm: 0.0, deviation_db: 1.0 };
            (nearest_m <= reach_m).then_some(Forecast {
                point: PointId::new(point),
                heard,
                serving,
                level,
            })
        };
        let places: Vec<Position> = heard.iter().map(|bin| bin.0).collect();
        self.index.around(&places, reach_m).into_iter().filter_map(forecast).collect()
    }
}
