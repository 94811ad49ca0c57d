//! What `tune` learns from held-out scans: weights, bandwidths, radii and the ranking.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    BlendTuning, EvidenceTuning, FloorTuning, Motion, PosteriorTuning, RangeTuning, StepTuning,
    TrackerTuning,
};
use crate::settings::Settings;
use crate::survey::Aids;

/// The parameters tuned on trips held out from the training data.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[schemars(rename = "Tuning")]
pub struct Calibration {
    /// The settings that the model was fitted with and the radii were measured with.
    #[serde(skip)]
    pub settings: Settings,
    /// The radius calibration of each locator. A locator without one reports conservative radii.
    /// A key such as `tracker+ranges+steps` is for the fixes that use those measurements too.
    pub radii: BTreeMap<String, Radii>,
    /// The locators that `auto` chooses from, best first. Empty if nothing could be held out.
    pub ranking: Vec<String>,
    pub evidence: EvidenceTuning,
    pub posterior: PosteriorTuning,
    pub tracker: TrackerTuning,
    pub blend: BlendTuning,
    pub floors: FloorTuning,
    #[serde(default)]
    pub ranges: RangeTuning,
    #[serde(default)]
    pub steps: StepTuning,
    /// The parameters sigma and mu of `lpm-soft`.
    pub lpm_sigma_db: Option<f64>,
    pub lpm_mu: Option<f64>,
    /// For each static locator, the variance along one axis of the part of its error that is
    /// independent between scans. The Kalman filters use it as the measurement noise R.
    pub jitter_m2: BTreeMap<String, f64>,
}

impl Calibration {
    /// Returns the defaults, for a survey from which nothing has been held out.
    pub fn untuned(settings: &Settings, motion: &Motion, has_roads: bool) -> Self {
        Self {
            settings: settings.clone(),
            tracker: TrackerTuning::default_for(motion, &PosteriorTuning::default().weights),
            blend: BlendTuning::default_for(has_roads),
            ..Self::default()
        }
    }

    /// Returns the radii of a locator's fixes that use `aids`. Steps only lower the error, so the
    /// radii without them can stand in, and so can those of `posterior` for the two trackers.
    pub fn radii_of(&self, locator: &str, aids: Aids) -> Radii {
        let fallback =
            if matches!(locator, "tracker" | "smoother") { "posterior" } else { locator };
        let without_steps = Aids { steps: false, ..aids };
        let keys = [aids.key(locator), without_steps.key(locator), without_steps.key(fallback)];
        *keys.iter().find_map(|key| self.radii.get(key)).unwrap_or(&Radii::CONSERVATIVE)
    }

    /// Whether there are current radii for a locator's name, or for a key from [`Aids::key`].
    pub fn is_calibrated(&self, key: &str) -> bool {
        self.radii.get(key).is_some_and(|radii| !radii.is_stale)
    }

    pub fn has_stale_radii(&self) -> bool {
        self.radii.values().any(|radii| radii.is_stale)
    }

    pub fn mark_stale(&mut self, is_affected: impl Fn(&str) -> bool) {
        for (key, radii) in &mut self.radii {
            radii.is_stale |= is_affected(key.split('+').next().unwrap_or(key));
        }
    }
}

/// Converts the spread that a locator reports into error radii. Each radius is its factor times
/// `spread_m ^ exponent` times `exp(mismatch_rate * mismatch)`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Radii {
    pub exponent: f64,
    pub factor_68: f64,
    pub factor_95: f64,
    /// The rate at which the radii grow as a scan differs more from every survey scan. Only
    /// radiomap's grid Bayes locators use it.
    pub mismatch_rate: f64,
    /// Whether the radii were measured with other emitters, layers or settings. If so, each radius is at
    /// least that of a locator without calibration.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_stale: bool,
}

impl Radii {
    /// The radii of a circular Gaussian whose root-mean-square radius is the spread.
    pub const GAUSSIAN: Self = Self {
        exponent: 1.0,
        factor_68: 1.0674,
        factor_95: 1.7308,
        mismatch_rate: 0.0,
        is_stale: false,
    };

    /// The radii of a locator that could not be calibrated. Locators are overconfident, and their
    /// errors have long tails.
    pub const CONSERVATIVE: Self = Self { factor_68: 2.5, factor_95: 10.0, ..Self::GAUSSIAN };

    /// Returns the 68% and 95% radii in metres. `drift_m` is a root-mean-square distance that is
    /// independent of the locator's error.
    pub fn of(&self, spread_m: f64, mismatch: f64, drift_m: f64) -> (f64, f64) {
        let scale = spread_m.powf(self.exponent) * (self.mismatch_rate * mismatch).exp();
        let (mut r68_m, mut r95_m) = (self.factor_68 * scale, self.factor_95 * scale);
        if self.is_stale {
            r68_m = r68_m.max(Self::CONSERVATIVE.factor_68 * spread_m);
            r95_m = r95_m.max(Self::CONSERVATIVE.factor_95 * spread_m);
        }
        (
            r68_m.hypot(Self::GAUSSIAN.factor_68 * drift_m),
            r95_m.hypot(Self::GAUSSIAN.factor_95 * drift_m),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_and_stale_radii_are_at_least_the_conservative_ones() {
        let mut calibration = Calibration::default();
        let radii_m = |calibration: &Calibration, name| {
            calibration.radii_of(name, Aids::STEPS).of(2.0, 0.0, 0.0)
        };
        calibration.radii.insert(
            "posterior".into(),
            Radii { factor_68: 1.0, factor_95: 20.0, ..Radii::GAUSSIAN },
        );
        assert_eq!(radii_m(&calibration, "tracker"), (2.0, 40.0));
        assert_eq!(radii_m(&calibration, "nn"), (5.0, 20.0));
        calibration.mark_stale(|_| true);
        assert_eq!(radii_m(&calibration, "posterior"), (5.0, 40.0));
    }
}
