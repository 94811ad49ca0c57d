//! One emitter's predictions, laid out for SIMD. Evaluating a scan of hundreds of readings is
//! memory-bound, so values that a few multiplications can recompute are not stored.

use crate::map::{SignalModel, SignalPrediction};
use crate::math::kernels::{highest, ln_f32};

/// The probability that an emitter is detected, or is serving, where the survey never saw that.
pub const FALSE_ALARM_PROBABILITY: f32 = 0.005;

/// The number of points in a block. Neighbouring points have consecutive indices.
pub const BLOCK: usize = 8;

/// One value for each point of a block.
pub type BlockLanes = [f32; BLOCK];

/// The predictions for one block. All fields are zero at a point without a prediction.
#[derive(Clone, Copy, Default)]
pub struct FieldPredictionBlock {
    /// The emitter's detection probability.
    pub heard: BlockLanes,
    pub mean_dbm: BlockLanes,
    /// The reciprocal of the RSSI's standard deviation.
    pub inverse_sigma_per_db: BlockLanes,
}

/// One emitter's predictions, as parallel lists over the blocks that have any.
pub struct EmitterPredictions {
    /// Each block's number: the index of its first point divided by [`BLOCK`].
    pub numbers: Vec<u32>,
    pub forecasts: Vec<FieldPredictionBlock>,
    /// The highest log likelihood ratio, in each block, of a detection against a false alarm.
    pub support_nats: Vec<f32>,
    /// The probability that the emitter is the serving cell. Empty if it never is.
    pub serving: Vec<BlockLanes>,
}

impl EmitterPredictions {
    pub fn of(field: &SignalModel, emitter: usize) -> Self {
        let row = field.forecasts.row(emitter);
        let number_of = |forecast: &SignalPrediction| forecast.point.0 / BLOCK as u32;
        let blocks: Vec<_> = row.chunk_by(|a, b| number_of(a) == number_of(b)).collect();
        let ever_serves = row.iter().any(|forecast| forecast.serving > 0.0);
        let mut predictions = Self {
            numbers: Vec::with_capacity(blocks.len()),
            forecasts: Vec::with_capacity(blocks.len()),
            support_nats: Vec::with_capacity(blocks.len()),
            serving: Vec::new(),
        };
        for forecasts in blocks {
            let (mut block, mut serving) = (FieldPredictionBlock::default(), BlockLanes::default());
            for forecast in forecasts {
                let lane = forecast.point.index() % BLOCK;
                (block.heard[lane], serving[lane]) = (forecast.heard, forecast.serving);
                block.mean_dbm[lane] = forecast.level.mean_dbm;
                block.inverse_sigma_per_db[lane] = forecast.level.deviation_db.recip();
            }
            predictions.numbers.push(number_of(&forecasts[0]));
            predictions.forecasts.push(block);
            let likeliest = highest(&block.heard, 0.0);
            predictions.support_nats.push(ln_f32(1.0 + likeliest / FALSE_ALARM_PROBABILITY));
            predictions.serving.extend(ever_serves.then_some(serving));
        }
        predictions
    }
}
