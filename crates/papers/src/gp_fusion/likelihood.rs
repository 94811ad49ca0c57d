//! The Gaussian process (GP) likelihood: equation (25) of Richter and Toledano-Ayala, with the
//! noise variance of a single scan added to the GP's variance.

use std::sync::Arc;

use runtime::collections::rows::OnDemand;
use runtime::collections::slots::Slots;
use runtime::locate::Query;
use runtime::map::Gp;
use runtime::math::kernels::{ln, vectorised};
use runtime::math::stats::ln_normal;

use crate::common::likelihood::Likelihood;
use crate::common::scores::Scores;

/// Points per block of predictions. Blocks are dense, as neighbours have consecutive indices.
const BLOCK: usize = 8;
/// The number of variance ratios that are multiplied together before one logarithm is taken.
const RATIOS_PER_LOG: usize = 48;

/// One emitter's predictions at a block of points.
#[derive(Clone, Copy)]
struct PredictionBlock {
    /// The index of the block's first point, divided by [`BLOCK`].
    number: u32,
    /// One bit for each point that has a prediction.
    mask: u8,
    mean_dbm: [f32; BLOCK],
    /// The predictive variances, which are infinite where there is no prediction.
    variance_db2: [f32; BLOCK],
}

/// A scan's accumulated log likelihood ratios against the prior, at a block of points.
#[derive(Clone, Copy)]
#[repr(align(32))]
struct BlockLogRatios {
    mask: u8,
    gains: [f64; BLOCK],
    /// The running product of prior variance / predictive variance, not yet added to `gains`.
    ratios: [f64; BLOCK],
}

impl Default for BlockLogRatios {
    fn default() -> Self {
        Self { mask: 0, gains: [0.0; BLOCK], ratios: [1.0; BLOCK] }
    }
}

pub struct GpLikelihood {
    gp: Arc<Gp>,
    /// The prediction blocks, indexed by emitter.
    blocks: OnDemand<Box<[PredictionBlock]>>,
}

impl GpLikelihood {
    pub fn new(gp: Arc<Gp>) -> Self {
        Self { blocks: OnDemand::new(gp.models.len()), gp }
    }

    fn blocks_of(&self, emitter: usize) -> Box<[PredictionBlock]> {
        let mut blocks: Vec<PredictionBlock> = Vec::new();
        for prediction in self.gp.predictions.row(emitter) {
            let (number, lane) =
                (prediction.point.0 / BLOCK as u32, prediction.point.index() % BLOCK);
            if blocks.last().is_none_or(|last| last.number != number) {
                blocks.push(PredictionBlock {
                    number,
                    mask: 0,
                    mean_dbm: [0.0; BLOCK],
                    variance_db2: [f32::INFINITY; BLOCK],
                });
            }
            let block = blocks.last_mut().expect("one was just added");
            block.mask |= 1 << lane;
            (block.mean_dbm[lane], block.variance_db2[lane]) =
                (prediction.mean_dbm, prediction.variance_db2);
        }
        blocks.into()
    }

    /// Adds one RSSI's log likelihood ratios to `sums`. Returns its log density under the prior,
    /// which applies at points without a prediction.
    #[inline(always)]
    fn add_level(&self, emitter: usize, level: f64, sums: &mut Slots<BlockLogRatios>) -> f64 {
        let Some(model) = &self.gp.models[emitter] else { return 0.0 };
        let scan_db2 = model.scan_variance_db2;
        let prior_db2 = model.hyperparameters.signal_db.powi(2) + scan_db2;
        let prior_misfit = (level - model.mean_dbm).powi(2) / prior_db2;
        for &block in self.blocks.get(emitter, || self.blocks_of(emitter)) {
            let sums = sums.entry(block.number as usize);
            sums.mask |= block.mask;
            let mut precisions = [0.0; BLOCK];
            for (precision, variance_db2) in precisions.iter_mut().zip(block.variance_db2) {
                *precision = (f64::from(variance_db2) + scan_db2).recip();
            }
            for (lane, precision) in precisions.into_iter().enumerate() {
                let is_absent = if precision > 0.0 { 0.0 } else { 1.0 };
                let misfit = (level - f64::from(block.mean_dbm[lane])).powi(2) * precision;
                sums.gains[lane] += 0.5 * (prior_misfit - is_absent * prior_misfit - misfit);
                sums.ratios[lane] *= prior_db2 * precision + is_absent;
            }
        }
        ln_normal(level - model.mean_dbm, prior_db2)
    }
}

impl Likelihood for GpLikelihood {
    fn score(&self, query: &Query) -> Scores {
        let (levels, mut sums, mut elsewhere) =
            (Vec::from_iter(query.levels()), Slots::default(), 0.0);
        vectorised!(for batch in levels.chunks(RATIOS_PER_LOG) {
            for &(emitter, level) in batch {
                elsewhere += self.add_level(emitter, level, &mut sums);
            }
            for (_, BlockLogRatios { gains, ratios, .. }) in sums.iter_mut() {
                for lane in 0..BLOCK {
                    gains[lane] += 0.5 * ln(ratios[lane]);
                    ratios[lane] = 1.0;
                }
            }
        });
        let mut by_point = Vec::with_capacity(BLOCK * sums.iter().len());
        for (number, block) in sums.iter() {
            let lanes = (0..BLOCK).filter(|lane| block.mask >> lane & 1 == 1);
            by_point
                .extend(lanes.map(|lane| (number * BLOCK + lane, elsewhere + block.gains[lane])));
        }
        let mut scores: Scores = by_point.into_iter().collect();
        scores.elsewhere = elsewhere;
        scores
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, scan, three_points};
    use runtime::map::{GpModel, Hyperparameters, Prediction};
    use runtime::survey::PointId;

    use super::*;
    use crate::tests::ln_likelihoods;

    #[test]
    fn points_out_of_reach_use_the_prior_and_all_points_add_the_scan_variance() {
        let model = GpModel {
            hyperparameters: Hyperparameters { signal_db: 4.0, length_m: 1.0, noise_db: 3.0 },
            is_pooled: false,
            mean_dbm: -70.0,
            scan_variance_db2: 9.0,
            training_points: 1,
            ln_marginal_likelihood: 0.0,
        };
        let near = Prediction { point: PointId(1), mean_dbm: -64.0, variance_db2: 7.0 };
        let gp = Gp { models: vec![Some(model)], predictions: [[near]].into_iter().collect() };
        let actual =
            ln_likelihoods(&GpLikelihood::new(gp.into()), &three_points(&[]), scan(&[(0, -60.0)]));
        let normal = |sigmas: f64, sigma: f64| {
            -0.5 * sigmas * sigmas - (sigma * std::f64::consts::TAU.sqrt()).ln()
        };
        assert_close(&actual, &[normal(2.0, 5.0), normal(1.0, 4.0), normal(2.0, 5.0)]);
    }
}
