//! Scans with known positions, from files or from memory.

use std::path::PathBuf;
use std::sync::Arc;

use ingest::{Coordinates, GivenScan, GivenTrip, LogSource};
use runtime::frame::Degrees;
use runtime::scan::Scan;

/// Scans with known positions, to build a map from, add to it or test it on.
///
/// ```
/// use radiomap::{Build, Place, Scan, SurveyData, Trip};
///
/// let mut walk = Trip::new("monday");
/// walk.push(Scan::new().heard("wifi", "hall", -48.0), Place::xy_m(0.0, 0.0));
/// walk.push(Scan::new().heard("wifi", "hall", -75.0), Place::xy_m(20.0, 0.0));
/// let map = Build::from_data(SurveyData::trips([walk])).run()?;
/// let fix = map.locator("nn")?.locate(&Scan::new().heard("wifi", "hall", -73.0));
/// assert_eq!(fix.unwrap().xy_m, (20.0, 0.0));
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct SurveyData(pub(super) LogSource);

impl SurveyData {
    /// Uses log files or folders, in any format that radiomap reads.
    pub fn files(paths: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self(LogSource::Paths(paths.into_iter().map(Into::into).collect()))
    }

    /// Uses the content of one log file. `name` identifies it in messages and in the map's record.
    pub fn bytes(name: impl Into<PathBuf>, content: impl Into<Arc<[u8]>>) -> Self {
        Self(LogSource::Bytes(name.into(), content.into()))
    }

    /// Uses trips in memory. They are checked and cleaned as one log named `memory`. In messages
    /// about that log, the line number is the number of the scan, counted from 1.
    pub fn trips(trips: impl IntoIterator<Item = Trip>) -> Self {
        Self(LogSource::Memory(trips.into_iter().map(|trip| trip.0).collect()))
    }

    /// Adds the pedestrian's steps in `steps`, which is one steps table.
    pub fn with_steps(self, steps: Self) -> Self {
        Self(self.0.with_steps(Some(steps.0)))
    }
}

/// One receiver's scans in order, each with the place where it was made.
#[derive(Clone, Debug)]
pub struct Trip(GivenTrip);

impl Trip {
    /// Creates an empty trip. The label appears in reports.
    pub fn new(label: impl Into<String>) -> Self {
        Self(GivenTrip { label: label.into(), scans: Vec::new() })
    }

    /// Adds the next scan. Its time, if any, must be Unix time, so that scans can be grouped by
    /// day.
    pub fn push(&mut self, scan: Scan, place: Place) {
        let Scan { time_ms, is_partial, readings, steps, .. } = scan;
        self.0.scans.push(GivenScan {
            time_ms,
            complete: !is_partial,
            place: place.0,
            readings,
            steps,
        });
    }
}

/// The position at which a scan was made. A scan with an invalid position is dropped and counted.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Place(ingest::Place);

impl Place {
    /// Creates a position from WGS 84 degrees.
    pub fn lat_lon(lat: f64, lon: f64) -> Self {
        Self(ingest::Place::at(Coordinates::Degrees(Degrees { lat, lon })))
    }

    /// Creates a position in metres on a site plan, or in the coordinate system `ingest.crs`.
    pub fn xy_m(x: f64, y: f64) -> Self {
        Self(ingest::Place::at(Coordinates::Site([x, y])))
    }

    /// Sets the height.
    pub fn z_m(self, z_m: f64) -> Self {
        Self(ingest::Place { z: Some(z_m), ..self.0 })
    }

    /// Sets the floor.
    pub fn floor(self, floor: i32) -> Self {
        Self(ingest::Place { floor: Some(floor.try_into().unwrap_or(i16::MAX)), ..self.0 })
    }

    /// Sets the accuracy of the position, as a GPS receiver reports it.
    pub fn accuracy_m(self, accuracy_m: f64) -> Self {
        Self(self.0.with_accuracy(Some(accuracy_m)))
    }
}
