//! What `tune` learns from held-out scans: weights, bandwidths, radii and the ranking.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Motion;
use crate::settings::Settings;

/// What was learnt from trips held out inside the building data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Tuning")]
pub struct Calibration {
    /// Those that the model was fitted with and the radii were measured under.
    #[serde(skip)]
    pub settings: Settings,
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

impl Calibration {
    /// The defaults, for a survey of which nothing has been held out.
    pub fn untuned(settings: &Settings, motion: &Motion) -> Self {
        let tracker = TrackerTuning::usual_for(motion);
        Self { settings: settings.clone(), tracker, ..Self::default() }
    }

    pub fn radii_of(&self, locator: &str) -> Radii {
        self.radii.get(locator).copied().unwrap_or(Radii::UNCALIBRATED)
    }

    pub fn is_calibrated(&self, locator: &str) -> bool {
        self.radii.get(locator).is_some_and(|radii| !radii.is_stale)
    }

    pub fn has_stale_radii(&self) -> bool {
        self.radii.values().any(|radii| radii.is_stale)
    }

    pub fn mark_stale(&mut self, is_affected: impl Fn(&str) -> bool) {
        self.radii.iter_mut().for_each(|(locator, radii)| radii.is_stale |= is_affected(locator));
    }
}

/// Turns a locator's own spread into radii: each is its factor times `spread_m ^ exponent`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Radii {
    pub exponent: f64,
    pub factor_68: f64,
    pub factor_95: f64,
    /// Whether they were measured on other emitters, layers or settings, and so may not hold.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stale: bool,
}

impl Radii {
    /// The radii of a circular Gaussian whose root-mean-square radius is the spread.
    pub const UNCALIBRATED: Self =
        Self { exponent: 1.0, factor_68: 1.0674, factor_95: 1.7308, is_stale: false };

    pub fn of(&self, spread_m: f64) -> (f64, f64) {
        let scale = spread_m.powf(self.exponent);
        (self.factor_68 * scale, self.factor_95 * scale)
    }
}

/// The number of kinds of evidence.
pub const TERMS: usize = 6;

/// The weight of each kind of evidence, in this order: the levels; which emitters were heard;
/// which one serves; which were silent; similarity to the survey's scans; how much a place was
/// travelled.
pub type Weights = [f32; TERMS];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PosteriorTuning {
    /// Multiplies the bandwidths that the emitters' coverage suggests.
    pub bandwidth_scale: f64,
    /// Of the levels, the heard, the serving cell, the silent, similarity and traffic.
    pub weights: Weights,
    /// False where no part of the survey could be held out, and these are the defaults.
    pub is_fitted: bool,
}

impl Default for PosteriorTuning {
    fn default() -> Self {
        Self { bandwidth_scale: 1.0, weights: [0.28, 0.12, 0.3, 0.11, 0.42, 0.6], is_fitted: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TrackerTuning {
    /// As those of `posterior`.
    pub weights: Weights,
    /// Errors last about this long, so a scan counts for its elapsed time over this.
    pub time_constant_s: f64,
    /// How much more the newest scan counts in the tracker's fix than in its memory.
    pub boost: f64,
    /// The mean time between changes of speed.
    pub steady_s: f64,
    /// The mean time between jumps to anywhere, by which a lost tracker recovers.
    pub jump_s: f64,
    /// False where the survey has no held-out trips that move, and these are the defaults.
    pub is_fitted: bool,
}

impl Default for TrackerTuning {
    fn default() -> Self {
        Self {
            weights: [1.0, 0.3, 0.3, 0.1, 0.5, 0.3],
            time_constant_s: 20.0,
            boost: 0.4,
            steady_s: 40.0,
            jump_s: 1000.0,
            is_fitted: false,
        }
    }
}

impl TrackerTuning {
    /// Indoors a few steps bring new errors, and a walker stops and turns often.
    pub fn usual_for(motion: &Motion) -> Self {
        let outdoors = Self::default();
        let indoors = Self {
            weights: [0.8, 0.2, 0.2, 0.05, 0.8, 0.05],
            time_constant_s: 2.0,
            steady_s: 15.0,
            jump_s: 300.0,
            boost: 0.5,
            ..outdoors
        };
        if motion.is_indoors { indoors } else { outdoors }
    }
}
