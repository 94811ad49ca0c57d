//! What a GNSS receiver measured at one moment. Like a scan, it holds no surveyed position.

use std::fmt;
use std::sync::Arc;

use nalgebra::Vector3;

use crate::settings::System;

/// How many time scales the systems have between them.
pub const TIME_SCALES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Satellite {
    pub system: System,
    pub number: u8,
}

impl Satellite {
    const LETTERS: [(System, char); 4] =
        [(System::Gps, 'G'), (System::Galileo, 'E'), (System::Beidou, 'C'), (System::Qzss, 'J')];

    /// The system that RINEX gives this letter, if it is one that is used.
    pub fn system_of(letter: char) -> Option<System> {
        Self::LETTERS.iter().find(|known| known.1 == letter).map(|known| known.0)
    }

    /// Satellites of one time scale share the receiver's clock offset.
    pub fn time_scale(self) -> usize {
        match self.system {
            System::Gps | System::Qzss => 0,
            System::Galileo => 1,
            System::Beidou => 2,
        }
    }

    /// For sorting.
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
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Signal {
    pub satellite: Satellite,
    pub range_m: f64,
    pub strength_dbhz: Option<f64>,
    /// The receiver's own idea of its noise.
    pub deviation_m: Option<f64>,
}

/// A signal, and what the ephemeris says of its satellite at the time of sending.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pseudorange {
    pub signal: Signal,
    /// Earth-centred, in the Earth's orientation of that time.
    pub sent_from_m: Vector3<f64>,
    /// How far the satellite's clock is ahead, with relativity.
    pub clock_m: f64,
    pub group_delay_m: f64,
    /// The broadcast accuracy of orbit and clock.
    pub accuracy_m: f64,
}

impl Pseudorange {
    /// What a satellite with a perfect clock would have given.
    pub fn corrected_m(&self) -> f64 {
        self.signal.range_m + self.clock_m - self.group_delay_m
    }
}

/// The broadcast ionosphere: four coefficients of its amplitude, and four of its period.
pub type Klobuchar = [[f64; 4]; 2];

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Epoch {
    /// UTC, as a scan's time.
    pub time_ms: i64,
    /// Since the start of GPS time, which has no leap seconds.
    pub gps_s: f64,
    /// Whether the receiver says that its clock has jumped since the epoch before.
    pub clock_was_reset: bool,
    pub pseudoranges: Arc<[Pseudorange]>,
    pub ionosphere: Option<Klobuchar>,
    /// Earth-centred, from these pseudoranges alone and without the atmosphere.
    pub rough_place_m: Option<Vector3<f64>>,
}
