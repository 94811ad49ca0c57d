//! The space in which a receiver can be: a graph of points and links, which lie along roads or
//! along the survey's own tracks, and the plan of a building.

mod edge;
mod floor_plan;
mod grid;
mod likely_area;
mod link_index;
mod way;

pub use edge::{Edge, Structure};
pub use floor_plan::{FloorPlan, PlanImage, Space, SpaceKind};
pub use grid::{Grid, Link, Outgoing};
pub use likely_area::{FloorRaster, LikelyArea};
pub use link_index::{LinkIndex, NearestLinks};

/// The default grid spacing, as in Bshara et al., "Fingerprinting Localization".
pub const DEFAULT_SPACING_M: f64 = 10.0;
