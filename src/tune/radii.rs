//! Calibrates a locator's radii to 68% and 95% coverage.

use runtime::locate::{Family, LocatorSpec};
use runtime::map::Radii;
use runtime::math::kernels::{exp, vectorised};
use runtime::math::stats;
use runtime::survey::Aids;

use super::allowance::Allowance;
use super::folds::{Fold, affordable_scans};
use super::target::CalibrationInTraining;
use crate::validate::Trial;
use crate::validate::metrics::Outcome;

/// With fewer fixes than this, the 95th percentile depends on only one or two errors.
pub const MIN_FIXES: usize = 30;
const CALIBRATION_SCANS: usize = 3_600;
const CALIBRATION_READINGS: usize = 150_000;
/// The folds may have no scan that fits poorly, so the radii always grow at least at this rate.
const MIN_MISMATCH_RATE: f64 = 1.0;
const HIGHER_MISMATCH_RATES: [f64; 3] = [2.0, 3.0, 4.0];
/// A higher rate is used only if it lowers the loss by this share.
const MIN_GAIN: f64 = 0.02;

/// Returns the number of scans to sample from each fold when no validation runs on all of them.
pub fn calibration_scans(folds: &[Fold]) -> usize {
    let tests = folds.iter().map(|fold| &fold.test);
    affordable_scans(tests, CALIBRATION_SCANS, CALIBRATION_READINGS) / folds.len().max(1)
}

/// Measures the radii of `locators` and the jitter of the static ones, from one trial per fold.
/// Only the fixes that use exactly `aids` count.
pub fn calibrate(
    target: &mut CalibrationInTraining,
    trials: &[Trial],
    locators: &[&'static LocatorSpec],
    aids: Aids,
    allowance: Allowance,
) {
    let (pooled, calibration) = (target.pooled(trials), &mut target.calibration);
    for spec in locators {
        // A stationary receiver at a held-out point would make a grid tracker's radii far too wide.
        let is_untuned_tracker =
            spec.family == Family::GridBayes && !spec.is_static() && !calibration.tracker.is_fitted;
        let Some(outcomes) = pooled.outcomes(spec).ok().filter(|_| !is_untuned_tracker) else {
            continue;
        };
        // Trips of one scan do not measure tracking, so trackers skip them.
        let trips = outcomes.chunk_by(|a, b| a.trip == b.trip);
        let mut outcomes: Vec<Outcome> =
            trips.filter(|trip| spec.is_static() || trip.len() > 1).flatten().cloned().collect();
        outcomes.retain(|outcome| outcome.fix.is_none_or(|fix| fix.aids == aids));
        calibration
            .radii
            .extend(radii(&outcomes, allowance).map(|radii| (aids.key(spec.name), radii)));
        if spec.is_static() && aids == Aids::NONE {
            calibration.jitter_m2.extend(jitter_m2(&outcomes).map(|m2| (spec.name.to_owned(), m2)));
        }
    }
}

/// Fits [`Radii`] to the errors, or returns `None` if there are too few fixes. Each factor is a
/// quantile of the error divided by the scale. The exponent reflects how reliable the locator's
/// reported spread is. It and the mismatch rate are chosen to minimise the quantile loss.
pub fn radii(outcomes: &[Outcome], allowance: Allowance) -> Option<Radii> {
    let errors = Errors::of(outcomes, allowance);
    if errors.mismatches.len() < MIN_FIXES {
        return None;
    } else if errors.mismatches.iter().all(|&mismatch| mismatch == 0.0) {
        return Some(errors.best_radii(0.0)?.0);
    }
    let (mut best, mut best_loss) = errors.best_radii(MIN_MISMATCH_RATE)?;
    best_loss *= 1.0 - MIN_GAIN;
    for rate in HIGHER_MISMATCH_RATES {
        let (radii, loss) = errors.best_radii(rate)?;
        if loss < best_loss {
            (best, best_loss) = (radii, loss);
        }
    }
    Some(best)
}

/// The data that radii are fitted on. The vectors are indexed by fix.
#[derive(Default)]
struct Errors {
    /// Each error after subtracting, in quadrature, the drift's part of r68 and of r95.
    residuals_m: [Vec<f64>; 2],
    ln_spreads: Vec<f64>,
    mismatches: Vec<f64>,
}

impl Errors {
    fn of(outcomes: &[Outcome], allowance: Allowance) -> Self {
        let mut errors = Self::default();
        for outcome in outcomes {
            let Some(fix) = outcome.fix else { continue };
            let errors_m = allowance.errors_m(outcome.error_m(), outcome.off_survey_m);
            for (radius, factor) in
                [Radii::GAUSSIAN.factor_68, Radii::GAUSSIAN.factor_95].into_iter().enumerate()
            {
                let residual_m2 = errors_m[radius].powi(2) - (factor * fix.drift_m).powi(2);
                errors.residuals_m[radius].push(residual_m2.max(0.0).sqrt());
            }
            errors.ln_spreads.push(fix.spread_m.ln());
            errors.mismatches.push(fix.mismatch);
        }
        errors
    }

    /// Returns the best radii for this mismatch rate, and their quantile loss.
    fn best_radii(&self, mismatch_rate: f64) -> Option<(Radii, f64)> {
        let (mut best, mut scales) = (None::<(Radii, f64)>, self.ln_spreads.clone());
        for exponent in (2..=10).rev().map(|tenths| f64::from(tenths) / 10.0) {
            let fixes = self.ln_spreads.iter().zip(&self.mismatches);
            vectorised!(for (scale, (ln_spread, mismatch)) in scales.iter_mut().zip(fixes) {
                *scale = exp(exponent * ln_spread + mismatch_rate * mismatch);
            });
            let mut loss = 0.0;
            let mut factor = |errors_m: &[f64], share: f64, min_factor: f64| {
                let pairs = || errors_m.iter().zip(&scales);
                let ratios = pairs().map(|(error_m, scale)| error_m / scale);
                let factor = stats::quantile(ratios, share)?.max(min_factor);
                for (error_m, scale) in pairs() {
                    let excess_m = error_m - factor * scale;
                    loss += (share * excess_m).max((share - 1.0) * excess_m);
                }
                Some(factor)
            };
            let (factor_68, factor_95) = (
                factor(&self.residuals_m[0], 0.68, 0.01)?,
                factor(&self.residuals_m[1], 0.95, 0.02)?,
            );
            if best.is_none_or(|(_, best_loss)| loss < best_loss) {
                let radii =
                    Radii { exponent, factor_68, factor_95, mismatch_rate, is_stale: false };
                best = Some((radii, loss));
            }
        }
        best
    }
}

/// Estimates the per-axis variance of the part of the error that is independent between scans. The
/// rest of the error is correlated in time, so no filter can average it out.
fn jitter_m2(outcomes: &[Outcome]) -> Option<f64> {
    let error = |outcome: &Outcome| {
        outcome.fix.map(|fix| [fix.position.x - outcome.truth.x, fix.position.y - outcome.truth.y])
    };
    let steps = outcomes
        .windows(2)
        .filter(|pair| pair[0].trip == pair[1].trip)
        .filter_map(|pair| error(&pair[0]).zip(error(&pair[1])));
    let squares = steps.map(|(a, b)| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2));
    // The median squared difference of two such errors is 4 ln 2 times that variance.
    Some((stats::median(squares)? / (4.0 * std::f64::consts::LN_2)).max(1.0))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use runtime::math::random::{gaussian, seeded};

    use super::*;
    use crate::validate::metrics::tests::outcome;

    #[test]
    fn calibration_finds_the_radii_of_gaussian_errors_from_a_distorted_spread() {
        let mut random = seeded(1);
        let mut draw = || {
            let sigma_m: f64 = random.random_range(1.0..30.0);
            outcome(
                0,
                Some(sigma_m * gaussian(&mut random).hypot(gaussian(&mut random))),
                sigma_m * sigma_m,
            )
        };
        let fitted =
            radii(&(0..20_000).map(|_| draw()).collect::<Vec<_>>(), Allowance::default()).unwrap();
        // A circular Gaussian holds 68% within 1.510 sigma and 95% within 2.448.
        assert_eq!(fitted.exponent, 0.5);
        assert!((fitted.factor_68 - 1.510).abs() < 0.03 && (fitted.factor_95 - 2.448).abs() < 0.05);
        assert!(radii(&[draw(); 29], Allowance::default()).is_none());
    }

    #[test]
    fn the_mismatch_rate_is_that_at_which_the_errors_grow() {
        let mut random = seeded(2);
        for rate in [1.0, 3.0] {
            let mut draw = || {
                let mismatch: f64 = random.random();
                let error_m = gaussian(&mut random).hypot(gaussian(&mut random));
                let mut drawn = outcome(0, Some(error_m * (rate * mismatch).exp()), 1.0);
                drawn.fix.as_mut().unwrap().mismatch = mismatch;
                drawn
            };
            let fitted =
                radii(&(0..5_000).map(|_| draw()).collect::<Vec<_>>(), Allowance::default())
                    .unwrap();
            assert_eq!(fitted.mismatch_rate, rate);
            assert!((fitted.factor_68 - 1.510).abs() < 0.05);
        }
    }
}
