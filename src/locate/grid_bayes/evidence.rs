//! One scan's log likelihood at each point near its emitters, as six terms that are weighted later.
//!
//! Every emitter's share in a term is bounded, so one that has moved cannot outweigh the others.

use std::sync::Arc;

use super::forecast_blocks::{BLOCK, BlockLanes, EmitterPredictions};
use super::similarity::FingerprintSimilarity;
use crate::locate::query::Query;
use crate::map::{Field, LevelDistribution, Model, TERMS, Weights};
use crate::spatial::PlaceIndex;
use crate::support::kernels::{highest, ln_f32, vectorised};
use crate::support::rows::OnDemand;
use crate::support::slots::Slots;
use crate::support::stats;
use crate::survey::Reading;

/// The probability of hearing an emitter, or of being served by it, where it never was.
const FALSE_ALARM_PROBABILITY: f32 = 0.005;
/// The highest probability of hearing an emitter.
const MAX_DETECTION_PROBABILITY: f32 = 0.98;
/// A level's weight in the receiver's offset is the probability of hearing it, but at least this.
const LEAST_OFFSET_WEIGHT: f32 = 0.05;
/// The degrees of freedom of the Student t distribution of levels.
const DEGREES_OF_FREEDOM: f32 = 4.0;
/// The cap on that density's factor 1 + z² / 4, here called the misfit.
const WORST_MISFIT: f32 = 10.0;
/// The factors of so many readings are multiplied before one logarithm is taken. More could
/// overflow.
const READINGS_AT_ONCE: usize = 16;
/// The prior variance of the offset between two receivers' levels.
const OFFSET_DB2: f32 = 25.0;
/// Similarity is shrunk to its mean by a prior of so many scans, and has a floor.
const SIMILARITY_PRIOR_SCANS: f32 = 1.0;
const SIMILARITY_FLOOR: f32 = 0.02;
/// Ground that was never travelled counts as this share of the usual traffic.
const TRAFFIC_FLOOR: f32 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct LogLikelihoodTerms {
    /// The candidates: the points with a forecast for any of the scan's emitters, in order.
    pub points: Vec<u32>,
    /// In the order of [`Weights`], each by candidate.
    pub terms: [Vec<f32>; TERMS],
}

impl LogLikelihoodTerms {
    /// Each candidate's log probability, less that of the best.
    pub fn scores(&self, weights: &Weights) -> Vec<f32> {
        let mut scores = vec![0.0; self.points.len()];
        vectorised! {
            for (terms, weight) in self.terms.iter().zip(weights) {
                for (score, term) in scores.iter_mut().zip(terms) {
                    *score += term * weight;
                }
            }
            let best = highest(&scores, f32::MIN);
            for score in &mut scores {
                *score -= best;
            }
        };
        scores
    }
}

/// A reading, with its emitter's forecasts.
struct ReadingWithPredictions<'a> {
    reading: Reading,
    blocks: &'a EmitterPredictions,
    /// The reading's level, and the emitter's where it has no forecast.
    levels: Option<(f32, LevelDistribution)>,
}

/// A sum of logarithms for a block of points, of which the latest are still a product.
#[derive(Clone, Copy)]
struct LogProduct {
    sum: BlockLanes,
    product: BlockLanes,
}

impl Default for LogProduct {
    fn default() -> Self {
        Self { sum: [0.0; BLOCK], product: [1.0; BLOCK] }
    }
}

impl LogProduct {
    #[inline(always)]
    fn take_logarithm(&mut self) {
        for lane in 0..BLOCK {
            self.sum[lane] += ln_f32(self.product[lane]);
            self.product[lane] = 1.0;
        }
    }
}

/// The sums over a scan's readings, for one block of points.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct BlockSums {
    /// Above zero for a candidate.
    inverse_sigma_sum: BlockLanes,
    /// Of the likelihood ratios of detection, and of serving, against a false alarm.
    heard: LogProduct,
    serving: BlockLanes,
    /// Of the probability that each is not heard.
    silent: LogProduct,
    /// Of sigma_far / sigma_point.
    sigma_ratios: LogProduct,
    /// Of each level's misfit here, over that far from its emitter.
    misfits: LogProduct,
    /// The precision-weighted sum of the residuals, and then the receiver's offset.
    offset_db: BlockLanes,
    precision: BlockLanes,
}

/// Evaluates scans against the `field` layer.
pub struct ScanLikelihood {
    field: Arc<Field>,
    similarity: FingerprintSimilarity,
    /// By emitter.
    blocks: OnDemand<Box<EmitterPredictions>>,
    /// By network and point: the log probability that all its emitters are silent.
    all_silent: Vec<Vec<f32>>,
    /// By network: the mean density of scans on travelled ground.
    usual_densities: Vec<f32>,
}

impl ScanLikelihood {
    pub fn new(model: &Model, index: Arc<PlaceIndex>) -> Option<Self> {
        let field = model.layers.field.clone()?;
        let mut all_silent: Vec<Vec<f32>> =
            field.densities.rows().map(|row| vec![0.0; row.len()]).collect();
        let mut logs = Vec::new();
        vectorised!(for (row, source) in field.forecasts.rows().zip(&field.sources) {
            logs.resize(row.len(), 0.0);
            for (log, forecast) in logs.iter_mut().zip(row) {
                *log = ln_f32(1.0 - MAX_DETECTION_PROBABILITY * forecast.heard);
            }
            let own = &mut all_silent[usize::from(source.network)];
            row.iter().zip(&logs).for_each(|(forecast, log)| own[forecast.point.index()] += log);
        });
        let usual = |densities: &[f32]| {
            let travelled = densities
                .iter()
                .map(|&density| f64::from(density))
                .filter(|&density| density > 0.5);
            stats::mean(travelled).unwrap_or(1.0) as f32
        };
        Some(Self {
            similarity: FingerprintSimilarity::new(model.grid.clone(), field.clone(), index),
            blocks: OnDemand::new(field.sources.len()),
            usual_densities: field.densities.rows().map(usual).collect(),
            all_silent,
            field,
        })
    }

    /// `None` if the scan has no known emitter, or seems to come from outside the map.
    pub fn evaluate(&self, query: &Query) -> Option<LogLikelihoodTerms> {
        if query.is_mostly_unmapped() {
            return None;
        }
        let readings: Vec<_> = query.heard.iter().map(|&reading| self.terms_of(reading)).collect();
        let most_blocks = readings.iter().map(|one| one.blocks.numbers.len()).max()?;
        let mut sums = Slots::<BlockSums>::with_capacity(2 * most_blocks);
        vectorised! {
            add_forecasts(&readings, &mut sums);
            add_misfits(&readings, &mut sums);
        };
        let (points, [levels, heard, serving, mut silent]) = by_candidate(&sums);
        let mut networks: Vec<usize> = query
            .heard
            .iter()
            .map(|r| self.field.sources[r.emitter.index()].network.into())
            .collect();
        networks.sort_unstable();
        networks.dedup();
        let (mut traffic, mut usual_density) = (vec![0.0; points.len()], 0.0f32);
        for network in networks {
            let (densities, all_silent) =
                (self.field.densities.row(network), &self.all_silent[network]);
            for ((density, silent), &point) in traffic.iter_mut().zip(&mut silent).zip(&points) {
                *density = densities[point as usize].max(*density);
                *silent += all_silent[point as usize];
            }
            usual_density = usual_density.max(self.usual_densities[network]);
        }
        // Silence counts only in a complete scan, and only for the networks that it heard.
        if !query.scan.complete {
            silent.fill(0.0);
        }
        let mut similarity = self.similarity.around(&query.heard, &points);
        vectorised!(for (similarity, density) in similarity.iter_mut().zip(&mut traffic) {
            let mean = (*similarity + SIMILARITY_PRIOR_SCANS) / (*density + SIMILARITY_PRIOR_SCANS);
            *similarity = ln_f32(mean + SIMILARITY_FLOOR);
            *density = ln_f32(*density / usual_density + TRAFFIC_FLOOR);
        });
        let terms = [levels, heard, serving, silent, similarity, traffic];
        (!points.is_empty()).then_some(LogLikelihoodTerms { points, terms })
    }

    fn terms_of(&self, reading: Reading) -> ReadingWithPredictions<'_> {
        let emitter = reading.emitter.index();
        let make = || Box::new(EmitterPredictions::of(&self.field, emitter));
        let levels = reading.level_dbm.zip(self.field.sources[emitter].level);
        ReadingWithPredictions { reading, blocks: self.blocks.get(emitter, make), levels }
    }
}

/// Sums all that does not depend on the receiver's offset, and then estimates that offset.
#[inline(always)]
fn add_forecasts(readings: &[ReadingWithPredictions<'_>], sums: &mut Slots<BlockSums>) {
    for some in readings.chunks(READINGS_AT_ONCE) {
        for ReadingWithPredictions { reading, blocks, levels } in some {
            for (&number, &forecast) in blocks.numbers.iter().zip(&blocks.forecasts) {
                let sums = sums.entry(number as usize);
                for lane in 0..BLOCK {
                    sums.inverse_sigma_sum[lane] += forecast.inverse_sigma_per_db[lane];
                    sums.heard.product[lane] *=
                        1.0 + forecast.heard[lane] * FALSE_ALARM_PROBABILITY.recip();
                    sums.silent.product[lane] *=
                        1.0 - MAX_DETECTION_PROBABILITY * forecast.heard[lane];
                }
                let Some((level_dbm, far)) = *levels else { continue };
                for lane in 0..BLOCK {
                    let (heard, inverse_sigma_per_db) =
                        (forecast.heard[lane], forecast.inverse_sigma_per_db[lane]);
                    let weight =
                        if heard > LEAST_OFFSET_WEIGHT { heard } else { LEAST_OFFSET_WEIGHT };
                    let precision = weight * inverse_sigma_per_db * inverse_sigma_per_db;
                    sums.sigma_ratios.product[lane] *= if inverse_sigma_per_db > 0.0 {
                        far.deviation_db * inverse_sigma_per_db
                    } else {
                        1.0
                    };
                    sums.offset_db[lane] += precision * (level_dbm - forecast.mean_dbm[lane]);
                    sums.precision[lane] += precision;
                }
            }
            let serving = if reading.serving { &blocks.serving[..] } else { &[] };
            for (&number, &serving) in blocks.numbers.iter().zip(serving) {
                let sums = sums.entry(number as usize);
                for (sum, serving) in sums.serving.iter_mut().zip(serving) {
                    *sum += ln_f32(1.0 + serving / FALSE_ALARM_PROBABILITY);
                }
            }
        }
        for (_, sums) in sums.iter_mut() {
            sums.heard.take_logarithm();
            sums.silent.take_logarithm();
            sums.sigma_ratios.take_logarithm();
        }
    }
    for (_, sums) in sums.iter_mut() {
        for lane in 0..BLOCK {
            sums.offset_db[lane] /= sums.precision[lane] + OFFSET_DB2.recip();
        }
    }
}

/// Sums the misfits of the levels, less the receiver's offset.
#[inline(always)]
fn add_misfits(readings: &[ReadingWithPredictions<'_>], sums: &mut Slots<BlockSums>) {
    for some in readings.chunks(READINGS_AT_ONCE) {
        for ReadingWithPredictions { blocks, levels, .. } in some {
            let Some((level_dbm, far)) = *levels else { continue };
            let elsewhere = misfit((level_dbm - far.mean_dbm) / far.deviation_db).recip();
            for (&number, &forecast) in blocks.numbers.iter().zip(&blocks.forecasts) {
                let sums = sums.entry(number as usize);
                for lane in 0..BLOCK {
                    let residual_db = level_dbm - forecast.mean_dbm[lane] - sums.offset_db[lane];
                    let ratio =
                        elsewhere * misfit(residual_db * forecast.inverse_sigma_per_db[lane]);
                    sums.misfits.product[lane] *=
                        if forecast.inverse_sigma_per_db[lane] > 0.0 { ratio } else { 1.0 };
                }
            }
        }
        for (_, sums) in sums.iter_mut() {
            sums.misfits.take_logarithm();
        }
    }
}

/// The candidates in order, and their first four terms.
fn by_candidate(sums: &Slots<BlockSums>) -> (Vec<u32>, [Vec<f32>; 4]) {
    let mut blocks: Vec<_> = sums.iter().collect();
    blocks.sort_unstable_by_key(|&(number, _)| number);
    let (mut points, mut count) = (vec![0; BLOCK * blocks.len()], 0);
    let mut terms = [(); 4].map(|()| vec![0.0; points.len()]);
    let [levels, heard, serving, silent] = terms.each_mut().map(|all| &mut all[..points.len()]);
    for (number, block) in blocks {
        // Branch-free: a point that is no candidate is overwritten by the next.
        for lane in 0..BLOCK {
            points[count] = (number * BLOCK + lane) as u32;
            levels[count] = block.sigma_ratios.sum[lane]
                - block.offset_db[lane].powi(2) / (2.0 * OFFSET_DB2)
                - (DEGREES_OF_FREEDOM + 1.0) / 2.0 * block.misfits.sum[lane];
            heard[count] = block.heard.sum[lane];
            serving[count] = block.serving[lane];
            silent[count] = -block.silent.sum[lane];
            count += usize::from(block.inverse_sigma_sum[lane] > 0.0);
        }
    }
    points.truncate(count);
    terms.iter_mut().for_each(|all| all.truncate(count));
    (points, terms)
}

#[inline(always)]
fn misfit(deviations: f32) -> f32 {
    let misfit = 1.0 + deviations * deviations / DEGREES_OF_FREEDOM;
    if misfit < WORST_MISFIT { misfit } else { WORST_MISFIT }
}
