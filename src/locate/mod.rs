//! Turns scans into fixes. A locator pairs a likelihood with an estimator; `registry` lists them.
//!
//! A [`ModelEngine`] prepares each locator's tables once. It locates whole trips itself, and starts
//! a [`ModelTrip`] for a trip that arrives one scan at a time.

mod auto;
mod context;
mod emitter_mapping;
mod engine;
mod estimate;
mod estimator;
mod estimators;
mod fusion;
pub mod grid_bayes;
mod likelihoods;
mod locators;
mod mapless;
mod motions;
mod prepared;
mod query;
mod registry;
mod scores;
mod spec;
mod trip_locator;

#[cfg(feature = "serve")]
pub use auto::best;
pub use auto::{candidates, for_satellites_alone};
pub use engine::{ModelEngine, NO_PSEUDORANGES, NOT_NAMED, Trips};
pub use estimate::Estimate;
pub use mapless::locate_without_map;
pub use prepared::{FixResult, LocalFix, NoFix};
pub use query::Query;
pub use registry::{AUTO, LOCATORS, calibration_for, filtered_by, find, layers_of};
pub use spec::{Family, LocatorSpec, TimeScope};
pub use trip_locator::{ModelTrip, NEEDS_WHOLE_TRIP};

#[cfg(test)]
pub mod tests;
