//! Ingests scans that a program passes in memory, with the same rules as for rows of a file. Also
//! turns a map's survey back into logs.

use runtime::error::Result;
use runtime::frame::{Degrees, Position};
use runtime::math::stats::round_to;
use runtime::scan::GivenReading;
use runtime::settings::IngestSettings;
use runtime::survey::{Emitter, Reading, Step, Survey, SurveyScan};
use runtime::text;
use sha2::{Digest, Sha256};

use crate::collector::{Collector, Moment};
use crate::log::{Coordinates, Entry, Log, LoggedScan, LoggedTrip, Place};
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
    pub steps: Vec<Step>,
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
            let GivenScan { time_ms, complete, place, ref readings, ref steps } = *scan;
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
            for GivenReading {
                emitter: Emitter { radio, id },
                level_dbm,
                serving,
                age_ms,
                ranging,
            } in readings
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
                    ranging: *ranging,
                    age_ms: f64::from(*age_ms),
                    ..Sighting::default()
                };
                collector.add(line, &moment, Ok(Some(seen)));
            }
            collector.note_steps(&moment, steps);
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

/// Adds the scans of a map's `survey` that pass `keep` to `logs`, which are indexed by the trips'
/// `input`. Scans join the trip with the same label and device, and are not sorted.
pub fn append_survey(logs: &mut [Log], survey: &Survey, keep: impl Fn(&SurveyScan) -> bool) {
    let projection = survey.frame.projection().filter(|_| !survey.frame.site_metres);
    for trip in &survey.trips {
        let Some(Log { trips, emitters, .. }) = logs.get_mut(trip.input as usize) else { continue };
        let is_same = |other: &LoggedTrip| other.label == trip.label && other.device == trip.device;
        let number = trips.iter().position(is_same).unwrap_or_else(|| {
            trips.push(LoggedTrip {
                label: trip.label.clone(),
                device: trip.device.clone(),
                scans: Vec::new(),
            });
            trips.len() - 1
        });
        for at in trip.scans.iter().filter(|at| keep(at)) {
            let Position { x, y, z, floor } = at.position;
            let coordinates = match projection.map(|projection| projection.to_degrees(&at.position))
            {
                Some(Degrees { lat, lon }) => {
                    Coordinates::Degrees(Degrees { lat: round_to(lat, 9), lon: round_to(lon, 9) })
                }
                None => Coordinates::Site([x, y]),
            };
            let (z, floor) =
                (survey.frame.has_z.then_some(z), survey.frame.has_floors.then_some(floor));
            let entry = |reading| Entry { line: 0, reading, position_fault: None };
            let adopted = |r: &Reading| {
                Some(Reading { emitter: emitters.adopt(&survey.emitters, r.emitter), ..*r })
            };
            let mut entries: Vec<Entry> =
                at.scan.readings().iter().map(adopted).map(entry).collect();
            entries.resize(entries.len().max(1), entry(None));
            let scans = &mut trips[number].scans;
            scans.push(LoggedScan {
                label: scans.len().to_string(),
                time_ms: at.scan.time_ms,
                complete: at.scan.complete,
                place: Some(Place { coordinates, z, floor, accuracy_m: at.accuracy_m }),
                entries,
                ..LoggedScan::default()
            });
        }
    }
}
