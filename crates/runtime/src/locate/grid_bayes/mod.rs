//! `posterior`, `tracker` and `smoother`: Bayesian estimation over the grid's points, from one
//! scan, as a filter and as a smoother. `docs/locators.md` has the model.

mod ages;
mod blend;
mod candidates;
mod clock;
mod coverage_term;
mod evidence;
mod filter;
pub mod floors;
mod forecast_blocks;
mod forecast_terms;
mod gnss_likelihood;
mod lattice;
pub mod median;
mod pace;
mod plane;
mod range_term;
mod receiver;
mod similarity;
mod single_scan;
pub mod state_graph;
mod step_filter;
mod stride;
mod trackers;
mod transition;
mod window;

use super::context::LocatorContext;
use super::estimator::{EstimatorFactory, each_trip};
pub use blend::{Blend, Observation};
pub use clock::{ScanTimes, TripClock};
pub use evidence::LogLikelihoodTerms;
pub use filter::{ForwardStep, GridFilter};
pub use floors::{FloorFilter, floor_probabilities};
pub use median::ONE_SCAN_SOFTNESS_LINKS;
pub use single_scan::SingleScan;
pub use step_filter::StepFilter;
pub use trackers::BlockSmoother;
use trackers::{Smoother, Tracker};

pub fn posterior(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(SingleScan::new(context)?)
}

pub fn tracker(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(Tracker::new(context, |blend| blend.tracker)?)
}

pub fn smoother(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(Smoother::new(context)?)
}
