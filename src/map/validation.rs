//! The result of a validation, as it is printed and stored.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Validation {
    pub held_out: HeldOut,
    /// The same in a sentence.
    pub description: String,
    /// A scan is on surveyed ground within this distance of a surveyed point of its floor.
    pub ground_radius_m: f64,
    pub locators: Vec<LocatorResult>,
}

/// What was kept from the map in order to test it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum HeldOut {
    Days,
    Trips,
    TimeBlocks,
    Points,
    TestLogs,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum LocatorResult {
    Scored {
        name: String,
        #[serde(flatten)]
        all: Box<Figures>,
        /// The same figures for the scans on surveyed ground.
        surveyed_ground: Box<Figures>,
    },
    Skipped {
        name: String,
        /// Why the locator cannot run on this map or these logs.
        skipped: String,
    },
}

/// In the percentiles a scan without a fix counts as worse than any fix, so they may be null.
/// All other figures are over the fixes.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Figures {
    pub scans: usize,
    pub fixes: usize,
    pub mean_m: Option<f64>,
    pub rmse_m: Option<f64>,
    pub p50_m: Option<f64>,
    pub p67_m: Option<f64>,
    pub p90_m: Option<f64>,
    pub p95_m: Option<f64>,
    pub max_m: Option<f64>,
    /// The 95% confidence interval of the median, from resampling whole trips.
    pub p50_interval_m: Option<[Option<f64>; 2]>,
    /// The share of fixes whose error is at most their `r68_m`.
    pub within_r68: Option<f64>,
    /// The share of fixes whose error is at most their `r95_m`.
    pub within_r95: Option<f64>,
    /// The share of fixes on the right floor, where the survey has floors.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub floor_hit_rate: Option<f64>,
}

impl Validation {
    pub fn scored(&self) -> impl Iterator<Item = (&str, &Figures)> {
        self.locators.iter().filter_map(|result| match result {
            LocatorResult::Scored { name, all, .. } => Some((name.as_str(), &**all)),
            LocatorResult::Skipped { .. } => None,
        })
    }
}
