//! An atlas on disk: a folder of tiles and their index. `docs/map-format.md` specifies it.

mod files;
mod store;

use std::fs::File;
use std::ops::Deref;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use runtime::bundle::damaged;
use runtime::error::{Error, Result};
use runtime::map::{AtlasIndex, Record};
use runtime::tiles::{ATLAS_FILE, AtlasFiles, FileKind, StoredAtlas};

pub use files::{put, read_pointer};
pub use store::remove_unused_files;

use crate::store::access::Access;

/// A guard that prevents removal of an atlas's files: a lock on its index, or a temporary folder.
pub type FileGuard = Arc<dyn Send + Sync + RefUnwindSafe>;

/// One version of an atlas. It is unaffected when a refresh replaces the atlas on disk.
pub struct Atlas {
    pub stored: Arc<StoredAtlas>,
    pub index_name: String,
    /// The folders that contain its files. An unsaved atlas has its new files in a separate folder.
    pub roots: Vec<PathBuf>,
    holds: Vec<FileGuard>,
}

impl Deref for Atlas {
    type Target = StoredAtlas;

    fn deref(&self) -> &StoredAtlas {
        &self.stored
    }
}

impl std::fmt::Debug for Atlas {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Atlas").field("index", &self.index_name).finish_non_exhaustive()
    }
}

pub fn is_atlas(path: &Path) -> bool {
    path.join(ATLAS_FILE).is_file()
}

impl Atlas {
    /// Opens the current version and takes a shared lock on its index, which stops a refresh from
    /// removing its tiles.
    pub fn open(path: &Path) -> Result<Self> {
        let root = std::path::absolute(path).map_err(Error::io(path))?;
        let mut name = files::read_pointer(path)?.index;
        loop {
            let file = File::open(root.join(&name));
            // Ignore lock errors, so that reading works on file systems without locks.
            file.iter().for_each(|file| drop(file.lock_shared()));
            // A refresh may have removed this index before the lock was taken.
            let current = files::read_pointer(path)?.index;
            if current == name {
                let hold = file.map_err(|error| damaged(&path.join(&name), error))?;
                return Self::of_index(name, vec![root], vec![Arc::new(hold)]);
            }
            name = current;
        }
    }

    /// Opens the version with this index file.
    pub fn of_index(
        index_name: String,
        roots: Vec<PathBuf>,
        holds: Vec<FileGuard>,
    ) -> Result<Self> {
        let stored = StoredAtlas::of_index(files_in(roots.clone(), holds.clone()), &index_name)?;
        Ok(Self { stored: Arc::new(stored), index_name, roots, holds })
    }

    /// Creates an unsaved version by writing `index` into `root`, which contains the new files. All
    /// other files come from `old`.
    pub fn stage(
        index: &AtlasIndex,
        root: &Path,
        hold: FileGuard,
        old: Option<&Self>,
    ) -> Result<Self> {
        let content = serde_json::to_vec(index).expect("it is plain data");
        let (mut roots, mut holds) = (vec![root.to_owned()], vec![hold]);
        if let Some(old) = old {
            roots.extend(old.roots.iter().cloned());
            holds.extend(old.holds.iter().cloned());
        }
        Self::of_index(put(FileKind::Index, root, &content)?, roots, holds)
    }

    pub fn path_of(&self, name: &str) -> PathBuf {
        path_in(&self.roots, name)
    }

    pub fn read_record(&self) -> Result<Record> {
        Ok(super::read(&self.path_of(&self.index.record))?.record)
    }

    /// Fails if a file is missing. This is fast, because no file is read.
    pub fn require_files(&self) -> Result<()> {
        let missing =
            self.index.files().map(|name| self.path_of(name)).find(|path| !path.is_file());
        missing.map_or(Ok(()), |path| Err(damaged(&path, "this file is missing")))
    }

    /// Verifies the checksum of every file.
    pub fn check(&self) -> Result<()> {
        use rayon::prelude::*;
        self.require_files()?;
        let names: std::collections::BTreeSet<&str> = self.index.files().collect();
        names.into_par_iter().try_for_each(|name| files::check_content(&self.path_of(name), name))
    }

    /// Saves the atlas atomically at `path`, replacing any map or atlas that is there.
    pub fn save(&self, path: &Path, access: Option<Access>) -> Result<()> {
        store::save(&self.index, &self.index_name, |name| self.path_of(name), path, access)
    }
}

/// Returns the files in `roots`, which keep `holds` for as long as they can be opened.
pub fn files_in(roots: Vec<PathBuf>, holds: Vec<FileGuard>) -> AtlasFiles {
    AtlasFiles::new(roots[roots.len() - 1].clone(), move |name| {
        let _held = &holds;
        File::open(path_in(&roots, name))
    })
}

fn path_in(roots: &[PathBuf], name: &str) -> PathBuf {
    let mut paths = roots.iter().map(|root| root.join(name));
    paths.find(|path| path.exists()).unwrap_or_else(|| roots[roots.len() - 1].join(name))
}
