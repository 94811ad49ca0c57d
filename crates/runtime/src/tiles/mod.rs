//! Locates scans on an atlas. The emitter directory selects each scan's tile, loaded on demand.

mod cache;
mod routing;
mod source;
mod trips;

pub use cache::TileCache;
pub use routing::{EmitterVotes, LeadIn, Router};
pub use source::{DirectoryEntry, TileSource};
pub use trips::{FramedFix, TileBatch, batches, locate, why_unrouted};
