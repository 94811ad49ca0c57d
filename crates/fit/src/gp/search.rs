//! Finds the hyperparameters that minimise equation (9) of Richter and Toledano-Ayala, by Newton's
//! method within bounds.
//!
//! The step is a custom `argmin` solver, because those that come with that crate have no bounds,
//! and its L-BFGS takes more evaluations for the same optimum.

use argmin::core::{
    Error, Executor, IterState, KV, Problem, Solver, TerminationReason, TerminationStatus,
};
use nalgebra::{Matrix3, Vector3};
use runtime::frame::Extent;
use runtime::map::Hyperparameters;
use runtime::math::stats;

use super::regression::{Derivatives, Regression};
use super::training::Training;

const SIGNAL_DB: (f64, f64) = (0.5, 60.0);
const NOISE_DB: (f64, f64) = (0.5, 40.0);
const MAX_EVALUATIONS: u64 = 60;
/// The search stops when a step's expected gain per training point is below this.
const TOLERANCE_NATS_PER_POINT: f64 = 3e-7;
/// The curvature added per training point, so that flat directions do not dominate the step.
const DAMPING: f64 = 0.003;
/// The total gain below which a warm-started search stops. One standard error equals half a nat.
const WARM_START_TOLERANCE_NATS: f64 = 0.1;

/// The logarithms of signal, length and noise.
type Logarithms = Vector3<f64>;

/// Returns the hyperparameters with the highest marginal likelihood. If `earlier` is given, the
/// search starts there and usually ends after one or two evaluations.
pub fn best_hyperparameters(
    training: &Training,
    spacing_m: f64,
    earlier: Option<Hyperparameters>,
) -> Option<Hyperparameters> {
    let diagonal_m = Extent::of(training.places.iter().copied())?.diagonal_m().max(spacing_m);
    let mean = stats::mean(training.levels_dbm.iter().copied())?;
    let deviation = stats::mean(training.levels_dbm.iter().map(|l| (l - mean).powi(2)))?.sqrt();
    let low = Vector3::new(SIGNAL_DB.0, spacing_m / 2.0, NOISE_DB.0).map(f64::ln);
    let high = Vector3::new(SIGNAL_DB.1, 5.0 * diagonal_m, NOISE_DB.1).map(f64::ln);
    let points = training.len() as f64;
    let (guess, tolerance_nats) = match earlier {
        Some(start) => (
            Vector3::new(start.signal_db, start.length_m, start.noise_db),
            WARM_START_TOLERANCE_NATS,
        ),
        None => (
            Vector3::new(deviation, diagonal_m / 8.0, deviation / 2.0),
            TOLERANCE_NATS_PER_POINT * points,
        ),
    };

    let solver = BoundedNewton {
        low,
        high,
        damping: DAMPING * points,
        tolerance_nats,
        from: guess.map(f64::ln),
        step: Logarithms::zeros(),
        gain_nats: f64::INFINITY,
    };
    let executor =
        Executor::new(training, solver).configure(|state| state.max_iters(MAX_EVALUATIONS));
    executor.timer(false).run().ok()?.state.best_param.map(from_logarithms)
}

fn from_logarithms(logarithms: Logarithms) -> Hyperparameters {
    let [signal_db, length_m, noise_db] = logarithms.map(f64::exp).into();
    Hyperparameters { signal_db, length_m, noise_db }
}

/// The cost is the negative log marginal likelihood.
type State = IterState<Logarithms, (), (), (), (), f64>;

/// A damped Newton step that is projected onto the bounds, and shortened until the cost falls.
struct BoundedNewton {
    low: Logarithms,
    high: Logarithms,
    damping: f64,
    tolerance_nats: f64,
    /// The best point so far, the step to try from there, and the gain that it promises.
    from: Logarithms,
    step: Logarithms,
    gain_nats: f64,
}

impl BoundedNewton {
    fn plan_step(&mut self, at: Logarithms, derivatives: Derivatives) {
        let Derivatives { mut gradient, mut information } = derivatives;
        // Hold a hyperparameter at its bound if the gradient points beyond that bound.
        for i in 0..3 {
            let bound = if gradient[i] > 0.0 { self.high[i] } else { self.low[i] };
            if at[i] == bound {
                gradient[i] = 0.0;
                information.fill_row(i, 0.0);
                information.fill_column(i, 0.0);
            }
        }
        let curvature = information + Matrix3::identity() * self.damping;
        let step = curvature.try_inverse().unwrap_or_default() * gradient;
        (self.from, self.gain_nats) = (at, gradient.dot(&step) / 2.0);
        // No hyperparameter changes by more than a factor of e in one step.
        self.step = step / step.amax().max(1.0);
    }
}

impl Solver<&Training, State> for BoundedNewton {
    fn name(&self) -> &str {
        "bounded Newton"
    }

    fn next_iter(
        &mut self,
        problem: &mut Problem<&Training>,
        state: State,
    ) -> Result<(State, Option<KV>), Error> {
        let at = (self.from + self.step).sup(&self.low).inf(&self.high);
        let training = problem.problem("cost_count", |training| Ok(*training))?;
        if let Some(regression) = Regression::new(training, from_logarithms(at)) {
            let cost = -regression.ln_marginal_likelihood();
            if cost < state.best_cost {
                self.plan_step(at, regression.derivatives());
                return Ok((state.param(at).cost(cost), None));
            }
        }
        self.step /= 3.0;
        self.gain_nats = if state.best_param.is_some() { self.gain_nats / 3.0 } else { 0.0 };
        Ok((state, None))
    }

    fn terminate(&mut self, _: &State) -> TerminationStatus {
        if self.gain_nats < self.tolerance_nats {
            TerminationStatus::Terminated(TerminationReason::SolverConverged)
        } else {
            TerminationStatus::NotTerminated
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gp::regression::tests::random_training;

    #[test]
    fn the_search_is_at_least_as_good_as_a_grid_search() {
        for seed in 0..3 {
            let training = random_training(seed, 50);
            let likelihood = |h| Regression::new(&training, h).unwrap().ln_marginal_likelihood();
            let best_nats = likelihood(best_hyperparameters(&training, 10.0, None).unwrap());
            for i in 0..512 {
                let [a, b, c] = [i % 8, i / 8 % 8, i / 64].map(|step| 1.5f64.powi(step));
                let tried = Hyperparameters { signal_db: 2.0 * a, length_m: 30.0 * b, noise_db: c };
                assert!(best_nats >= likelihood(tried) - 1e-3);
            }
        }
    }

    #[test]
    fn a_warm_started_search_ends_within_a_standard_error_even_from_a_bad_start() {
        for seed in 0..5 {
            let training = random_training(seed, 80);
            let nats = |earlier| {
                let fitted = best_hyperparameters(&training, 10.0, earlier).unwrap();
                Regression::new(&training, fitted).unwrap().ln_marginal_likelihood()
            };
            let from_subset = best_hyperparameters(&random_training(seed, 50), 10.0, None);
            let wrong = Hyperparameters { signal_db: 2.0, length_m: 30.0, noise_db: 12.0 };
            for earlier in [from_subset, Some(wrong)] {
                assert!(nats(earlier) > nats(None) - 0.5, "{seed} {earlier:?}");
            }
        }
    }
}
