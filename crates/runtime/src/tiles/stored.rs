//! One version of an atlas, wherever its files are kept.

use std::collections::BTreeMap;
use std::io;
use std::panic::RefUnwindSafe;
use std::path::PathBuf;

use super::directory::{DirectoryEntry, DirectoryPart};
use super::files::{self, ATLAS_FILE, Pointer};
use crate::bundle::{MapFile, Source, damaged};
use crate::error::{Error, Result};
use crate::map::{AtlasIndex, Tile};

/// The parts of the emitter directory, by file name.
pub type Directory = BTreeMap<String, DirectoryPart>;

type OpenFile = dyn Fn(&str) -> io::Result<Box<dyn Source>> + Send + Sync + RefUnwindSafe;

/// Opens the files of an atlas by their names, such as `tiles/HASH.radiomap`.
pub struct AtlasFiles {
    /// It only names the atlas in messages.
    root: PathBuf,
    open: Box<OpenFile>,
}

impl AtlasFiles {
    pub fn new<S: Source>(
        root: PathBuf,
        open: impl Fn(&str) -> io::Result<S> + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        Self { root, open: Box::new(move |name| Ok(Box::new(open(name)?))) }
    }

    fn open(&self, name: &str) -> Result<Box<dyn Source>> {
        (self.open)(name).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound => damaged(&self.root.join(name), "this file is missing"),
            _ => Error::io(&self.root.join(name))(error),
        })
    }

    /// Opens the parts of the directory that `tiles` name.
    pub fn open_directory(&self, tiles: &[Tile]) -> Result<Directory> {
        let mut sizes: BTreeMap<&str, usize> = BTreeMap::new();
        for tile in tiles {
            let size = sizes.entry(&tile.directory).or_default();
            *size = size.saturating_add(tile.entries);
        }
        let open = |(name, entries): (&str, usize)| {
            let part = DirectoryPart::open(&self.root.join(name), self.open(name)?, entries)?;
            Ok((name.to_owned(), part))
        };
        sizes.into_iter().map(open).collect()
    }
}

pub struct StoredAtlas {
    pub index: AtlasIndex,
    pub directory: Directory,
    files: AtlasFiles,
}

impl StoredAtlas {
    /// Opens the version that `atlas.json` names.
    pub fn open(files: AtlasFiles) -> Result<Self> {
        let pointer = Pointer::read(&files.root, files.open(ATLAS_FILE)?)?;
        Self::of_index(files, &pointer.index)
    }

    pub fn of_index(files: AtlasFiles, index_name: &str) -> Result<Self> {
        let index = files::read_index(&files.root, index_name, files.open(index_name)?)?;
        Ok(Self { directory: files.open_directory(&index.tiles)?, index, files })
    }

    /// Returns the directory's entries for the emitter with this key, sorted.
    pub fn entries_of(&self, key: u64) -> Result<Vec<DirectoryEntry>> {
        let mut entries = Vec::new();
        self.directory.values().try_for_each(|part| part.find(key, &mut entries))?;
        entries.sort_unstable();
        Ok(entries)
    }

    /// Opens a tile with the atlas's calibration and settings.
    pub fn open_tile(&self, tile: &Tile) -> Result<MapFile> {
        let path = self.files.root.join(&tile.file);
        let mut file = MapFile::open(&path, self.files.open(&tile.file)?)?;
        if file.map.model.frame.anchor.is_none() {
            return Err(damaged(&path, "this tile has no geographic anchor"));
        }
        file.map.calibration = self.index.calibration();
        Ok(file)
    }
}
