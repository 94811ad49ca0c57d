//! Turns a panic inside a decoder of foreign files into a refusal.
//!
//! Some crates trust the lengths that a file gives, and panic when those lie.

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
        .map_err(|_| "its parts contradict each other".to_owned())?
        .map_err(|error| error.to_string())
}

/// Keeps such a panic off standard error. The hook is the whole process's, so only the binary sets
/// it.
pub fn silence() {
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !IS_GUARDED.get() {
            report(info);
        }
    }));
}
