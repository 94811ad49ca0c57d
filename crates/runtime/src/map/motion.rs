//! The motion statistics of a survey, on which the trackers base their motion models.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How the survey's receivers moved.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Motion {
    /// The median speed while moving.
    pub speed_mps: f64,
    /// The speed states of `tracker`, in ascending order from standing still.
    pub speeds_mps: [f32; SPEEDS],
    /// The fraction of time spent at each of those speeds.
    pub speed_shares: [f32; SPEEDS],
    /// False if the survey showed no movement, so that a default walking or driving speed is used.
    pub is_fitted: bool,
    /// Whether the site is a building or as small as one.
    pub is_indoors: bool,
    /// The mean time between changes of floor, if the survey's trips show one.
    pub floor_stay_s: Option<f64>,
}

pub const SPEEDS: usize = 8;
pub const WALKING_SPEED_MPS: f64 = 1.4;

impl Motion {
    pub fn is_walking(&self) -> bool {
        self.speed_mps < 2.5
    }

    /// Returns the root-mean-square speed, including time spent standing.
    pub fn rms_speed_mps(&self) -> f64 {
        let squares = self.speeds_mps.iter().zip(self.speed_shares);
        f64::from(squares.map(|(speed, share)| share * speed * speed).sum::<f32>().sqrt())
    }

    /// Returns the factor that scales pedestrian motion constants to this survey's speed.
    pub fn speed_ratio_to_walking(&self) -> f64 {
        if self.is_walking() { 1.0 } else { self.speed_mps / WALKING_SPEED_MPS }
    }
}
