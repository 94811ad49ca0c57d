//! Names, reads and writes the files of an atlas. All except `atlas.json` are immutable and are
//! named by the hash of their content.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use ingest::files::{self, ATLAS_FILE};
use ingest::stream;
use runtime::bundle::{FORMAT_VERSION, damaged, require_supported_version};
use runtime::error::{Error, Result};
use runtime::map::AtlasIndex;
use runtime::text;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::store::access::Access;
use crate::store::atomic;

pub const FOLDERS: [&str; 2] = ["tiles", "index"];
const FORMAT: &str = "radiomap-atlas";
const NAME_DIGITS: usize = 32;
/// Size limit of the index file, which is enough for a million tiles.
const MAX_INDEX_MIB: u64 = 1024;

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

    /// Writes `content` into the atlas, or partial atlas, at `root` and returns the file's name.
    pub fn put(self, root: &Path, content: &[u8]) -> Result<String> {
        let (name, folder) = (self.name_for(content), root.join(self.folder_and_ending().0));
        std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
        atomic::write(&root.join(&name), |out| out.write_all(content)).map(|()| name)
    }
}

/// Whether `name` is a valid name for a file of an atlas. No other file is ever read or removed.
pub fn is_atlas_file_name(name: &str) -> bool {
    FileKind::ALL.iter().any(|kind| kind.is_name(name))
}

pub fn check_content(path: &Path, name: &str) -> Result<()> {
    let digest = files::sha256(path)?;
    let is_intact = name.contains(&digest[..NAME_DIGITS]);
    if is_intact { Ok(()) } else { Err(damaged(path, "this file fails its checksum")) }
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

/// Reads `atlas.json`, which names the current index.
pub fn read_pointer(root: &Path) -> Result<Pointer> {
    let path = root.join(ATLAS_FILE);
    if !path.is_file() {
        return Err(Error::input(root, "this folder is no atlas; build one from logs"));
    }
    let text = stream::read_text(&path, 1).map_err(Error::io(&path))?;
    let untyped: serde_json::Value = serde_json::from_str(&text).map_err(|e| damaged(&path, e))?;
    require_supported_version(&untyped, root)?;
    match serde_json::from_value(untyped).map_err(|error| damaged(&path, error))? {
        pointer @ Pointer { .. }
            if pointer.format == FORMAT && FileKind::Index.is_name(&pointer.index) =>
        {
            Ok(pointer)
        }
        _ => Err(damaged(&path, "it does not name a valid index file")),
    }
}

pub fn write_pointer(root: &Path, index: &str, access: Option<Access>) -> Result<()> {
    let pointer = Pointer {
        format: FORMAT.to_owned(),
        format_version: FORMAT_VERSION,
        index: index.to_owned(),
    };
    atomic::write_with(&root.join(ATLAS_FILE), access, |out| {
        serde_json::to_writer_pretty(&mut *out, &pointer)?;
        writeln!(out)
    })
}

pub fn read_index(root: &Path, name: &str) -> Result<AtlasIndex> {
    let path = root.join(name);
    let mut bytes = Vec::new();
    let read =
        File::open(&path).and_then(|file| file.take(MAX_INDEX_MIB << 20).read_to_end(&mut bytes));
    read.map_err(|error| damaged(&path, error))?;
    if FileKind::Index.name_for(&bytes) != name {
        return Err(damaged(&path, "the index fails its checksum"));
    }
    let index: AtlasIndex =
        serde_json::from_slice(&bytes).map_err(|error| damaged(&path, error))?;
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
