//! How alike the survey's own scans around each point are to a new one. Whole scans hold what single
//! emitters' forecasts cannot: which of them rise and fall together.

use std::sync::Arc;

use crate::map::{Field, RadioMap};
use crate::spatial::PlaceIndex;
use crate::support::kernels::exp_f32;
use crate::support::rows::OnDemand;
use crate::support::stats::{KERNEL_REACH, fading_kernel};
use crate::survey::Reading;

/// A fingerprint whose Sørensen distance is this much greater than the best counts 1/e as much.
const WIDTH: f32 = 0.05;
const NEGLIGIBLE_WIDTHS: f32 = 8.0;

struct SimilarityTables<'m> {
    map: &'m RadioMap,
    field: &'m Field,
    /// By fingerprint: the sum of its strengths.
    masses: Vec<f32>,
    index: PlaceIndex,
    /// By point: the points around it and the kernel there.
    surroundings: OnDemand<Box<[(u32, f32)]>>,
}

#[derive(Clone)]
pub struct FingerprintSimilarity<'m> {
    tables: Arc<SimilarityTables<'m>>,
    overlaps: SparseSums,
    at: SparseSums,
    around: SparseSums,
}

/// Sums of positive numbers for a few of many things. Clearing costs only as much as was filled.
#[derive(Clone, Default)]
struct SparseSums {
    values: Vec<f32>,
    /// The first `count` are the things that have a sum.
    filled: Vec<u32>,
    count: usize,
}

impl SparseSums {
    fn start(&mut self, things: usize) {
        if self.values.is_empty() {
            (self.values, self.filled) = (vec![0.0; things], vec![0; things + 1]);
        }
        self.filled[..std::mem::take(&mut self.count)]
            .iter()
            .for_each(|&thing| self.values[thing as usize] = 0.0);
    }

    #[inline(always)]
    fn add(&mut self, terms: impl Iterator<Item = (u32, f32)>) {
        let (values, filled, mut count) = (&mut self.values[..], &mut self.filled[..], self.count);
        // Whether a thing is new cannot be foreseen, so there is no branch on it.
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

impl<'m> FingerprintSimilarity<'m> {
    pub fn new(map: &'m RadioMap, field: &'m Field) -> Self {
        let mut masses = vec![0.0; field.fingerprints.len()];
        field
            .strengths
            .items()
            .iter()
            .for_each(|found| masses[found.fingerprint as usize] += found.strength);
        let (index, surroundings) = (
            PlaceIndex::new(map.grid.points.iter().copied()),
            OnDemand::new(map.grid.points.len()),
        );
        let (overlaps, at, around) = Default::default();
        Self {
            tables: Arc::new(SimilarityTables { map, field, masses, index, surroundings }),
            overlaps,
            at,
            around,
        }
    }

    /// By point: the likeness of the fingerprints around it. Also gives their mean likeness.
    pub fn spread(&mut self, heard: &[Reading]) -> (&[f32], f32) {
        let SimilarityTables { map, field, masses, index, surroundings } = &*self.tables;
        let (points, mut own_mass) = (&map.grid.points, 0.0);
        self.overlaps.start(masses.len());
        for reading in heard {
            let strength = field.sources[reading.emitter.index()].strength(reading.level_dbm);
            own_mass += strength;
            let lesser = |theirs: f32| if theirs < strength { theirs } else { strength };
            self.overlaps.add(
                field
                    .strengths
                    .row(reading.emitter.index())
                    .iter()
                    .map(|found| (found.fingerprint, lesser(found.strength))),
            );
        }
        let (mut best, mut weight, mut likely) = (0.0, 0.0, Vec::new());
        for (number, overlap) in self.overlaps.iter() {
            let (widths, fingerprint) =
                (2.0 / WIDTH * overlap / (own_mass + masses[number]), field.fingerprints[number]);
            best = if widths > best { widths } else { best };
            weight += fingerprint.weight;
            if widths > best - NEGLIGIBLE_WIDTHS {
                likely.push((fingerprint, widths));
            }
        }
        self.at.start(points.len());
        let likely = likely.into_iter().filter(|(_, widths)| *widths > best - NEGLIGIBLE_WIDTHS);
        self.at.add(likely.map(|(fingerprint, widths)| {
            (fingerprint.point.0, fingerprint.weight * exp_f32(widths - best))
        }));

        self.around.start(points.len());
        for (point, alike) in self.at.iter() {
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
            self.around.add(kernels.iter().map(|&(other, kernel)| (other, alike * kernel)));
        }
        let usual = self.at.iter().map(|entry| entry.1).sum::<f32>() / weight;
        (&self.around.values, if usual > 0.0 { usual } else { 1.0 })
    }
}
