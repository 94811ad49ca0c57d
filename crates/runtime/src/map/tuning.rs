//! The tuned parameters of `posterior`, `tracker` and `smoother`, with their defaults.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Motion;
use super::terms::{Terms, Weights};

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
    /// similarity weighted by rarity, and coverage. Weights missing from the end are zero.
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
            weights: Terms {
                levels: 0.55,
                detections: 0.27,
                serving: 0.35,
                non_detections: 0.15,
                similarity: 0.62,
                traffic: 1.05,
                rare_similarity: 0.75,
                coverage: 0.85,
            },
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
            weights: Terms {
                levels: 0.7,
                detections: 0.55,
                serving: 0.35,
                non_detections: 0.5,
                similarity: 0.6,
                traffic: 0.3,
                rare_similarity: 0.15,
                coverage: 1.0,
            },
            ..Self::default()
        }
    }
}

/// The parameters of the Bayes filter on the grid.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TrackerTuning {
    /// The evidence weights, in the same order as those of `posterior`.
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
        let outdoors = Self {
            weights: posterior_weights.scaled_by(Terms {
                levels: 1.8,
                detections: 1.0,
                serving: 0.8,
                non_detections: 1.0,
                similarity: 0.8,
                traffic: 0.33,
                rare_similarity: 0.7,
                coverage: 0.7,
            }),
            time_constant_s: 25.0,
            boost: 0.6,
            steady_s: 80.0,
            jump_s: 10_000.0,
            softness_links: 6.0,
            is_fitted: false,
        };
        // Indoors, errors decorrelate within a few steps, and a pedestrian stops and turns often.
        let indoors = Self {
            weights: posterior_weights.scaled_by(Terms { traffic: 0.33, ..Weights::ones() }),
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

/// The parameters for scans that have ranges.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct RangeTuning {
    /// How much ranges measured at one place differ, relative to their emitter's `deviation_m`.
    pub deviation_factor: f32,
    /// How far from a survey scan its ranges are extrapolated, in median link lengths.
    pub reach_links: f32,
    /// The weight of the range term. If it is zero, ranges are not used.
    pub weight: f32,
    /// A factor on the weights of all other terms.
    pub others_weight: f32,
    /// If null, the blend for scans without ranges applies.
    pub blend: Option<BlendTuning>,
}

impl Default for RangeTuning {
    fn default() -> Self {
        Self {
            deviation_factor: 0.6,
            reach_links: 1.0,
            weight: 1.0,
            others_weight: 0.5,
            blend: None,
        }
    }
}

/// The parameters of the filter that follows a pedestrian's steps.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct StepTuning {
    /// The length of a step that has none.
    pub length_m: f64,
    /// A factor on the errors that the radii of `posterior` imply.
    pub noise_factor: f64,
    /// The correlation time of those errors. A scan is weighted by its elapsed time divided by this.
    pub time_constant_s: f64,
    /// How fast the variance of the dead-reckoned position grows along each axis.
    pub wander_m2_per_s: f64,
    /// The log likelihood that is lost per second and per metre of depth in an unlikely area.
    pub wall_weight: f64,
}

impl Default for StepTuning {
    fn default() -> Self {
        Self {
            length_m: 0.65,
            noise_factor: 1.0,
            time_constant_s: 10.0,
            wander_m2_per_s: 0.1,
            wall_weight: 0.5,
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
