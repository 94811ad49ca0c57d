//! Calibrates a locator's radii to 68% and 95% coverage.

use super::target::CalibrationInTraining;
use crate::locate::{Family, LocatorSpec};
use crate::map::Radii;
use crate::support::kernels::{exp, vectorised};
use crate::support::stats;
use crate::validate::Trial;
use crate::validate::metrics::Outcome;

/// With fewer fixes, the 95th percentile is one or two errors.
pub const FEWEST_FIXES: usize = 30;
/// The size of the sample of held-out scans, where no validation runs the locators on all of them.
pub const CALIBRATION_SCANS: usize = 3_600;

/// Measures the radii of `locators`, and the jitter of the static ones. `trials` are by fold.
pub fn calibrate(
    target: &mut CalibrationInTraining,
    trials: &[Trial],
    locators: &[&'static LocatorSpec],
) {
    let (pooled, calibration) = (target.pooled(trials), &mut target.calibration);
    for spec in locators {
        // A receiver that stands at a held-out point would make our trackers' radii far too wide.
        let is_untuned_tracker =
            spec.family == Family::GridBayes && !spec.is_static() && !calibration.tracker.is_fitted;
        let Some(outcomes) = pooled.outcomes(spec).ok().filter(|_| !is_untuned_tracker) else {
            continue;
        };
        calibration.radii.extend(radii(&outcomes).map(|radii| (spec.name.to_owned(), radii)));
        if spec.is_static() {
            calibration.jitter_m2.extend(jitter_m2(&outcomes).map(|m2| (spec.name.to_owned(), m2)));
        }
    }
}

/// Each factor is a quantile of error over `spread ^ exponent`. The exponent says how far the
/// locator's own spread can be trusted, and is the one with the least quantile loss.
pub fn radii(outcomes: &[Outcome]) -> Option<Radii> {
    let fixed = outcomes.iter().filter_map(|one| Some((one.error_m(), one.fix?.spread_m.ln())));
    let (errors_m, ln_spreads): (Vec<f64>, Vec<f64>) = fixed.unzip();
    if errors_m.len() < FEWEST_FIXES {
        return None;
    }
    let (mut best, mut least_loss, mut scales) = (None, f64::INFINITY, ln_spreads.clone());
    for exponent in (2..=10).rev().map(|tenths| f64::from(tenths) / 10.0) {
        vectorised!(for (scale, ln_spread) in scales.iter_mut().zip(&ln_spreads) {
            *scale = exp(exponent * ln_spread);
        });
        let ratios = || errors_m.iter().zip(&scales).map(|(error_m, scale)| error_m / scale);
        let factor_68 = stats::quantile(ratios(), 0.68)?.max(0.01);
        let factor_95 = stats::quantile(ratios(), 0.95)?.max(0.02);
        let pinball = |excess: f64, share: f64| (share * excess).max((share - 1.0) * excess);
        let mut loss = 0.0;
        for (error_m, scale) in errors_m.iter().zip(&scales) {
            loss += pinball(error_m - factor_68 * scale, 0.68)
                + pinball(error_m - factor_95 * scale, 0.95);
        }
        if loss < least_loss {
            (best, least_loss) =
                (Some(Radii { exponent, factor_68, factor_95, is_stale: false }), loss);
        }
    }
    best
}

/// The variance, along one axis, of the part of the error that is new in each scan. The rest lasts,
/// and no filter can average it away.
fn jitter_m2(outcomes: &[Outcome]) -> Option<f64> {
    let error = |outcome: &Outcome| {
        outcome.fix.map(|fix| [fix.position.x - outcome.truth.x, fix.position.y - outcome.truth.y])
    };
    let steps = outcomes
        .windows(2)
        .filter(|pair| pair[0].trip == pair[1].trip)
        .filter_map(|pair| error(&pair[0]).zip(error(&pair[1])));
    let squares = steps.map(|(a, b)| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2));
    // The squared step between two such errors has a median of 4 ln 2 times that variance.
    Some((stats::median(squares)? / (4.0 * std::f64::consts::LN_2)).max(1.0))
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::support::{gaussian, seeded};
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
        let found = radii(&(0..20_000).map(|_| draw()).collect::<Vec<_>>()).unwrap();
        // A circular Gaussian holds 68% within 1.510 sigma and 95% within 2.448.
        assert_eq!(found.exponent, 0.5);
        assert!((found.factor_68 - 1.510).abs() < 0.03 && (found.factor_95 - 2.448).abs() < 0.05);
        assert!(radii(&[draw(); 29]).is_none());
    }
}
