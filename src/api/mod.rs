//! The public library API. Everything exported here must remain backward compatible.

mod build;
mod engine;
mod export;
mod radio_map;
mod refresh;
mod remove;
mod signal;
mod survey_data;
mod tables;

pub use build::Build;
pub use engine::{Engine, LocatorInfo, locators};
pub use export::Export;
pub use radio_map::{Locator, RadioMap, TestReport};
pub use refresh::{Refresh, Refreshed};
pub use remove::Remove;
pub use signal::Signal;
pub use survey_data::{Place, SurveyData, Trip};
pub use tables::ParquetTable;
