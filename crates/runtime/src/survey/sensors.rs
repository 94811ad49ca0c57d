//! The kinds of measurement that a trip can contain.

use std::ops::{BitAnd, BitOr};

use serde::{Deserialize, Serialize};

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

/// A set of the measurements that refine a radio fix. Each set has error radii of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Aids {
    pub ranges: bool,
    pub steps: bool,
}

impl Aids {
    pub const NONE: Self = Self { ranges: false, steps: false };
    pub const RANGES: Self = Self { ranges: true, steps: false };
    pub const STEPS: Self = Self { ranges: false, steps: true };
    pub const BOTH: Self = Self { ranges: true, steps: true };
    pub const ALL: [Self; 4] = [Self::NONE, Self::RANGES, Self::STEPS, Self::BOTH];

    pub fn of<'a>(mut scans: impl Iterator<Item = &'a Scan> + Clone) -> Self {
        Self {
            ranges: scans
                .clone()
                .flat_map(Scan::readings)
                .any(|reading| reading.ranging.is_present()),
            steps: scans.any(|scan| !scan.steps().is_empty()),
        }
    }

    /// Returns the subsets of this set, with the empty one first and the whole set last.
    pub fn subsets(self) -> impl Iterator<Item = Self> {
        Self::ALL
            .into_iter()
            .filter(move |aids| (self.ranges || !aids.ranges) && (self.steps || !aids.steps))
    }

    /// Returns this set's index in [`Aids::ALL`].
    pub fn index(self) -> usize {
        usize::from(self.ranges) + 2 * usize::from(self.steps)
    }

    /// Returns the name of a locator with these aids, such as `tracker+steps`.
    pub fn key(self, locator: &str) -> String {
        format!("{locator}{}", ["", "+ranges", "+steps", "+ranges+steps"][self.index()])
    }
}
