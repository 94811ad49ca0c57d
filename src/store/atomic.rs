//! Writes files and folders atomically, so that they appear complete or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use ingest::leftovers::TempPathGuard;
use runtime::error::{Error, Result};
use tempfile::{NamedTempFile, TempDir};

use super::access::{Access, make_private_folder};

/// The prefix of every temporary file's name.
const PREFIX: &str = ".radiomap-";

/// Lets `fill` write a temporary file beside `path`, syncs it, and renames it into place.
pub fn write(
    path: &Path,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    write_with(path, None, fill)
}

/// Like [`write()`], but gives the file this `access`, instead of that of the file it replaces.
pub fn write_with(
    path: &Path,
    access: Option<Access>,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> Result<()> {
    try_write(path, access, fill).map_err(Error::io(path))
}

/// Returns the folder that contains `path`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Removes the temporary files left by a killed writer of `path`. No other writer may be active.
pub fn remove_stale_temporaries(path: &Path) {
    let target = target_of(path);
    remove_all_named(folder_of(&target), &prefix_for(&target));
}

/// Like [`sweep`], for every file in a folder.
pub fn sweep_folder(folder: &Path) {
    remove_all_named(folder, PREFIX);
}

fn remove_all_named(folder: &Path, prefix: &str) {
    // Errors are ignored, because a leftover file only wastes space.
    let entries = folder.read_dir().into_iter().flatten().flatten();
    entries
        .filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix))
        .for_each(|entry| remove(&entry.path()));
}

fn remove(path: &Path) {
    drop(std::fs::remove_file(path).or_else(|_| std::fs::remove_dir_all(path)));
}

/// Like [`write`], for a folder. It can replace a file or an empty folder.
pub fn write_folder(path: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    let target = target_of(path);
    let make =
        || tempfile::Builder::new().prefix(&prefix_for(&target)).tempdir_in(folder_of(&target));
    let (temporary, _guard) = TempPathGuard::make(make, TempDir::path).map_err(Error::io(path))?;
    make_private_folder(temporary.path()).map_err(Error::io(path))?;
    let new = temporary.path().join("new");
    std::fs::create_dir(&new).map_err(Error::io(path))?;
    fill(&new)?;
    let moved =
        if target.is_file() { exchange(&new, &target) } else { std::fs::rename(&new, &target) };
    moved.map_err(Error::io(path))?;
    sync_folder(folder_of(&target));
    Ok(())
}

/// Replaces a file with a folder, which a plain rename cannot do. This is atomic only on Linux and
/// macOS, and only if the file system supports exchanging two paths.
fn exchange(folder: &Path, file: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        if renameat_with(CWD, folder, CWD, file, RenameFlags::EXCHANGE).is_ok() {
            return Ok(());
        }
    }
    // Move the file to a name that `sweep` ignores, so that it survives a kill between the renames.
    let aside = file.with_extension("before-atlas");
    std::fs::rename(file, &aside)?;
    match std::fs::rename(folder, file) {
        Ok(()) => std::fs::remove_file(&aside),
        Err(error) => std::fs::rename(&aside, file).and(Err(error)),
    }
}

/// Syncs a folder, ignoring errors: not every system can, and its files are complete either way.
pub fn sync_folder(folder: &Path) {
    drop(File::open(folder).and_then(|folder| folder.sync_all()));
}

fn prefix_for(target: &Path) -> String {
    use std::hash::BuildHasher;
    format!("{PREFIX}{:016x}-", rustc_hash::FxBuildHasher.hash_one(target.file_name()))
}

/// Fails, as [`write`] would, if no file can be created in the folder of `path`.
pub fn check_writable(path: &Path) -> Result<()> {
    if is_stream(path) {
        return Ok(());
    }
    let problem = |error| format!("its folder cannot be written to ({error}); choose another");
    temporary_for(&target_of(path))
        .map(drop)
        .map_err(|error| Error::input(path, problem(error.kind())))
}

/// Returns `path`, followed by each target in its chain of symbolic links.
fn links_from(path: &Path) -> impl Iterator<Item = PathBuf> {
    const MAX_LINKS: usize = 40;
    let follow = |link: &PathBuf| Some(folder_of(link).join(link.read_link().ok()?));
    std::iter::successors(Some(path.to_owned()), follow).take(MAX_LINKS)
}

/// Returns the final target of `path`, so that writing preserves symbolic links. It need not exist.
pub fn target_of(path: &Path) -> PathBuf {
    links_from(path).last().unwrap_or_default()
}

/// Returns the file descriptor that a path such as `/dev/stdout` refers to.
fn descriptor_of(path: &Path) -> Option<u32> {
    let is_descriptor =
        |link: &PathBuf| ["/dev/fd", "/proc/self/fd"].map(Path::new).contains(&folder_of(link));
    links_from(path).find(is_descriptor)?.file_name()?.to_str()?.parse().ok()
}

/// Whether `path` is a device, a pipe or an open file descriptor, which a rename would destroy.
pub fn is_stream(path: &Path) -> bool {
    descriptor_of(path).is_some()
        || path.metadata().is_ok_and(|metadata| !metadata.is_file() && !metadata.is_dir())
}

fn open_stream(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    if descriptor_of(path) == Some(1) {
        // A duplicate descriptor shares its file offset with whatever the shell writes next.
        return std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned().map(File::from);
    }
    File::options().append(true).open(path)
}

fn temporary_for(target: &Path) -> io::Result<(NamedTempFile, TempPathGuard)> {
    let make = || {
        tempfile::Builder::new()
            .prefix(&prefix_for(target))
            .make_in(folder_of(target), |name| File::create_new(name))
    };
    TempPathGuard::make(make, NamedTempFile::path)
}

fn try_write(
    path: &Path,
    access: Option<Access>,
    fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
) -> io::Result<()> {
    let fill_file = |file: &File| {
        let mut buffer = BufWriter::new(file);
        fill(&mut buffer)?;
        buffer.flush()
    };
    if is_stream(path) {
        return fill_file(&open_stream(path)?);
    }
    let target = target_of(path);
    let (temporary, _guard) = temporary_for(&target)?;
    // A new file gets the default permissions, which the temporary file was created with.
    let access = access.or(Access::of(&target)).or(Access::of(temporary.path()));
    let apply = |access: Access| drop(access.apply_to(temporary.as_file()));
    access.map(Access::for_owner_only).into_iter().for_each(apply);
    fill_file(temporary.as_file())?;
    access.into_iter().for_each(apply);
    temporary.as_file().sync_all()?;
    temporary.persist(&target)?;
    sync_folder(folder_of(&target));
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
