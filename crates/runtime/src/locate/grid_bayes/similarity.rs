//! The similarity of a scan to the survey's scans around each point. Whole scans capture the
//! correlation between emitters' RSSIs, which per-emitter predictions do not.
//!
//! Both measures are Sørensen coefficients. The plain one is smoothed with a narrow kernel. The
//! other weights each emitter by its rarity, and is smoothed with a wide kernel.

use std::borrow::Cow;
use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::ages::WeightedReading;
use super::lattice::{Lattice, NodeSums};
use crate::collections::rows::OnDemand;
use crate::collections::sparse_sums::SparseSums;
use crate::frame::Position;
use crate::map::{Fingerprint, SignalModel, Strength};
use crate::math::kernels::{exp_f32, highest, ln_f32, sum, vectorised};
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
/// At least this many neighbours may be kept, and one more for each of the map's predictions.
const MIN_KEPT_NEIGHBOURS: usize = 4_000_000;

/// The points near one point, with their kernel weights.
type Neighbours = Box<[(u32, f32)]>;

pub struct FingerprintSimilarity {
    grid: Arc<Grid>,
    field: Arc<SignalModel>,
    surveyed: Vec<SurveyedScan>,
    /// Each network's part of the plain sum, indexed by network and fingerprint.
    network_masses: Vec<Vec<f32>>,
    index: Arc<PlaceIndex>,
    /// The neighbours of each point, or `None` if there was no room left to keep them.
    surroundings: OnDemand<Option<Neighbours>>,
    /// How many more neighbours may be kept. All of them could be the square of the map's size.
    room: AtomicUsize,
    lattice: Lattice,
    /// The fingerprints' weights after wide smoothing, indexed by point.
    wide_densities: Vec<f32>,
}

/// A fingerprint, with the sum of its strengths, plain and weighted by rarity.
#[derive(Clone, Copy)]
struct SurveyedScan {
    point: u32,
    weight: f32,
    mass: f32,
    rare_mass: f32,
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

/// The fingerprints that share an emitter with a scan, as parallel lists.
struct Matches {
    numbers: Vec<u32>,
    points: Vec<u32>,
    weights: Vec<f32>,
    /// The sum over the shared emitters of the smaller of the two strengths.
    overlaps: Vec<f32>,
    /// The plain similarities, in units of `WIDTH`.
    plain: Vec<f32>,
    rare: Vec<f32>,
    /// The sum of the scan's strengths.
    scan_mass: f32,
    total_weight: f32,
}

/// Working buffers. They are as large as the map, so all trips on a thread share them.
#[derive(Default)]
struct Scratch {
    /// Each fingerprint's plain and rarity-weighted overlap with the scan. Zero between scans.
    overlaps: Vec<[f32; 2]>,
    /// The similarity at each point before and after smoothing.
    at: SparseSums,
    around: SparseSums,
    nodes: NodeSums,
}

thread_local! {
    static SCRATCH: RefCell<Scratch> = RefCell::default();
}

impl FingerprintSimilarity {
    pub fn new(grid: Arc<Grid>, field: Arc<SignalModel>, index: Arc<PlaceIndex>) -> Self {
        let unfilled = |&Fingerprint { point, weight }: &Fingerprint| SurveyedScan {
            point: point.0,
            weight,
            mass: 0.0,
            rare_mass: 0.0,
        };
        let mut surveyed: Vec<_> = field.fingerprints.iter().map(unfilled).collect();
        let mut network_masses = vec![vec![0.0; surveyed.len()]; field.densities.len()];
        for (row, source) in field.strengths.rows().zip(&field.sources) {
            let rarity = source.rarity();
            for &Strength { fingerprint, strength } in row {
                surveyed[fingerprint as usize].mass += strength;
                surveyed[fingerprint as usize].rare_mass += strength * rarity;
                network_masses[usize::from(source.network)][fingerprint as usize] += strength;
            }
        }
        let lattice = Lattice::new(&grid.points, LATTICE_BANDWIDTHS * field.bandwidth_m);
        let (points, weights): (Vec<_>, Vec<_>) =
            surveyed.iter().map(|scan| (scan.point, scan.weight)).unzip();
        let (mut nodes, count) = (NodeSums::default(), grid.points.len());
        lattice.distribute(&points, &weights, &mut nodes);
        let wide_densities = (0..count).map(|point| lattice.at(point, &nodes)).collect();
        let surroundings = OnDemand::new(count);
        let room = AtomicUsize::new(MIN_KEPT_NEIGHBOURS + field.forecasts.items().len());
        Self {
            grid,
            field,
            surveyed,
            network_masses,
            index,
            surroundings,
            room,
            lattice,
            wide_densities,
        }
    }

    /// Returns the similarities at `candidates`. `networks` lists the networks of the readings.
    pub fn of(
        &self,
        readings: &[WeightedReading],
        networks: &[usize],
        candidates: &[u32],
    ) -> Similarities {
        SCRATCH.with_borrow_mut(|scratch| {
            let matches = self.matches(readings, &mut scratch.overlaps);
            Similarities {
                near: self.near(&matches, candidates, scratch),
                rare: self.wide(&matches, candidates, &mut scratch.nodes),
                regressed: self.regressed(&matches),
                best: self.best(&matches, networks),
            }
        })
    }

    fn matches(&self, readings: &[WeightedReading], sums: &mut Vec<[f32; 2]>) -> Matches {
        let Self { field, surveyed, .. } = self;
        sums.resize(surveyed.len().max(sums.len()), [0.0; 2]);
        let row_of =
            |weighted: &WeightedReading| field.strengths.row(weighted.reading.emitter.index());
        let most = readings.iter().map(|weighted| row_of(weighted).len()).sum::<usize>();
        let (mut numbers, mut count) = (vec![0; most.min(surveyed.len()) + 1], 0);
        let (mut scan_mass, mut scan_rare_mass, sums) = (0.0, 0.0, &mut sums[..]);
        for weighted @ WeightedReading { reading, weight } in readings {
            let source = &field.sources[reading.emitter.index()];
            let (strength, rarity) = (weight * source.strength(reading.level_dbm), source.rarity());
            scan_mass += strength;
            scan_rare_mass += strength * rarity;
            for entry in row_of(weighted).iter().filter(|entry| entry.strength > 0.0) {
                let lesser = if entry.strength < strength { entry.strength } else { strength };
                let [plain, rare] = &mut sums[entry.fingerprint as usize];
                // Branch-free: a fingerprint that is already listed is overwritten by the next.
                numbers[count] = entry.fingerprint;
                count += usize::from(*plain == 0.0);
                (*plain, *rare) = (*plain + lesser, *rare + lesser * rarity);
            }
        }
        numbers.truncate(count);
        let (mut points, mut total_weight) = (vec![0; count], 0.0);
        let [mut weights, mut overlaps, mut plain, mut rare] = [(); 4].map(|()| vec![0.0; count]);
        for (index, &number) in numbers.iter().enumerate() {
            let SurveyedScan { point, weight, mass, rare_mass } = surveyed[number as usize];
            let [overlap, rare_overlap] = std::mem::take(&mut sums[number as usize]);
            (points[index], weights[index], overlaps[index]) = (point, weight, overlap);
            plain[index] = 2.0 / WIDTH * overlap / (scan_mass + mass);
            rare[index] = rare_overlap / (scan_rare_mass + rare_mass);
            total_weight += weight;
        }
        Matches { numbers, points, weights, overlaps, plain, rare, scan_mass, total_weight }
    }

    /// Returns the highest plain similarity over `networks` only, so that a receiver is not
    /// penalised for lacking a radio (a laptop has no cell modem).
    fn best(&self, matches: &Matches, networks: &[usize]) -> f32 {
        if networks.len() == self.network_masses.len() {
            return WIDTH * highest(&matches.plain, 0.0);
        }
        let mut best = 0.0f32;
        for (&number, overlap) in matches.numbers.iter().zip(&matches.overlaps) {
            let mass: f32 =
                networks.iter().map(|&network| self.network_masses[network][number as usize]).sum();
            best = best.max(2.0 * overlap / (matches.scan_mass + mass));
        }
        best
    }

    fn near(&self, matches: &Matches, candidates: &[u32], scratch: &mut Scratch) -> Vec<f32> {
        let Scratch { at, around, .. } = scratch;
        let (points, best) = (&self.grid.points, vectorised!(highest(&matches.plain, 0.0)));
        at.start(points.len());
        let similar = (0..).zip(&matches.plain).filter(|(_, it)| **it > best - NEGLIGIBLE_WIDTHS);
        at.add(similar.map(|(index, widths)| {
            (matches.points[index], matches.weights[index] * exp_f32(widths - best))
        }));

        around.start(points.len());
        for (point, similarity) in at.iter() {
            let kept = self.surroundings.get(point, || {
                let neighbours = self.neighbours_of(point);
                let after = |room: usize| room.checked_sub(neighbours.len());
                self.room.fetch_update(Relaxed, Relaxed, after).is_ok().then_some(neighbours)
            });
            let kernels =
                kept.as_ref().map_or_else(|| Cow::Owned(self.neighbours_of(point)), Cow::Borrowed);
            around.add(kernels.iter().map(|&(other, kernel)| (other, similarity * kernel)));
        }
        let mean = at.iter().map(|entry| entry.1).sum::<f32>() / matches.total_weight;
        let mean = if mean > 0.0 { mean } else { 1.0 };
        candidates.iter().map(|&point| around.values[point as usize] / mean).collect()
    }

    fn neighbours_of(&self, point: usize) -> Neighbours {
        let (points, bandwidth_m) = (&self.grid.points, self.field.bandwidth_m);
        let kernel = |other: usize| {
            fading_kernel(points[other].radio_distance_m(&points[point]) / bandwidth_m)
        };
        let near = self.index.within_radio_distance(&points[point], KERNEL_REACH * bandwidth_m);
        near.map(|other| (other as u32, kernel(other) as f32)).collect()
    }

    /// Returns the widely smoothed term.
    fn wide(&self, matches: &Matches, candidates: &[u32], nodes: &mut NodeSums) -> Vec<f32> {
        let mut likenesses = matches.rare.clone();
        let total = vectorised! {
            let per_best = highest(&matches.rare, f32::MIN_POSITIVE).recip();
            for (rare, weight) in likenesses.iter_mut().zip(&matches.weights) {
                *rare = weight * exp_f32((*rare * per_best - 1.0) * RARE_WIDTH.recip());
            }
            sum(&likenesses)
        };
        self.lattice.distribute(&matches.points, &likenesses, nodes);
        let inverse_mean = if total > 0.0 { matches.total_weight / total } else { 1.0 };
        let local_mean = |&point: &u32| {
            let sum = inverse_mean * self.lattice.at(point as usize, nodes);
            (sum + RARE_PRIOR_SCANS) / (self.wide_densities[point as usize] + RARE_PRIOR_SCANS)
        };
        let mut term: Vec<f32> = candidates.iter().map(local_mean).collect();
        vectorised!(for mean in &mut term {
            *mean = ln_f32(*mean);
        });
        term
    }

    fn regressed(&self, matches: &Matches) -> Option<Position> {
        let coefficients = Some(&self.field.regression).filter(|list| !list.is_empty())?;
        let (mut x, mut y, mut total) = (0.0, 0.0, 0.0);
        for (&number, &rare) in matches.numbers.iter().zip(&matches.rare) {
            let (coefficient, rare) = (coefficients[number as usize], f64::from(rare));
            (x, y, total) = (
                x + rare * coefficient.x,
                y + rare * coefficient.y,
                total + rare * coefficient.weight,
            );
        }
        (total > 0.0).then(|| Position::flat(x / total, y / total))
    }
}
