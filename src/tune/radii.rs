//! Calibrates a locator's radii to 68% and 95% coverage.

use runtime::locate::{Family, LocalFix, LocatorSpec};
use runtime::map::{HeldOut, Radii};
use runtime::math::kernels::{exp, vectorised};
use runtime::math::stats;

use super::folds::{Fold, affordable_scans};
use super::target::CalibrationInTraining;
use crate::validate::Trial;
use crate::validate::metrics::Outcome;

/// With fewer fixes than this, the 95th percentile depends on only one or two errors.
pub const MIN_FIXES: usize = 30;
const CALIBRATION_SCANS: usize = 3_600;
const CALIBRATION_READINGS: usize = 150_000;
const MISMATCH_RATES: [f64; 4] = [1.0, 2.0, 3.0, 4.0];
/// The mismatch term is used only if it lowers the loss by this share.
const MIN_GAIN: f64 = 0.02;

/// Returns the number of scans to sample from each fold when no validation runs on all of them.
pub fn calibration_scans(folds: &[Fold]) -> usize {
    let tests = folds.iter().map(|fold| &fold.test);
    affordable_scans(tests, CALIBRATION_SCANS, CALIBRATION_READINGS) / folds.len().max(1)
}

/// Measures the radii of `locators` and the jitter of the static ones, from one trial per fold.
pub fn calibrate(
    target: &mut CalibrationInTraining,
    trials: &[Trial],
    locators: &[&'static LocatorSpec],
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
        let outcomes: Vec<Outcome> =
            trips.filter(|trip| spec.is_static() || trip.len() > 1).flatten().cloned().collect();
        calibration.radii.extend(radii(&outcomes).map(|radii| (spec.name.to_owned(), radii)));
        if spec.is_static() {
            calibration.jitter_m2.extend(jitter_m2(&outcomes).map(|m2| (spec.name.to_owned(), m2)));
        }
    }
}

/// Fits [`Radii`] to the errors, or returns `None` if there are too few fixes. Each factor is a
/// quantile of the error divided by the scale. The exponent reflects how reliable the locator's
/// reported spread is. It and the mismatch rate are chosen to minimise the quantile loss.
pub fn radii(outcomes: &[Outcome]) -> Option<Radii> {
    let fixed: Vec<_> =
        outcomes.iter().filter_map(|result| Some((result.error_m(), result.fix?))).collect();
    if fixed.len() < MIN_FIXES {
        return None;
    }
    let errors = Errors::of(&fixed);
    let (mut best, mut best_loss) = errors.best_radii(0.0)?;
    if errors.mismatches.iter().any(|&mismatch| mismatch > 0.0) {
        best_loss *= 1.0 - MIN_GAIN;
        for rate in MISMATCH_RATES {
            let (radii, loss) = errors.best_radii(rate)?;
            if loss < best_loss {
                (best, best_loss) = (radii, loss);
            }
        }
    }
    Some(best)
}

/// The data that radii are fitted on. The vectors are indexed by fix.
struct Errors {
    /// Each error after subtracting, in quadrature, the drift's part of r68 and of r95.
    residuals_m: [Vec<f64>; 2],
    ln_spreads: Vec<f64>,
    mismatches: Vec<f64>,
}

impl Errors {
    fn of(fixed: &[(f64, LocalFix)]) -> Self {
        let residuals_m = |factor: f64| {
            let residual_m = |(error_m, fix): &(f64, LocalFix)| {
                (error_m.powi(2) - (factor * fix.drift_m).powi(2)).max(0.0).sqrt()
            };
            fixed.iter().map(residual_m).collect()
        };
        Self {
            residuals_m: [Radii::UNCALIBRATED.factor_68, Radii::UNCALIBRATED.factor_95]
                .map(residuals_m),
            ln_spreads: fixed.iter().map(|(_, fix)| fix.spread_m.ln()).collect(),
            mismatches: fixed.iter().map(|(_, fix)| fix.mismatch).collect(),
        }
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

/// Narrows radii that were measured at held-out points. Each such point lies in a gap of its fold's
/// map, which the full map does not have.
pub fn correct_for_gaps(radii: &mut Radii, locator: &str, held_out: HeldOut) {
    if held_out == HeldOut::Points && locator == "posterior" {
        radii.factor_68 *= 0.73;
        radii.factor_95 *= 0.82;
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
        let fitted = radii(&(0..20_000).map(|_| draw()).collect::<Vec<_>>()).unwrap();
        // A circular Gaussian holds 68% within 1.510 sigma and 95% within 2.448.
        assert_eq!(fitted.exponent, 0.5);
        assert!((fitted.factor_68 - 1.510).abs() < 0.03 && (fitted.factor_95 - 2.448).abs() < 0.05);
        assert!(radii(&[draw(); 29]).is_none());
    }

    #[test]
    fn the_mismatch_rate_is_nonzero_only_if_errors_grow_with_mismatch() {
        let mut random = seeded(2);
        for rate in [0.0, 3.0] {
            let mut draw = || {
                let mismatch: f64 = random.random();
                let error_m = gaussian(&mut random).hypot(gaussian(&mut random));
                let mut drawn = outcome(0, Some(error_m * (rate * mismatch).exp()), 1.0);
                drawn.fix.as_mut().unwrap().mismatch = mismatch;
                drawn
            };
            let fitted = radii(&(0..5_000).map(|_| draw()).collect::<Vec<_>>()).unwrap();
            assert_eq!(fitted.mismatch_rate, rate);
            assert!((fitted.factor_68 - 1.510).abs() < 0.05);
        }
    }
}
