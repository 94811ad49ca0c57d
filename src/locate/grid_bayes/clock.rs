//! When a trip's readings were made, and for how long it has gone without any.
//!
//! The filters run on the time of the readings and not on that of the scans. So a cached scan adds
//! nothing, and a late one counts for where the receiver then was.

use crate::locate::context::LocatorContext;

/// A slower receiver takes longer to leave the map, up to so many times `locate.max_gap_s`.
const VEHICLE_SPEED_MPS: f64 = 8.0;
const MOST_GAPS: f64 = 5.0;

/// The times of one scan.
#[derive(Clone, Copy, Debug, Default)]
pub struct ScanTimes {
    /// From the readings of the scan before to its own.
    pub elapsed_s: f64,
    /// From its readings to the scan's own time.
    pub lag_s: f64,
    /// The share of it that no earlier scan held.
    pub novelty: f64,
    /// Since the last scan that the map could place. Zero for such a scan, and infinite before it.
    pub unmeasured_s: f64,
    pub is_measured: bool,
    /// Whether that is so long ago that the trip has plausibly left the map.
    pub is_lost: bool,
}

#[derive(Clone)]
pub struct TripClock {
    /// For how long a trip is followed over scans of unknown emitters.
    pub patience_s: f64,
    last: ScanTimes,
}

impl TripClock {
    pub fn new(context: &LocatorContext) -> Self {
        let gaps = (VEHICLE_SPEED_MPS / context.model.motion.speed_mps).clamp(1.0, MOST_GAPS);
        let last = ScanTimes { unmeasured_s: f64::INFINITY, is_lost: true, ..Default::default() };
        Self { patience_s: gaps * context.settings.locate.max_gap_s, last }
    }

    /// `lag_s` is that of a scan that the map can place.
    pub fn next(&mut self, since_last_scan_s: f64, lag_s: Option<f64>) -> ScanTimes {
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
        let is_lost = unmeasured_s > self.patience_s;
        self.last = ScanTimes { elapsed_s, lag_s, novelty, unmeasured_s, is_measured, is_lost };
        self.last
    }
}
