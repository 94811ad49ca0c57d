//! Ingests scans that a program passes in memory, with the same rules as for rows of a file.

use runtime::error::Result;
use runtime::scan::GivenReading;
use runtime::settings::IngestSettings;
use runtime::survey::Emitter;
use runtime::text;
use sha2::{Digest, Sha256};

use crate::collector::{Collector, Moment};
use crate::log::{Coordinates, Log, Place};
use crate::reason;
use crate::sighting::{Dialect, Identity, Level, Sighting};
use crate::text::Clock;

/// The file name and format name reported for such scans.
const NAME: &str = "memory";

#[derive(Clone, Debug, PartialEq)]
pub struct GivenScan {
    pub time_ms: Option<i64>,
    pub complete: bool,
    pub place: Place,
    pub readings: Vec<GivenReading>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct GivenTrip {
    pub label: String,
    pub scans: Vec<GivenScan>,
}

/// Converts trips to a log. A reading's line number is the 1-based index of its scan.
pub fn log_of(trips: &[GivenTrip], settings: &IngestSettings) -> Result<Log> {
    let mut collector = Collector::new(NAME.to_owned(), Clock::new(settings)?, settings);
    let (mut digest, mut line, mut labels) = (Sha256::new(), 0, rustc_hash::FxHashSet::default());
    for (number, trip) in trips.iter().enumerate() {
        // The collector would merge trips that have the same label and device.
        let device = if labels.insert(&trip.label) { String::new() } else { number.to_string() };
        for (number, scan) in trip.scans.iter().enumerate() {
            line += 1;
            let GivenScan { time_ms, complete, place, ref readings } = *scan;
            digest.update(format!("{:?}", (&trip.label, time_ms, complete, place)));
            let moment = Moment {
                trip: &trip.label,
                device: &device,
                scan: &number.to_string(),
                time_ms: Ok(time_ms),
                place: checked(place),
                complete,
            };
            if readings.is_empty() {
                collector.add(line, &moment, Ok(None));
            }
            for GivenReading { emitter: Emitter { radio, id }, level_dbm, serving, age_ms } in
                readings
            {
                let level = level_dbm.unwrap_or(f32::INFINITY).to_le_bytes();
                [radio.as_bytes(), &[0], id.as_bytes(), &[0], &level, &[u8::from(*serving)]]
                    .iter()
                    .for_each(|bytes| digest.update(bytes));
                // A zero age is not hashed, so that the digest matches those in released maps.
                if *age_ms != 0 {
                    digest.update(age_ms.to_le_bytes());
                }
                let seen = Sighting {
                    radio,
                    identity: Identity::Label(id),
                    level: Level::dbm(level_dbm.map(f64::from)).in_dialect(Dialect::SurveyTable),
                    serving: *serving,
                    age_ms: f64::from(*age_ms),
                    ..Sighting::default()
                };
                collector.add(line, &moment, Ok(Some(seen)));
            }
        }
    }
    Ok(Log {
        path: NAME.into(),
        sha256: text::hex(&digest.finalize()),
        format: NAME,
        ..collector.finish()
    })
}

/// Checks a position against the same limits as the columns of a survey table.
fn checked(place: Place) -> Result<Place, reason::Reason> {
    match place.coordinates {
        Coordinates::Degrees(at) if !at.is_on_earth() && !at.swapped().is_on_earth() => {
            return Err(reason::BAD_POSITION);
        }
        Coordinates::Degrees(at) => _ = Place::in_degrees(Some(at.lat), Some(at.lon))?,
        Coordinates::Site(xy) if xy.iter().all(|metres| metres.abs() < 1e9) => {}
        Coordinates::Site(_) => return Err(reason::BAD_POSITION),
    }
    let is_valid = place.z.is_none_or(|z| z.abs() < 1e5)
        && place.floor.is_none_or(|floor| floor.unsigned_abs() <= 1000);
    is_valid.then_some(place).ok_or(reason::BAD_POSITION)
}
