//! Gathers any format's rows into scans and trips, and counts each row once.

use rustc_hash::FxHashMap;

use super::log::{Account, Coordinates, Entry, Log, LoggedScan, LoggedTrip, Place};
use super::reason::{self, Reason};
use super::text::Clock;
use super::text::number::{self, Unreadable};
use crate::frame::Degrees;
use crate::survey::{Emitter, EmitterId, Emitters, Reading};

/// Rows of one scan may come from slightly different GPS fixes, but not from this far apart.
const MAX_SCAN_SPREAD_M: f64 = 50.0;

/// What a row says about its scan.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub trip: &'a str,
    pub device: &'a str,
    /// Empty where rows of equal time are one scan.
    pub scan: &'a str,
    pub time_ms: Result<Option<i64>, Unreadable>,
    pub place: Result<Place, Reason>,
    pub complete: bool,
}

/// What a row says about an emitter.
#[derive(Clone, Copy, Default)]
pub struct Heard<'a> {
    pub radio: &'a str,
    pub emitter: &'a str,
    pub level_dbm: Option<f64>,
    pub serving: bool,
}

pub struct Collector {
    pub clock: Clock,
    pub account: Account,
    /// The label of a trip that has none.
    default_trip: String,
    emitters: Emitters,
    /// Saves spelling an emitter's name anew in each row.
    spellings: FxHashMap<String, EmitterId>,
    trips: Vec<LoggedTrip>,
    trip_numbers: FxHashMap<String, usize>,
    labelled_scans: Vec<FxHashMap<String, usize>>,
    timed_scans: FxHashMap<(usize, i64), usize>,
    scans: usize,
    key: String,
}

impl Collector {
    pub fn new(default_trip: String, clock: Clock) -> Self {
        Self {
            clock,
            account: Account::default(),
            default_trip,
            emitters: Emitters::default(),
            spellings: FxHashMap::default(),
            trips: Vec::new(),
            trip_numbers: FxHashMap::default(),
            labelled_scans: Vec::new(),
            timed_scans: FxHashMap::default(),
            scans: 0,
            key: String::new(),
        }
    }

    /// Counts a row of which nothing can be used.
    pub fn reject(&mut self, line: u32, reason: Reason) {
        self.account.rows += 1;
        self.account.reject(line, reason);
    }

    /// Counts a row. Its scan exists even if the row is dropped, so that `locate` answers it.
    /// `heard` is `None` in the row of a scan that heard nothing.
    pub fn add(
        &mut self,
        line: u32,
        moment: &Moment<'_>,
        heard: Result<Option<Heard<'_>>, Reason>,
    ) {
        let Some((trip, scan)) = self.scan_of(moment) else {
            let is_bad = moment.time_ms.is_err();
            return self.reject(line, if is_bad { reason::BAD_TIME } else { reason::NO_SCAN });
        };
        let heard = moment.time_ms.map_err(|_| reason::BAD_TIME).and(heard);
        let reading = match heard.and_then(|heard| heard.map(|h| self.reading(h)).transpose()) {
            Ok(reading) => reading,
            Err(reason) => return self.reject(line, reason),
        };
        let scan = &mut self.trips[trip].scans[scan];
        scan.time_ms = scan.time_ms.or(moment.time_ms.ok().flatten());
        let position_fault = moment.place.and_then(|place| {
            let (own, first) = (place.coordinates, scan.place.get_or_insert(place).coordinates);
            let is_near = own == first || own.distance_m(&first) <= MAX_SCAN_SPREAD_M;
            if is_near { Ok(()) } else { Err(reason::OTHER_POSITION) }
        });
        scan.entries.push(Entry { line, reading, position_fault: position_fault.err() });
        self.account.rows += 1;
    }

    fn set_key(&mut self, first: &str, second: &str) {
        self.key.clear();
        self.key.extend([first, "\0", second]);
    }

    fn reading(&mut self, heard: Heard<'_>) -> Result<Reading, Reason> {
        if heard.radio.is_empty() || heard.emitter.is_empty() {
            return Err(reason::BAD_EMITTER);
        }
        let level_dbm = match heard.level_dbm {
            Some(level) if is_unknown_marker(level) => {
                self.account.mend("level marked unknown", 1);
                None
            }
            Some(level) if !(-200.0..=0.0).contains(&level) => {
                return Err(reason::IMPOSSIBLE_LEVEL);
            }
            level => level.map(|level| level as f32),
        };
        self.set_key(heard.radio, heard.emitter);
        let emitter = self.spellings.get(&self.key).copied().unwrap_or_else(|| {
            let id = self.emitters.intern(Emitter::new(heard.radio, heard.emitter));
            self.spellings.insert(self.key.clone(), id);
            id
        });
        Ok(Reading { emitter, level_dbm, serving: heard.serving })
    }

    fn scan_of(&mut self, moment: &Moment<'_>) -> Option<(usize, usize)> {
        let time_ms = moment.time_ms.ok().flatten();
        if moment.scan.is_empty() && time_ms.is_none() {
            return None;
        }
        let trip = self.trip_of(moment);
        let scans = &mut self.trips[trip].scans;
        let scan = match (moment.scan, time_ms) {
            ("", Some(time_ms)) => *self.timed_scans.entry((trip, time_ms)).or_insert(scans.len()),
            (label, _) if scans.last().is_some_and(|last| last.label == label) => scans.len() - 1,
            (label, _) => *self.labelled_scans[trip].entry(label.to_owned()).or_insert(scans.len()),
        };
        if scan == scans.len() {
            let (label, order, complete) = (moment.scan.to_owned(), self.scans, moment.complete);
            scans.push(LoggedScan { label, order, time_ms, complete, ..LoggedScan::default() });
            self.scans += 1;
        }
        Some((trip, scan))
    }

    /// Two devices under one label are two trips, since a trip is one receiver's.
    fn trip_of(&mut self, moment: &Moment<'_>) -> usize {
        self.set_key(moment.trip, moment.device);
        self.trip_numbers.get(&self.key).copied().unwrap_or_else(|| {
            let label = if moment.trip.is_empty() { &self.default_trip } else { moment.trip };
            let (label, device) = (label.to_owned(), moment.device.to_owned());
            self.trips.push(LoggedTrip { label, device, scans: Vec::new() });
            self.labelled_scans.push(FxHashMap::default());
            self.trip_numbers.insert(self.key.clone(), self.trips.len() - 1);
            self.trips.len() - 1
        })
    }

    pub fn finish(mut self) -> Log {
        for trip in &mut self.trips {
            if !trip.scans.is_sorted_by_key(|scan| scan.time_ms)
                && trip.scans.iter().all(|scan| scan.time_ms.is_some())
            {
                let early = trip.scans.windows(2).filter(|pair| pair[1].time_ms < pair[0].time_ms);
                self.account.mend("out of order", early.map(|pair| pair[1].entries.len()).sum());
                trip.scans.sort_by_key(|scan| scan.time_ms);
            }
            for (number, scan) in trip.scans.iter_mut().enumerate() {
                if scan.label.is_empty() {
                    scan.label = number.to_string();
                }
            }
        }
        Log { account: self.account, emitters: self.emitters, trips: self.trips, ..Log::default() }
    }
}

/// What Android and loggers write for a level that they do not know.
fn is_unknown_marker(level: f64) -> bool {
    [2_147_483_647.0, 32_768.0, 32_767.0, 9_999.0, 999.0, 255.0].contains(&level.abs())
        || level == -200.0
}

impl Place {
    pub fn at(coordinates: Coordinates) -> Self {
        Self { coordinates, z: None, floor: None, accuracy_m: None }
    }

    pub fn in_degrees(lat: Option<f64>, lon: Option<f64>) -> Result<Self, Reason> {
        match lat.zip(lon).map(|(lat, lon)| Degrees { lat, lon }) {
            // Receivers without a fix write 0, 0.
            None | Some(Degrees { lat: 0.0, lon: 0.0 }) => Err(reason::NO_POSITION),
            Some(place) if place.is_on_earth() => Ok(Self::at(Coordinates::Degrees(place))),
            Some(_) => Err(reason::BAD_POSITION),
        }
    }

    pub fn parse_degrees(lat: &str, lon: &str) -> Result<Self, Reason> {
        let parse = |text| number::degrees(text).map_err(|_| reason::BAD_POSITION);
        Self::in_degrees(parse(lat)?, parse(lon)?)
    }

    pub fn parse_site(x: &str, y: &str) -> Result<Self, Reason> {
        match (number::parse(x), number::parse(y)) {
            (Ok(Some(x)), Ok(Some(y))) if x.abs().max(y.abs()) < 1e9 => {
                Ok(Self::at(Coordinates::Site([x, y])))
            }
            (Ok(None), Ok(_)) | (Ok(_), Ok(None)) => Err(reason::NO_POSITION),
            _ => Err(reason::BAD_POSITION),
        }
    }

    /// Zero and less mean unknown.
    pub fn with_accuracy(self, accuracy_m: Option<f64>) -> Self {
        let known = accuracy_m.filter(|&metres| metres > 0.0 && metres < 1e9);
        Self { accuracy_m: known.map(|metres| metres as f32), ..self }
    }
}
