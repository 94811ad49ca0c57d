//! One emitter's forecasts, laid out for vector code. Evaluating a scan of hundreds of readings is
//! bound by memory, so nothing is kept that a few multiplications give.

use crate::map::{Field, Forecast};

/// Neighbouring points have consecutive numbers, so forecasts are kept for blocks of so many.
pub const BLOCK: usize = 8;

/// By point of a block.
pub type BlockLanes = [f32; BLOCK];

/// All is zero at a point without a forecast.
#[derive(Clone, Copy, Default)]
pub struct FieldPredictionBlock {
    /// The probability of hearing the emitter.
    pub heard: BlockLanes,
    pub mean_dbm: BlockLanes,
    /// One over the level's deviation.
    pub inverse_sigma_per_db: BlockLanes,
}

/// Each list is by block, and holds only the blocks that have a forecast.
#[derive(Default)]
pub struct EmitterPredictions {
    /// The first point, over [`BLOCK`].
    pub numbers: Vec<u32>,
    pub forecasts: Vec<FieldPredictionBlock>,
    /// The probability that it is the serving cell. Empty if it never is.
    pub serving: Vec<BlockLanes>,
}

impl EmitterPredictions {
    pub fn of(field: &Field, emitter: usize) -> Self {
        let row = field.forecasts.row(emitter);
        let number_of = |one: &Forecast| one.point.0 / BLOCK as u32;
        let blocks: Vec<_> = row.chunk_by(|a, b| number_of(a) == number_of(b)).collect();
        let ever_serves = row.iter().any(|one| one.serving > 0.0);
        let mut all = Self { forecasts: Vec::with_capacity(blocks.len()), ..Self::default() };
        for forecasts in blocks {
            let (mut block, mut serving) = (FieldPredictionBlock::default(), BlockLanes::default());
            for one in forecasts {
                let lane = one.point.index() % BLOCK;
                (block.heard[lane], serving[lane]) = (one.heard, one.serving);
                block.mean_dbm[lane] = one.level.mean_dbm;
                block.inverse_sigma_per_db[lane] = one.level.deviation_db.recip();
            }
            all.numbers.push(number_of(&forecasts[0]));
            all.forecasts.push(block);
            all.serving.extend(ever_serves.then_some(serving));
        }
        all
    }
}
