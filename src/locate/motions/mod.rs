//! Motion models for the particle filters.

mod free;
mod on_road;

pub use free::{Langevin, OffRoad};
pub use on_road::OnRoad;
