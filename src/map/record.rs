//! The small facts that a map keeps in its manifest.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{PosteriorTuning, TrackerTuning};
use crate::survey::{FileStamp, LogSummary};

/// What a map was made from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provenance {
    /// The logs, in the order that the `input` column of `trips` counts.
    pub inputs: Vec<LogSummary>,
    pub roads: Option<FileStamp>,
    pub towers: Option<FileStamp>,
    /// Whom anything made from this map must credit for the roads.
    pub road_credit: Option<String>,
    /// How many areas were left out. Where they lie is not stored.
    pub excluded_areas: usize,
    /// The scans that refreshes have added since the map was last fitted and tuned as a whole.
    pub scans_since_tuning: usize,
    /// What the user should know about this map, one sentence each.
    pub warnings: Vec<String>,
}

/// How the survey's receivers moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Motion {
    /// The median speed while moving.
    pub speed_mps: f64,
    /// The speeds among which `tracker` chooses, from standing up.
    pub speeds_mps: [f32; SPEEDS],
    /// The share of the time spent at each.
    pub speed_shares: [f32; SPEEDS],
    /// False where the survey showed no movement, and the speed is a walker's or a vehicle's.
    pub is_fitted: bool,
    /// Whether the site is a building or as small as one.
    pub is_indoors: bool,
}

pub const SPEEDS: usize = 8;
pub const WALKING_SPEED_MPS: f64 = 1.4;

impl Motion {
    pub fn is_walking(&self) -> bool {
        self.speed_mps < 2.5
    }

    /// The factor by which a walker's motion constants grow for this survey.
    pub fn times_walking(&self) -> f64 {
        if self.is_walking() { 1.0 } else { self.speed_mps / WALKING_SPEED_MPS }
    }
}

/// What was learnt from trips held out inside the building data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Tuning {
    /// By locator. One that is absent gives its radii uncalibrated.
    pub radii: BTreeMap<String, Radii>,
    /// The locators, best first, from which `auto` chooses. Empty where nothing could be held out.
    pub ranking: Vec<String>,
    pub posterior: PosteriorTuning,
    pub tracker: TrackerTuning,
    /// sigma and mu of `lpm-soft`.
    pub lpm_sigma_db: Option<f64>,
    pub lpm_mu: Option<f64>,
    /// By static locator: the variance, along one axis, of the part of its error that is new in
    /// each scan. The Kalman filters take it as R.
    pub jitter_m2: BTreeMap<String, f64>,
}

/// Turns a locator's own spread into radii: each is its factor times `spread_m ^ exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Radii {
    pub exponent: f64,
    pub factor_68: f64,
    pub factor_95: f64,
}

impl Radii {
    /// The radii of a circular Gaussian whose root-mean-square radius is the spread.
    pub const UNCALIBRATED: Self = Self { exponent: 1.0, factor_68: 1.0674, factor_95: 1.7308 };

    pub fn of(&self, spread_m: f64) -> (f64, f64) {
        let scale = spread_m.powf(self.exponent);
        (self.factor_68 * scale, self.factor_95 * scale)
    }
}
