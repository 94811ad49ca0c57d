//! The JSON of the requests and of their answers. `ts/types.ts` documents the fields.

use runtime::{Fix, Level, LevelQuery, Place};
use serde::Deserialize;
use serde_json::{Value, json};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Request {
    OpenMap {},
    OpenAtlas { cache_mb: usize },
    Locate { scan: Scan },
    Predict { query: Query },
    Follow { trip: u32, locator: String },
    Next { trip: u32, scan: Scan },
    Step { trip: u32, step: Step },
    End { trip: u32 },
}

#[derive(Deserialize)]
pub struct Scan {
    time: Option<f64>,
    complete: bool,
    readings: Vec<Reading>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Reading {
    radio: String,
    emitter: String,
    rss: Option<f64>,
    serving: bool,
    age_ms: Option<f64>,
    range_m: Option<f64>,
    range_sd_m: Option<f64>,
    timing_advance: Option<f64>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Step {
    time: f64,
    heading: f64,
    length_m: Option<f64>,
    bounce: Option<f64>,
}

#[derive(Deserialize)]
pub struct Query {
    lat: Option<f64>,
    lon: Option<f64>,
    x: Option<f64>,
    y: Option<f64>,
    floor: Option<i32>,
    radio: Option<String>,
    operator: Option<String>,
    emitter: Option<String>,
}

impl Scan {
    pub fn read(&self) -> runtime::Scan {
        let mut scan = runtime::Scan::new();
        for reading in &self.readings {
            scan = scan.with_reading(runtime::Reading {
                radio: &reading.radio,
                emitter: &reading.emitter,
                rss_dbm: reading.rss,
                is_serving: reading.serving,
                age_ms: reading.age_ms.unwrap_or(0.0),
                range_m: reading.range_m,
                range_sd_m: reading.range_sd_m,
                timing_advance: reading.timing_advance,
            });
        }
        if let Some(time_ms) = self.time {
            scan = scan.at_ms(time_ms.round() as i64);
        }
        if self.complete { scan } else { scan.partial() }
    }
}

impl Step {
    pub fn read(&self) -> runtime::Step {
        let Self { time, heading, length_m, bounce } = *self;
        runtime::Step { time_ms: time.round() as i64, heading_deg: heading, length_m, bounce }
    }
}

impl Query {
    pub fn read(&self) -> Result<LevelQuery<'_>, &'static str> {
        let place = match (self.lat.zip(self.lon), self.x.zip(self.y)) {
            (Some((lat, lon)), _) => Place::LatLon(lat, lon),
            (None, Some((x, y))) => Place::Xy(x, y),
            (None, None) => return Err("give `lat` and `lon`, or `x` and `y`"),
        };
        Ok(LevelQuery {
            place,
            floor: self.floor,
            radio: self.radio.as_deref(),
            operator: self.operator.as_deref(),
            emitter: self.emitter.as_deref(),
        })
    }
}

pub fn fix(fix: &Fix, room: Option<&str>) -> Value {
    let (lat, lon) = fix.lat_lon.unzip();
    json!({
        "lat": lat,
        "lon": lon,
        "x": fix.xy_m.0,
        "y": fix.xy_m.1,
        "z": fix.z_m,
        "floor": fix.floor,
        "r68M": fix.r68_m,
        "r95M": fix.r95_m,
        "isCalibrated": fix.is_calibrated,
        "room": room,
    })
}

pub fn level(level: Level) -> Value {
    json!({
        "radio": level.radio,
        "emitter": level.emitter,
        "rss": level.rss_dbm,
        "rssSd": level.rss_sd_db,
        "pHeard": level.p_heard,
    })
}
