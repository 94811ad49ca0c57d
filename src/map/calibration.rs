//! What `tune` learns from held-out scans: weights, bandwidths, radii and the ranking.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BlendTuning, EvidenceTuning, FloorTuning, Motion, PosteriorTuning, TrackerTuning};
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
    #[serde(default = "EvidenceTuning::of_format_1")]
    pub evidence: EvidenceTuning,
    pub posterior: PosteriorTuning,
    pub tracker: TrackerTuning,
    #[serde(default = "BlendTuning::of_format_1")]
    pub blend: BlendTuning,
    #[serde(default = "FloorTuning::of_format_1")]
    pub floors: FloorTuning,
    /// Whether `tracker` and `smoother`, if they have no radii, take 0.8 and 0.7 times those of
    /// `posterior`.
    #[serde(default)]
    pub trackers_borrow_radii: bool,
    /// sigma and mu of `lpm-soft`.
    pub lpm_sigma_db: Option<f64>,
    pub lpm_mu: Option<f64>,
    /// By static locator: the variance, along one axis, of the part of its error that is new in
    /// each scan. The Kalman filters take it as R.
    pub jitter_m2: BTreeMap<String, f64>,
}

impl Calibration {
    /// The defaults, for a survey of which nothing has been held out.
    pub fn untuned(settings: &Settings, motion: &Motion, has_roads: bool) -> Self {
        Self {
            settings: settings.clone(),
            tracker: TrackerTuning::usual_for(motion, &PosteriorTuning::default().weights),
            blend: BlendTuning::usual(has_roads),
            trackers_borrow_radii: true,
            ..Self::default()
        }
    }

    pub fn radii_of(&self, locator: &str) -> Radii {
        let borrowed = || {
            let factor = match locator {
                "tracker" => 0.8,
                "smoother" => 0.7,
                _ => return None,
            };
            let own = self.radii.get("posterior").filter(|_| self.trackers_borrow_radii)?;
            Some(Radii {
                factor_68: factor * own.factor_68,
                factor_95: factor * own.factor_95,
                ..*own
            })
        };
        self.radii.get(locator).copied().or_else(borrowed).unwrap_or(Radii::UNCALIBRATED)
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

/// Turns a locator's own spread into radii: each is its factor times `spread_m ^ exponent`, times
/// `exp(mismatch_rate * mismatch)`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Radii {
    pub exponent: f64,
    pub factor_68: f64,
    pub factor_95: f64,
    /// How fast they grow as a scan is less like any of the survey's. Only our own locators have one.
    #[serde(default)]
    pub mismatch_rate: f64,
    /// Whether they were measured on other emitters, layers or settings, and so may not hold.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stale: bool,
}

impl Radii {
    /// The radii of a circular Gaussian whose root-mean-square radius is the spread.
    pub const UNCALIBRATED: Self = Self {
        exponent: 1.0,
        factor_68: 1.0674,
        factor_95: 1.7308,
        mismatch_rate: 0.0,
        is_stale: false,
    };

    /// The drift is a root-mean-square distance, and independent of the locator's error.
    pub fn of(&self, spread_m: f64, mismatch: f64, drift_m: f64) -> (f64, f64) {
        let scale = spread_m.powf(self.exponent) * (self.mismatch_rate * mismatch).exp();
        let gaussian = Self::UNCALIBRATED;
        (
            (self.factor_68 * scale).hypot(gaussian.factor_68 * drift_m),
            (self.factor_95 * scale).hypot(gaussian.factor_95 * drift_m),
        )
    }
}
