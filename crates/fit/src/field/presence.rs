//! Estimates detection probabilities by kernel smoothing one network's scans and detections.

use runtime::collections::rows::{OnDemand, Rows};
use runtime::frame::{Cell, Position};
use runtime::map::{LevelDistribution, SignalPrediction};
use runtime::math::kernels::{dot, vectorised};
use runtime::math::stats::{KERNEL_REACH, fading_kernel_f32};
use runtime::spatial::{PlaceIndex, Places, points_near};
use runtime::survey::{EmitterId, PointId};
use runtime::walkable::Grid;
use rustc_hash::FxHashMap;

use super::{Detection, Weighted};

/// The ratio of the wide (fallback) bandwidth to the near one.
const WIDE_FACTOR: f64 = 3.0;
/// The weight of each smoothing's prior, as a number of scans.
const NEAR_PRIOR_SCANS: f64 = 0.5;
const WIDE_PRIOR_SCANS: f64 = 2.0;

/// Weights summed in the cells of a lattice finer than the bandwidth, which bounds the work.
struct Bins {
    places: Vec<Position>,
    weights: Vec<f64>,
    index: PlaceIndex,
}

impl Bins {
    fn new(
        weighted: impl Iterator<Item = (Position, f64)>,
        cell_m: f64,
    ) -> (Self, FxHashMap<Cell, usize>) {
        let (mut places, mut weights, mut numbers) = (Vec::new(), Vec::new(), FxHashMap::default());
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

    /// Returns the kernel-weighted sum of the bins at each position of `at`, for each bandwidth.
    /// The positions should be close together, and the widest bandwidth must be last.
    fn smoothed<const N: usize>(&self, at: &[Position], bandwidths_m: [f64; N]) -> Vec<[f32; N]> {
        let bins = self.index.around(at, KERNEL_REACH * bandwidths_m[N - 1]);
        let places = Places::new(bins.iter().map(|&bin| self.places[bin]));
        let weights: Vec<f32> = bins.iter().map(|&bin| self.weights[bin] as f32).collect();
        let (mut squares_m2, mut shares) = (weights.clone(), weights.clone());
        let mut sums = vec![[0.0; N]; at.len()];
        vectorised!(for (at, sums) in at.iter().zip(&mut sums) {
            places.squared_distances_from(at, &mut squares_m2);
            for (sum, bandwidth_m) in sums.iter_mut().zip(bandwidths_m) {
                let per_metre = bandwidth_m.recip() as f32;
                for (share, square) in shares.iter_mut().zip(&squares_m2) {
                    *share = fading_kernel_f32(square.sqrt() * per_metre);
                }
                *sum = dot(&shares, &weights);
            }
        });
        sums
    }
}

/// The grid's points grouped into squares, because nearby points share most of the smoothing work.
struct Tiles {
    places: Rows<Position>,
    /// The tile of each point, and the point's index within that tile.
    slots: Vec<(u32, u32)>,
}

impl Tiles {
    fn new(grid: &Grid, size_m: f64) -> Self {
        let mut tiles: FxHashMap<Cell, (u32, u32)> = FxHashMap::default();
        let slot = |at: &Position| {
            let new = (tiles.len() as u32, 0);
            let (tile, count) = tiles.entry(at.cell(size_m)).or_insert(new);
            *count += 1;
            (*tile, *count - 1)
        };
        let slots: Vec<_> = grid.points.iter().map(slot).collect();
        let pairs = slots.iter().zip(&grid.points).map(|(slot, at)| (slot.0 as usize, *at));
        Self { places: Rows::from_pairs(tiles.len(), pairs), slots }
    }
}

/// Smooths the detections of one network's emitters over the grid.
pub struct DetectionSmoother<'a> {
    grid: &'a Grid,
    index: &'a PlaceIndex,
    bandwidth_m: f64,
    /// The position and weight of each of the network's scans. `bins` holds the same, binned.
    scans: Vec<(Position, f64)>,
    bins: Bins,
    bin_numbers: FxHashMap<Cell, usize>,
    tiles: Tiles,
    /// The scan weights smoothed with the near and the wide kernel, indexed by tile and then point.
    totals: OnDemand<Vec<[f32; 2]>>,
}

impl<'a> DetectionSmoother<'a> {
    /// Uses only the scans that detected the network, because a receiver on another network would
    /// miss its emitters everywhere.
    pub fn new(
        scans: &[Weighted<'_>],
        is_in_network: impl Fn(EmitterId) -> bool,
        grid: &'a Grid,
        index: &'a PlaceIndex,
        bandwidth_m: f64,
    ) -> Self {
        let network_scans = scans
            .iter()
            .filter(|(at, _)| at.scan.readings().iter().any(|r| is_in_network(r.emitter)));
        let scans: Vec<_> =
            network_scans.map(|(at, weight)| (*grid.at(at.point), f64::from(*weight))).collect();
        let (bins, bin_numbers) = Bins::new(scans.iter().copied(), bandwidth_m / 2.0);
        let tiles = Tiles::new(grid, KERNEL_REACH * bandwidth_m);
        let totals = OnDemand::new(tiles.places.len());
        Self { grid, index, bandwidth_m, scans, bins, bin_numbers, tiles, totals }
    }

    /// Returns the kernel-weighted sum of the network's scans at each point.
    pub fn densities(&self, bandwidth_m: f64) -> Vec<f32> {
        let (bins, _) = Bins::new(self.scans.iter().copied(), 0.01);
        let Tiles { places, slots } = Tiles::new(self.grid, 2.0 * KERNEL_REACH * bandwidth_m);
        let sums =
            Rows::in_parallel(places.len(), |tile| bins.smoothed(places.row(tile), [bandwidth_m]));
        slots
            .into_iter()
            .map(|(tile, number)| sums.row(tile as usize)[number as usize][0])
            .collect()
    }

    /// Returns whether each point's predictions could be affected by a change at one of `places`.
    pub fn affected_by(&self, places: &[Position]) -> Vec<bool> {
        let mut is_affected = vec![false; self.grid.points.len()];
        let reach_m = (KERNEL_REACH * WIDE_FACTOR + 1.0) * self.bandwidth_m;
        self.index.around(places, reach_m).into_iter().for_each(|point| is_affected[point] = true);
        is_affected
    }

    /// Returns one emitter's predicted detection and serving probabilities, with placeholder RSSIs.
    pub fn forecasts(
        &self,
        scans: &[Weighted<'_>],
        detections: &[Detection],
        radius_m: f64,
        is_candidate: &[bool],
    ) -> Vec<SignalPrediction> {
        let binned = |detection: &Detection| {
            let (at, weight) = scans[detection.scan as usize];
            let bin = self.bin_numbers[&self.grid.at(at.point).cell(self.bandwidth_m / 2.0)];
            (bin, [weight, weight * f32::from(detection.serving)])
        };
        let mut heard: Vec<(usize, [f32; 2])> = detections.iter().map(binned).collect();
        heard.sort_by_key(|bin| bin.0);
        heard.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            kept.1 = if is_same { [kept.1[0] + next.1[0], kept.1[1] + next.1[1]] } else { kept.1 };
            is_same
        });
        let scans_in_bins: f64 = heard.iter().map(|bin| self.bins.weights[bin.0]).sum();
        // The prior is a fraction of the rate in the bins with detections, because an emitter is
        // often missed even there, and more often farther away.
        let rates = [0, 1].map(|kind| {
            0.15 * heard.iter().map(|bin| f64::from(bin.1[kind])).sum::<f64>() / scans_in_bins
        });

        let places: Vec<Position> = heard.iter().map(|bin| self.bins.places[bin.0]).collect();
        let reach_m = (1.2 * radius_m).clamp(4.0 * self.bandwidth_m, 9.0 * self.bandwidth_m);
        let mut points = points_near(&places, reach_m, &self.grid.points, self.index);
        points.retain(|&point| is_candidate[point]);
        let targets = Places::new(points.iter().map(|&point| self.grid.points[point]));
        let sums = self.smoothed(places.iter().zip(heard.iter().map(|bin| bin.1)), &targets);

        let forecast = |(number, point): (usize, usize)| {
            let bandwidths_m = [self.bandwidth_m, WIDE_FACTOR * self.bandwidth_m];
            let (tile, slot) = self.tiles.slots[point];
            let smooth_tile =
                || self.bins.smoothed(self.tiles.places.row(tile as usize), bandwidths_m);
            let [near_total, wide_total] =
                self.totals.get(tile as usize, smooth_tile)[slot as usize].map(f64::from);
            let [heard, serving] = [0, 1].map(|kind| {
                let [near, wide] = [0, 1].map(|width| f64::from(sums[kind][width][number]));
                let wide =
                    (wide + WIDE_PRIOR_SCANS * rates[kind]) / (wide_total + WIDE_PRIOR_SCANS);
                quantise(
                    ((near + NEAR_PRIOR_SCANS * wide) / (near_total + NEAR_PRIOR_SCANS)).min(1.0),
                )
            });
            SignalPrediction {
                point: PointId::new(point),
                heard,
                serving,
                level: LevelDistribution { mean_dbm: 0.0, deviation_db: 1.0 },
            }
        };
        points.into_iter().enumerate().map(forecast).collect()
    }

    /// Returns the smoothed sums, indexed by weight (detected, serving), kernel (near, wide) and
    /// target.
    fn smoothed<'p>(
        &self,
        bins: impl Iterator<Item = (&'p Position, [f32; 2])>,
        targets: &Places,
    ) -> [[Vec<f32>; 2]; 2] {
        let column = || vec![0.0f32; targets.len()];
        let (mut sums, mut near, mut wide) =
            ([[column(), column()], [column(), column()]], column(), column());
        let per_metre = self.bandwidth_m.recip() as f32;
        vectorised!(for (at, weights) in bins {
            targets.squared_distances_from(at, &mut near);
            for (near, wide) in near.iter_mut().zip(&mut wide) {
                let bandwidths = near.sqrt() * per_metre;
                (*near, *wide) = (
                    fading_kernel_f32(bandwidths),
                    fading_kernel_f32(bandwidths * WIDE_FACTOR.recip() as f32),
                );
            }
            for (sums, weight) in sums.iter_mut().zip(weights).filter(|kind| kind.1 > 0.0) {
                for (sums, shares) in sums.iter_mut().zip([&near, &wide]) {
                    for (sum, share) in sums.iter_mut().zip(shares) {
                        *sum += weight * share;
                    }
                }
            }
        });
        sums
    }
}

/// Rounds to one part in 500, which is finer than any survey can resolve and halves the map's size.
fn quantise(probability: f64) -> f32 {
    const DROPPED_BITS: u32 = 15;
    f32::from_bits(
        ((probability as f32).to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS
            << DROPPED_BITS,
    )
}
