//! Progress reporting and cancellation for long jobs. The library itself never prints.

use crate::error::{Error, Result};

/// Observes a build, refresh or validation, and can cancel it. It may be called from any thread.
pub trait Progress: Sync {
    /// Called when a stage begins. `steps` is its number of steps, or zero if that is unknown.
    fn begin(&self, _stage: &str, _steps: usize) {}

    /// Called when `steps` more steps of the current stage are done.
    fn advance(&self, _steps: usize) {}

    /// Called when the current stage ends, with a description of its outcome.
    fn end(&self, _outcome: &str) {}

    /// Polled often. Once true, it must stay true, and the job ends with [`Error::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl dyn Progress + '_ {
    pub fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

/// Reports nothing, and never cancels.
pub struct Silent;

impl Progress for Silent {}

/// A wrapper for work inside a stage, which reports nothing but forwards cancellation.
pub struct Quiet<'a>(pub &'a dyn Progress);

impl Progress for Quiet<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}
