//! What the survey has shown about ranges: a model of each emitter's, and the measured ones.

use crate::collections::rows::Rows;
use crate::frame::Position;
use crate::survey::EmitterId;

/// The height of a floor, for the distance to an emitter on another one.
const FLOOR_HEIGHT_M: f64 = 3.5;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct RangeModel {
    /// Indexed by emitter. `None` if too few ranges were measured to it.
    pub anchors: Vec<Option<RangeAnchor>>,
    /// A sample of the survey's scans that have ranges, with one row per point.
    pub scans: Rows<ScanOffset>,
    /// One row per item of `scans`, sorted by emitter.
    pub ranges: Rows<SurveyedRange>,
}

/// An emitter's position, and how its measured ranges depend on the distance from it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RangeAnchor {
    pub position: Position,
    pub offset_m: f64,
    pub scale: f64,
    /// The standard deviation of the measured ranges about the predicted ones.
    pub deviation_m: f64,
}

impl RangeAnchor {
    pub fn distance_m(&self, at: &Position) -> f64 {
        let height_m = FLOOR_HEIGHT_M * (f64::from(at.floor) - f64::from(self.position.floor));
        (self.position.horizontal_m2(at) + height_m * height_m).sqrt().max(0.01)
    }

    pub fn range_m(&self, at: &Position) -> f64 {
        self.offset_m + self.scale * self.distance_m(at)
    }
}

/// The position of a scan relative to its point.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ScanOffset {
    pub dx_m: f32,
    pub dy_m: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SurveyedRange {
    pub emitter: EmitterId,
    pub range_m: f32,
}
