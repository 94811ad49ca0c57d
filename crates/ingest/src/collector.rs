//! Groups the rows of any log format into scans and trips, and counts each row once.

use rustc_hash::FxHashMap;

use crate::clean::GPS_ROLLOVER_MS;
use crate::gnss::RawGnss;
use crate::log::{Account, Entry, Log, LoggedScan, LoggedTrip, Place, TrackPoint};
use crate::reason::{self, Reason};
pub use crate::row::{Moment, parse_age_ms};
use runtime::settings::IngestSettings;
use runtime::survey::{EmitterId, Step, checked_age_ms};
use runtime::table::TimeMs;

use crate::sighting::{Identity, Interpreter, Sighting};
use crate::text::Clock;
use crate::trip_times::{self, ROLLOVER, is_clock_set};

/// Maximum distance of a row from its scan's position, as rows may use different GPS fixes.
const MAX_SCAN_SPREAD_M: f64 = 50.0;

/// If scans are split by position, rows within this distance still belong to one scan.
const SAME_FIX_M: f64 = 10.0;
/// The start of 2008, before which there were no Android apps or ESP loggers.
const FIRST_APPS_MS: i64 = 1_199_145_600_000;

pub struct Collector {
    pub clock: Clock,
    pub account: Account,
    pub gnss: RawGnss,
    pub sightings: Interpreter,
    pub opted_out_keys: Vec<u64>,
    /// The label of a trip that has none.
    default_trip: String,
    file_name: String,
    /// The offset added to the line numbers of the current archive member.
    line_offset: u32,
    last_line: u32,
    expects_recent_times: bool,
    splits_by_place: bool,
    track: Vec<TrackPoint>,
    trips: Vec<LoggedTrip>,
    trip_numbers: FxHashMap<String, usize>,
    labelled_scans: Vec<FxHashMap<String, usize>>,
    timed_scans: FxHashMap<(usize, i64), usize>,
    scans: usize,
    key: String,
}

impl Collector {
    pub fn new(default_trip: String, clock: Clock, settings: &IngestSettings) -> Self {
        Self {
            sightings: Interpreter::new(settings),
            opted_out_keys: Vec::new(),
            splits_by_place: false,
            clock,
            account: Account::default(),
            gnss: RawGnss::default(),
            file_name: default_trip.clone(),
            default_trip,
            line_offset: 0,
            last_line: 0,
            expects_recent_times: false,
            track: Vec::new(),
            trips: Vec::new(),
            trip_numbers: FxHashMap::default(),
            labelled_scans: Vec::new(),
            timed_scans: FxHashMap::default(),
            scans: 0,
            key: String::new(),
        }
    }

    /// Starts reading another file of the same archive.
    pub fn begin_member(&mut self, name: &str) {
        self.forget_writer();
        (self.default_trip, self.line_offset) = (name.to_owned(), self.last_line);
        self.account.members.push((self.line_offset, name.to_owned()));
    }

    /// Resets the format-specific state, because the next rows may come from another logger.
    pub fn forget_writer(&mut self) {
        self.clock.forget_writer();
        (self.splits_by_place, self.expects_recent_times) = (false, false);
    }

    pub fn default_trip(&self) -> &str {
        &self.default_trip
    }

    pub fn share_trip_among_members(&mut self) {
        self.default_trip.clone_from(&self.file_name);
    }

    /// Declares that the logger did not exist before 2008, so an earlier date is a clock fault.
    pub fn expect_recent_times(&mut self) {
        (self.expects_recent_times, self.clock.counts_unix_time) = (true, true);
    }

    /// Splits rows of equal time into separate scans if their positions differ.
    pub fn split_scans_by_place(&mut self) {
        self.splits_by_place = true;
    }

    pub fn note_cut_off(&mut self) {
        self.account.warnings.push("it is cut off; only its complete rows were read".to_owned());
    }

    /// Returns an unused scan label, for formats in which each record is one scan.
    pub fn next_scan_label(&self) -> String {
        self.scans.to_string()
    }

    /// Counts a row and returns its line number in the whole file or archive.
    pub fn count(&mut self, line: u32) -> u32 {
        let line = line.saturating_add(self.line_offset);
        self.account.rows += 1;
        self.last_line = self.last_line.max(line);
        line
    }

    /// Counts a row as dropped for `reason`.
    pub fn reject(&mut self, line: u32, reason: Reason) {
        let line = self.count(line);
        self.account.reject(line, reason);
    }

    pub fn add_track_point(
        &mut self,
        line: u32,
        time_ms: Option<i64>,
        place: Result<Place, Reason>,
    ) {
        match (place.map(|place| place.coordinates.degrees()), time_ms) {
            (Ok(Some(place)), _) if !place.is_on_earth() => self.reject(line, reason::OUT_OF_RANGE),
            (Ok(Some(place)), Some(time_ms)) => {
                self.count(line);
                self.track.push(TrackPoint { time_ms, place });
            }
            (place, _) => self.reject(line, place.err().unwrap_or(reason::BAD_TIME)),
        }
    }

    fn corrected_time(&mut self, time_ms: i64) -> i64 {
        let has_rolled_over =
            self.expects_recent_times && is_clock_set(time_ms) && time_ms < FIRST_APPS_MS;
        self.account.count_repair(ROLLOVER, usize::from(has_rolled_over));
        if has_rolled_over { time_ms + GPS_ROLLOVER_MS } else { time_ms }
    }

    /// Adds a row. Its scan is created even if the row is dropped, so that `locate` reports it.
    /// `seen` is `Ok(None)` for the row of an empty scan.
    pub fn add(
        &mut self,
        line: u32,
        moment: &Moment<'_>,
        seen: Result<Option<Sighting<'_>>, Reason>,
    ) {
        let time_ms = moment.time_ms.map(|time| time.map(|ms| self.corrected_time(ms)));
        let moment = &Moment { time_ms, ..*moment };
        if let Ok(Some(Sighting {
            radio,
            identity: Identity::Address(id) | Identity::Label(id),
            name,
            ..
        })) = seen
        {
            self.sightings.note_name(radio, id, name);
        }
        let position_age_ms =
            seen.ok().flatten().and_then(|seen| checked_age_ms(seen.position_age_ms));
        let Some((trip, scan)) = self.scan_of(moment) else {
            let is_bad = moment.time_ms.is_err();
            return self.reject(line, if is_bad { reason::BAD_TIME } else { reason::NO_SCAN });
        };
        let seen = moment.time_ms.map_err(|_| reason::BAD_TIME).and(seen);
        let interpret = |seen: Sighting<'_>| self.sightings.reading(&seen, &mut self.account);
        let reading = match seen.and_then(|seen| seen.map(interpret).transpose()) {
            Ok(reading) => reading,
            Err(reason) => return self.reject(line, reason),
        };
        let line = self.count(line);
        let scan = &mut self.trips[trip].scans[scan];
        scan.time_ms = scan.time_ms.or(moment.time_ms.ok().flatten());
        if scan.place.is_none() {
            scan.position_age_ms = position_age_ms.unwrap_or(0);
        }
        let position_fault = moment.place.and_then(|place| {
            let (current, first) = (place.coordinates, scan.place.get_or_insert(place).coordinates);
            let is_near = current == first || current.distance_m(&first) <= MAX_SCAN_SPREAD_M;
            if is_near { Ok(()) } else { Err(reason::OTHER_POSITION) }
        });
        scan.entries.push(Entry { line, reading, position_fault: position_fault.err() });
    }

    /// Records the compass heading of a row that was just added.
    pub fn note_heading(&mut self, moment: &Moment<'_>, heading_deg: f64) {
        if let Some((trip, scan)) = self.scan_of(moment) {
            self.trips[trip].scans[scan].heading_deg.get_or_insert(heading_deg as f32);
        }
    }

    pub fn note_steps(&mut self, moment: &Moment<'_>, steps: &[Step]) {
        if let Some((trip, scan)) = self.scan_of(moment) {
            self.trips[trip].scans[scan].steps.extend(steps);
        }
    }

    fn set_key(&mut self, first: &str, second: &str) {
        self.key.clear();
        self.key.extend([first, "\0", second]);
    }

    /// Finds or creates a row's scan, and returns its trip index and scan index.
    fn scan_of(&mut self, moment: &Moment<'_>) -> Option<(usize, usize)> {
        let time_ms = moment.time_ms.ok().flatten();
        if moment.scan.is_empty() && time_ms.is_none() {
            return None;
        }
        let trip = self.trip_of(moment);
        let scans = &mut self.trips[trip].scans;
        let scan = match (moment.scan, time_ms) {
            ("", Some(time_ms)) => {
                let scan = self.timed_scans.entry((trip, time_ms)).or_insert(scans.len());
                let places = scans
                    .get(*scan)
                    .and_then(|scan| scan.place)
                    .zip(moment.place.ok())
                    .filter(|_| self.splits_by_place);
                if places.is_some_and(|(a, b)| {
                    a.coordinates != b.coordinates
                        && a.coordinates.distance_m(&b.coordinates) > SAME_FIX_M
                }) {
                    *scan = scans.len();
                }
                *scan
            }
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

    /// Finds or creates a row's trip. Two devices with the same trip label get separate trips.
    fn trip_of(&mut self, moment: &Moment<'_>) -> usize {
        let default_trip = std::mem::take(&mut self.default_trip);
        self.set_key(
            if moment.trip.is_empty() { &default_trip } else { moment.trip },
            moment.device,
        );
        self.default_trip = default_trip;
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
        if self.clock.saw_local_time {
            self.account.count_repair("time without a zone read as UTC", self.account.rows);
        }
        if self.clock.reads_spreadsheet_days {
            self.account.count_repair("spreadsheet's day number read as a time", self.account.rows);
        }
        if self.clock.saw_no_date {
            let warning = "its times have no date, so they are put on 1970-01-01; \
                           if it spans several days, add a `date` column";
            self.account.warnings.push(warning.to_owned());
        }
        self.track.sort_by_key(|point| point.time_ms);
        self.account.warnings.extend(self.sightings.warnings(self.account.rows));
        let Self { account, trips, track, gnss, .. } = self;
        let Interpreter { emitters, opted_out, listed, mut listed_by_name, .. } = self.sightings;
        let ids = (0..emitters.len()).map(EmitterId::new);
        listed_by_name.extend(ids.filter(|&id| listed.has_emitter(emitters.name(id))));
        let is_zone_assumed = self.clock.saw_local_time;
        let mut log = Log {
            account,
            emitters,
            trips,
            opted_out,
            opted_out_keys: self.opted_out_keys,
            listed: listed_by_name,
            track,
            gnss,
            is_zone_assumed,
            ..Log::default()
        };
        trip_times::repair(&mut log);
        let first_ms = log.scans().find_map(|scan| scan.time_ms);
        if let Some(first_ms) =
            first_ms.filter(|&ms| self.expects_recent_times && !is_clock_set(ms))
        {
            let warning = format!("its clock was not set: its times begin at {}", TimeMs(first_ms));
            log.account.warnings.push(warning);
        }
        log
    }
}
