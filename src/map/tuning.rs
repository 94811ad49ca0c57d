//! The numbers of `posterior`, `tracker` and `smoother`, with their defaults.
//!
//! A map of format 1 lacks some of them. It gets the values under which it locates as it was
//! calibrated.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Motion;

/// The number of kinds of evidence.
pub const TERMS: usize = 8;

/// The weight of each kind of evidence, in this order: the levels; which emitters were heard;
/// which one serves; which were silent; similarity to the survey's scans; how much a place was
/// travelled; similarity by rare emitters; the ranges of seldom heard emitters.
pub type Weights = [f32; TERMS];

/// A list that may end early, as that of format 1 does. The rest are zero.
mod weight_list {
    use serde::de::Error;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{TERMS, Weights};

    const FEWEST: usize = 6;

    pub fn serialize<S: Serializer>(weights: &Weights, to: S) -> Result<S::Ok, S::Error> {
        let is_short = weights[FEWEST..].iter().all(|&weight| weight == 0.0);
        to.collect_seq(&weights[..if is_short { FEWEST } else { TERMS }])
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Weights, D::Error> {
        let listed = Vec::<f32>::deserialize(from)?;
        if !(FEWEST..=TERMS).contains(&listed.len()) {
            return Err(D::Error::invalid_length(listed.len(), &"6 to 8 weights"));
        }
        Ok(std::array::from_fn(|term| listed.get(term).copied().unwrap_or(0.0)))
    }
}

/// How the terms of one scan are computed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct EvidenceTuning {
    /// The readings of one scan err alike, so sums over them are divided by their number to this
    /// power.
    pub size_exponent: f32,
    /// The prior deviation of the offset between two receivers' levels.
    pub offset_db: f32,
    /// Whether silence counts less where the receiver hears fewer emitters than expected, as a
    /// weak one does everywhere.
    pub allows_weak_receivers: bool,
    /// Whether the readings' ages count. A map that was fitted without them does better without.
    pub uses_ages: bool,
}

impl Default for EvidenceTuning {
    fn default() -> Self {
        Self { size_exponent: 0.5, offset_db: 3.0, allows_weak_receivers: true, uses_ages: true }
    }
}

impl EvidenceTuning {
    pub fn of_format_1() -> Self {
        Self { size_exponent: 0.0, offset_db: 5.0, allows_weak_receivers: false, uses_ages: false }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PosteriorTuning {
    /// Multiplies the bandwidths that the emitters' coverage suggests.
    pub bandwidth_scale: f64,
    /// Of the levels, the heard, the serving cell, the silent, similarity, traffic, similarity by
    /// rare emitters, and ranges. Those missing from the end are zero.
    #[serde(with = "weight_list")]
    #[schemars(with = "Vec<f32>")]
    pub weights: Weights,
    /// How far the fix moves towards the position that the regression gives.
    #[serde(default)]
    pub regression_share: f64,
    /// False where no part of the survey could be held out, and these are the defaults.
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
    /// The defaults for places that were surveyed one by one. Their traffic is the surveyor's plan,
    /// and each has scans enough to show what is not heard there.
    pub fn usual_for_points() -> Self {
        Self {
            bandwidth_scale: 0.6,
            weights: [0.7, 0.55, 0.35, 0.5, 0.6, 0.3, 0.15, 1.0],
            ..Self::default()
        }
    }
}

/// Of the filter on the grid.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TrackerTuning {
    /// As those of `posterior`.
    #[serde(with = "weight_list")]
    #[schemars(with = "Vec<f32>")]
    pub weights: Weights,
    /// Errors last about this long, so a scan counts for its elapsed time over this.
    pub time_constant_s: f64,
    /// How much more the newest scan counts in the tracker's fix than in its memory.
    pub boost: f64,
    /// The mean time between changes of speed.
    pub steady_s: f64,
    /// The mean time between jumps to anywhere, by which a lost tracker recovers.
    pub jump_s: f64,
    /// The fix minimises a loss that is quadratic within so many usual links, and linear beyond.
    #[serde(default = "TrackerTuning::softness_links_of_format_1")]
    pub softness_links: f64,
    /// False where the survey has no held-out trips that move, and these are the defaults.
    pub is_fitted: bool,
}

impl Default for TrackerTuning {
    fn default() -> Self {
        Self::usual_for(&Motion::default(), &PosteriorTuning::default().weights)
    }
}

impl TrackerTuning {
    fn softness_links_of_format_1() -> f64 {
        20.0
    }

    /// `posterior_weights` are the start for its own. Traffic counts less, as the moves between
    /// states hold it too.
    pub fn usual_for(motion: &Motion, posterior_weights: &Weights) -> Self {
        let times =
            |factors: Weights| std::array::from_fn(|term| factors[term] * posterior_weights[term]);
        let outdoors = Self {
            weights: times([1.8, 1.0, 0.8, 1.0, 0.8, 0.33, 0.7, 0.7]),
            time_constant_s: 25.0,
            boost: 0.6,
            steady_s: 80.0,
            jump_s: 10_000.0,
            softness_links: 6.0,
            is_fitted: false,
        };
        // A few steps bring new errors, and a walker stops and turns often.
        let indoors = Self {
            weights: times([1.0, 1.0, 1.0, 1.0, 1.0, 0.33, 1.0, 1.0]),
            time_constant_s: 3.0,
            boost: 0.5,
            steady_s: 2.5,
            jump_s: 100.0,
            ..outdoors
        };
        if motion.is_indoors { indoors } else { outdoors }
    }
}

/// Of the filter in the plane, which follows the fixes of `posterior`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PlaneTuning {
    /// Its share in the fix. The rest is that of the filter on the grid.
    pub share: f64,
    /// The deviation of the velocity along one axis, over the survey's usual speed.
    pub speed_factor: f64,
    /// How long a velocity lasts.
    pub steady_s: f64,
    /// The variance that the position gains each second besides, over that of a usual fix.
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
        Self::usual(true)
    }
}

impl BlendTuning {
    /// Roads are where receivers go. A grid without them shows only where the survey went.
    pub fn usual(has_roads: bool) -> Self {
        let share = if has_roads { 0.0 } else { 0.75 };
        Self {
            tracker: PlaneTuning { share, speed_factor: 0.7, steady_s: 30.0, wander_per_s: 0.05 },
            smoother: PlaneTuning { share, speed_factor: 0.4, steady_s: 30.0, wander_per_s: 0.008 },
        }
    }

    pub fn of_format_1() -> Self {
        Self::usual(true)
    }
}

/// How the floor is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FloorTuning {
    /// The weight of the logarithm of the belief's share on a floor.
    pub belief_weight: f32,
    /// The weight of the vote of the strongest emitters.
    pub vote_weight: f32,
    /// Along a trip, a scan counts for its elapsed time over this. If null, the filter on the grid
    /// gives the floor.
    pub time_constant_s: Option<f64>,
}

impl Default for FloorTuning {
    fn default() -> Self {
        Self { belief_weight: 0.5, vote_weight: 0.5, time_constant_s: Some(3.0) }
    }
}

impl FloorTuning {
    pub fn of_format_1() -> Self {
        Self { belief_weight: 1.0, vote_weight: 0.0, time_constant_s: None }
    }
}
