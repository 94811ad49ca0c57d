//! The interface between a locator and the engine that runs it.

use super::estimate::Estimate;
use super::query::Query;

/// The state of one locator on one trip.
pub trait Estimator: Send {
    fn step(&mut self, query: &Query) -> Option<Estimate>;

    /// After a trip's last step, a smoother gives an estimate for each step, in place of those so
    /// far.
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
