//! A pedestrian's step, as a phone's motion sensors detect it.

use serde::{Deserialize, Serialize};

/// No step is longer.
pub const MAX_STEP_M: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub time_ms: i64,
    /// Degrees clockwise from the y axis of the map's frame.
    pub heading_deg: f32,
    pub length_m: Option<f32>,
    /// The step's peak acceleration, in any unit. A longer step has a higher one.
    pub bounce: Option<f32>,
}

impl Step {
    /// Returns `None` unless the heading is a number. An impossible length or bounce is left out.
    pub fn new(
        time_ms: i64,
        heading_deg: f64,
        length_m: Option<f64>,
        bounce: Option<f64>,
    ) -> Option<Self> {
        heading_deg.is_finite().then(|| Self {
            time_ms,
            heading_deg: heading_deg.rem_euclid(360.0) as f32,
            length_m: length_m
                .filter(|metres| (0.0..=MAX_STEP_M).contains(metres))
                .map(|metres| metres as f32),
            bounce: bounce
                .filter(|bounce| (1e-6..1e6).contains(bounce))
                .map(|bounce| bounce as f32),
        })
    }
}
