//! Predicts signal levels from a map's survey or fingerprints. Nothing of this is stored, so it works
//! on older maps too.

mod kriging;
mod levels;
mod network;
pub mod scans;

pub use levels::{LevelModel, Predicted, Quantity, strongest_by_network};
pub use network::{Network, NetworkChoice};
