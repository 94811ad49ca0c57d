//! Estimates how a receiver's levels differ from the survey's, and corrects them.
//!
//! With few emitters, a scan from a receiver with an offset often fits some other place well. The
//! offset is therefore not read at the scan's fix: each of a range of offsets is scored over all
//! places, and the scores add up along a trip. The gain is the slope of the measured against the
//! predicted levels within each scan.

use super::ages::WeightedReading;
use crate::map::SignalModel;
use crate::math::kernels::{exp_f32, highest, sum, vectorised};
use crate::survey::Reading;

/// The offsets that are scored: this many multiples of `STEP_DB` on either side of zero.
const STEPS: usize = 8;
const STEP_DB: f32 = 2.5;
const OFFSETS: usize = 2 * STEPS + 1;
/// The prior standard deviation of the offset of a receiver that differs from the survey's.
const PRIOR_DB: f32 = 7.0;
/// An offset is corrected if it exceeds one step, and its log odds against no offset exceed this.
const MIN_LN_ODDS: f32 = 1.5;
/// The prior standard deviation of the gain, and the smallest difference from 1 that is corrected.
const GAIN_DEVIATION: f32 = 0.1;
const MIN_GAIN_DIFFERENCE: f32 = 0.08;
const MIN_GAIN: f32 = 0.5;
/// The error in one scan's slope that more readings do not reduce, because the fix is inexact.
const SLOPE_DEVIATION: f32 = 0.07;
/// A trip's scans count as independent if they are this far apart.
const CORRELATION_TIME_S: f64 = 3.0;
/// A trip's fit forgets over this many independent scans, as the way a phone is carried changes.
const MEMORY_SCANS: f32 = 30.0;

/// Each candidate point's log likelihood, as a parabola in the receiver's offset.
pub struct OffsetParabolas {
    pub at_zero: Vec<f32>,
    pub slopes_per_db: Vec<f32>,
    pub curvatures_per_db2: Vec<f32>,
}

impl OffsetParabolas {
    /// Writes each candidate's log likelihood at `offset_db` to `scores`, and returns the highest.
    #[inline(always)]
    fn evaluate(&self, offset_db: f32, scores: &mut [f32]) -> f32 {
        let parabolas = self.at_zero.iter().zip(&self.slopes_per_db).zip(&self.curvatures_per_db2);
        for (score, ((at_zero, slope), curvature)) in scores.iter_mut().zip(parabolas) {
            *score = at_zero + offset_db * (slope - 0.5 * offset_db * curvature);
        }
        highest(scores, f32::MIN)
    }
}

/// Converts a receiver's levels to those of the survey's receivers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LevelCorrection {
    pub offset_db: f32,
    gain: f32,
    /// The measured level at which only the offset applies.
    pivot_dbm: f32,
}

impl LevelCorrection {
    pub const NONE: Self = Self { offset_db: 0.0, gain: 1.0, pivot_dbm: 0.0 };

    pub fn apply(&self, reading: Reading) -> Reading {
        let Self { offset_db, gain, pivot_dbm } = *self;
        let correct = |level_dbm: f32| pivot_dbm - offset_db + (level_dbm - pivot_dbm) / gain;
        Reading { level_dbm: reading.level_dbm.map(correct), ..reading }
    }
}

/// What one scan, or the scans of a trip, show about their receiver.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReceiverFit {
    /// The log likelihood of each offset, relative to the highest.
    scores: [f32; OFFSETS],
    /// The sums of the regression of residual on predicted level, both centred within each scan.
    products: f32,
    squares: f32,
    /// The sum of the scans' mean levels, and the number of those scans.
    levels_dbm: f32,
    scans: f32,
}

fn offset_db(index: usize) -> f32 {
    (index as f32 - STEPS as f32) * STEP_DB
}

impl ReceiverFit {
    /// Scores the offsets for one scan, whose `parabolas` were computed after subtracting
    /// `applied_db`. Also returns the index of the candidate that fits best at the likeliest offset.
    pub fn of_offsets(parabolas: &OffsetParabolas, applied_db: f32) -> (Self, usize) {
        let (mut fit, mut scores) = (Self::default(), vec![0.0; parabolas.at_zero.len()]);
        vectorised!(for (index, total) in fit.scores.iter_mut().enumerate() {
            let best = parabolas.evaluate(offset_db(index) - applied_db, &mut scores);
            scores.iter_mut().for_each(|score| *score = exp_f32(*score - best));
            *total = best + sum(&scores).ln();
        });
        fit.normalise();
        let best = parabolas.evaluate(fit.offset().mean_db - applied_db, &mut scores);
        (fit, scores.iter().position(|&score| score == best).unwrap_or(0))
    }

    /// Adds the regression of one scan's uncorrected `readings` on the predictions at `point`.
    pub fn with_gain(self, readings: &[WeightedReading], field: &SignalModel, point: u32) -> Self {
        let mut pairs = Vec::with_capacity(readings.len());
        for &WeightedReading { reading, weight } in readings {
            let row = field.forecasts.row(reading.emitter.index());
            if let Some(measured_dbm) = reading.level_dbm
                && field.sources[reading.emitter.index()].level.is_some()
                && let Ok(index) = row.binary_search_by_key(&point, |forecast| forecast.point.0)
            {
                let (heard, level) = (row[index].heard, row[index].level);
                let weight = weight * heard / level.deviation_db.powi(2);
                pairs.push(LevelPair { weight, predicted_dbm: level.mean_dbm, measured_dbm });
            }
        }
        self.with_regression(&pairs)
    }

    fn with_regression(mut self, pairs: &[LevelPair]) -> Self {
        let total: f32 = pairs.iter().map(|pair| pair.weight).sum();
        if total <= 0.0 {
            return self;
        }
        let mean = |level: fn(&LevelPair) -> f32| {
            pairs.iter().map(|pair| pair.weight * level(pair)).sum::<f32>() / total
        };
        let (predicted_dbm, measured_dbm) =
            (mean(|it| it.predicted_dbm), mean(|it| it.measured_dbm));
        for pair in pairs {
            let predicted_db = pair.predicted_dbm - predicted_dbm;
            let residual_db = pair.measured_dbm - measured_dbm - predicted_db;
            self.squares += pair.weight * predicted_db * predicted_db;
            self.products += pair.weight * predicted_db * residual_db;
        }
        let shrinkage = 1.0 + SLOPE_DEVIATION.powi(2) * self.squares;
        let (squares, products) = (self.squares / shrinkage, self.products / shrinkage);
        Self { squares, products, levels_dbm: measured_dbm, scans: 1.0, ..self }
    }

    /// Adds the fit of a trip's next scan, whose readings were made `elapsed_s` after the last.
    pub fn add(&mut self, scan: &Self, elapsed_s: f64) {
        let weight = (elapsed_s / CORRELATION_TIME_S).min(1.0) as f32;
        let add = |sum: &mut f32, value: f32| *sum += weight * (value - *sum / MEMORY_SCANS);
        self.scores.iter_mut().zip(scan.scores).for_each(|(sum, score)| add(sum, score));
        add(&mut self.products, scan.products);
        add(&mut self.squares, scan.squares);
        add(&mut self.levels_dbm, scan.levels_dbm);
        add(&mut self.scans, scan.scans);
        self.normalise();
    }

    fn normalise(&mut self) {
        let best = highest(&self.scores, f32::MIN);
        self.scores.iter_mut().for_each(|score| *score -= best);
    }

    fn offset(&self) -> OffsetPosterior {
        let (mut total, mut prior_total, mut sum_db) = (0.0, 0.0, 0.0);
        for (index, score) in self.scores.iter().enumerate() {
            let prior = (-0.5 * (offset_db(index) / PRIOR_DB).powi(2)).exp();
            prior_total += prior;
            total += prior * score.exp();
            sum_db += prior * score.exp() * offset_db(index);
        }
        let ln_odds = (total / prior_total).ln() - self.scores[STEPS];
        OffsetPosterior { mean_db: sum_db / total, ln_odds }
    }

    /// Returns `None` unless the receiver probably differs from the survey's.
    pub fn correction(&self) -> Option<LevelCorrection> {
        let mut correction = LevelCorrection::NONE;
        let OffsetPosterior { mean_db, ln_odds } = self.offset();
        if ln_odds > MIN_LN_ODDS && mean_db.abs() > STEP_DB {
            correction.offset_db = mean_db;
        }
        let difference = self.products / (self.squares + GAIN_DEVIATION.powi(-2));
        if difference.abs() > MIN_GAIN_DIFFERENCE {
            correction.gain = (1.0 + difference).max(MIN_GAIN);
            correction.pivot_dbm = self.levels_dbm / self.scans;
        }
        (correction != LevelCorrection::NONE).then_some(correction)
    }
}

struct OffsetPosterior {
    mean_db: f32,
    /// The log of the ratio of the likelihood of some offset to that of none.
    ln_odds: f32,
}

struct LevelPair {
    weight: f32,
    predicted_dbm: f32,
    measured_dbm: f32,
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the fit of a scan that has one candidate, and measures the offset with an error.
    fn measuring(offset_db: f32, deviation_db: f32, applied_db: f32) -> ReceiverFit {
        let precision = deviation_db.powi(-2);
        let parabolas = OffsetParabolas {
            at_zero: vec![0.0],
            slopes_per_db: vec![(offset_db - applied_db) * precision],
            curvatures_per_db2: vec![precision],
        };
        ReceiverFit::of_offsets(&parabolas, applied_db).0
    }

    #[test]
    fn the_offset_agrees_with_the_normal_posterior_whatever_was_already_subtracted() {
        for applied_db in [0.0, -6.0] {
            let offset = measuring(-10.0, 3.0, applied_db).offset();
            let ln_odds = 0.5 * (9.0f32 / 58.0).ln() + 50.0 / 9.0 - 50.0 / 58.0;
            assert!((offset.mean_db + 10.0 * 49.0 / 58.0).abs() < 0.02);
            assert!((offset.ln_odds - ln_odds).abs() < 0.02);
        }
    }

    #[test]
    fn a_trip_proves_an_offset_that_one_scan_or_a_repeated_scan_does_not() {
        let scan = measuring(6.0, 6.0, 0.0);
        let after_20_scans = |elapsed_s| {
            let mut trip = ReceiverFit::default();
            (0..20).for_each(|_| trip.add(&scan, elapsed_s));
            trip.correction()
        };
        assert_eq!((scan.correction(), after_20_scans(0.0)), (None, None));
        assert!((after_20_scans(5.0).unwrap().offset_db - 6.0).abs() < 0.5);
    }

    #[test]
    fn the_gain_is_the_slope_of_measured_against_predicted_levels() {
        let pair = |predicted_dbm: f32| LevelPair {
            weight: 1.0 / 16.0,
            predicted_dbm,
            measured_dbm: -70.0 + 0.7 * (predicted_dbm + 70.0),
        };
        let scan = ReceiverFit::default().with_regression(&[-90.0, -80.0, -60.0, -50.0].map(pair));
        let mut trip = ReceiverFit::default();
        (0..200).for_each(|_| trip.add(&scan, 5.0));
        let LevelCorrection { offset_db, gain, pivot_dbm } = trip.correction().unwrap();
        assert!(offset_db == 0.0 && (gain - 0.7).abs() < 0.03 && (pivot_dbm + 70.0).abs() < 0.01);
    }
}
