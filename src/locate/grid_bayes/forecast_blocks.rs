//! One emitter's forecasts, laid out for vector code.

use crate::map::{Field, Forecast};
use crate::support::kernels::ln_f32;

/// Neighbouring points have consecutive numbers, so forecasts are kept for blocks of so many.
pub const BLOCK: usize = 8;
/// The probability of hearing an emitter, or of being served by it, where it never was.
const STRAY: f32 = 0.005;
/// The highest probability of hearing an emitter.
const SUREST: f32 = 0.98;

/// By point of a block. It is zero at a point without a forecast.
pub type PerPoint = [f32; BLOCK];

#[derive(Clone, Copy, Default)]
pub struct ForecastBlock {
    /// The log of how much likelier the emitter is heard here than where it never was.
    pub heard: PerPoint,
    /// The log probability that it is not heard.
    pub silent: PerPoint,
    /// ln(sigma_far / sigma_point), of the deviations of its level.
    pub sharpness: PerPoint,
    /// The weight of its level in the receiver's offset: 1 / sigma², times the probability of hearing it.
    pub precision: PerPoint,
}

#[derive(Clone, Copy, Default)]
pub struct LevelBlock {
    pub mean_dbm: PerPoint,
    /// 1 / sigma.
    pub per_db: PerPoint,
}

/// Each list is by block, and holds only the blocks that have a forecast.
#[derive(Default)]
pub struct ForecastBlocks {
    /// The first point, over [`BLOCK`].
    pub numbers: Vec<u32>,
    /// One bit for each point that has a forecast.
    pub masks: Vec<u8>,
    pub forecasts: Vec<ForecastBlock>,
    pub levels: Vec<LevelBlock>,
    /// As [`ForecastBlock::heard`], for being the serving cell. Empty if it never is.
    pub serving: Vec<PerPoint>,
}

#[inline(always)]
pub fn ln_silent(heard: f32) -> f32 {
    ln_f32(1.0 - SUREST * heard)
}

impl ForecastBlocks {
    #[inline(always)]
    pub fn of(field: &Field, emitter: usize) -> Self {
        let row = field.forecasts.row(emitter);
        let far_db = field.sources[emitter].level.map_or(1.0, |far| far.deviation_db);
        let (number_of, is_serving) =
            (|one: &Forecast| one.point.0 / BLOCK as u32, row.iter().any(|one| one.serving > 0.0));
        let blocks: Vec<_> = row.chunk_by(|a, b| number_of(a) == number_of(b)).collect();
        let mut all = Self {
            forecasts: Vec::with_capacity(blocks.len()),
            levels: Vec::with_capacity(blocks.len()),
            ..Self::default()
        };
        for forecasts in blocks {
            let (mut mask, mut levels) = (0, LevelBlock::default());
            let [mut heard, mut serving, mut deviation_db] =
                [0.0, 0.0, far_db].map(|absent| [absent; BLOCK]);
            for one in forecasts {
                let lane = one.point.index() % BLOCK;
                mask |= 1 << lane;
                (heard[lane], serving[lane]) = (one.heard, one.serving);
                (levels.mean_dbm[lane], deviation_db[lane]) =
                    (one.level.mean_dbm, one.level.deviation_db);
                levels.per_db[lane] = 1.0;
            }
            let mut block = ForecastBlock::default();
            for lane in 0..BLOCK {
                block.heard[lane] = ln_f32(1.0 + heard[lane] / STRAY);
                block.silent[lane] = ln_silent(heard[lane]);
                block.sharpness[lane] = ln_f32(far_db / deviation_db[lane]);
                block.precision[lane] =
                    levels.per_db[lane] * heard[lane].max(0.05) / deviation_db[lane].powi(2);
                levels.per_db[lane] /= deviation_db[lane];
                serving[lane] = ln_f32(1.0 + serving[lane] / STRAY);
            }
            all.numbers.push(number_of(&forecasts[0]));
            all.masks.push(mask);
            all.forecasts.push(block);
            all.levels.push(levels);
            all.serving.extend(is_serving.then_some(serving));
        }
        all
    }
}
