//! The `errors` layer: the validation's positioning errors, which `report` and `plan` use.

use crate::frame::Position;

pub const ERRORS_LAYER: &str = "errors";
/// An error distribution is stored as its quantiles from 0 to 1, in this many equal steps.
pub const QUANTILE_STEPS: usize = 200;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Errors {
    /// The labels of the held-out trips.
    pub trips: Vec<String>,
    /// The test scans, sorted by trip.
    pub scans: Vec<TestScan>,
    /// The best locator of each time scope (one scan, the trip so far, the whole trip), best first.
    pub finalists: Vec<BestLocatorFixes>,
    /// The error distribution of every locator that ran.
    pub distributions: Vec<Distribution>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TestScan {
    /// An index into [`Errors::trips`].
    pub trip: u32,
    pub truth: Position,
    /// Whether the tested map had scans nearby. Format 1 does not store this.
    pub is_on_surveyed_ground: Option<bool>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BestLocatorFixes {
    pub locator: String,
    /// The fix for each test scan.
    pub fixes: Vec<Option<Position>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Distribution {
    pub locator: String,
    /// The quantiles of the error. A scan without a fix counts as an infinite error, and infinite
    /// quantiles are omitted, so the list can be short.
    pub quantiles_m: Vec<f32>,
}

impl Errors {
    /// Returns each test scan with the error of `finalist` in metres, if it had a fix.
    pub fn of<'a>(
        &'a self,
        finalist: &'a BestLocatorFixes,
    ) -> impl Iterator<Item = (&'a TestScan, Option<f64>)> + Clone {
        let scans = self.scans.iter().zip(&finalist.fixes);
        scans.map(|(scan, fix)| (scan, fix.map(|fix| fix.distance_m(&scan.truth))))
    }
}
