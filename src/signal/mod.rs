//! Summarises the coverage of each network, and places the emitters, from a map's survey.

mod coverage;
mod holes;
mod masts;
mod placement;
mod points;

pub use coverage::NetworkCoverage;
pub use holes::Hole;
pub use placement::{PlacedEmitter, Placer, site_name};
pub use points::CoveredPoint;
