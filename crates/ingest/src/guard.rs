//! Converts a panic inside a third-party file decoder into an error.
//!
//! Some crates trust the lengths stored in a file, and panic when those are wrong.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};

thread_local! {
    static IS_GUARDED: Cell<bool> = const { Cell::new(false) };
}

pub fn decoding<T, E: ToString>(decode: impl FnOnce() -> Result<T, E>) -> Result<T, String> {
    let was_guarded = IS_GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    IS_GUARDED.set(was_guarded);
    outcome
        .map_err(|_| "its structure is inconsistent".to_owned())?
        .map_err(|error| error.to_string())
}

/// Stops guarded panics from being printed. The hook is process-wide, so only the binary sets it.
pub fn silence() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !IS_GUARDED.get() {
            report(info);
        }
    }));
}
