//! The Python binding for locating one receiver, scan by scan.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use radiomap::{Fix, NoFix, Scan, Step, TripLocator};

#[pyclass(frozen, module = "radiomap._native")]
pub struct Trip(Mutex<TripLocator>);

/// A `radiomap.Reading`.
#[derive(FromPyObject)]
struct Reading {
    radio: String,
    emitter: String,
    rss: Option<f64>,
    age_ms: f64,
    serving: bool,
    range_m: Option<f64>,
    range_sd_m: Option<f64>,
    timing_advance: Option<f64>,
}

/// The fields of a `radiomap.Fix`, or why there is none.
#[derive(IntoPyObject)]
enum Answer {
    Fix {
        lat: Option<f64>,
        lon: Option<f64>,
        x: f64,
        y: f64,
        z: Option<f64>,
        floor: Option<i32>,
        r68_m: f64,
        r95_m: f64,
        is_calibrated: bool,
        room: Option<String>,
    },
    NoFix(String),
}

impl Trip {
    pub fn new(locator: TripLocator) -> Self {
        Self(Mutex::new(locator))
    }

    fn answer(&self, ask: impl FnOnce(&mut TripLocator) -> Result<Fix, NoFix>) -> Answer {
        let mut trip = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match ask(&mut trip) {
            Ok(fix) => {
                let Fix { lat_lon, xy_m: (x, y), z_m, floor, r68_m, r95_m, is_calibrated, .. } =
                    fix;
                let ((lat, lon), room) = (lat_lon.unzip(), trip.room_of(&fix).map(str::to_owned));
                Answer::Fix { lat, lon, x, y, z: z_m, floor, r68_m, r95_m, is_calibrated, room }
            }
            Err(reason) => Answer::NoFix(reason.to_string()),
        }
    }
}

#[pymethods]
impl Trip {
    fn locate(
        &self,
        py: Python<'_>,
        readings: Vec<Reading>,
        time_ms: Option<i64>,
        is_complete: bool,
    ) -> Answer {
        py.detach(|| {
            let mut scan = if is_complete { Scan::new() } else { Scan::new().partial() };
            scan = time_ms.into_iter().fold(scan, Scan::at_ms);
            for reading in &readings {
                scan = scan.with_reading(radiomap::Reading {
                    radio: &reading.radio,
                    emitter: &reading.emitter,
                    rss_dbm: reading.rss,
                    is_serving: reading.serving,
                    age_ms: reading.age_ms,
                    range_m: reading.range_m,
                    range_sd_m: reading.range_sd_m,
                    timing_advance: reading.timing_advance,
                });
            }
            self.answer(|trip| trip.locate(&scan))
        })
    }

    fn step(
        &self,
        py: Python<'_>,
        time_ms: i64,
        heading_deg: f64,
        length_m: Option<f64>,
        bounce: Option<f64>,
    ) -> Answer {
        py.detach(|| self.answer(|trip| trip.step(Step { time_ms, heading_deg, length_m, bounce })))
    }
}
