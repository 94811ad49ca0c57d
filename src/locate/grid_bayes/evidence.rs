//! One scan's log likelihood at each point near its emitters, as six terms that are weighted later.
//!
//! Every emitter's share in a term is bounded, so one that has moved cannot outweigh the others.

use std::sync::Arc;

use super::forecast_blocks::{BLOCK, ForecastBlocks, PerPoint, ln_silent};
use super::similarity::FingerprintSimilarity;
use crate::locate::query::Query;
use crate::map::{Field, LevelDistribution, Model, TERMS, Weights};
use crate::spatial::PlaceIndex;
use crate::support::kernels::{highest, ln_f32, vectorised};
use crate::support::rows::OnDemand;
use crate::support::slots::Slots;
use crate::support::stats;
use crate::survey::Reading;

/// The degrees of freedom of the Student t distribution of levels.
const TAIL: f32 = 4.0;
/// The cap on that density's factor 1 + z² / 4, here called the misfit.
const WORST_MISFIT: f32 = 10.0;
/// Misfits are multiplied so many at a time before one logarithm is taken. More could overflow.
const MISFITS_AT_ONCE: usize = 32;
/// The prior variance of the offset between two receivers' levels.
const OFFSET_DB2: f32 = 25.0;
/// Similarity is shrunk to its mean by a prior of so many scans, and has a floor.
const SIMILARITY_PRIOR_SCANS: f32 = 1.0;
const SIMILARITY_FLOOR: f32 = 0.02;
/// Ground that was never travelled counts as this share of the usual traffic.
const TRAFFIC_FLOOR: f32 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    /// The candidates: the points with a forecast for any of the scan's emitters, in order.
    pub points: Vec<u32>,
    /// In the order of [`Weights`], each by candidate.
    pub terms: [Vec<f32>; TERMS],
}

impl Evidence {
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
struct ReadingTerms<'a> {
    reading: Reading,
    blocks: &'a ForecastBlocks,
    /// The reading's level, and the emitter's where it has no forecast.
    levels: Option<(f32, LevelDistribution)>,
}

/// The sums over a scan's readings, for one block of points.
#[derive(Clone, Copy, Default)]
struct BlockSums {
    /// One bit for each point that is a candidate.
    mask: u8,
    heard: PerPoint,
    serving: PerPoint,
    silent: PerPoint,
    levels: PerPoint,
    /// The precision-weighted sum of the residuals, and then the receiver's offset.
    offset_db: PerPoint,
    precision: PerPoint,
    misfits: PerPoint,
}

/// Evaluates scans against the `field` layer.
pub struct ScanLikelihood {
    field: Arc<Field>,
    similarity: FingerprintSimilarity,
    /// By emitter.
    blocks: OnDemand<Box<ForecastBlocks>>,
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
                *log = ln_silent(forecast.heard);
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
    pub fn evaluate(&self, query: &Query) -> Option<Evidence> {
        if query.is_mostly_unmapped() {
            return None;
        }
        let readings: Vec<_> = query.heard.iter().map(|&reading| self.terms_of(reading)).collect();
        let mut sums = Slots::<BlockSums>::default();
        vectorised! {
            add_forecasts(&readings, &mut sums);
            add_misfits(&readings, &mut sums);
        };
        let mut blocks: Vec<_> = sums.iter().collect();
        blocks.sort_unstable_by_key(|&(number, _)| number);
        let count = blocks.iter().map(|(_, block)| block.mask.count_ones() as usize).sum();
        let mut points = Vec::with_capacity(count);
        let [mut levels, mut heard, mut serving, mut silent] =
            [(); 4].map(|()| Vec::with_capacity(count));
        for (number, block) in blocks {
            for lane in (0..BLOCK).filter(|lane| block.mask >> lane & 1 == 1) {
                points.push((number * BLOCK + lane) as u32);
                levels.push(block.levels[lane]);
                heard.push(block.heard[lane]);
                serving.push(block.serving[lane]);
                silent.push(block.silent[lane]);
            }
        }

        let mut networks: Vec<usize> = query
            .heard
            .iter()
            .map(|r| self.field.sources[r.emitter.index()].network.into())
            .collect();
        networks.sort_unstable();
        networks.dedup();
        let (mut traffic, mut usual_density) = (vec![0.0; count], 0.0f32);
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
        (count > 0).then_some(Evidence { points, terms })
    }

    fn terms_of(&self, reading: Reading) -> ReadingTerms<'_> {
        let emitter = reading.emitter.index();
        let make = || Box::new(vectorised!(ForecastBlocks::of(&self.field, emitter)));
        let levels = reading.level_dbm.zip(self.field.sources[emitter].level);
        ReadingTerms { reading, blocks: self.blocks.get(emitter, make), levels }
    }
}

/// Sums all that does not depend on the receiver's offset, and then estimates that offset.
#[inline(always)]
fn add_forecasts(readings: &[ReadingTerms<'_>], sums: &mut Slots<BlockSums>) {
    for ReadingTerms { reading, blocks, levels } in readings {
        let (level_dbm, has_level) = levels.map_or((0.0, 0.0), |(level_dbm, _)| (level_dbm, 1.0));
        let each = blocks
            .numbers
            .iter()
            .zip(&blocks.masks)
            .zip(blocks.forecasts.iter().zip(&blocks.levels));
        for ((&number, mask), (&forecast, &level)) in each {
            let sums = sums.entry(number as usize);
            sums.mask |= mask;
            for lane in 0..BLOCK {
                let precision = has_level * forecast.precision[lane];
                sums.heard[lane] += forecast.heard[lane];
                sums.silent[lane] -= forecast.silent[lane];
                sums.levels[lane] += has_level * forecast.sharpness[lane];
                sums.offset_db[lane] += precision * (level_dbm - level.mean_dbm[lane]);
                sums.precision[lane] += precision;
            }
        }
        for (&number, serving) in
            blocks.numbers.iter().zip(&blocks.serving).filter(|_| reading.serving)
        {
            let sums = &mut sums.entry(number as usize).serving;
            *sums = std::array::from_fn(|lane| sums[lane] + serving[lane]);
        }
    }
    for (_, sums) in sums.iter_mut() {
        for lane in 0..BLOCK {
            sums.offset_db[lane] /= sums.precision[lane] + OFFSET_DB2.recip();
            sums.levels[lane] -= sums.offset_db[lane].powi(2) / (2.0 * OFFSET_DB2);
            sums.misfits[lane] = 1.0;
        }
    }
}

/// Adds the log of each level's Student t density after the offset, over its density far from the emitter.
#[inline(always)]
fn add_misfits(readings: &[ReadingTerms<'_>], sums: &mut Slots<BlockSums>) {
    for some in readings.chunks(MISFITS_AT_ONCE) {
        for ReadingTerms { blocks, levels, .. } in some {
            let Some((level_dbm, far)) = *levels else { continue };
            let elsewhere = misfit((level_dbm - far.mean_dbm) / far.deviation_db).recip();
            for (&number, &level) in blocks.numbers.iter().zip(&blocks.levels) {
                let sums = sums.entry(number as usize);
                for lane in 0..BLOCK {
                    let residual_db = level_dbm - level.mean_dbm[lane] - sums.offset_db[lane];
                    let ratio = elsewhere * misfit(residual_db * level.per_db[lane]);
                    sums.misfits[lane] *= if level.per_db[lane] > 0.0 { ratio } else { 1.0 };
                }
            }
        }
        for (_, sums) in sums.iter_mut() {
            for lane in 0..BLOCK {
                sums.levels[lane] -= (TAIL + 1.0) / 2.0 * ln_f32(sums.misfits[lane]);
                sums.misfits[lane] = 1.0;
            }
        }
    }
}

#[inline(always)]
fn misfit(deviations: f32) -> f32 {
    let misfit = 1.0 + deviations * deviations / TAIL;
    if misfit < WORST_MISFIT { misfit } else { WORST_MISFIT }
}
