//! The measurements of a GNSS receiver at one moment. Like a scan, an epoch has no surveyed
//! position.

use std::fmt;
use std::sync::Arc;

use nalgebra::Vector3;
use serde::{Deserialize, Serialize};

use crate::settings::System;

/// The number of distinct time scales among the supported satellite systems.
pub const TIME_SCALES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Satellite {
    pub system: System,
    pub number: u8,
}

impl Satellite {
    const LETTERS: [(System, char); 4] =
        [(System::Gps, 'G'), (System::Galileo, 'E'), (System::Beidou, 'C'), (System::Qzss, 'J')];

    /// Returns the system with this RINEX letter, if it is supported.
    pub fn system_of(letter: char) -> Option<System> {
        Self::LETTERS.iter().find(|known| known.1 == letter).map(|known| known.0)
    }

    /// Returns the index of the time scale. Satellites on one scale share a receiver clock offset.
    pub fn time_scale(self) -> usize {
        match self.system {
            System::Gps | System::Qzss => 0,
            System::Galileo => 1,
            System::Beidou => 2,
        }
    }

    /// Returns a sort key.
    pub fn key(self) -> (u8, u8) {
        (self.system as u8, self.number)
    }
}

impl fmt::Display for Satellite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = Self::LETTERS.iter().find(|known| known.0 == self.system);
        write!(f, "{}{:02}", letter.map_or('?', |known| known.1), self.number)
    }
}

/// One satellite's signal, as the receiver logged it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    pub satellite: Satellite,
    pub range_m: f64,
    pub strength_dbhz: Option<f64>,
    /// The standard deviation of the pseudorange, as estimated by the receiver.
    pub deviation_m: Option<f64>,
}

/// A signal, with its satellite's state at the time of transmission according to the ephemeris.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Pseudorange {
    pub signal: Signal,
    /// The satellite's position, in the Earth-fixed (ECEF) frame at the time of transmission.
    pub sent_from_m: Vector3<f64>,
    /// The satellite's clock offset, positive if ahead, including the relativistic correction.
    pub clock_m: f64,
    pub group_delay_m: f64,
    /// The broadcast accuracy of orbit and clock.
    pub accuracy_m: f64,
}

impl Pseudorange {
    /// Returns the pseudorange corrected for the satellite's clock offset and group delay.
    pub fn corrected_m(&self) -> f64 {
        self.signal.range_m + self.clock_m - self.group_delay_m
    }
}

/// The broadcast ionosphere model: four amplitude coefficients and four period coefficients.
pub type Klobuchar = [[f64; 4]; 2];

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Epoch {
    /// The time in UTC, on the same scale as a scan's time.
    pub time_ms: i64,
    /// Seconds since the GPS epoch. GPS time has no leap seconds.
    pub gps_s: f64,
    /// Whether the receiver reported a clock discontinuity since the previous epoch.
    pub clock_was_reset: bool,
    pub pseudoranges: Arc<[Pseudorange]>,
    pub ionosphere: Option<Klobuchar>,
    /// An approximate ECEF position from these pseudoranges alone, without atmospheric corrections.
    pub approximate_ecef_m: Option<Vector3<f64>>,
}
