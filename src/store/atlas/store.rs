//! Saves an atlas to its folder, and removes files that are no longer in use.

use std::collections::BTreeSet;
use std::fs::{self, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use runtime::error::{Error, Result};
use runtime::map::AtlasIndex;
use runtime::tiles::{FOLDERS, FileKind, Pointer, is_atlas_file_name};

use super::{files, is_atlas};
use crate::store::access::Access;
use crate::store::atomic;

/// Saves an atlas at `path`. `source_of` returns the current location of each of its files. The
/// caller must hold the write lock for `path`.
pub fn save(
    index: &AtlasIndex,
    index_name: &str,
    source_of: impl Fn(&str) -> PathBuf,
    path: &Path,
    access: Option<Access>,
) -> Result<()> {
    let fill = |root: &Path| {
        for folder in FOLDERS.map(|name| root.join(name)) {
            fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
        }
        for name in index.files().collect::<BTreeSet<_>>() {
            add_file(&source_of(name), &root.join(name))?;
        }
        // Readers lock the index file, so it must not be hard-linked to another atlas or replaced.
        if files::read_index(root, index_name).is_err() {
            copy(&source_of(index_name), &root.join(index_name))?;
        }
        for name in index.files().chain([index_name, ""]).chain(FOLDERS) {
            // A file of another owner keeps its permissions, but the folder still protects it.
            access
                .iter()
                .for_each(|to| drop(File::open(root.join(name)).and_then(|it| to.apply_to(&it))));
        }
        FOLDERS.iter().for_each(|name| atomic::sync_folder(&root.join(name)));
        files::write_pointer(root, index_name, access)
    };
    if is_atlas(path) {
        let outcome = fill(path);
        remove_unused_files(path);
        outcome
    } else if path.read_dir().is_ok_and(|mut entries| entries.next().is_some()) {
        Err(Error::input(
            path,
            "is a folder that contains other files and no atlas; choose another name",
        ))
    } else {
        atomic::write_folder(path, fill)
    }
}

/// Hard-links or copies a file. An existing file is replaced, which repairs it if it was damaged.
fn add_file(from: &Path, to: &Path) -> Result<()> {
    let is_same =
        to.canonicalize().is_ok_and(|to| from.canonicalize().is_ok_and(|from| from == to));
    if is_same || fs::hard_link(from, to).is_ok() { Ok(()) } else { copy(from, to) }
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    let mut source = File::open(from).map_err(Error::io(from))?;
    atomic::write(to, |out| io::copy(&mut source, out).map(drop))
}

/// Removes the files that are referenced neither by the current index nor by an index that a reader
/// has locked. The caller must hold the write lock for `root`. Failures are ignored, because
/// leftover files only waste space.
pub fn remove_unused_files(root: &Path) {
    let Ok(Pointer { index: current, .. }) = files::read_pointer(root) else { return };
    let mut names = Vec::new();
    for folder in FOLDERS {
        atomic::sweep_folder(&root.join(folder));
        let entries = root.join(folder).read_dir().into_iter().flatten().flatten();
        names.extend(
            entries.map(|entry| format!("{folder}/{}", entry.file_name().to_string_lossy())),
        );
    }
    atomic::sweep_folder(root);
    names.retain(|name| is_atlas_file_name(name));
    let mut needed = BTreeSet::new();
    for name in names.iter().filter(|name| FileKind::Index.is_name(name)) {
        if *name == current || !remove_unless_locked(&root.join(name)) {
            let Ok(index) = files::read_index(root, name) else { return };
            needed.extend(index.files().chain([&**name]).map(str::to_owned));
        }
    }
    for name in names.iter().filter(|name| !needed.contains(*name)) {
        drop(fs::remove_file(root.join(name)));
    }
}

fn remove_unless_locked(index: &Path) -> bool {
    // NFS grants an exclusive lock only on a file that is open for writing.
    let file = File::options().read(true).write(true).open(index).or_else(|_| File::open(index));
    file.is_ok_and(|file| {
        !matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && fs::remove_file(index).is_ok()
    })
}
