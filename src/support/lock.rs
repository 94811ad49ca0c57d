//! Takes turns at a file that is replaced by renaming.

use std::fs::{File, Metadata, TryLockError};
use std::path::Path;

use crate::error::{Error, Result};

/// Holds the file that is at `path` until the result is dropped or the process ends, however it
/// ends. `on_wait` is called if another process has it.
pub fn take(path: &Path, on_wait: impl Fn()) -> Result<File> {
    let attempt = || loop {
        let file = File::open(path)?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => {
                on_wait();
                file.lock()?;
            }
            other => other?,
        }
        // Whoever had it may have put another file in its place, and that one is not locked.
        if identity(&file.metadata()?) == identity(&path.metadata()?) {
            return Ok(file);
        }
    };
    attempt().map_err(Error::io(path))
}

#[cfg(unix)]
fn identity(file: &Metadata) -> impl PartialEq + use<> {
    use std::os::unix::fs::MetadataExt;
    (file.dev(), file.ino())
}

#[cfg(not(unix))]
fn identity(file: &Metadata) -> impl PartialEq + use<> {
    (file.len(), file.modified().ok())
}
