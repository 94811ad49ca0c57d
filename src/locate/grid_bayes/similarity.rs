//! The similarity of a scan to the survey's scans around each point. Whole scans show which
//! emitters' levels are correlated, which the forecasts of single emitters cannot.

use std::cell::RefCell;
use std::sync::Arc;

use crate::map::Field;
use crate::roads::Grid;
use crate::spatial::PlaceIndex;
use crate::support::kernels::exp_f32;
use crate::support::rows::OnDemand;
use crate::support::stats::{KERNEL_REACH, fading_kernel};
use crate::survey::Reading;

/// A fingerprint whose Sørensen distance is this much greater than the best counts 1/e as much.
const WIDTH: f32 = 0.05;
const NEGLIGIBLE_WIDTHS: f32 = 8.0;

pub struct FingerprintSimilarity {
    grid: Arc<Grid>,
    field: Arc<Field>,
    /// By fingerprint: the sum of its strengths.
    masses: Vec<f32>,
    index: Arc<PlaceIndex>,
    /// By point: the points around it and the kernel there.
    surroundings: OnDemand<Box<[(u32, f32)]>>,
}

thread_local! {
    /// By fingerprint, by point, and by point after smoothing. They are as large as the map, so
    /// trips share them.
    static SCRATCH: RefCell<[SparseAccumulator; 3]> = RefCell::default();
}

/// Sums of positive numbers for a few of many things. Clearing costs only as much as was filled.
#[derive(Clone, Default)]
struct SparseAccumulator {
    values: Vec<f32>,
    /// The first `count` are the things that have a sum.
    filled: Vec<u32>,
    count: usize,
}

impl SparseAccumulator {
    fn start(&mut self, things: usize) {
        self.filled[..std::mem::take(&mut self.count)]
            .iter()
            .for_each(|&thing| self.values[thing as usize] = 0.0);
        if self.values.len() < things {
            (self.values, self.filled) = (vec![0.0; things], vec![0; things + 1]);
        }
    }

    #[inline(always)]
    fn add(&mut self, terms: impl Iterator<Item = (u32, f32)>) {
        let (values, filled, mut count) = (&mut self.values[..], &mut self.filled[..], self.count);
        // Branch-free, as the processor cannot predict whether a thing is new.
        for (thing, term) in terms {
            let sum = &mut values[thing as usize];
            filled[count] = thing;
            count += usize::from((*sum == 0.0) & (term > 0.0));
            *sum += if term > 0.0 { term } else { 0.0 };
        }
        self.count = count;
    }

    fn iter(&self) -> impl Iterator<Item = (usize, f32)> {
        self.filled[..self.count].iter().map(|&thing| (thing as usize, self.values[thing as usize]))
    }
}

impl FingerprintSimilarity {
    pub fn new(grid: Arc<Grid>, field: Arc<Field>, index: Arc<PlaceIndex>) -> Self {
        let mut masses = vec![0.0; field.fingerprints.len()];
        field
            .strengths
            .items()
            .iter()
            .for_each(|found| masses[found.fingerprint as usize] += found.strength);
        Self { surroundings: OnDemand::new(grid.points.len()), grid, field, masses, index }
    }

    /// At each of `candidates`: the kernel-weighted sum of the fingerprints' similarities, over
    /// their mean.
    pub fn around(&self, heard: &[Reading], candidates: &[u32]) -> Vec<f32> {
        SCRATCH.with_borrow_mut(|scratch| {
            let usual = self.smooth(heard, scratch);
            candidates.iter().map(|&point| scratch[2].values[point as usize] / usual).collect()
        })
    }

    /// Fills `around`, and gives the mean similarity.
    fn smooth(
        &self,
        heard: &[Reading],
        [overlaps, at, around]: &mut [SparseAccumulator; 3],
    ) -> f32 {
        let Self { grid, field, masses, index, surroundings } = self;
        let (points, mut own_mass) = (&grid.points, 0.0);
        overlaps.start(masses.len());
        for reading in heard {
            let strength = field.sources[reading.emitter.index()].strength(reading.level_dbm);
            own_mass += strength;
            let lesser = |theirs: f32| if theirs < strength { theirs } else { strength };
            overlaps.add(
                field
                    .strengths
                    .row(reading.emitter.index())
                    .iter()
                    .map(|found| (found.fingerprint, lesser(found.strength))),
            );
        }
        let (mut best, mut weight, mut likely) = (0.0, 0.0, Vec::new());
        for (number, overlap) in overlaps.iter() {
            let (widths, fingerprint) =
                (2.0 / WIDTH * overlap / (own_mass + masses[number]), field.fingerprints[number]);
            best = if widths > best { widths } else { best };
            weight += fingerprint.weight;
            if widths > best - NEGLIGIBLE_WIDTHS {
                likely.push((fingerprint, widths));
            }
        }
        at.start(points.len());
        let likely = likely.into_iter().filter(|(_, widths)| *widths > best - NEGLIGIBLE_WIDTHS);
        at.add(likely.map(|(fingerprint, widths)| {
            (fingerprint.point.0, fingerprint.weight * exp_f32(widths - best))
        }));

        around.start(points.len());
        for (point, similarity) in at.iter() {
            let kernels = surroundings.get(point, || {
                let kernel = |other: usize| {
                    fading_kernel(
                        points[other].radio_distance_m(&points[point]) / field.bandwidth_m,
                    )
                };
                let near =
                    index.within_radio_distance(&points[point], KERNEL_REACH * field.bandwidth_m);
                near.map(|other| (other as u32, kernel(other) as f32)).collect()
            });
            around.add(kernels.iter().map(|&(other, kernel)| (other, similarity * kernel)));
        }
        let usual = at.iter().map(|entry| entry.1).sum::<f32>() / weight;
        if usual > 0.0 { usual } else { 1.0 }
    }
}
