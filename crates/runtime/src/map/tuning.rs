//! The tuned parameters of `posterior`, `tracker` and `smoother`, with their defaults.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Motion;

/// The number of kinds of evidence.
pub const TERMS: usize = 8;

/// The weight of each kind of evidence, in this order: RSSI; detected emitters; the serving cell;
/// undetected emitters; similarity to the survey's scans; the traffic prior (how often the survey
/// passed a place); similarity weighted by emitter rarity; the ranges of rarely heard emitters.
pub type Weights = [f32; TERMS];

/// Serialises the weights as a list that may end early. Missing weights are zero.
mod weight_list {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{TERMS, Weights};

    const MIN_TERMS: usize = 6;

    pub fn serialize<S: Serializer>(weights: &Weights, to: S) -> Result<S::Ok, S::Error> {
        let is_short = weights[MIN_TERMS..].iter().all(|&weight| weight == 0.0);
        to.collect_seq(&weights[..if is_short { MIN_TERMS } else { TERMS }])
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Weights, D::Error> {
        let listed = Vec::<f32>::deserialize(from)?;
        if !(MIN_TERMS..=TERMS).contains(&listed.len()) {
            return Err(D::Error::invalid_length(listed.len(), &"6 to 8 weights"));
        }
        Ok(std::array::from_fn(|term| listed.get(term).copied().unwrap_or(0.0)))
    }
}

/// The parameters for computing the evidence terms of one scan.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EvidenceTuning {
    /// The readings of one scan have correlated errors, so sums over them are divided by the number
    /// of readings raised to this power.
    pub size_exponent: f32,
    /// The prior standard deviation of the RSSI offset between two receivers.
    pub offset_db: f32,
}

impl Default for EvidenceTuning {
    fn default() -> Self {
        Self { size_exponent: 0.5, offset_db: 3.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PosteriorTuning {
    /// A factor on the kernel bandwidths that are estimated from the emitters' coverage.
    pub bandwidth_scale: f64,
    /// The weights of RSSI, detections, the serving cell, non-detections, similarity, traffic,
    /// similarity weighted by rarity, and ranges. Weights missing from the end are zero.
    #[serde(with = "weight_list")]
    #[schemars(with = "Vec<f32>")]
    pub weights: Weights,
    /// The fraction of the way that the fix moves towards the regression's position estimate.
    pub regression_share: f64,
    /// False if no part of the survey could be held out, so that these are the defaults.
    pub is_fitted: bool,
}

impl Default for PosteriorTuning {
    fn default() -> Self {
        Self {
            bandwidth_scale: 1.0,
            weights: [0.55, 0.27, 0.35, 0.15, 0.62, 1.05, 0.75, 0.85],
            regression_share: 0.0,
            is_fitted: false,
        }
    }
}

impl PosteriorTuning {
    /// Returns the defaults for a survey made point by point. There, traffic only reflects the
    /// surveyor's plan, and each point has enough scans to show which emitters are not heard.
    pub fn default_for_points() -> Self {
        Self {
            bandwidth_scale: 0.6,
            weights: [0.7, 0.55, 0.35, 0.5, 0.6, 0.3, 0.15, 1.0],
            ..Self::default()
        }
    }
}

/// The parameters of the Bayes filter on the grid.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TrackerTuning {
    /// The evidence weights, in the same order as those of `posterior`.
    #[serde(with = "weight_list")]
    #[schemars(with = "Vec<f32>")]
    pub weights: Weights,
    /// The correlation time of errors. A scan is weighted by its elapsed time divided by this.
    pub time_constant_s: f64,
    /// The extra weight of the newest scan in the tracker's fix, compared with its stored belief.
    pub boost: f64,
    /// The mean time between changes of speed.
    pub steady_s: f64,
    /// The mean time between jumps to an arbitrary point, which let a lost tracker recover.
    pub jump_s: f64,
    /// The fix minimises a loss that is quadratic within this many median link lengths, and linear
    /// beyond.
    pub softness_links: f64,
    /// False if the survey has no moving held-out trips, so that these are the defaults.
    pub is_fitted: bool,
}

impl Default for TrackerTuning {
    fn default() -> Self {
        Self::default_for(&Motion::default(), &PosteriorTuning::default().weights)
    }
}

impl TrackerTuning {
    /// Returns the defaults for `motion`, with weights scaled from `posterior_weights`. Traffic
    /// gets less weight because the state transitions already include it.
    pub fn default_for(motion: &Motion, posterior_weights: &Weights) -> Self {
        let scaled =
            |factors: Weights| std::array::from_fn(|term| factors[term] * posterior_weights[term]);
        let outdoors = Self {
            weights: scaled([1.8, 1.0, 0.8, 1.0, 0.8, 0.33, 0.7, 0.7]),
            time_constant_s: 25.0,
            boost: 0.6,
            steady_s: 80.0,
            jump_s: 10_000.0,
            softness_links: 6.0,
            is_fitted: false,
        };
        // Indoors, errors decorrelate within a few steps, and a pedestrian stops and turns often.
        let indoors = Self {
            weights: scaled([1.0, 1.0, 1.0, 1.0, 1.0, 0.33, 1.0, 1.0]),
            time_constant_s: 3.0,
            boost: 0.5,
            steady_s: 2.5,
            jump_s: 100.0,
            ..outdoors
        };
        if motion.is_indoors { indoors } else { outdoors }
    }
}

/// The parameters of the filter in the plane, which follows the fixes of `posterior`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PlaneTuning {
    /// The weight of this filter in the fix. The filter on the grid has the remaining weight.
    pub share: f64,
    /// The standard deviation of the velocity along one axis, relative to the survey's typical
    /// speed.
    pub speed_factor: f64,
    /// The correlation time of the velocity.
    pub steady_s: f64,
    /// The additional position variance per second, relative to the variance of a typical fix.
    pub wander_per_s: f64,
}

/// The filters in the plane that are blended with those on the grid.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BlendTuning {
    pub tracker: PlaneTuning,
    pub smoother: PlaneTuning,
}

impl Default for BlendTuning {
    fn default() -> Self {
        Self::default_for(true)
    }
}

impl BlendTuning {
    /// Returns the defaults. With roads the grid filter is used alone, since receivers follow
    /// roads. A grid without roads only shows where the survey went.
    pub fn default_for(has_roads: bool) -> Self {
        let share = if has_roads { 0.0 } else { 0.75 };
        Self {
            tracker: PlaneTuning { share, speed_factor: 0.7, steady_s: 30.0, wander_per_s: 0.05 },
            smoother: PlaneTuning { share, speed_factor: 0.4, steady_s: 30.0, wander_per_s: 0.008 },
        }
    }
}

/// The parameters for choosing the floor.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FloorTuning {
    /// The weight of the log posterior probability of a floor.
    pub belief_weight: f32,
    /// The weight of the vote of the strongest emitters.
    pub vote_weight: f32,
    /// Along a trip, a scan is weighted by its elapsed time divided by this. If null, the filter on
    /// the grid chooses the floor.
    pub time_constant_s: Option<f64>,
}

impl Default for FloorTuning {
    fn default() -> Self {
        Self { belief_weight: 0.5, vote_weight: 0.5, time_constant_s: Some(3.0) }
    }
}
