//! The part of a validation that concerns predicted levels and placed emitters.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How well the levels of a sample of the test scans were predicted.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct SignalFigures {
    /// The figures for the readings of single emitters.
    pub emitter: LevelFigures,
    /// The figures for each scan's strongest reading of each network.
    pub best_server: LevelFigures,
}

/// The error statistics of predicted levels.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LevelFigures {
    /// The number of test readings.
    pub readings: usize,
    /// How many of them had a prediction. The other figures cover only these.
    pub predicted: usize,
    /// The root-mean-square error.
    pub rmse_db: f64,
    /// The mean of the predicted level minus the measured one.
    pub bias_db: f64,
    /// The share of the readings within 1.96 predicted deviations.
    pub within_95: f64,
}

/// How well emitters with known positions are placed from the survey alone.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PlacementFigures {
    /// The number of emitters tested.
    pub emitters: usize,
    /// The median error.
    pub p50_m: f64,
    /// The share of the emitters within their 68% radius.
    pub within_r68: f64,
    /// The share within their 95% radius.
    pub within_r95: f64,
}
