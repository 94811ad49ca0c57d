//! Converts tables to and from Parquet. No other module uses the `parquet` crate's I/O.
//!
//! A data-frame library would double the build time.

use crate::parallel;

mod read;
mod write;

pub use read::{read, read_parts};
pub use write::{CompressionEffort, write, write_parts};

/// Returns the number of row groups to process at once, which is enough to keep every core busy.
fn groups_at_once() -> usize {
    2 * parallel::thread_count()
}
