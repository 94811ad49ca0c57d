//! Opens a map that `radiomap` has built, and locates scans, follows trips and predicts levels
//! on it.
//!
//! Without default features this crate has no C code and uses no threads, files or clock, so it
//! builds for WebAssembly.
//!
//! ```no_run
//! use radiomap_runtime::{Engine, Scan};
//!
//! let engine = Engine::from_bytes(std::fs::read("phone.radiomap")?)?;
//! let mut trip = engine.start_trip("tracker")?;
//! let scan = Scan::new().at_ms(1_000).heard("wifi", "02:1a:11:f0:00:01", -61.0);
//! let fix = trip.locate(&scan)?;
//! println!("{:?}, within {:.0} m", fix.lat_lon, fix.r95_m);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The hidden modules serve the other crates of `radiomap`, and may change in any release.

#![warn(missing_docs)]

#[cfg(test)]
extern crate self as runtime;

mod api;
#[doc(hidden)]
pub mod bundle;
#[doc(hidden)]
pub mod collections;
mod engine;
#[doc(hidden)]
pub mod error;
#[doc(hidden)]
pub mod frame;
#[doc(hidden)]
pub mod geolocate;
#[doc(hidden)]
pub mod gnss;
#[doc(hidden)]
pub mod locate;
#[doc(hidden)]
pub mod map;
#[doc(hidden)]
pub mod math;
#[doc(hidden)]
pub mod parallel;
mod predict;
#[doc(hidden)]
pub mod progress;
#[doc(hidden)]
pub mod scan;
#[doc(hidden)]
pub mod settings;
#[doc(hidden)]
pub mod signal;
#[doc(hidden)]
pub mod spatial;
#[doc(hidden)]
pub mod survey;
#[doc(hidden)]
pub mod table;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod tiles;
#[doc(hidden)]
pub mod walkable;

pub use api::Fix;
pub use engine::{Engine, TripLocator};
pub use error::Error;
pub use locate::{NoFix, Registry};
pub use predict::{Level, LevelQuery, Place};
pub use scan::{Pseudorange, Reading, Scan, Step};
pub use settings::Settings;
