//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::Path;

use crate::error::{Error, Result};

/// Lets `fill` write a temporary file beside `path`, syncs it, and renames it into place.
pub fn write(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    try_write(path, fill).map_err(Error::io(path))
}

/// The folder in which `path` lies.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Removes what a writer of `path` left behind when it was killed. No other may be at work on it.
pub fn sweep(path: &Path) {
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let (prefix, entries) =
        (prefix_for(&target), folder_of(&target).read_dir().into_iter().flatten().flatten());
    // One that cannot be removed only takes up room.
    entries
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(&prefix))
        .for_each(|entry| drop(std::fs::remove_file(entry.path())));
}

fn prefix_for(target: &Path) -> String {
    use std::hash::BuildHasher;
    format!(".radiomap-{:016x}-", rustc_hash::FxBuildHasher.hash_one(target.file_name()))
}

fn try_write(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> io::Result<()> {
    let fill_file = |file: &File| {
        let mut buffer = BufWriter::new(file);
        fill(&mut buffer)?;
        buffer.flush()
    };
    let existing = path.metadata().ok();
    // Renaming over a device or a pipe would destroy it.
    if existing.as_ref().is_some_and(|found| !found.is_file()) {
        return fill_file(&File::options().write(true).open(path)?);
    }
    // Write through a symbolic link instead of replacing it.
    let target = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let folder = folder_of(&target);
    let temporary = tempfile::Builder::new()
        .prefix(&prefix_for(&target))
        .make_in(folder, |name| File::create_new(name))?;
    if let Some(found) = existing {
        temporary.as_file().set_permissions(found.permissions())?;
    }
    fill_file(temporary.as_file())?;
    temporary.as_file().sync_all()?;
    temporary.persist(&target)?;
    // Not every system can sync a folder, and the file is whole either way.
    let _ = File::open(folder).and_then(|folder| folder.sync_all());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out");
        write(&path, |out| out.write_all(b"old")).unwrap();
        let failed = write(&path, |out| {
            out.write_all(b"half")?;
            Err(io::Error::other("disk full"))
        });
        assert!(failed.unwrap_err().to_string().contains("disk full"));
        assert_eq!(std::fs::read(&path).unwrap(), b"old");
        assert_eq!(folder.path().read_dir().unwrap().count(), 1);
    }
}
