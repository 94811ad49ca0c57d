//! Searches among positions, and areas that a user names.

mod index;
mod nearest;
mod places;
mod zone;

pub use index::PlaceIndex;
pub use nearest::Nearest;
pub use places::{Places, points_near};
pub use zone::Zone;
