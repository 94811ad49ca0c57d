//! The library's public face. Whatever is public is promised for good.

mod build;
mod engine;
mod radio_map;
mod refresh;
mod scan;
mod survey_data;

pub use build::Build;
pub use engine::{Fix, LocatorInfo, locators};
pub use radio_map::{Locator, RadioMap, TestReport};
pub use refresh::{Refresh, Refreshed};
pub use scan::Scan;
pub use survey_data::{Place, SurveyData, Trip};
