//! Writes tables as Parquet, and reads those of a map. A data-frame library would double the build
//! time.

use crate::parallel;

mod encodings;
mod input;
mod read;
#[cfg(test)]
mod tests;
mod thrift;
mod write;

pub use read::ParquetFile;
pub use write::{CompressionEffort, write, write_parts};

/// Returns the number of row groups to process at once, which is enough to keep every core busy.
fn groups_at_once() -> usize {
    2 * parallel::thread_count() - 1
}
