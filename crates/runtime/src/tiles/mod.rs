//! Locates scans on an atlas. The emitter directory selects each scan's tile, loaded on demand.

mod cache;
mod directory;
mod files;
mod routing;
mod stored;
mod trips;

pub use cache::TileCache;
pub use directory::{
    DirectoryEntry, DirectoryPart, EmitterCounts, count_emitters, encode_directory,
};
pub use files::{
    ATLAS_FILE, FOLDERS, FileKind, NAME_DIGITS, Pointer, is_atlas_file_name, read_index,
};
pub use routing::{EmitterVotes, LeadIn, Router};
pub use stored::{AtlasFiles, Directory, StoredAtlas};
pub use trips::{FramedFix, TileBatch, batches, locate, why_unrouted};
