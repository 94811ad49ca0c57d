//! Answers questions about the signal from a map's survey: its level anywhere, the coverage of each
//! network, and where the emitters stand. Nothing of this is stored, so it works on older maps too.

mod coverage;
mod holes;
mod kriging;
mod levels;
mod masts;
mod network;
mod placement;
mod points;
mod scans;

pub use coverage::NetworkCoverage;
pub use holes::Hole;
pub use levels::{LevelModel, Predicted, Quantity, strongest_by_network};
pub use network::{Network, NetworkChoice};
pub use placement::{PlacedEmitter, Placer, site_name};
pub use points::CoveredPoint;
pub use scans::require_scans;
