//! Screens each trip for wrong positions and dates, before it can affect the map.
//!
//! Shifted positions are self-consistent, so only other trips can reveal them. Each scan is matched
//! to the scans of other days and receivers that heard the most alike. No fitted map is needed, so
//! a build and a refresh screen in the same way.

pub mod dates;
pub mod matching;
pub mod positions;
pub mod sketch;
