//! The kinds of measurement that a trip can contain.

use std::ops::{BitAnd, BitOr};

use super::Scan;

/// A set of kinds of measurement: those that some scans contain, or those that a locator uses.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sensors {
    pub radio: bool,
    pub pseudoranges: bool,
}

impl Sensors {
    pub const RADIO: Self = Self { radio: true, pseudoranges: false };
    pub const GNSS: Self = Self { radio: false, pseudoranges: true };
    pub const BOTH: Self = Self { radio: true, pseudoranges: true };

    /// Returns the kinds of measurement in `scans`. Radio always counts, because a scan that heard
    /// nothing is a measurement too.
    pub fn of<'a>(mut scans: impl Iterator<Item = &'a Scan>) -> Self {
        Self { radio: true, pseudoranges: scans.any(Scan::has_pseudoranges) }
    }
}

impl BitAnd for Sensors {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self {
            radio: self.radio && other.radio,
            pseudoranges: self.pseudoranges && other.pseudoranges,
        }
    }
}

impl BitOr for Sensors {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self {
            radio: self.radio || other.radio,
            pseudoranges: self.pseudoranges || other.pseudoranges,
        }
    }
}
