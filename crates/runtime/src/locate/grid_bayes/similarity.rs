//! The similarity of a scan to the survey's scans around each point. Whole scans capture the
//! correlation between emitters' RSSIs, which per-emitter predictions do not.
//!
//! Both measures are Sørensen coefficients. The plain one is smoothed with a narrow kernel. The
//! other weights each emitter by its rarity, and is smoothed with a wide kernel.

use std::cell::RefCell;
use std::sync::Arc;

use super::ages::WeightedReading;
use super::lattice::Lattice;
use crate::collections::rows::OnDemand;
use crate::collections::sparse_sums::SparseSums;
use crate::frame::Position;
use crate::map::{Fingerprint, SignalModel};
use crate::math::kernels::{exp_f32, highest, ln_f32, vectorised};
use crate::math::stats::{KERNEL_REACH, fading_kernel};
use crate::spatial::PlaceIndex;
use crate::walkable::Grid;

/// A fingerprint's weight falls by a factor of e when its plain similarity is this far below the
/// best.
const WIDTH: f32 = 0.05;
const NEGLIGIBLE_WIDTHS: f32 = 8.0;
/// The equivalent of `WIDTH` for the rarity-weighted similarity, as a fraction of the best.
const RARE_WIDTH: f32 = 0.15;
/// The lattice spacing of the wide smoothing, in bandwidths.
pub const LATTICE_BANDWIDTHS: f64 = 6.0;
/// The wide smoothing is shrunk towards its mean by a prior worth this many scans.
const RARE_PRIOR_SCANS: f32 = 0.3;

pub struct FingerprintSimilarity {
    grid: Arc<Grid>,
    field: Arc<SignalModel>,
    /// The sum of each fingerprint's strengths, plain and weighted by rarity.
    masses: Vec<[f32; 2]>,
    /// Each network's part of the plain sum, indexed by network and fingerprint.
    network_masses: Vec<Vec<f32>>,
    index: Arc<PlaceIndex>,
    /// The neighbours of each point, with their kernel weights.
    surroundings: OnDemand<Box<[(u32, f32)]>>,
    lattice: Lattice,
    /// The fingerprints' weights after wide smoothing, indexed by point.
    wide_densities: Vec<f32>,
}

/// A scan's similarities to the survey. The lists are indexed by candidate.
pub struct Similarities {
    /// The kernel-weighted sum of the fingerprints' plain similarities, divided by their mean.
    pub near: Vec<f32>,
    /// The log ratio of the local mean of the rarity-weighted similarities to their overall mean.
    pub rare: Vec<f32>,
    pub regressed: Option<Position>,
    /// The highest plain similarity over the networks in the scan, from 0 to 1.
    pub best: f32,
}

/// The fingerprints that share an emitter with a scan, and their two similarities to it.
#[derive(Default)]
struct Matches {
    fingerprints: Vec<Fingerprint>,
    /// The plain similarities, in units of `WIDTH`.
    plain: Vec<f32>,
    rare: Vec<f32>,
    /// The sum of the scan's strengths.
    scan_mass: f32,
}

/// Working buffers. They are as large as the map, so all trips on a thread share them.
#[derive(Default)]
struct Scratch {
    /// Each fingerprint's overlap with the scan.
    overlaps: SparseSums,
    rare_overlaps: Vec<f32>,
    /// The similarity at each point before and after smoothing, and at each lattice node.
    at: SparseSums,
    around: SparseSums,
    nodes: SparseSums,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl FingerprintSimilarity {
    pub fn new(grid: Arc<Grid>, field: Arc<SignalModel>, index: Arc<PlaceIndex>) -> Self {
        let mut masses = vec![[0.0; 2]; field.fingerprints.len()];
        let mut network_masses = vec![vec![0.0; masses.len()]; field.densities.len()];
        for (row, source) in field.strengths.rows().zip(&field.sources) {
            let rarity = source.rarity();
            for entry in row {
                let [plain, rare] = &mut masses[entry.fingerprint as usize];
                *plain += entry.strength;
                network_masses[usize::from(source.network)][entry.fingerprint as usize] +=
                    entry.strength;
                *rare += entry.strength * rarity;
            }
        }
        let lattice = Lattice::new(&grid.points, LATTICE_BANDWIDTHS * field.bandwidth_m);
        let mut by_node = vec![0.0; lattice.nodes];
        for Fingerprint { point, weight } in &field.fingerprints {
            let shares = lattice.distribute(point.index(), *weight);
            shares.for_each(|(node, share)| by_node[node as usize] += share);
        }
        let points = grid.points.len();
        let wide_densities = (0..points).map(|point| lattice.at(point, &by_node)).collect();
        let surroundings = OnDemand::new(points);
        Self { grid, field, masses, network_masses, index, surroundings, lattice, wide_densities }
    }

    /// Returns the similarities at `candidates`. `networks` lists the networks of the readings.
    pub fn of(
        &self,
        readings: &[WeightedReading],
        networks: &[usize],
        candidates: &[u32],
    ) -> Similarities {
        SCRATCH.with_borrow_mut(|scratch| {
            let mut matches = self.matches(readings, scratch);
            let near = self.near(&matches, candidates, scratch);
            let regressed = self.regressed(&matches, &scratch.overlaps);
            vectorised! {
                let per_best = highest(&matches.rare, f32::MIN_POSITIVE).recip();
                for rare in &mut matches.rare {
                    *rare = exp_f32((*rare * per_best - 1.0) * RARE_WIDTH.recip());
                }
            };
            let best = self.best(&matches, networks, &scratch.overlaps);
            Similarities { near, rare: self.wide(&matches, candidates, scratch), regressed, best }
        })
    }

    fn matches(&self, readings: &[WeightedReading], scratch: &mut Scratch) -> Matches {
        let (Self { field, masses, .. }, Scratch { overlaps, rare_overlaps, .. }) = (self, scratch);
        overlaps.start(masses.len());
        rare_overlaps.resize(masses.len().max(rare_overlaps.len()), 0.0);
        let (mut scan_mass, mut scan_rare_mass) = (0.0, 0.0);
        for WeightedReading { reading, weight } in readings {
            let source = &field.sources[reading.emitter.index()];
            let (strength, rarity) = (weight * source.strength(reading.level_dbm), source.rarity());
            scan_mass += strength;
            scan_rare_mass += strength * rarity;
            overlaps.add(field.strengths.row(reading.emitter.index()).iter().map(|entry| {
                let lesser = if entry.strength < strength { entry.strength } else { strength };
                rare_overlaps[entry.fingerprint as usize] += lesser.max(0.0) * rarity;
                (entry.fingerprint, lesser)
            }));
        }
        let (mut matches, overlapping) =
            (Matches { scan_mass, ..Matches::default() }, || overlaps.iter());
        matches.fingerprints.extend(overlapping().map(|(number, _)| field.fingerprints[number]));
        let in_widths = |(number, overlap): (usize, f32)| {
            2.0 / WIDTH * overlap / (scan_mass + masses[number][0])
        };
        matches.plain.extend(overlapping().map(in_widths));
        matches.rare.extend(overlapping().map(|(number, _)| {
            std::mem::take(&mut rare_overlaps[number]) / (scan_rare_mass + masses[number][1])
        }));
        matches
    }

    /// Returns the highest plain similarity over `networks` only, so that a receiver is not
    /// penalised for lacking a radio (a laptop has no cell modem).
    fn best(&self, matches: &Matches, networks: &[usize], overlaps: &SparseSums) -> f32 {
        if networks.len() == self.network_masses.len() {
            return WIDTH * highest(&matches.plain, 0.0);
        }
        let mut best = 0.0f32;
        for (number, overlap) in overlaps.iter() {
            let mass: f32 =
                networks.iter().map(|&network| self.network_masses[network][number]).sum();
            best = best.max(2.0 * overlap / (matches.scan_mass + mass));
        }
        best
    }

    fn near(&self, matches: &Matches, candidates: &[u32], scratch: &mut Scratch) -> Vec<f32> {
        let (Self { grid, field, index, .. }, Scratch { at, around, .. }) = (self, scratch);
        let (points, best) = (&grid.points, highest(&matches.plain, 0.0));
        at.start(points.len());
        let scored = matches.fingerprints.iter().zip(&matches.plain);
        at.add(scored.filter(|(_, widths)| **widths > best - NEGLIGIBLE_WIDTHS).map(
            |(fingerprint, widths)| {
                (fingerprint.point.0, fingerprint.weight * exp_f32(widths - best))
            },
        ));

        around.start(points.len());
        for (point, similarity) in at.iter() {
            let kernels = self.surroundings.get(point, || {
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
        let weight: f32 = matches.fingerprints.iter().map(|fingerprint| fingerprint.weight).sum();
        let mean = at.iter().map(|entry| entry.1).sum::<f32>() / weight;
        let mean = if mean > 0.0 { mean } else { 1.0 };
        candidates.iter().map(|&point| around.values[point as usize] / mean).collect()
    }

    /// Returns the widely smoothed term. `matches.rare` must already be exponentiated.
    fn wide(&self, matches: &Matches, candidates: &[u32], scratch: &mut Scratch) -> Vec<f32> {
        let (Scratch { at, nodes, .. }, mut weight) = (scratch, 0.0);
        at.start(self.grid.points.len());
        at.add(matches.fingerprints.iter().zip(&matches.rare).map(|(fingerprint, rare)| {
            weight += fingerprint.weight;
            (fingerprint.point.0, fingerprint.weight * rare)
        }));
        nodes.start(self.lattice.nodes);
        let mut total = 0.0;
        for (point, similarity) in at.iter() {
            total += similarity;
            nodes.add(self.lattice.distribute(point, similarity));
        }
        let inverse_mean = if total > 0.0 { weight / total } else { 1.0 };
        let local_mean = |&point: &u32| {
            let sum = inverse_mean * self.lattice.at(point as usize, &nodes.values);
            (sum + RARE_PRIOR_SCANS) / (self.wide_densities[point as usize] + RARE_PRIOR_SCANS)
        };
        let mut term: Vec<f32> = candidates.iter().map(local_mean).collect();
        vectorised!(for mean in &mut term {
            *mean = ln_f32(*mean);
        });
        term
    }

    fn regressed(&self, matches: &Matches, overlaps: &SparseSums) -> Option<Position> {
        let coefficients = Some(&self.field.regression).filter(|list| !list.is_empty())?;
        let (mut x, mut y, mut total) = (0.0, 0.0, 0.0);
        for ((number, _), &rare) in overlaps.iter().zip(&matches.rare) {
            let (coefficient, rare) = (coefficients[number], f64::from(rare));
            (x, y, total) = (
                x + rare * coefficient.x,
                y + rare * coefficient.y,
                total + rare * coefficient.weight,
            );
        }
        (total > 0.0).then(|| Position::flat(x / total, y / total))
    }
}
