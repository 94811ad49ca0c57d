//! Weights a scan's readings by their age, and estimates how far they lag the scan's time.

use crate::map::{Motion, SignalModel};
use crate::math::stats;
use crate::survey::Reading;

/// A reading's weight halves in the time that the receiver takes to travel this many bandwidths.
const HALVING_BANDWIDTHS: f64 = 5.0;
const MIN_HALF_LIFE_S: f64 = 2.0;
const MAX_HALF_LIFE_S: f64 = 20.0;
const MAX_HALVINGS: f64 = 6.0;

#[derive(Clone, Copy)]
pub struct WeightedReading {
    pub reading: Reading,
    /// The weight, which is 1 for the scan's freshest readings.
    pub weight: f32,
}

pub fn half_life_s(field: &SignalModel, motion: &Motion) -> f64 {
    (HALVING_BANDWIDTHS * field.bandwidth_m / motion.speed_mps)
        .clamp(MIN_HALF_LIFE_S, MAX_HALF_LIFE_S)
}

/// Returns the readings by descending weight. Weights are powers of two, so many readings share
/// one.
pub fn weighted(heard: &[Reading], half_life_s: f64) -> Vec<WeightedReading> {
    let freshest_ms = heard.iter().map(|reading| reading.age_ms).min().unwrap_or(0);
    let weigh = |&reading: &Reading| {
        let older_s = (f64::from(reading.age_ms) - f64::from(freshest_ms)) / 1000.0;
        let halvings = (older_s / half_life_s + 0.5).min(MAX_HALVINGS) as u32;
        WeightedReading { reading, weight: 1.0 / (1 << halvings) as f32 }
    };
    let mut readings: Vec<_> = heard.iter().map(weigh).collect();
    readings.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    readings
}

/// Returns the median age of the readings, each weighted by its age weight times its strength.
pub fn lag_s(readings: &[WeightedReading], field: &SignalModel) -> f64 {
    if readings.iter().all(|weighted| weighted.reading.age_ms <= 0) {
        return 0.0;
    }
    let age = |&WeightedReading { reading, weight }: &WeightedReading| {
        let strength = field.sources[reading.emitter.index()].strength(reading.level_dbm);
        (f64::from(reading.age_ms) / 1000.0, f64::from(weight * strength))
    };
    let mut ages: Vec<_> = readings.iter().map(age).collect();
    stats::weighted_quantile(&mut ages, 0.5).unwrap_or(0.0).max(0.0)
}
