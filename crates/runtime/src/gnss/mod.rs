//! Turns raw pseudoranges and broadcast ephemerides into position likelihoods and fixes.
//! `docs/gnss.md` describes the models.

mod atmosphere;
mod clock;
mod clock_filters;
mod corrected;
mod ephemeris;
mod navigation;
mod receiver;
mod rough;
mod time;

pub use atmosphere::{Bearing, ionosphere_m, troposphere_m};
pub use clock::{Clock, ClockJumpDetector};
pub use clock_filters::ClockFilters;
pub use corrected::{CorrectedEpoch, Gaussian, GnssFix, Range};
pub use ephemeris::Ephemeris;
pub use navigation::{Broadcast, EphemerisError, Navigation};
pub use receiver::{Receiver, usable_pseudoranges};
pub use rough::{screen, signal_path};
pub use time::{GpsTime, WEEK_NS};

pub const LIGHT_MPS: f64 = 299_792_458.0;
const EARTH_TURN_RAD_PER_S: f64 = 7.292_115_146_7e-5;

#[cfg(test)]
#[path = "../../../fixtures/src/satellites.rs"]
pub mod tests;
