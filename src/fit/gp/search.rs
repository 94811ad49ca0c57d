//! Finds the hyperparameters that minimise (9), by L-BFGS.

use super::regression::Regression;
use super::training::Training;
use crate::frame::Extent;
use crate::map::Hyperparameters;
use crate::support::minimise::minimise;
use crate::support::stats;

const SIGNAL_DB: (f64, f64) = (0.5, 60.0);
const NOISE_DB: (f64, f64) = (0.5, 40.0);

/// The search runs on unbounded numbers, which a sine maps into each logarithm's range. Unlike a
/// logistic curve it has no flat ends for the search to get stuck on.
pub fn best_hyperparameters(training: &Training, spacing_m: f64) -> Option<Hyperparameters> {
    let diagonal_m = Extent::of(training.places.iter().copied())?.diagonal_m().max(spacing_m);
    let mean = stats::mean(training.levels_dbm.iter().copied())?;
    let deviation = stats::mean(training.levels_dbm.iter().map(|l| (l - mean).powi(2)))?.sqrt();
    let ranges = [SIGNAL_DB, (spacing_m / 2.0, 5.0 * diagonal_m), NOISE_DB];
    let spans = ranges.map(|(low, high)| (high / low).ln());
    let share = |free: f64| 0.5 + 0.5 * (free / 2.0).sin();
    let bounded = |free: &[f64]| {
        let [signal_db, length_m, noise_db] =
            [0, 1, 2].map(|i| ranges[i].0 * (share(free[i]) * spans[i]).exp());
        Hyperparameters { signal_db, length_m, noise_db }
    };
    let guess = [0.8 * deviation, diagonal_m / 6.0, 0.7 * deviation];
    let start = (0..3).map(|i| {
        let share = ((guess[i] / ranges[i].0).max(1.0).ln() / spans[i]).clamp(0.05, 0.95);
        2.0 * (2.0 * share - 1.0).asin()
    });
    let evaluate = |free: &[f64]| {
        let regression = Regression::new(training, bounded(free))?;
        // Per point, so that the first step has the same size for any training set.
        let scale = -1.0 / training.len() as f64;
        let slopes = regression.gradient().into_iter().enumerate();
        let gradient =
            slopes.map(|(i, slope)| scale * slope * spans[i] * 0.25 * (free[i] / 2.0).cos());
        Some((scale * regression.ln_marginal_likelihood(), gradient.collect()))
    };
    minimise(start.collect(), 1e-5, 80, evaluate).map(|free| bounded(&free))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::gp::regression::tests::random_training;

    #[test]
    fn the_search_is_at_least_as_good_as_the_best_of_a_lattice() {
        for seed in 0..3 {
            let training = random_training(seed, 50);
            let likelihood = |h| Regression::new(&training, h).unwrap().ln_marginal_likelihood();
            let found = likelihood(best_hyperparameters(&training, 10.0).unwrap());
            for i in 0..512 {
                let [a, b, c] = [i % 8, i / 8 % 8, i / 64].map(|step| 1.5f64.powi(step));
                let tried = Hyperparameters { signal_db: 2.0 * a, length_m: 30.0 * b, noise_db: c };
                assert!(found >= likelihood(tried) - 1e-3);
            }
        }
    }
}
