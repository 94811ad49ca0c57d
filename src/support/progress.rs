//! How long work tells its caller where it is, and learns that it should stop. The library itself
//! never prints.

use crate::error::{Error, Result};

/// Follows a build, a refresh or a validation, and can cancel it. Any thread may call it.
pub trait Progress: Sync {
    /// A stage of `steps` steps begins; zero if their number is unknown.
    fn begin(&self, _stage: &str, _steps: usize) {}

    /// `steps` more steps of the current stage are done.
    fn advance(&self, _steps: usize) {}

    /// The current stage is over, with this outcome in words.
    fn end(&self, _outcome: &str) {}

    /// Asked often. Once it is true it must stay so, and the job ends with [`Error::Cancelled`].
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl dyn Progress + '_ {
    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }
}

/// Reports nothing, and never cancels.
pub struct Silent;

impl Progress for Silent {}

/// For work inside a stage: it reports nothing, but can be cancelled.
pub struct Quiet<'a>(pub &'a dyn Progress);

impl Progress for Quiet<'_> {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }
}
