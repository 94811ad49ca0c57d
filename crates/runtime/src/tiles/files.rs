//! Names the files of an atlas, and parses its pointer and index. All files except `atlas.json` are
//! immutable, and are named by the hash of their content.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::bundle::{FORMAT_VERSION, damaged, require_supported_version};
use crate::error::Result;
use crate::map::AtlasIndex;
use crate::text;

/// The file whose presence marks a folder as an atlas.
pub const ATLAS_FILE: &str = "atlas.json";
pub const FOLDERS: [&str; 2] = ["tiles", "index"];
pub const NAME_DIGITS: usize = 32;
const FORMAT: &str = "radiomap-atlas";
/// The size limit of the pointer and of the index, which is enough for a million tiles.
const MAX_JSON_BYTES: u64 = 1 << 30;

#[derive(Clone, Copy)]
pub enum FileKind {
    Tile,
    Record,
    Directory,
    Index,
}

impl FileKind {
    const ALL: [Self; 4] = [Self::Tile, Self::Record, Self::Directory, Self::Index];

    fn folder_and_ending(self) -> (&'static str, &'static str) {
        match self {
            Self::Tile => (FOLDERS[0], "radiomap"),
            Self::Record => (FOLDERS[1], "radiomap"),
            Self::Directory => (FOLDERS[1], "emitters"),
            Self::Index => (FOLDERS[1], "json"),
        }
    }

    pub fn name_for(self, content: &[u8]) -> String {
        let (folder, ending) = self.folder_and_ending();
        format!("{folder}/{}.{ending}", &text::hex(&Sha256::digest(content))[..NAME_DIGITS])
    }

    pub fn is_name(self, name: &str) -> bool {
        let (folder, ending) = self.folder_and_ending();
        let digits = || {
            name.strip_prefix(folder)?.strip_prefix('/')?.strip_suffix(ending)?.strip_suffix('.')
        };
        digits().is_some_and(|hash| {
            hash.len() == NAME_DIGITS && hash.bytes().all(|b| b.is_ascii_hexdigit())
        })
    }
}

/// Whether `name` is a valid name for a file of an atlas. No other file is ever read or removed.
pub fn is_atlas_file_name(name: &str) -> bool {
    FileKind::ALL.iter().any(|kind| kind.is_name(name))
}

/// The contents of `atlas.json`. Replacing this file is the single step that commits a new version.
#[derive(Serialize, Deserialize)]
pub struct Pointer {
    /// Always `radiomap-atlas`.
    format: String,
    /// The format version of the tiles. A reader must reject a version newer than it supports.
    pub format_version: u32,
    pub index: String,
}

impl Pointer {
    pub fn to(index: &str) -> Self {
        Self { format: FORMAT.to_owned(), format_version: FORMAT_VERSION, index: index.to_owned() }
    }

    /// `root` only names the atlas in messages.
    pub fn read(root: &Path, file: impl Read) -> Result<Self> {
        let path = root.join(ATLAS_FILE);
        let untyped: serde_json::Value = serde_json::from_slice(&content(&path, file)?)
            .map_err(|error| damaged(&path, error))?;
        require_supported_version(&untyped, root)?;
        let pointer: Self =
            serde_json::from_value(untyped).map_err(|error| damaged(&path, error))?;
        let is_valid = pointer.format == FORMAT && FileKind::Index.is_name(&pointer.index);
        is_valid
            .then_some(pointer)
            .ok_or_else(|| damaged(&path, "it does not name a valid index file"))
    }
}

fn content(path: &Path, file: impl Read) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(MAX_JSON_BYTES).read_to_end(&mut bytes).map_err(|error| damaged(path, error))?;
    Ok(bytes)
}

/// Reads the index called `name`. `root` only names the atlas in messages.
pub fn read_index(root: &Path, name: &str, file: impl Read) -> Result<AtlasIndex> {
    let path = root.join(name);
    let bytes = content(&path, file)?;
    if FileKind::Index.name_for(&bytes) != name {
        return Err(damaged(&path, "the index fails its checksum"));
    }
    // Parsing through untyped JSON shares its code with a map's manifest, which keeps the
    // WebAssembly small.
    let index: AtlasIndex = serde_json::from_slice(&bytes)
        .and_then(serde_json::from_value)
        .map_err(|error| damaged(&path, error))?;
    index.settings.check().map_err(|error| damaged(&path, error))?;
    let is_valid = (0.1..=200.0).contains(&index.grid.size_km)
        && index.pooled.spacing_m >= 0.1
        && index.frame.anchor.is_some()
        && index.files().all(is_atlas_file_name)
        && index.tiles.is_sorted_by(|a, b| a.square < b.square)
        && index.tiles.iter().all(|tile| index.grid.is_valid(tile.square))
        && index.tiles.iter().all(|tile| (0.0..=1e5).contains(&tile.margin_m));
    if is_valid { Ok(index) } else { Err(damaged(&path, "the index contains invalid values")) }
}
