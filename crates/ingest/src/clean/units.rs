//! Rejects logs that label degrees as metres, or metres as degrees.

use runtime::error::{Error, Result};
use runtime::frame::Degrees;

use crate::log::{Coordinates, Log, LoggedScan};
use crate::units::{looks_like_degrees, looks_like_metres};

/// No vehicle on the ground is this fast.
const IMPOSSIBLE_SPEED_MPS: f64 = 1_000.0;

pub fn require_stated_units(logs: &[Log]) -> Result<()> {
    let site_position = |scan: &LoggedScan| match scan.place?.coordinates {
        Coordinates::Site(xy) => Some(xy),
        Coordinates::Degrees(_) => None,
    };
    // The log of a stationary receiver could look like either, so all are checked together.
    let on_site: Vec<_> = logs.iter().flat_map(Log::scans).filter_map(site_position).collect();
    let first = logs.iter().find(|log| log.scans().any(|scan| site_position(scan).is_some()));
    if let Some(log) = first.filter(|_| looks_like_degrees(&on_site)) {
        let problem = "its `x` and `y` look like degrees, not metres; name the columns `lat` and \
                       `lon`, in the table or in its profile";
        return Err(Error::input(&log.path, problem));
    }
    match logs.iter().find(|log| has_metres_as_degrees(log)) {
        Some(log) => Err(Error::input(
            &log.path,
            "its `lat` and `lon` look like metres, not degrees; name the columns `x` and `y`, in \
             the table or in its profile",
        )),
        None => Ok(()),
    }
}

/// Whether a table with user-named columns has metres in its degree columns. Large steps count as
/// evidence only if the scans have no times or their times imply an impossible speed.
fn has_metres_as_degrees(log: &Log) -> bool {
    if !matches!(log.format, "survey" | "parquet" | "profile" | "memory") {
        return false;
    }
    let (mut moves, mut impossible_moves) = (0, 0);
    for pair in log.trips.iter().flat_map(|trip| trip.scans.windows(2)) {
        if pair[0].degrees() != pair[1].degrees() {
            let elapsed_ms = pair[0].time_ms.zip(pair[1].time_ms).map_or(0, |(a, b)| a.abs_diff(b));
            let reach_m = IMPOSSIBLE_SPEED_MPS * elapsed_ms as f64 / 1000.0;
            moves += 1;
            impossible_moves += usize::from(pair[0].distance_m(&pair[1]) > reach_m);
        }
    }
    // Sorting each pair keeps rows with swapped coordinates from looking like steps.
    let sorted_pair = |at: Degrees| [at.lat.min(at.lon), at.lat.max(at.lon)];
    let positions = log.scans().filter_map(LoggedScan::degrees).map(sorted_pair);
    2 * impossible_moves > moves && looks_like_metres(&positions.collect::<Vec<_>>())
}
