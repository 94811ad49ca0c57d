//! Finds the hyperparameters that minimise (9), by L-BFGS.

use std::cell::{Cell, RefCell};

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

use super::regression::Regression;
use super::training::Training;
use crate::frame::Extent;
use crate::map::Hyperparameters;
use crate::support::stats;

const SIGNAL_DB: (f64, f64) = (0.5, 60.0);
const NOISE_DB: (f64, f64) = (0.5, 40.0);
const MAX_EVALUATIONS: u32 = 80;

/// The search runs on unbounded numbers, which a logistic curve maps into each logarithm's range.
struct Objective<'a> {
    training: &'a Training,
    ranges: [(f64, f64); 3],
    /// The solver asks for the cost and the gradient of one place apart.
    last: RefCell<(Vec<f64>, f64, Vec<f64>)>,
    /// Kept here so that a line search that fails loses nothing.
    best: Cell<Option<(f64, Hyperparameters)>>,
    evaluations: Cell<u32>,
}

pub fn best_hyperparameters(training: &Training, spacing_m: f64) -> Option<Hyperparameters> {
    let diagonal_m = Extent::of(training.places.iter().copied())?.diagonal_m().max(spacing_m);
    let mean = stats::mean(training.levels_dbm.iter().copied())?;
    let deviation = stats::mean(training.levels_dbm.iter().map(|l| (l - mean).powi(2)))?.sqrt();
    let ranges = [SIGNAL_DB, (spacing_m / 2.0, 5.0 * diagonal_m), NOISE_DB];
    let guess = [0.8 * deviation, diagonal_m / 6.0, 0.7 * deviation];
    let start = guess.iter().zip(ranges).map(|(value, (low, high))| {
        let share = ((value.max(low) / low).ln() / (high / low).ln()).clamp(0.05, 0.95);
        (share / (1.0 - share)).ln()
    });
    let (last, best, evaluations) = Default::default();
    let objective = Objective { training, ranges, last, best, evaluations };
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 5).with_tolerance_grad(1e-4).ok()?;
    let search = Executor::new(&objective, solver.with_tolerance_cost(1e-6).ok()?);
    // However it ends, the best place that it visited stands.
    let _ = search.configure(|state| state.param(start.collect()).max_iters(40)).timer(false).run();
    objective.best.get().map(|best| best.1)
}

impl Objective<'_> {
    fn evaluate(&self, free: &[f64]) -> Result<(f64, Vec<f64>), Error> {
        if self.last.borrow().0 != free {
            if self.evaluations.replace(self.evaluations.get() + 1) == MAX_EVALUATIONS {
                return Err(Error::msg("enough evaluations"));
            }
            let share = |axis: usize| 1.0 / (1.0 + (-free[axis]).exp());
            let span = |axis: usize| (self.ranges[axis].1 / self.ranges[axis].0).ln();
            let [signal_db, length_m, noise_db] =
                [0, 1, 2].map(|axis| self.ranges[axis].0 * (share(axis) * span(axis)).exp());
            let hyperparameters = Hyperparameters { signal_db, length_m, noise_db };
            let regression = Regression::new(self.training, hyperparameters)
                .ok_or_else(|| Error::msg("the covariance is singular"))?;
            // Per point, so that the first step has the same size for any training set.
            let scale = -1.0 / self.training.len() as f64;
            let cost = scale * regression.ln_marginal_likelihood();
            let slopes = regression.gradient().into_iter().enumerate();
            let gradient =
                slopes.map(|(i, slope)| scale * slope * span(i) * share(i) * (1.0 - share(i)));
            if cost < self.best.get().map_or(f64::INFINITY, |best| best.0) {
                self.best.set(Some((cost, hyperparameters)));
            }
            self.last.replace((free.to_vec(), cost, gradient.collect()));
        }
        let last = self.last.borrow();
        Ok((last.1, last.2.clone()))
    }
}

impl CostFunction for &Objective<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, free: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.evaluate(free)?.0)
    }
}

impl Gradient for &Objective<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, free: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.evaluate(free)?.1)
    }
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
