//! What one scan says about each point near its emitters, as six terms that are weighted later.
//!
//! Every emitter's say is bounded, so one that has moved cannot outvote the others.

use std::sync::Arc;

use rayon::prelude::*;

use crate::locate::query::Query;
use crate::map::{Field, RadioMap, TERMS, Weights};
use crate::support::rows::Rows;
use crate::support::slots::Slots;
use crate::support::stats::{KERNEL_REACH, fading_kernel};
use crate::survey::{PlaceIndex, Reading};

/// The probability of hearing an emitter, or of being served by it, where it never was.
const STRAY: f32 = 0.005;
/// No emitter is heard more surely than this.
const SUREST: f32 = 0.98;
/// Degrees of freedom of the Student t distribution of levels, and the most that its factor
/// 1 + z^2 / 4 may be.
const TAIL: f32 = 4.0;
const WORST_MISFIT: f32 = 10.0;
/// The variance of the offset between two receivers' levels.
const OFFSET_DB2: f32 = 25.0;
/// A fingerprint whose Sørensen distance is this much greater than the best counts 1/e as much.
const LIKENESS_WIDTH: f32 = 0.05;
/// Likeness is drawn to its mean as if by so many scans, and never counts as less than its floor.
const LIKENESS_PRIOR_SCANS: f32 = 1.0;
const LIKENESS_FLOOR: f32 = 0.02;
/// Ground never travelled counts as this share of the usual.
const TRAFFIC_FLOOR: f32 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub points: Vec<u32>,
    /// By candidate, in the order of [`Weights`].
    pub terms: Vec<[f32; TERMS]>,
}

impl Evidence {
    /// Each candidate's log probability, less that of the best.
    pub fn scores(&self, weights: &Weights) -> Vec<f32> {
        let score = |terms: &[f32; TERMS]| {
            terms.iter().zip(weights).map(|(term, weight)| term * weight).sum()
        };
        let mut scores: Vec<f32> = self.terms.iter().map(score).collect();
        let best = scores.iter().copied().fold(f32::MIN, f32::max);
        scores.iter_mut().for_each(|score| *score -= best);
        scores
    }
}

/// The logarithms of one forecast, taken once.
#[derive(Clone, Copy)]
struct Logs {
    heard: f32,
    serving: f32,
    silent: f32,
    /// Of how much sharper its level is than the emitter's level elsewhere.
    sharpness: f32,
}

struct Tables<'m> {
    field: &'m Field,
    logs: Rows<Logs>,
    /// By network and point: the log probability that all its emitters are silent.
    all_silent: Vec<Vec<f32>>,
    usual_densities: Vec<f32>,
    /// By fingerprint: the sum of its strengths.
    masses: Vec<f32>,
    /// By surveyed point: the points around it and the kernel there.
    surroundings: Rows<(u32, f32)>,
}

/// A candidate's sums over the scan's emitters.
#[derive(Clone, Copy, Default)]
struct Sums {
    heard: f32,
    serving: f32,
    silent: f32,
    sharpness: f32,
    /// Precision-weighted residuals, and the precisions, for the receiver's offset.
    residuals: f32,
    precisions: f32,
    offset_db: f32,
    /// The product of the misfits, each over the misfit elsewhere. One logarithm serves them all.
    misfit: f64,
}

#[derive(Clone)]
pub struct Witness<'m> {
    tables: Arc<Tables<'m>>,
    sums: Slots<Sums>,
    overlaps: Slots<f32>,
    alike_at: Slots<f32>,
    alike_around: Slots<f32>,
}

impl<'m> Tables<'m> {
    fn new(map: &'m RadioMap) -> Option<Self> {
        let (field, points) = (map.field.as_ref()?, &map.grid.points);
        let logs = field.forecasts.map(|emitter, forecast| Logs {
            heard: (forecast.heard / STRAY).ln_1p(),
            serving: (forecast.serving / STRAY).ln_1p(),
            silent: (-SUREST * forecast.heard).ln_1p(),
            sharpness: field.sources[emitter]
                .level
                .map_or(0.0, |far| (far.deviation_db / forecast.level.deviation_db).ln()),
        });
        let mut all_silent = vec![vec![0.0; points.len()]; field.densities.len()];
        for ((emitter, forecast), logs) in field.forecasts.pairs().zip(logs.items()) {
            all_silent[usize::from(field.sources[emitter].network)][forecast.point.index()] +=
                logs.silent;
        }
        let usual = |densities: &[f32]| {
            let travelled = densities
                .iter()
                .map(|&density| f64::from(density))
                .filter(|&density| density > 0.5);
            crate::support::stats::mean(travelled).unwrap_or(1.0) as f32
        };
        let mut masses = vec![0.0; field.fingerprints.len()];
        field
            .strengths
            .items()
            .iter()
            .for_each(|found| masses[found.fingerprint as usize] += found.strength);
        let index = PlaceIndex::new(points.iter().copied());
        let around = |point: usize| -> Vec<(u32, f32)> {
            let kernel = |other: usize| {
                fading_kernel(points[other].radio_distance_m(&points[point]) / field.bandwidth_m)
            };
            let near = (map.scans_at[point] > 0).then(|| {
                index.within_radio_distance(&points[point], KERNEL_REACH * field.bandwidth_m)
            });
            near.into_iter().flatten().map(|other| (other as u32, kernel(other) as f32)).collect()
        };
        let surroundings =
            (0..points.len()).into_par_iter().map(around).collect::<Vec<_>>().into_iter().collect();
        Some(Self {
            field,
            logs,
            all_silent,
            usual_densities: field.densities.rows().map(usual).collect(),
            masses,
            surroundings,
        })
    }
}

impl<'m> Witness<'m> {
    pub fn new(map: &'m RadioMap) -> Option<Self> {
        let (sums, overlaps, alike_at, alike_around) = Default::default();
        Some(Self { tables: Arc::new(Tables::new(map)?), sums, overlaps, alike_at, alike_around })
    }

    /// `None` if the scan says nothing, or seems to come from outside the map.
    pub fn weigh(&mut self, query: &Query) -> Option<Evidence> {
        if query.heard.is_empty() || query.is_mostly_foreign() {
            return None;
        }
        self.sum_presence(&query.heard);
        self.sum_misfits(&query.heard);
        let usual_likeness = self.spread_likeness(&query.heard);

        let Tables { field, all_silent, usual_densities, .. } = &*self.tables;
        let mut networks: Vec<usize> =
            query.heard.iter().map(|r| field.sources[r.emitter.index()].network.into()).collect();
        networks.sort_unstable();
        networks.dedup();
        let usual_density =
            networks.iter().map(|&network| usual_densities[network]).fold(0.0, f32::max);
        let terms = |(point, sums): (usize, &Sums)| {
            let misfit = sums.misfit.clamp(1e-300, 1e300).ln() as f32;
            let levels = sums.sharpness
                - (TAIL + 1.0) / 2.0 * misfit
                - sums.offset_db.powi(2) / (2.0 * OFFSET_DB2);
            // Silence counts only in a complete scan, and only for the networks that it heard.
            let silent = networks.iter().map(|&network| all_silent[network][point]).sum::<f32>()
                - sums.silent;
            let density = networks
                .iter()
                .map(|&network| field.densities.row(network)[point])
                .fold(0.0, f32::max);
            let alike = self.alike_around.get(point).map_or(0.0, |alike| alike / usual_likeness);
            let likeness = (alike + LIKENESS_PRIOR_SCANS) / (density + LIKENESS_PRIOR_SCANS);
            [
                levels,
                sums.heard,
                sums.serving,
                if query.scan.complete { silent } else { 0.0 },
                (likeness + LIKENESS_FLOOR).ln(),
                (density / usual_density + TRAFFIC_FLOOR).ln(),
            ]
        };
        let points: Vec<u32> = self.sums.iter().map(|(point, _)| point as u32).collect();
        (!points.is_empty())
            .then(|| Evidence { points, terms: self.sums.iter().map(terms).collect() })
    }

    fn sum_presence(&mut self, heard: &[Reading]) {
        let Tables { field, logs, .. } = &*self.tables;
        self.sums.clear();
        for reading in heard {
            let emitter = reading.emitter.index();
            let level = reading.level_dbm.filter(|_| field.sources[emitter].level.is_some());
            for (forecast, logs) in field.forecasts.row(emitter).iter().zip(logs.row(emitter)) {
                let sums = self.sums.entry(forecast.point.index());
                sums.heard += logs.heard;
                sums.silent += logs.silent;
                sums.serving += if reading.serving { logs.serving } else { 0.0 };
                if let Some(level) = level {
                    // Where an emitter is seldom heard, its level says little about the offset.
                    let precision = forecast.heard.max(0.05) / forecast.level.deviation_db.powi(2);
                    sums.residuals += precision * (level - forecast.level.mean_dbm);
                    sums.precisions += precision;
                    sums.sharpness += logs.sharpness;
                }
            }
        }
        for (_, sums) in self.sums.iter_mut() {
            (sums.offset_db, sums.misfit) =
                (sums.residuals / (sums.precisions + OFFSET_DB2.recip()), 1.0);
        }
    }

    fn sum_misfits(&mut self, heard: &[Reading]) {
        let field = self.tables.field;
        let misfit = |residual: f32, deviation: f32| {
            (1.0 + (residual / deviation).powi(2) / TAIL).min(WORST_MISFIT)
        };
        for reading in heard {
            let emitter = reading.emitter.index();
            let Some((level, far)) = reading.level_dbm.zip(field.sources[emitter].level) else {
                continue;
            };
            let elsewhere = misfit(level - far.mean_dbm, far.deviation_db).recip();
            for forecast in field.forecasts.row(emitter) {
                let sums = self.sums.entry(forecast.point.index());
                sums.misfit *= f64::from(
                    elsewhere
                        * misfit(
                            level - forecast.level.mean_dbm - sums.offset_db,
                            forecast.level.deviation_db,
                        ),
                );
            }
        }
    }

    /// Spreads each fingerprint's likeness to the scan around its point, and gives their mean.
    /// Whole scans hold what single emitters' forecasts cannot: which of them rise and fall together.
    fn spread_likeness(&mut self, heard: &[Reading]) -> f32 {
        const NEGLIGIBLE_WIDTHS: f32 = 8.0;
        let Tables { field, masses, surroundings, .. } = &*self.tables;
        let mut own_mass = 0.0;
        self.overlaps.clear();
        for reading in heard {
            let strength = field.sources[reading.emitter.index()].strength(reading.level_dbm);
            own_mass += strength;
            for found in field.strengths.row(reading.emitter.index()) {
                *self.overlaps.entry(found.fingerprint as usize) += found.strength.min(strength);
            }
        }
        self.overlaps
            .iter_mut()
            .for_each(|(i, overlap)| *overlap *= 2.0 / (own_mass + masses[i]) / LIKENESS_WIDTH);
        let best = self.overlaps.iter().map(|entry| *entry.1).fold(0.0, f32::max);
        let mut weight = 0.0;
        self.alike_at.clear();
        for (i, &overlap) in self.overlaps.iter() {
            let fingerprint = field.fingerprints[i];
            weight += fingerprint.weight;
            if overlap > best - NEGLIGIBLE_WIDTHS {
                *self.alike_at.entry(fingerprint.point.index()) +=
                    fingerprint.weight * (overlap - best).exp();
            }
        }
        self.alike_around.clear();
        for (point, alike) in self.alike_at.iter() {
            for &(other, kernel) in surroundings.row(point) {
                *self.alike_around.entry(other as usize) += alike * kernel;
            }
        }
        self.alike_at.iter().map(|entry| entry.1).sum::<f32>() / weight
    }
}
