//! Writes tables as Parquet, and reads those of a map. A data-frame library would double the build
//! time.

use std::io::{self, Write};

use super::Table;
use crate::parallel;

mod encodings;
mod input;
mod read;
#[cfg(test)]
mod tests;
mod thrift;
#[cfg(feature = "toolchain")]
mod write;

pub use read::ParquetFile;
#[cfg(feature = "toolchain")]
pub use write::write_parts;

#[derive(Clone, Copy, PartialEq)]
pub enum CompressionEffort {
    /// Zstandard, which is the fastest but needs a C library for that.
    Quick,
    /// gzip, which is read quickly on any platform.
    Portable,
    /// gzip, with the best encoding for each column.
    Smallest,
}

pub fn write(table: &Table, out: impl Write + Send) -> io::Result<()> {
    write_parts(1, |_| table, CompressionEffort::Quick, out)
}

#[cfg(not(feature = "toolchain"))]
pub fn write_parts<T>(
    _: usize,
    _: impl Fn(usize) -> T,
    _: CompressionEffort,
    _: impl Write,
) -> io::Result<()> {
    Err(io::Error::other("writing needs the feature `toolchain` of radiomap-runtime"))
}

/// Returns the number of row groups to process at once, which is enough to keep every core busy.
fn groups_at_once() -> usize {
    2 * parallel::thread_count() - 1
}
