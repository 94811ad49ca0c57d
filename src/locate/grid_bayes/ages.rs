//! What the ages of a scan's readings mean for its evidence.

use crate::map::{Field, Motion};
use crate::support::stats;
use crate::survey::Reading;

/// A reading counts half once the receiver has gone so many of the field's bandwidths.
const HALVING_BANDWIDTHS: f64 = 5.0;
const SHORTEST_HALF_LIFE_S: f64 = 2.0;
const LONGEST_HALF_LIFE_S: f64 = 20.0;
const MOST_HALVINGS: f64 = 6.0;

#[derive(Clone, Copy)]
pub struct WeightedReading {
    pub reading: Reading,
    /// One for the scan's freshest readings.
    pub weight: f32,
}

pub fn half_life_s(field: &Field, motion: &Motion) -> f64 {
    (HALVING_BANDWIDTHS * field.bandwidth_m / motion.speed_mps)
        .clamp(SHORTEST_HALF_LIFE_S, LONGEST_HALF_LIFE_S)
}

/// Heaviest first. Weights fall by whole halvings, so that many readings share each.
pub fn weighted(heard: &[Reading], half_life_s: f64) -> Vec<WeightedReading> {
    let freshest_ms = heard.iter().map(|reading| reading.age_ms).min().unwrap_or(0);
    let weigh = |&reading: &Reading| {
        let older_s = (f64::from(reading.age_ms) - f64::from(freshest_ms)) / 1000.0;
        let halvings = (older_s / half_life_s + 0.5).min(MOST_HALVINGS) as u32;
        WeightedReading { reading, weight: 1.0 / (1 << halvings) as f32 }
    };
    let mut all: Vec<_> = heard.iter().map(weigh).collect();
    all.sort_by(|a, b| b.weight.total_cmp(&a.weight));
    all
}

pub fn as_fresh(heard: &[Reading]) -> Vec<WeightedReading> {
    let fresh =
        |&reading| WeightedReading { reading: Reading { age_ms: 0, ..reading }, weight: 1.0 };
    heard.iter().map(fresh).collect()
}

/// The median age, in which each reading counts for its weight and its strength.
pub fn lag_s(readings: &[WeightedReading], field: &Field) -> f64 {
    if readings.iter().all(|one| one.reading.age_ms <= 0) {
        return 0.0;
    }
    let age = |&WeightedReading { reading, weight }: &WeightedReading| {
        let strength = field.sources[reading.emitter.index()].strength(reading.level_dbm);
        (f64::from(reading.age_ms) / 1000.0, f64::from(weight * strength))
    };
    let mut ages: Vec<_> = readings.iter().map(age).collect();
    stats::weighted_quantile(&mut ages, 0.5).unwrap_or(0.0).max(0.0)
}
