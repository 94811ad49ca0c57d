//! The line types that every road reader produces.

use runtime::frame::Degrees;
use runtime::walkable::Structure;
use serde::{Deserialize, Serialize};

pub const OSM_CREDIT: &str = "© OpenStreetMap contributors, ODbL";

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Vertex {
    /// The node id, if the source has one. Lines join where they share a node.
    pub node: Option<i64>,
    /// Longitude and latitude, or site metres.
    pub xy: [f64; 2],
}

/// The directions in which a line may be travelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Direction {
    #[default]
    Both,
    Forward,
    Backward,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Line {
    pub vertices: Vec<Vertex>,
    pub direction: Direction,
    pub structure: Structure,
    pub no_cars: bool,
    /// The street name, or else the road number.
    pub street: Option<String>,
}

#[derive(Debug, Default)]
pub struct Lines {
    pub lines: Vec<Line>,
    pub in_degrees: bool,
    /// Whether the source has no node ids, so that lines must be joined where they touch.
    pub join_by_place: bool,
    /// The bounding box of the whole file, including the parts that were not read.
    pub extent: Option<[[f64; 2]; 2]>,
    pub format: &'static str,
    pub credit: Option<&'static str>,
}

impl Lines {
    pub fn extend_extent(&mut self, [x, y]: [f64; 2]) {
        let [min, max] = self.extent.unwrap_or([[x, y]; 2]);
        self.extent = Some([[min[0].min(x), min[1].min(y)], [max[0].max(x), max[1].max(y)]]);
    }
}

pub fn degrees([lon, lat]: [f64; 2]) -> Degrees {
    Degrees { lat, lon }
}
