//! Where an atlas's tiles come from.

use std::panic::RefUnwindSafe;

use serde::{Deserialize, Serialize};

use crate::bundle::MapFile;
use crate::error::Result;
use crate::map::{AtlasIndex, Tile};
use crate::spatial::Square;

/// One version of an atlas, wherever its files are kept.
pub trait TileSource: Send + Sync + RefUnwindSafe {
    fn index(&self) -> &AtlasIndex;

    /// Returns the directory's entries for the emitter with this key, sorted.
    fn entries_of(&self, key: u64) -> Result<Vec<DirectoryEntry>>;

    /// Opens a tile with the atlas's calibration and settings.
    fn open_tile(&self, tile: &Tile) -> Result<MapFile>;
}

/// Records that one tile contains one emitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DirectoryEntry {
    /// [`Emitter::key`](crate::survey::Emitter::key).
    pub key: u64,
    pub square: Square,
    /// The number of scans in the square that detected the emitter. It is 0 if only scans in the
    /// tile's margin did, and [`Self::MOVING`] for a moving emitter.
    pub scans: i32,
}

impl DirectoryEntry {
    /// Marks an emitter that the tile excludes because it was observed to move.
    pub const MOVING: i32 = -1;
}
