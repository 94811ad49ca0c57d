//! Text parsing shared by all log readers: lines, fields, column names, numbers and times.

mod counts;
mod delimited;
mod fields;
mod header;
mod lines;
pub mod number;
mod sample;
mod time;
mod time_parts;
mod zone;

pub use counts::EARLIEST_LOG_MS;
pub use delimited::Delimited;
pub use fields::Fields;
pub use header::Header;
pub use lines::Lines;
pub use sample::Sample;
pub use time::Clock;
