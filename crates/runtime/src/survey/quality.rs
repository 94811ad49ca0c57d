//! A cell's RSRQ and SINR. No locator uses them, so they are stored in as little space as possible.

use serde::{Deserialize, Serialize};

const UNKNOWN: i8 = i8::MIN;

/// RSRQ and SINR, in the steps of half a decibel in which modems report them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Quality([i8; 2]);

impl Default for Quality {
    fn default() -> Self {
        Self([UNKNOWN; 2])
    }
}

impl Quality {
    /// Values outside the ranges of LTE and NR are loggers' markers for "unknown", as is an RSRQ of 0.
    pub fn new(rsrq_db: Option<f64>, sinr_db: Option<f64>) -> Self {
        let rsrq_db = rsrq_db.filter(|db| (-43.0..0.0).contains(db));
        let sinr_db = sinr_db.filter(|db| (-23.0..=50.0).contains(db));
        Self([rsrq_db, sinr_db].map(|db| db.map_or(UNKNOWN, |db| (2.0 * db).round() as i8)))
    }

    pub fn rsrq_db(self) -> Option<f32> {
        decibels(self.0[0])
    }

    pub fn sinr_db(self) -> Option<f32> {
        decibels(self.0[1])
    }
}

fn decibels(steps: i8) -> Option<f32> {
    (steps != UNKNOWN).then(|| f32::from(steps) / 2.0)
}
