//! Tables to Parquet and back. No other module sees the `parquet` crate's readers and writers.

mod read;
mod write;

pub use read::{read, read_parts};
pub use write::{write, write_parts};
