//! An inter-process lock for a file that is replaced by renaming.
//!
//! The lock is held on a separate file beside it, because NFS locks only files that are open for
//! writing, and Windows does not allow a locked file to be read or replaced.

use std::fs::{File, Metadata, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use ingest::leftovers::TempPathGuard;
use runtime::error::{Error, Result};

use super::atomic;

/// A lock that is held until it is dropped or the process ends, even by a crash.
pub struct Lock {
    path: PathBuf,
    leftover: Option<TempPathGuard>,
    _file: File,
}

impl Drop for Lock {
    fn drop(&mut self) {
        self.leftover = None;
        // If the lock file cannot be removed, the next job reuses it.
        drop(std::fs::remove_file(&self.path));
    }
}

/// Acquires the lock for `guarded`. Calls `on_wait` before blocking if another process holds it.
pub fn take(guarded: &Path, on_wait: impl Fn()) -> Result<Lock> {
    acquire(guarded, |file| {
        on_wait();
        file.lock()
    })
}

pub fn take_if_free(guarded: &Path) -> Option<Lock> {
    acquire(guarded, |_| Err(io::ErrorKind::WouldBlock.into())).ok()
}

fn acquire(guarded: &Path, wait_for: impl Fn(&File) -> io::Result<()>) -> Result<Lock> {
    let target = atomic::target_of(guarded);
    let name = target.file_name().unwrap_or_default().to_string_lossy();
    let path = target.with_file_name(format!(".{name}.lock"));
    let attempt = || loop {
        // Another user's lock file may be read-only, but on a local disk it can still be locked.
        let file = File::options().append(true).read(true).create(true).open(&path);
        let file = file.or_else(|error| File::open(&path).map_err(|_| error))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => wait_for(&file)?,
            other => other?,
        }
        // Retry if the previous holder removed the file, as another job may have created a new one.
        let locked = identity(&file.metadata()?);
        if path.metadata().is_ok_and(|now| identity(&now) == locked) {
            return io::Result::Ok(file);
        }
    };
    let file = attempt().map_err(Error::io(&path))?;
    Ok(Lock { leftover: Some(TempPathGuard::note(&path)), path, _file: file })
}

#[cfg(unix)]
fn identity(file: &Metadata) -> impl PartialEq + use<> {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> impl PartialEq + use<> {
    (file.created().ok(), file.modified().ok())
}
