//! The four log-likelihood terms that compare a scan with the predictions for its emitters: RSSI
//! (`levels`), detections (`heard`), serving cell (`serving`) and missed detections (`silent`).
//!
//! Each emitter's contribution is bounded, so one that has moved cannot outweigh the others.

use std::sync::Arc;

use super::ages::WeightedReading;
use super::candidates::{self, Detection};
use super::forecast_blocks::{BLOCK, BlockLanes, EmitterPredictions, FALSE_ALARM_PROBABILITY};
use crate::collections::rows::OnDemand;
use crate::collections::slots::Slots;
use crate::map::{EvidenceTuning, LevelDistribution, SignalModel};
use crate::math::kernels::{ln_f32, vectorised};

/// The upper bound on an emitter's detection probability.
const MAX_DETECTION_PROBABILITY: f32 = 0.98;
/// An RSSI's weight in the receiver offset is its detection probability, but at least this.
const MIN_OFFSET_WEIGHT: f32 = 0.05;
/// The degrees of freedom of the Student's t distribution of RSSI.
const DEGREES_OF_FREEDOM: f32 = 4.0;
/// The cap on that density's factor 1 + z² / 4, here called the misfit.
const MAX_MISFIT: f32 = 10.0;
/// The number of factors multiplied before one logarithm is taken. More could overflow.
const READINGS_PER_BATCH: usize = 16;

/// A reading, with the predictions for its emitter.
struct ReadingWithPredictions<'a> {
    weight: f32,
    serving: bool,
    blocks: &'a EmitterPredictions,
    /// The emitter's blocks that are evaluated.
    visits: Vec<Visit>,
    /// The reading's RSSI, and the emitter's RSSI distribution at points without a prediction.
    levels: Option<(f32, LevelDistribution)>,
}

/// A block's index among an emitter's blocks, and its index among the scan's sums.
#[derive(Clone, Copy, Default)]
struct Visit {
    block: u32,
    sums: u32,
}

/// A sum of logarithms for a block of points. Factors accumulate in `product` until the log is
/// taken.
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
    fn take_logarithm(&mut self, weight: f32) {
        for lane in 0..BLOCK {
            self.sum[lane] += weight * ln_f32(self.product[lane]);
            self.product[lane] = 1.0;
        }
    }
}

/// The sums over a scan's readings, for one block of points.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct BlockSums {
    /// The sum of 1 / sigma, which is positive exactly at the candidate points.
    inverse_sigma_sum: BlockLanes,
    /// The log likelihood ratios of detection, and of serving, against a false alarm.
    heard: LogProduct,
    serving: BlockLanes,
    /// The log probability of missing each of the detected emitters.
    silent: LogProduct,
    /// The sum of ln(sigma_far / sigma_point).
    sigma_ratios: LogProduct,
    /// The sum of the log ratios of each RSSI's misfit here to its misfit far from the emitter.
    misfits: LogProduct,
    /// The precision-weighted sum of the residuals, which `add_forecasts` turns into the offset.
    offset_db: BlockLanes,
    precision: BlockLanes,
}

/// Totals over a network's emitters at one point.
#[derive(Clone, Copy, Default)]
struct NetworkTotals {
    /// The log probability that none is detected.
    all_silent: f32,
    /// The expected number of detections in a scan.
    heard: f32,
}

pub struct ForecastTerms {
    field: Arc<SignalModel>,
    /// The predictions, indexed by emitter.
    blocks: OnDemand<Box<EmitterPredictions>>,
    /// The totals, indexed by network and point.
    totals: Vec<Vec<NetworkTotals>>,
    block_count: usize,
}

/// The sorted candidates, and the first four terms at each of them.
pub struct CandidateTerms {
    pub points: Vec<u32>,
    pub levels: Vec<f32>,
    pub heard: Vec<f32>,
    pub serving: Vec<f32>,
    pub silent: Vec<f32>,
    /// How `levels` would change if an offset were subtracted from all readings.
    pub slopes_per_db: Vec<f32>,
    pub curvatures_per_db2: Vec<f32>,
}

impl ForecastTerms {
    pub fn new(field: Arc<SignalModel>, points: usize) -> Self {
        let mut totals: Vec<Vec<NetworkTotals>> =
            field.densities.rows().map(|row| vec![NetworkTotals::default(); row.len()]).collect();
        let mut logs = Vec::new();
        vectorised!(for (row, source) in field.forecasts.rows().zip(&field.sources) {
            logs.resize(row.len(), 0.0);
            for (log, forecast) in logs.iter_mut().zip(row) {
                *log = ln_f32(1.0 - MAX_DETECTION_PROBABILITY * forecast.heard);
            }
            let network_totals = &mut totals[usize::from(source.network)];
            for (forecast, log) in row.iter().zip(&logs) {
                network_totals[forecast.point.index()].all_silent += log;
                network_totals[forecast.point.index()].heard += forecast.heard;
            }
        });
        let block_count = points.div_ceil(BLOCK);
        Self { blocks: OnDemand::new(field.sources.len()), totals, block_count, field }
    }

    /// Only `silent_networks` count missed detections. The caller will multiply `heard` by `scale`.
    pub fn of(
        &self,
        heard: &[WeightedReading],
        silent_networks: &[usize],
        scale: f32,
        tuning: &EvidenceTuning,
    ) -> CandidateTerms {
        let mut readings: Vec<_> =
            heard.iter().map(|weighted| self.with_predictions(weighted)).collect();
        let detections =
            readings.iter().map(|it| Detection { blocks: it.blocks, weight: scale * it.weight });
        let numbers = candidates::blocks(detections.collect(), self.block_count);
        let mut sums = vec![BlockSums::default(); numbers.len()];
        let kept = Slots::new(numbers, vec![(); sums.len()]);
        for reading in &mut readings {
            reading.visits = visits(&reading.blocks.numbers, &kept);
        }
        let offset_db2 = tuning.offset_db.powi(2);
        vectorised! {
            add_forecasts(&readings, &mut sums, offset_db2);
            add_misfits(&readings, &mut sums);
        };
        let mut terms = by_candidate(&kept, &sums, offset_db2);
        let size: f32 = readings.iter().map(|reading| reading.weight).sum();
        for (silent, &point) in terms.silent.iter_mut().zip(&terms.points) {
            let mut expected = 1.0;
            for &network in silent_networks {
                let totals = self.totals[network][point as usize];
                *silent += totals.all_silent;
                expected += totals.heard;
            }
            *silent *= match silent_networks {
                [] => 0.0,
                // An insensitive receiver misses emitters everywhere, so its silence counts less.
                _ => (size / expected).min(1.0),
            };
        }
        terms
    }

    fn with_predictions(&self, weighted: &WeightedReading) -> ReadingWithPredictions<'_> {
        let emitter = weighted.reading.emitter.index();
        let make = || Box::new(EmitterPredictions::of(&self.field, emitter));
        ReadingWithPredictions {
            weight: weighted.weight,
            serving: weighted.reading.serving,
            blocks: self.blocks.get(emitter, make),
            visits: Vec::new(),
            levels: weighted.reading.level_dbm.zip(self.field.sources[emitter].level),
        }
    }
}

/// Returns a visit for each of an emitter's block `numbers` that is `kept`.
fn visits(numbers: &[u32], kept: &Slots<()>) -> Vec<Visit> {
    let most = kept.values().len();
    let (mut visits, mut count) = (vec![Visit::default(); numbers.len().min(most) + 1], 0);
    // Branch-free: a block that is not kept is overwritten by the next.
    for (block, &number) in (0..).zip(numbers) {
        let place = kept.place_of(number as usize);
        visits[count] = Visit { block, sums: place as u32 };
        count += usize::from(place < most);
    }
    visits.truncate(count);
    visits
}

/// Splits the readings into batches of equal weight, each of which can share one logarithm.
#[inline(always)]
fn batches<'a, 'b>(
    readings: &'a [ReadingWithPredictions<'b>],
) -> Vec<&'a [ReadingWithPredictions<'b>]> {
    readings
        .chunk_by(|a, b| a.weight == b.weight)
        .flat_map(|run| run.chunks(READINGS_PER_BATCH))
        .collect()
}

/// Accumulates the sums that do not depend on the receiver's RSSI offset, then estimates the
/// offset.
#[inline(always)]
fn add_forecasts(readings: &[ReadingWithPredictions<'_>], sums: &mut [BlockSums], offset_db2: f32) {
    for batch in batches(readings) {
        let weight = batch[0].weight;
        for ReadingWithPredictions { serving, blocks, visits, levels, .. } in batch {
            for visit in visits {
                let forecast = blocks.forecasts[visit.block as usize];
                let sums = &mut sums[visit.sums as usize];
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
                    let share = if heard > MIN_OFFSET_WEIGHT { heard } else { MIN_OFFSET_WEIGHT };
                    let precision = weight * share * inverse_sigma_per_db * inverse_sigma_per_db;
                    sums.sigma_ratios.product[lane] *= if inverse_sigma_per_db > 0.0 {
                        far.deviation_db * inverse_sigma_per_db
                    } else {
                        1.0
                    };
                    sums.offset_db[lane] += precision * (level_dbm - forecast.mean_dbm[lane]);
                    sums.precision[lane] += precision;
                }
            }
            if !*serving || blocks.serving.is_empty() {
                continue;
            }
            for visit in visits {
                let serving = blocks.serving[visit.block as usize];
                let sums = &mut sums[visit.sums as usize];
                for (sum, serving) in sums.serving.iter_mut().zip(serving) {
                    *sum += weight * ln_f32(1.0 + serving / FALSE_ALARM_PROBABILITY);
                }
            }
        }
        for sums in sums.iter_mut() {
            sums.heard.take_logarithm(weight);
            sums.silent.take_logarithm(weight);
            sums.sigma_ratios.take_logarithm(weight);
        }
    }
    for sums in sums.iter_mut() {
        for lane in 0..BLOCK {
            sums.offset_db[lane] /= sums.precision[lane] + offset_db2.recip();
        }
    }
}

/// Accumulates the RSSI misfits after subtracting the receiver's offset.
#[inline(always)]
fn add_misfits(readings: &[ReadingWithPredictions<'_>], sums: &mut [BlockSums]) {
    for batch in batches(readings) {
        for ReadingWithPredictions { blocks, visits, levels, .. } in batch {
            let Some((level_dbm, far)) = *levels else { continue };
            let elsewhere = misfit((level_dbm - far.mean_dbm) / far.deviation_db).recip();
            for visit in visits {
                let forecast = blocks.forecasts[visit.block as usize];
                let sums = &mut sums[visit.sums as usize];
                for lane in 0..BLOCK {
                    let residual_db = level_dbm - forecast.mean_dbm[lane] - sums.offset_db[lane];
                    let ratio =
                        elsewhere * misfit(residual_db * forecast.inverse_sigma_per_db[lane]);
                    sums.misfits.product[lane] *=
                        if forecast.inverse_sigma_per_db[lane] > 0.0 { ratio } else { 1.0 };
                }
            }
        }
        for sums in sums.iter_mut() {
            sums.misfits.take_logarithm(batch[0].weight);
        }
    }
}

fn by_candidate(kept: &Slots<()>, blocks: &[BlockSums], offset_db2: f32) -> CandidateTerms {
    let (mut points, mut count) = (vec![0; BLOCK * blocks.len()], 0);
    let mut terms = [(); 6].map(|()| vec![0.0; points.len()]);
    let [levels, heard, serving, silent, slopes, curvatures] =
        terms.each_mut().map(|term| &mut term[..points.len()]);
    for ((number, ()), block) in kept.iter().zip(blocks) {
        // Branch-free: a point that is not a candidate is overwritten by the next.
        for lane in 0..BLOCK {
            points[count] = (number * BLOCK + lane) as u32;
            levels[count] = block.sigma_ratios.sum[lane]
                - block.offset_db[lane].powi(2) / (2.0 * offset_db2)
                - (DEGREES_OF_FREEDOM + 1.0) / 2.0 * block.misfits.sum[lane];
            slopes[count] = block.offset_db[lane] / offset_db2;
            curvatures[count] = block.precision[lane] / (1.0 + offset_db2 * block.precision[lane]);
            heard[count] = block.heard.sum[lane];
            serving[count] = block.serving[lane];
            silent[count] = -block.silent.sum[lane];
            count += usize::from(block.inverse_sigma_sum[lane] > 0.0);
        }
    }
    points.truncate(count);
    terms.iter_mut().for_each(|term| term.truncate(count));
    let [levels, heard, serving, silent, slopes_per_db, curvatures_per_db2] = terms;
    CandidateTerms { points, levels, heard, serving, silent, slopes_per_db, curvatures_per_db2 }
}

#[inline(always)]
fn misfit(deviations: f32) -> f32 {
    let misfit = 1.0 + deviations * deviations / DEGREES_OF_FREEDOM;
    if misfit < MAX_MISFIT { misfit } else { MAX_MISFIT }
}
