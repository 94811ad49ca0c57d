//! Turns scans into fixes. A locator pairs a likelihood with an estimator; `registry` lists them.
//!
//! A [`ModelEngine`] prepares each locator's tables once. It locates whole trips itself, and starts
//! a [`ModelTrip`] for a trip that arrives one scan at a time.

mod auto;
mod baselines;
mod context;
mod emitter_mapping;
mod engine;
mod estimate;
mod estimator;
mod family;
pub mod grid_bayes;
mod prepared;
mod query;
mod registry;
mod spec;
mod trip_locator;
mod velocity;

pub use context::LocatorContext;
pub use engine::{ModelEngine, NO_PSEUDORANGES, NOT_NAMED, Trips, cannot_run};
pub use estimate::{Estimate, PositionMoments};
pub use estimator::{Estimator, EstimatorFactory, each_trip};
pub use family::Family;
pub use prepared::{FixResult, LocalFix, NoFix};
pub use query::Query;
pub use registry::{AUTO, Registry};
pub use spec::{LocatorSpec, Need, TimeScope};
pub use trip_locator::{ModelTrip, NEEDS_WHOLE_TRIP};

pub use velocity::VelocityModel;
