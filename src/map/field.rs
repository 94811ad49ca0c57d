//! The layer and the fitted numbers behind `posterior`, `tracker` and `smoother`.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Motion;
use crate::support::rows::Rows;
use crate::survey::{ArcId, PointId};

/// More networks than this share the last number.
pub const MAX_NETWORKS: usize = 16;

/// What a receiver would hear at each point, surveyed or not.
#[derive(Debug, PartialEq)]
pub struct Field {
    /// The bandwidth over which the likeness of fingerprints is spread.
    pub bandwidth_m: f64,
    /// By network: the bandwidth over which its detections are smoothed.
    pub network_bandwidths_m: Vec<f64>,
    /// By emitter.
    pub sources: Vec<FieldSource>,
    /// One row an emitter, in order of point.
    pub forecasts: Rows<Forecast>,
    /// One row a network, with a number for every point: how much surveying lies around it.
    pub densities: Rows<f32>,
    /// The survey's scans, in order of point.
    pub fingerprints: Vec<Fingerprint>,
    /// One row an emitter: its strength in each fingerprint that holds it.
    pub strengths: Rows<Strength>,
    pub turns: Vec<Turn>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct FieldSource {
    pub network: u8,
    /// The level from which its strength is counted.
    pub weakest_dbm: f32,
    /// Its level at points without a forecast. Absent for an emitter without levels.
    pub level: Option<LevelDistribution>,
}

impl FieldSource {
    /// What a reading weighs when two scans are compared. Strong emitters are near and seldom
    /// missed, so they weigh far more.
    pub fn strength(&self, level_dbm: Option<f32>) -> f32 {
        const IDENTITY_ONLY_DB: f32 = 20.0;
        level_dbm.map_or(IDENTITY_ONLY_DB, |level| (level - self.weakest_dbm).max(1.0)).powi(2)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LevelDistribution {
    pub mean_dbm: f32,
    pub deviation_db: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Forecast {
    pub point: PointId,
    /// The probability that a scan of the emitter's network holds it.
    pub heard: f32,
    /// The probability that it is the serving cell.
    pub serving: f32,
    /// Of one scan's level. Meaningless for an emitter without levels.
    pub level: LevelDistribution,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fingerprint {
    pub point: PointId,
    /// Below one where a trip made several scans at the point, as those are not independent.
    pub weight: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strength {
    pub fingerprint: u32,
    pub strength: f32,
}

/// How many trips went from one arc on to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Turn {
    pub from: ArcId,
    pub to: ArcId,
    pub trips: u32,
}

/// The number of kinds of evidence.
pub const TERMS: usize = 6;

/// The weight of each kind of evidence, in this order: the levels; which emitters were heard;
/// which one serves; which were silent; likeness to the survey's scans; how much a place was
/// travelled.
pub type Weights = [f32; TERMS];

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PosteriorTuning {
    /// Multiplies the bandwidths that the emitters' coverage suggests.
    pub bandwidth_scale: f64,
    /// Of the levels, the heard, the serving cell, the silent, likeness and traffic.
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
