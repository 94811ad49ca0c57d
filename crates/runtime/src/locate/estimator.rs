//! The interface between a locator and the engine that runs it.

use super::estimate::Estimate;
use super::query::Query;
use crate::survey::Step;

/// The state of one locator on one trip.
pub trait Estimator: Send {
    fn step(&mut self, query: &Query) -> Option<Estimate>;

    /// Returns the estimate after `steps`, which were made since the last query, if the locator
    /// follows steps. They must be passed again with the next query.
    fn after_steps(&self, _steps: &[Step]) -> Option<Estimate> {
        None
    }

    /// Returns smoothed estimates that replace those of all steps, if the locator is a smoother. It
    /// is called after the trip's last step.
    fn smoothed(&mut self) -> Option<Vec<Option<Estimate>>> {
        None
    }
}

/// Makes a fresh estimator for each trip.
pub type EstimatorFactory = Box<dyn Fn() -> Box<dyn Estimator> + Send + Sync>;

/// Starts every trip from a clone of `fresh`, which should share its large parts.
pub fn each_trip(fresh: impl Estimator + Clone + Sync + 'static) -> Option<EstimatorFactory> {
    Some(Box::new(move || Box::new(fresh.clone())))
}
