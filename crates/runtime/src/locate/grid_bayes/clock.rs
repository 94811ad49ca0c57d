//! Tracks when a trip's readings were made, and how long the trip has been without any.
//!
//! The filters use the time of the readings, not that of the scans. A cached scan therefore adds
//! nothing, and a delayed one applies to the receiver's position when it was measured.

use super::pace::PaceEstimator;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;

/// Below this speed, the coasting limit grows from `locate.max_gap_s` by up to `MAX_GAP_FACTOR`.
const VEHICLE_SPEED_MPS: f64 = 8.0;
const MAX_GAP_FACTOR: f64 = 5.0;

/// The timing of one scan.
#[derive(Clone, Copy, Debug)]
pub struct ScanTimes {
    /// The time from the previous scan's readings to this scan's readings.
    pub elapsed_s: f64,
    /// The time from the readings to the scan's timestamp.
    pub lag_s: f64,
    /// The fraction of the scan's information that is not repeated from earlier scans.
    pub novelty: f64,
    /// The time since the last locatable scan: zero for such a scan, and infinite before the first.
    pub unmeasured_s: f64,
    pub is_measured: bool,
    /// Whether `unmeasured_s` is so long that the trip has probably left the map.
    pub is_lost: bool,
    /// The factor, at least one, by which the receiver is faster than the map's motion model.
    pub pace: f64,
}

impl ScanTimes {
    /// The times before a trip's first scan.
    pub const START: Self = Self {
        elapsed_s: 0.0,
        lag_s: 0.0,
        novelty: 0.0,
        unmeasured_s: f64::INFINITY,
        is_measured: false,
        is_lost: true,
        pace: 1.0,
    };

    /// Returns the share of the receiver's speed that the motion model was not tuned for.
    pub fn untuned_share(&self) -> f64 {
        1.0 - self.pace.recip()
    }
}

#[derive(Clone)]
pub struct TripClock {
    /// How long the trackers coast through scans of unknown emitters.
    pub max_coast_s: f64,
    last: ScanTimes,
    pace: PaceEstimator,
}

impl TripClock {
    pub fn new(context: &LocatorContext) -> Self {
        let gap_factor =
            (VEHICLE_SPEED_MPS / context.model.motion.speed_mps).clamp(1.0, MAX_GAP_FACTOR);
        Self {
            max_coast_s: gap_factor * context.settings.locate.max_gap_s,
            last: ScanTimes::START,
            pace: PaceEstimator::new(&context.model.motion),
        }
    }

    /// Advances the clock by one scan. `lag_s` is `None` if the scan cannot be located on the map.
    /// `fix` is the scan's single-scan fix.
    pub fn next(
        &mut self,
        since_last_scan_s: f64,
        lag_s: Option<f64>,
        fix: Option<&Estimate>,
    ) -> ScanTimes {
        let is_measured = lag_s.is_some();
        let unmeasured_s =
            if is_measured { 0.0 } else { self.last.unmeasured_s + since_last_scan_s };
        let (mut lag_s, mut elapsed_s) = (lag_s.unwrap_or(0.0), since_last_scan_s);
        if !self.last.is_lost {
            // The readings' time never runs backwards.
            lag_s = lag_s.min(self.last.lag_s + since_last_scan_s);
            elapsed_s = (since_last_scan_s + (self.last.lag_s - lag_s)).max(0.0);
        }
        let novelty =
            if elapsed_s < since_last_scan_s { elapsed_s / since_last_scan_s } else { 1.0 };
        let is_lost = unmeasured_s > self.max_coast_s;
        let pace = self.pace.next(elapsed_s, fix);
        self.last =
            ScanTimes { elapsed_s, lag_s, novelty, unmeasured_s, is_measured, is_lost, pace };
        self.last
    }
}
