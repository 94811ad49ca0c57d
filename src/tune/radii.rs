//! Makes a locator's radii hold the truth as often as their names say.

use crate::map::Radii;
use crate::support::stats;
use crate::validate::metrics::Outcome;

/// With fewer fixes, the 95th percentile is one or two errors.
pub const FEWEST_FIXES: usize = 30;

/// Each factor is a quantile of error over `spread ^ exponent`. The exponent says how far the
/// locator's own spread can be trusted, and is the one with the least quantile loss.
pub fn radii(outcomes: &[Outcome]) -> Option<Radii> {
    let pairs: Vec<(f64, f64)> =
        outcomes.iter().filter_map(|o| Some((o.error_m(), o.fix?.spread_m))).collect();
    if pairs.len() < FEWEST_FIXES {
        return None;
    }
    let with_exponent = |exponent: f64| {
        let ratios =
            stats::sorted(pairs.iter().map(|(error, spread)| error / spread.powf(exponent)));
        let [factor_68, factor_95] =
            [0.68, 0.95].map(|share| stats::quantile_of_sorted(&ratios, share));
        Some(Radii { exponent, factor_68: factor_68?.max(0.01), factor_95: factor_95?.max(0.02) })
    };
    let loss = |radii: &Radii| -> f64 {
        let pinball = |excess: f64, share: f64| (share * excess).max((share - 1.0) * excess);
        let of_pair = |&(error, spread): &(f64, f64)| {
            let (r68, r95) = radii.of(spread);
            pinball(error - r68, 0.68) + pinball(error - r95, 0.95)
        };
        pairs.iter().map(of_pair).sum()
    };
    let tried = (2..=10).rev().filter_map(|tenths| with_exponent(f64::from(tenths) / 10.0));
    tried.map(|radii| (loss(&radii), radii)).min_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// The variance, along one axis, of the part of the error that is new in each scan. The rest lasts,
/// and no filter can average it away.
pub fn jitter_m2(outcomes: &[Outcome]) -> Option<f64> {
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
