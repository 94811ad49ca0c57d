//! The Python binding for locating one receiver, scan by scan.

use std::sync::{Mutex, PoisonError};

use pyo3::prelude::*;
use radiomap::{Fix, Scan, TripLocator};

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
    },
    NoFix(String),
}

impl Trip {
    pub fn new(locator: TripLocator) -> Self {
        Self(Mutex::new(locator))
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
            for Reading { radio, emitter, rss, age_ms, serving } in readings {
                scan = match serving {
                    true => scan.served_by(&radio, &emitter, rss),
                    false => scan.heard(&radio, &emitter, rss),
                };
                scan = scan.aged_ms(age_ms.round() as i64);
            }
            match self.0.lock().unwrap_or_else(PoisonError::into_inner).locate(&scan) {
                Ok(Fix {
                    lat_lon, xy_m: (x, y), z_m, floor, r68_m, r95_m, is_calibrated, ..
                }) => {
                    let (lat, lon) = lat_lon.unzip();
                    Answer::Fix { lat, lon, x, y, z: z_m, floor, r68_m, r95_m, is_calibrated }
                }
                Err(reason) => Answer::NoFix(reason.to_string()),
            }
        })
    }
}
