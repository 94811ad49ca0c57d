//! The structs of the C library, and their conversion to and from the runtime's types.

use std::ffi::c_char;

use runtime::Place;

use crate::call::{Failure, Texts, required, slice, text};

/// One emitter's reading in a scan.
#[repr(C)]
pub struct Reading {
    /// The radio type, such as "wifi", "ble" or "lte".
    radio: *const c_char,
    /// A MAC address, or a cell as "MCC-MNC-AREA-CELL".
    emitter: *const c_char,
    /// The level, or 0 if the receiver gives none.
    rss_dbm: f64,
    /// How long before the scan's time the reading was made.
    age_ms: i64,
    /// A measured distance to the emitter and its standard deviation, each 0 if there is none.
    range_m: f64,
    range_sd_m: f64,
    /// An LTE or GSM cell's timing advance, as the phone reports it.
    timing_advance: u32,
    has_timing_advance: bool,
    /// Whether this is the serving cell.
    is_serving: bool,
}

/// The readings that a receiver reported at one moment.
#[repr(C)]
pub struct Scan {
    readings: *const Reading,
    count: usize,
    /// The time on any monotonic clock. Only trips use it.
    time_ms: i64,
    /// Whether the scan may omit emitters that the receiver could hear.
    is_partial: bool,
}

/// One step of a pedestrian.
#[repr(C)]
pub struct Step {
    /// The time, on the same clock as that of the scans.
    time_ms: i64,
    /// Degrees clockwise from north, or from the y axis of a site plan.
    heading_deg: f64,
    /// The length, or else the peak acceleration in any unit. Each is 0 if it is not known.
    length_m: f64,
    bounce: f64,
}

/// A position and its uncertainty.
#[repr(C)]
pub struct Fix {
    /// WGS 84 degrees, or NaN on a site plan that is not tied to the Earth.
    lat: f64,
    lon: f64,
    /// Metres on the site plan, or east and north of the anchor of the map or tile.
    x_m: f64,
    y_m: f64,
    /// The height, or NaN if the survey had none.
    z_m: f64,
    /// The radii that should contain the true position with 68% and 95% probability.
    r68_m: f64,
    r95_m: f64,
    /// The name of the room or corridor, or null.
    room: *const c_char,
    floor: i32,
    has_floor: bool,
    /// Whether the radii were measured on held-out scans.
    is_calibrated: bool,
}

/// Asks for the level of one emitter, or of a network's best server.
#[repr(C)]
pub struct LevelQuery {
    lat: f64,
    lon: f64,
    /// The position instead of `lat` and `lon`, if `is_in_metres`. An atlas needs degrees.
    x_m: f64,
    y_m: f64,
    /// The radio type, or null for the most surveyed network.
    radio: *const c_char,
    /// The best server's operator as "MCC-MNC", or null.
    operator_code: *const c_char,
    /// The emitter, or null for the best server.
    emitter: *const c_char,
    /// The floor, which is needed if the map has several.
    floor: i32,
    has_floor: bool,
    is_in_metres: bool,
}

/// A predicted level.
#[repr(C)]
pub struct Level {
    /// The emitter that was asked for, or the best server.
    radio: *const c_char,
    emitter: *const c_char,
    /// The mean of the readings, and the standard deviation of one new reading.
    rss_dbm: f64,
    rss_sd_db: f64,
    /// The share of the network's nearby scans that heard the emitter.
    p_heard: f64,
}

fn unless_zero(number: f64) -> Option<f64> {
    (number != 0.0).then_some(number)
}

impl Scan {
    /// The scan's pointers must be valid.
    pub unsafe fn read(&self) -> Result<runtime::Scan, Failure> {
        let mut scan = runtime::Scan::new().at_ms(self.time_ms);
        for reading in unsafe { slice(self.readings, self.count, "readings") }? {
            scan = scan.with_reading(runtime::Reading {
                radio: required(unsafe { text(reading.radio) }?, "a reading's radio")?,
                emitter: required(unsafe { text(reading.emitter) }?, "a reading's emitter")?,
                rss_dbm: unless_zero(reading.rss_dbm),
                is_serving: reading.is_serving,
                age_ms: reading.age_ms as f64,
                range_m: unless_zero(reading.range_m),
                range_sd_m: unless_zero(reading.range_sd_m),
                timing_advance: reading.has_timing_advance.then_some(reading.timing_advance.into()),
            });
        }
        Ok(if self.is_partial { scan.partial() } else { scan })
    }
}

impl Step {
    pub fn read(&self) -> runtime::Step {
        let Self { time_ms, heading_deg, length_m, bounce } = *self;
        let (length_m, bounce) = (unless_zero(length_m), unless_zero(bounce));
        runtime::Step { time_ms, heading_deg, length_m, bounce }
    }
}

impl Fix {
    pub fn new(fix: runtime::Fix, room: *const c_char) -> Self {
        let (lat, lon) = fix.lat_lon.unwrap_or((f64::NAN, f64::NAN));
        Self {
            lat,
            lon,
            x_m: fix.xy_m.0,
            y_m: fix.xy_m.1,
            z_m: fix.z_m.unwrap_or(f64::NAN),
            r68_m: fix.r68_m,
            r95_m: fix.r95_m,
            room,
            floor: fix.floor.unwrap_or(0),
            has_floor: fix.floor.is_some(),
            is_calibrated: fix.is_calibrated,
        }
    }
}

impl LevelQuery {
    /// The query's pointers must be valid.
    pub unsafe fn read(&self) -> Result<runtime::LevelQuery<'_>, Failure> {
        Ok(runtime::LevelQuery {
            place: match self.is_in_metres {
                true => Place::Xy(self.x_m, self.y_m),
                false => Place::LatLon(self.lat, self.lon),
            },
            floor: self.has_floor.then_some(self.floor),
            radio: unsafe { text(self.radio) }?,
            operator: unsafe { text(self.operator_code) }?,
            emitter: unsafe { text(self.emitter) }?,
        })
    }
}

impl Level {
    pub fn new(level: &runtime::Level, texts: &mut Texts) -> Self {
        Self {
            radio: texts.keep(Some(&level.radio)),
            emitter: texts.keep(Some(&level.emitter)),
            rss_dbm: level.rss_dbm,
            rss_sd_db: level.rss_sd_db,
            p_heard: level.p_heard,
        }
    }
}
