//! Builds radio maps from wardriving and survey logs, and locates receivers on them.
//!
//! [`Build`] makes a [`RadioMap`]; a map's [`Locator`] turns each [`Scan`] into a [`Fix`]. An
//! [`Engine`] does that for many trips and threads, and for whole trips at once. [`Refresh`] adds
//! new scans to a map. With default features off, no system library is needed.
//!
//! ```no_run
//! use radiomap::{RadioMap, Scan};
//!
//! let map = RadioMap::open("town.radiomap")?;
//! let mut tracker = map.locator("tracker")?;
//! let scan = Scan::new().at_ms(1_000).heard("wifi", "02:1a:11:f0:00:01", -61.0);
//! if let Some(fix) = tracker.locate(&scan) {
//!     println!("{:?}, within {:.0} m", fix.lat_lon, fix.r95_m);
//! }
//! # Ok::<(), radiomap::Error>(())
//! ```

#![warn(missing_docs)]

mod api;
mod cli;
mod export;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod pipeline;
mod plan;
mod report;
#[cfg(test)]
mod schemas;
#[cfg(feature = "serve")]
mod serve;
mod signal;
mod store;
mod tune;
mod validate;

pub use api::{
    Build, Engine, Export, Locator, LocatorInfo, ParquetTable, Place, RadioMap, Refresh, Refreshed,
    Remove, Signal, SurveyData, TestReport, Trip, locators,
};
#[doc(hidden)]
pub use cli::{
    main as run_command_line, main_on as run_command_line_on, main_with as run_command_line_with,
};
pub use pipeline::{ChangedEmitter, Changes, EmitterChange, RefreshReport};
#[doc(hidden)]
pub use pipeline::{Cluster, run_step};
pub use runtime::locate::TimeScope;
pub use runtime::map::{
    Figures, Gate, GateKind, HeldOut, LevelFigures, LocatorResult, PlacementFigures, ScreenedTrip,
    SignalFigures, TileResult, TripOutcome, Validation,
};
pub use runtime::progress::Progress;
pub use runtime::settings::Settings;
pub use runtime::{Error, Fix, NoFix, Pseudorange, Reading, Scan, Step, TripLocator};
