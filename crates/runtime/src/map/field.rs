//! The `field` layer: the signal model that the locators `posterior`, `tracker` and `smoother` use.
//!
//! A *network* is a group of emitters with the same radio type and, for cells, the same operator.

use super::RangeModel;
use crate::collections::rows::Rows;
use crate::survey::{ArcId, PointId};

/// The maximum number of networks. Any further networks share the last index.
pub const MAX_NETWORKS: usize = 16;

/// The predicted detections and RSSI at each grid point, whether surveyed or not.
#[derive(Debug, PartialEq)]
pub struct SignalModel {
    /// Whether the predictions and strengths are quantised to the scales of a compact map.
    pub is_compact: bool,
    /// The bandwidth of the kernel that spreads a fingerprint's similarity score to nearby points.
    pub bandwidth_m: f64,
    /// The bandwidth of the kernel that smooths detection rates, for each network.
    pub network_bandwidths_m: Vec<f64>,
    /// The parameters of each emitter, indexed by emitter id.
    pub sources: Vec<EmitterParameters>,
    /// The predictions, with one row per emitter, sorted by point.
    pub forecasts: Rows<SignalPrediction>,
    /// The kernel-weighted number of survey scans around each point, with one row per network.
    pub densities: Rows<f32>,
    /// The survey's scans, sorted by point.
    pub fingerprints: Vec<Fingerprint>,
    /// One row per emitter, with its strength in each fingerprint that contains it.
    pub strengths: Rows<Strength>,
    pub turns: Vec<Turn>,
    /// Each fingerprint's coefficients in a kernel ridge regression of position on similarity.
    /// Empty if there is no regression.
    pub regression: Vec<RegressionCoefficients>,
    /// `None` if the survey has no ranges.
    pub ranges: Option<RangeModel>,
}

/// One fingerprint's regression coefficients. A scan's estimated x is `sum(s * x)` divided by
/// `sum(s * weight)`, where `s` is each fingerprint's similarity to the scan, and likewise for y.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RegressionCoefficients {
    pub x: f64,
    pub y: f64,
    pub weight: f64,
}

/// The parameters of one emitter.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct EmitterParameters {
    pub network: u8,
    /// The RSSI that is the zero point of [`EmitterParameters::strength`], shared by the whole network.
    pub weakest_dbm: f32,
    /// The RSSI distribution at points without a prediction. `None` for an emitter without RSSI.
    pub level: Option<LevelDistribution>,
    /// The sum of the weights of the scans that heard it. Zero in a map of format 1.
    pub sightings: f32,
    /// `None` if no scan heard the emitter, and in a map of format 1.
    pub circle: Option<CoverageCircle>,
}

/// A circle in which an emitter is likely to be heard, however few scans have heard it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CoverageCircle {
    pub x: f64,
    pub y: f64,
    pub radius_m: f32,
}

impl EmitterParameters {
    /// Returns a weight that is larger for rarely heard emitters, which constrain a position more.
    pub fn rarity(&self) -> f32 {
        const PRIOR_SIGHTINGS: f32 = 3.0;
        (self.sightings + PRIOR_SIGHTINGS).recip()
    }

    /// Returns a reading's weight in the comparison of two scans: the square of its RSSI's excess
    /// over `weakest_dbm`. Strong emitters are near and rarely missed, so they get far more weight.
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
pub struct SignalPrediction {
    pub point: PointId,
    /// The probability that a scan of the emitter's network detects the emitter.
    pub heard: f32,
    /// The probability that it is the serving cell.
    pub serving: f32,
    /// The distribution of the RSSI in one scan. It is meaningless for an emitter without RSSI.
    pub level: LevelDistribution,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fingerprint {
    pub point: PointId,
    /// The weight is below one if a trip made several scans at the point, as they are correlated.
    pub weight: f32,
}

/// The value of [`EmitterParameters::strength`] for one emitter in one fingerprint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Strength {
    pub fingerprint: u32,
    pub strength: f32,
}

/// The number of trips that went from one arc (a directed link between points) on to another.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Turn {
    pub from: ArcId,
    pub to: ArcId,
    pub trips: u32,
}
