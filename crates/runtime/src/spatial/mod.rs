//! Spatial searches, user-defined zones, and the world grid on which an atlas's tiles lie.

mod index;
mod nearest;
mod places;
mod world_grid;

pub use index::PlaceIndex;
pub use nearest::Nearest;
pub use places::{Places, points_near};
pub use world_grid::{Bounds, METRES_PER_DEGREE, Square, TileSquare, WorldGrid};
