//! The scans of one file as they were logged, with a record of what happened to every row.

use std::collections::BTreeMap;
use std::path::PathBuf;

use runtime::error::Error;
use runtime::frame::Degrees;
use runtime::math::stats;
use runtime::settings::PrivacySettings;
use runtime::survey::{
    Emitter, EmitterId, Emitters, Epoch, FileStamp, LogSummary, Reading, Scan, Step, is_cellular,
};
use runtime::text;
use serde::{Deserialize, Serialize};

use crate::gnss::RawGnss;
use crate::reason::{self, Reason};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Coordinates {
    Degrees(Degrees),
    Site([f64; 2]),
}

impl Coordinates {
    pub fn degrees(self) -> Option<Degrees> {
        if let Self::Degrees(place) = self { Some(place) } else { None }
    }

    /// Returns the distance, which is infinite between degrees and site metres.
    pub fn distance_m(&self, other: &Self) -> f64 {
        match (self, other) {
            (Self::Degrees(a), Self::Degrees(b)) => a.distance_m(*b),
            (Self::Site(a), Self::Site(b)) => (a[0] - b[0]).hypot(a[1] - b[1]),
            _ => f64::INFINITY,
        }
    }
}

/// A position as recorded in a log.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Place {
    pub coordinates: Coordinates,
    pub z: Option<f64>,
    pub floor: Option<i16>,
    pub accuracy_m: Option<f32>,
}

/// The placeholder line number of a row in a tile's margin, which another tile counts.
pub const MARGIN_LINE: u32 = 0;

/// A row that has not been dropped so far.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Entry {
    pub line: u32,
    /// The reading, or `None` in the single row of an empty scan.
    pub reading: Option<Reading>,
    /// The fault in this row's position, if any. It matters only when building a map.
    #[serde(skip)]
    pub position_fault: Option<Reason>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LoggedScan {
    pub label: String,
    /// The index of this scan among the file's scans.
    pub order: usize,
    pub time_ms: Option<i64>,
    pub complete: bool,
    pub place: Option<Place>,
    /// How long before `time_ms` the position was measured, if the format records it.
    pub position_age_ms: i32,
    pub entries: Vec<Entry>,
    /// The raw GNSS epochs assigned to this scan from the files given with its log.
    pub epochs: Vec<Epoch>,
    /// The steps since the previous scan, from the steps table given with its log.
    pub steps: Vec<Step>,
    /// The compass heading, which only `convert` uses.
    pub heading_deg: Option<f32>,
}

impl LoggedScan {
    /// Returns the distance between two scans, or zero if either has no position.
    pub fn distance_m(&self, other: &Self) -> f64 {
        self.place.zip(other.place).map_or(0.0, |(a, b)| a.coordinates.distance_m(&b.coordinates))
    }

    pub fn degrees(&self) -> Option<Degrees> {
        self.place?.coordinates.degrees()
    }

    /// Returns where the scan lies on a world grid. Site coordinates count as 0°, 0°, because only
    /// a map file allows them, and its grid has a single square.
    pub fn grid_place(&self) -> Option<Degrees> {
        Some(self.place?.coordinates.degrees().unwrap_or_default())
    }

    pub fn readings(&self) -> impl Iterator<Item = Reading> {
        self.entries.iter().filter_map(|entry| entry.reading)
    }

    pub fn scan(&self) -> Scan {
        Scan::new(self.time_ms, self.complete, self.readings().collect())
            .with_epochs(&self.epochs)
            .with_steps(&self.steps)
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct LoggedTrip {
    pub label: String,
    pub device: String,
    pub scans: Vec<LoggedScan>,
}

#[derive(Clone, Copy, Debug)]
pub struct TrackPoint {
    pub time_ms: i64,
    pub place: Degrees,
}

/// The record of which rows of a file were dropped or repaired, and why.
#[derive(Clone, Debug, Default)]
pub struct Account {
    pub rows: usize,
    /// The line numbers of the dropped rows, by reason.
    pub dropped: BTreeMap<Reason, Vec<u32>>,
    /// How many rows were kept after each kind of repair.
    pub mended: BTreeMap<&'static str, usize>,
    pub warnings: Vec<String>,
    /// The number of kept rows whose scans have since been freed.
    pub freed_rows: usize,
    /// The members of an archive, each with the offset added to its line numbers.
    pub members: Vec<(u32, String)>,
    /// The columns of a table that hold values and were not read.
    pub unused_columns: Vec<String>,
}

impl Account {
    pub fn reject(&mut self, line: u32, reason: Reason) {
        self.dropped.entry(reason).or_default().push(line);
    }

    /// Returns the line number and reason of each dropped row.
    pub fn dropped_lines(&self) -> impl Iterator<Item = (u32, &'static str)> {
        self.dropped
            .iter()
            .flat_map(|(reason, lines)| lines.iter().map(|line| (*line, reason.name)))
    }

    pub fn count_repair(&mut self, repair: &'static str, rows: usize) {
        if rows > 0 {
            *self.mended.entry(repair).or_default() += rows;
        }
    }

    /// Returns the first line and a description of the most common reason for dropping rows.
    pub fn main_fault(&self) -> Option<(u32, String)> {
        self.main_fault_except(&[])
    }

    fn main_fault_except(&self, ignored: &[Reason]) -> Option<(u32, String)> {
        let faults = self.dropped.iter().filter(|(reason, _)| !ignored.contains(reason));
        let (reason, lines) = faults.max_by_key(|(_, lines)| lines.len())?;
        let rows = text::count(lines.len(), "row");
        Some((*lines.iter().min()?, format!("{} in {rows}; {}", reason.name, reason.remedy)))
    }
}

#[derive(Clone, Debug, Default)]
pub struct Log {
    pub path: PathBuf,
    pub sha256: String,
    pub format: &'static str,
    pub account: Account,
    pub emitters: Emitters,
    pub trips: Vec<LoggedTrip>,
    /// Emitters whose network names opt out of mapping.
    pub opted_out: Vec<EmitterId>,
    /// The keys of emitters that have opted out, in a file from the server's inbox.
    pub opted_out_keys: Vec<u64>,
    /// Emitters that match `ingest.exclude_networks`.
    pub listed: Vec<EmitterId>,
    /// Emitters that cleaning has dropped because they move.
    pub moving: Vec<EmitterId>,
    /// The positions of a GPX or NMEA file, in order of time.
    pub track: Vec<TrackPoint>,
    pub gnss: RawGnss,
    /// Whether the times have no zone and were read as UTC because none is configured.
    pub is_zone_assumed: bool,
    /// The line and the problem, if the log as a whole cannot be used.
    pub fault: Option<(Option<u64>, String)>,
}

impl Log {
    pub fn name(&self) -> String {
        super::files::name_of(&self.path)
    }

    pub fn scans(&self) -> impl Iterator<Item = &LoggedScan> + Clone {
        self.trips.iter().flat_map(|trip| &trip.scans)
    }

    pub fn places(&self) -> impl Iterator<Item = Place> + Clone {
        self.scans().filter_map(|scan| scan.place)
    }

    /// Returns the emitters that must not be mapped.
    pub fn unwanted(&self, settings: &PrivacySettings) -> impl Iterator<Item = &Emitter> {
        let opted_out = if settings.honour_opt_out { &self.opted_out[..] } else { &[] };
        opted_out.iter().chain(&self.listed).map(|&id| self.emitters.name(id))
    }

    /// Whether any row has a position, even an invalid one.
    pub fn gives_positions(&self) -> bool {
        self.scans()
            .flat_map(|scan| &scan.entries)
            .any(|entry| entry.position_fault != Some(reason::NO_POSITION))
    }

    /// Returns the file or archive member that contains `line`, and the line number within it.
    pub fn source_of(&self, line: u32) -> (PathBuf, u32) {
        match self.account.members.iter().rfind(|member| member.0 < line) {
            Some((offset, name)) => {
                (format!("{}/{name}", self.path.display()).into(), line - offset)
            }
            None => (self.path.clone(), line),
        }
    }

    pub fn error_at(&self, line: u32, problem: impl ToString) -> Error {
        let (path, line) = self.source_of(line);
        Error::at_line(&path, line.into(), problem)
    }

    /// Fails at the first row that could not be read.
    pub fn require_well_formed(&self) -> Result<(), Error> {
        let dropped = self
            .account
            .dropped
            .iter()
            .flat_map(|(reason, lines)| lines.iter().map(move |line| (*line, *reason)));
        match dropped.filter(|(_, reason)| reason.is_malformed).min() {
            Some((line, reason)) => Err(self.error_at(
                line,
                format!("{}; {}, or turn off `ingest.strict`", reason.name, reason.remedy),
            )),
            None => Ok(()),
        }
    }

    /// Fails if over 1% of the rows have the same notation fault. Fewer are treated as damage.
    pub fn require_known_notation(&self) -> Result<(), Error> {
        for reason in reason::NOTATION_FAULTS {
            let lines = self.account.dropped.get(reason).map_or(&[][..], Vec::as_slice);
            if 100 * lines.len() > self.account.rows {
                return Err(self.error_at(lines[0], format!("{}; {}", reason.name, reason.remedy)));
            }
        }
        Ok(())
    }

    /// Fails if the ranges to access points and beacons are too long to be metres.
    pub fn require_ranges_in_metres(&self) -> Result<(), Error> {
        const MAX_MEDIAN_RANGE_M: f64 = 150.0;
        let range_m = |entry: &Entry| {
            let Reading { emitter, ranging, .. } = entry.reading?;
            let radio = &self.emitters.name(emitter).radio;
            Some((
                entry.line,
                ranging.range_m().filter(|_| !is_cellular(radio) && !radio.starts_with("lora"))?,
            ))
        };
        let ranges_m = || self.scans().flat_map(|scan| &scan.entries).filter_map(range_m);
        let median_m = stats::median(ranges_m().map(|(_, metres)| metres)).unwrap_or(0.0);
        let Some((line, _)) = ranges_m().next().filter(|_| median_m > MAX_MEDIAN_RANGE_M) else {
            return Ok(());
        };
        let problem = format!(
            "the median range is {median_m:.0} m, which is too far for this radio; if the ranges are \
             in millimetres or centimetres, name the column `range_mm` or `range_cm`"
        );
        Err(self.error_at(line, problem))
    }

    /// Whether no scan is left and some were dropped as far from the survey.
    pub fn is_entirely_far_away(&self) -> bool {
        self.trips.is_empty() && self.account.dropped.contains_key(reason::FAR_AWAY)
    }

    pub fn kept_rows(&self) -> usize {
        self.scans().map(|scan| scan.entries.len()).sum()
    }

    /// Returns [`Log::kept_rows`] plus the kept track, raw GNSS and freed rows.
    pub fn all_kept_rows(&self) -> usize {
        self.kept_rows() + self.track.len() + self.gnss.kept_rows() + self.account.freed_rows
    }

    /// Whether most rows were dropped. If any row is kept, the rows that valid logs routinely lose
    /// are left out of the count.
    pub fn is_mostly_dropped(&self) -> bool {
        let (kept, dropped) = (self.all_kept_rows(), &self.account.dropped);
        let ignored =
            reason::ROUTINE_REASONS.iter().filter_map(|reason| dropped.get(reason)).map(Vec::len);
        2 * kept + if kept > 0 { ignored.sum() } else { 0 } < self.account.rows
    }

    fn why_mostly_dropped(&self) -> Option<String> {
        let is_unexplained = self.gnss.refusal.is_none() && self.is_mostly_dropped();
        let ignored = if self.all_kept_rows() > 0 { reason::ROUTINE_REASONS } else { &[] };
        let (line, fault) = self.account.main_fault_except(ignored).filter(|_| is_unexplained)?;
        let repeated = self.account.dropped.get(reason::SAME_ROW).map_or(0, Vec::len);
        Some(match fault.starts_with(reason::SAME_ROW.name) {
            true => format!(
                "it overlaps another export in {}; duplicates are used only once",
                text::count(repeated, "row")
            ),
            false => format!("most rows are dropped: {fault} (line {line})"),
        })
    }

    pub fn warnings(&self) -> impl Iterator<Item = String> {
        let warnings = self.account.warnings.iter().chain(&self.gnss.refusal).cloned();
        warnings
            .chain(self.why_mostly_dropped())
            .map(|warning| format!("{}: {warning}", self.name()))
    }

    pub fn summary(&self) -> LogSummary {
        let Account { rows, dropped, mended, .. } = &self.account;
        LogSummary {
            stamp: FileStamp { file: self.name(), sha256: self.sha256.clone() },
            format: self.format.to_owned(),
            rows: *rows,
            kept: self.all_kept_rows(),
            dropped: dropped
                .iter()
                .map(|(reason, lines)| (reason.name.to_owned(), lines.len()))
                .collect(),
            mended: mended.iter().map(|(repair, rows)| ((*repair).to_owned(), *rows)).collect(),
            trips: self.trips.len() + self.gnss.recordings.len(),
            scans: self.scans().count() + self.gnss.epochs().count(),
            emitters: self.heard_emitters().count(),
            gnss: self.gnss.summary(),
            unused_columns: Vec::new(),
        }
    }

    /// Returns the emitters that occur in the kept rows.
    pub fn heard_emitters(&self) -> impl Iterator<Item = &Emitter> {
        let mut is_heard = vec![false; self.emitters.len()];
        self.scans()
            .flat_map(LoggedScan::readings)
            .for_each(|r| is_heard[r.emitter.index()] = true);
        self.emitters.names().iter().zip(is_heard).filter(|named| named.1).map(|named| named.0)
    }

    /// Returns a copy with only the scans that pass `keep`, and an empty account.
    pub fn subset(&self, mut keep: impl FnMut() -> bool) -> Self {
        let part = |trip: &LoggedTrip| LoggedTrip {
            label: trip.label.clone(),
            device: trip.device.clone(),
            scans: trip.scans.iter().filter(|_| keep()).cloned().collect(),
        };
        Self {
            path: self.path.clone(),
            sha256: self.sha256.clone(),
            format: self.format,
            emitters: self.emitters.clone(),
            trips: self.trips.iter().map(part).filter(|trip| !trip.scans.is_empty()).collect(),
            ..Self::default()
        }
    }

    /// Drops the rows for which `reason_for` returns a reason, then any empty scans and trips.
    pub fn drop_rows(&mut self, mut reason_for: impl FnMut(&LoggedScan, &Entry) -> Option<Reason>) {
        for scan in self.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
            let mut entries = std::mem::take(&mut scan.entries);
            entries.retain(|entry| {
                reason_for(scan, entry)
                    .map(|reason| self.account.reject(entry.line, reason))
                    .is_none()
            });
            scan.entries = entries;
        }
        self.trips.iter_mut().for_each(|trip| trip.scans.retain(|scan| !scan.entries.is_empty()));
        self.trips.retain(|trip| !trip.scans.is_empty());
    }

    /// Drops all scans because of `error`, so that a job can go on without this log. Returns the
    /// error if it is not the log's fault.
    pub fn set_aside(&mut self, error: Error) -> Result<(), Error> {
        self.fault = Some(match error {
            Error::Input { line, problem, .. } => (line, problem),
            Error::Io { source, .. } => (None, source.to_string()),
            other => return Err(other),
        });
        self.drop_scans(|_| Some(reason::UNUSABLE_LOG));
        Ok(())
    }

    /// Like [`Log::drop_rows`], but drops whole scans.
    pub fn drop_scans(&mut self, mut reason_for: impl FnMut(&LoggedScan) -> Option<Reason>) {
        let mut verdict = (usize::MAX, None);
        self.drop_rows(|scan, _| {
            if verdict.0 != scan.order {
                verdict = (scan.order, reason_for(scan));
            }
            verdict.1
        });
    }
}
