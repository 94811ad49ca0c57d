//! The crate's error type. Every message names the problem and, where there is one, the remedy.

use std::path::{Path, PathBuf};

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written.
    #[error("{}: {source}", path.display())]
    #[non_exhaustive]
    Io {
        /// The file.
        path: PathBuf,
        /// The underlying I/O error.
        source: std::io::Error,
    },
    /// An input file cannot be used as it is.
    #[error("{}{}: {problem}", path.display(), line.map(|n| format!(":{n}")).unwrap_or_default())]
    #[non_exhaustive]
    Input {
        /// The file.
        path: PathBuf,
        /// The line number, counted from 1, if the problem is on a particular line.
        line: Option<u64>,
        /// A description of the problem and its remedy.
        problem: String,
    },
    /// A setting is unknown or has a value that it cannot take.
    #[error("setting `{key}`: {problem}")]
    #[non_exhaustive]
    Setting {
        /// The setting's dotted name.
        key: String,
        /// A description of the problem and its remedy.
        problem: String,
    },
    /// Each input is valid, but the request cannot be met with them.
    #[error("{0}")]
    Unusable(String),
    /// An external resource, such as a network address, is unavailable. A retry may succeed.
    #[error("{0}")]
    Unavailable(String),
    /// A map was built or tested, but failed a limit in the `gate` settings.
    #[error("a gate failed: {0}")]
    GateFailed(String),
    /// The caller's [`Progress`](root::Progress) asked the job to stop.
    #[error("the job was cancelled")]
    Cancelled,
}

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[doc(hidden)]
impl Error {
    pub fn io(path: &Path) -> impl Fn(std::io::Error) -> Self {
        move |source| Self::Io { path: path.to_owned(), source }
    }

    pub fn input(path: &Path, problem: impl ToString) -> Self {
        Self::Input { path: path.to_owned(), line: None, problem: problem.to_string() }
    }

    pub fn at_line(path: &Path, line: u64, problem: impl ToString) -> Self {
        Self::Input { path: path.to_owned(), line: Some(line), problem: problem.to_string() }
    }

    pub fn setting(key: &str, problem: impl ToString) -> Self {
        Self::Setting { key: key.to_owned(), problem: problem.to_string() }
    }
}
