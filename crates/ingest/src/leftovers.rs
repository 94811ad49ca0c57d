//! Removes temporary files when the program is interrupted by a signal.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn paths() -> MutexGuard<'static, Vec<PathBuf>> {
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Registers a file or folder for removal on interruption, until this guard is dropped.
pub struct TempPathGuard(PathBuf);

impl TempPathGuard {
    /// Creates a file or folder and registers it under one lock, so no interruption can intervene.
    pub fn make<T, E>(
        make: impl FnOnce() -> Result<T, E>,
        path_of: fn(&T) -> &Path,
    ) -> Result<(T, Self), E> {
        let mut paths = paths();
        let made = make()?;
        let path = path_of(&made).to_owned();
        paths.push(path.clone());
        Ok((made, Self(path)))
    }

    pub fn note(path: &Path) -> Self {
        paths().push(path.to_owned());
        Self(path.to_owned())
    }
}

impl Drop for TempPathGuard {
    fn drop(&mut self) {
        paths().retain(|path| *path != self.0);
    }
}

/// Installs the signal handlers. They are process-wide, so only the binary calls this.
#[cfg(unix)]
pub fn remove_on_interruption() {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    // Keep ignoring the signals that `nohup` or a shell's background job ignores. Only Linux
    // reports which those are; elsewhere, assume SIGHUP.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let ignored = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    let is_handled = |signal: &i32| ignored.unwrap_or(1 << (SIGHUP - 1)) >> (signal - 1) & 1 == 0;
    let handled = [SIGHUP, SIGINT, SIGTERM].into_iter().filter(is_handled);
    let Ok(mut signals) = signal_hook::iterator::Signals::new(handled) else { return };
    std::thread::spawn(move || {
        for signal in signals.forever() {
            // Hold the lock until the process ends, so that no new temporary file is created.
            let paths = paths();
            for path in paths.iter().rev() {
                drop(std::fs::remove_file(path).or_else(|_| std::fs::remove_dir_all(path)));
            }
            drop(signal_hook::low_level::emulate_default_handler(signal));
        }
    });
}

#[cfg(not(unix))]
pub fn remove_on_interruption() {}
