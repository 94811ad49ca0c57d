//! Minimises a smooth function of a few unconstrained parameters with argmin's L-BFGS.

use std::cell::RefCell;

use argmin::core::{CostFunction, Error, Executor, Gradient};
use argmin::solver::linesearch::MoreThuenteLineSearch;
use argmin::solver::quasinewton::LBFGS;

/// A cost and its gradient.
pub type CostAndGradient = (f64, Vec<f64>);

/// Returns the best parameters evaluated, however the search ends: by converging to `tolerance`, at
/// `max_evaluations`, in a failed line search, or when `evaluate` returns `None`.
pub fn minimise(
    start: Vec<f64>,
    tolerance: f64,
    max_evaluations: usize,
    evaluate: impl Fn(&[f64]) -> Option<CostAndGradient>,
) -> Option<Vec<f64>> {
    let problem = Problem { evaluate: &evaluate, max_evaluations, visited: RefCell::default() };
    let solver = LBFGS::new(MoreThuenteLineSearch::new(), 5).with_tolerance_grad(1e-4).ok()?;
    let search = Executor::new(&problem, solver.with_tolerance_cost(tolerance).ok()?);
    let _ = search
        .configure(|state| state.param(start).max_iters(max_evaluations as u64))
        .timer(false)
        .run();
    problem
        .visited
        .into_inner()
        .into_iter()
        .min_by(|a, b| a.1.0.total_cmp(&b.1.0))
        .map(|best| best.0)
}

struct Problem<'a> {
    evaluate: &'a dyn Fn(&[f64]) -> Option<CostAndGradient>,
    max_evaluations: usize,
    /// A cache of evaluations, because the solver requests the cost and the gradient separately.
    visited: RefCell<Vec<(Vec<f64>, CostAndGradient)>>,
}

impl Problem<'_> {
    fn at(&self, parameters: &[f64]) -> Result<CostAndGradient, Error> {
        let mut visited = self.visited.borrow_mut();
        if let Some((_, evaluation)) = visited.iter().find(|earlier| earlier.0 == parameters) {
            return Ok(evaluation.clone());
        }
        let evaluation =
            (visited.len() < self.max_evaluations).then(|| (self.evaluate)(parameters)).flatten();
        let evaluation = evaluation
            .filter(|evaluation| evaluation.0.is_finite())
            .ok_or_else(|| Error::msg("stop"))?;
        visited.push((parameters.to_vec(), evaluation.clone()));
        Ok(evaluation)
    }
}

impl CostFunction for &Problem<'_> {
    type Param = Vec<f64>;
    type Output = f64;

    fn cost(&self, parameters: &Vec<f64>) -> Result<f64, Error> {
        Ok(self.at(parameters)?.0)
    }
}

impl Gradient for &Problem<'_> {
    type Param = Vec<f64>;
    type Gradient = Vec<f64>;

    fn gradient(&self, parameters: &Vec<f64>) -> Result<Vec<f64>, Error> {
        Ok(self.at(parameters)?.1)
    }
}
