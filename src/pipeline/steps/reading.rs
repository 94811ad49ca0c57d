//! The step that reads a batch of logs, cleans each separately, and groups the scans by cell and
//! the sightings by emitter. The logs of a map file are one batch.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;

use ingest::{Coordinates, Log, Logs, MARGIN_LINE, Place, Reach, pieces};
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame, MAX_RADIUS_M};
use runtime::map::{LeftOut, Model};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::survey::LogSummary;
use runtime::text::count;
use serde::{Deserialize, Serialize};

use super::sightings;
use super::work::Work;
use crate::pipeline::any_map::{AnyMap, period_ms};
use crate::pipeline::update::{checks, taken};
use crate::store::working::Sections;

pub const CLEANED: &str = "cleaned";
pub const UNCLEANED: &str = "uncleaned";
pub const REJECTS: &str = "rejects";

#[derive(Clone, Serialize, Deserialize)]
pub struct Batch {
    pub number: u32,
    pub logs: Range<u32>,
    /// Numbers of the other files that may supply positions or pseudoranges for these logs.
    pub companions: Vec<u32>,
}

pub fn name(batch: u32) -> String {
    format!("read-{batch}")
}

#[derive(Default, Serialize, Deserialize)]
pub struct BatchSummary {
    pub logs: Vec<ReadLog>,
    /// The files that are not logs, each with the error message that explains why.
    pub skipped: Vec<(OsString, String)>,
    /// Whether each excluded area contained a scan.
    pub uses_zones: Vec<bool>,
    /// The frame that these logs would have as a map file.
    pub frame: Frame,
}

#[derive(Default, Serialize, Deserialize)]
pub struct ReadLog {
    pub number: u32,
    pub path: OsString,
    /// The log's summary after the cleaning rules that do not depend on other logs.
    pub summary: LogSummary,
    pub warnings: Vec<String>,
    pub members: Vec<(u32, String)>,
    /// The most likely cause, if the log has no scans left.
    pub refusal: Option<NoScans>,
    pub is_all_known: bool,
    pub is_track: bool,
    pub has_gnss: bool,
    lacks_places: bool,
    /// The period of its scans and GNSS epochs.
    period_ms: Option<[i64; 2]>,
    pub opted_out: LeftOut,
    pub cells: Vec<(Square, CellCounts)>,
    pub sightings: usize,
    pub scans_with_z: usize,
    pub has_floors: bool,
    pub late_time_ms: Option<f64>,
    pub newest_trip_ms: Option<i64>,
    pub middle: Option<Degrees>,
}

#[derive(Serialize, Deserialize)]
pub struct NoScans {
    pub path: OsString,
    pub line: Option<u64>,
    pub problem: String,
    /// False for a log that is empty, or whose rows are all left out on purpose.
    pub is_fault: bool,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct CellCounts {
    pub scans: usize,
    pub readings: usize,
}

/// One log's dropped rows for one reason.
#[derive(Serialize, Deserialize)]
pub struct RejectedLines {
    pub log: u32,
    pub reason: String,
    pub lines: Vec<u32>,
}

pub fn read(work: &Work, batch: &Batch, progress: &dyn Progress) -> Result<BatchSummary> {
    let numbers = batch.logs.clone().chain(batch.companions.iter().copied());
    let files = numbers.map(|number| work.log_file(number)).collect();
    let mut logs = ingest::read_files(files, None, &work.job.settings.ingest, progress)?;
    let mut numbers = Vec::new();
    for number in batch.logs.clone() {
        if logs.logs.get(numbers.len()).is_some_and(|log| log.path == work.log_file(number).path) {
            numbers.push(number);
        }
    }
    logs.logs.truncate(numbers.len());
    clean_and_store(work, batch.number, logs, &numbers, progress)
}

/// Returns the numbers of the `candidates` that `logs` must be read with: the tracks, the GNSS
/// observations of the same period, and the navigation files.
pub fn companions(logs: &[ReadLog], candidates: &[&ReadLog]) -> Vec<u32> {
    let is_concurrent = |other: &ReadLog| {
        let mut periods = logs.iter().filter_map(|log| log.period_ms.zip(other.period_ms));
        other.has_gnss && periods.any(|(a, b)| a[0] <= b[1] && b[0] <= a[1])
    };
    let needs_tracks = logs.iter().any(|log| log.lacks_places);
    let needs_orbits = candidates.iter().any(|other| is_concurrent(other));
    let is_needed = |other: &&&ReadLog| {
        (needs_tracks && other.is_track)
            || is_concurrent(other)
            || (needs_orbits && other.has_gnss && other.period_ms.is_none())
    };
    candidates.iter().filter(is_needed).map(|other| other.number).collect()
}

/// Cleans logs that are already in memory and have these `numbers` in the job, and writes the
/// batch's working files.
pub fn clean_and_store(
    work: &Work,
    batch: u32,
    Logs { mut logs, skipped }: Logs,
    numbers: &[u32],
    progress: &dyn Progress,
) -> Result<BatchSummary> {
    let settings = &work.job.settings;
    let mut summaries: Vec<_> = logs.iter().zip(numbers).map(ReadLog::as_read).collect();
    progress.begin("cleaning", 0);
    let reach = if work.is_one_file() { Reach::OneMap } else { Reach::Atlas };
    let uses_zones = ingest::keep_admissible(&mut logs, reach, settings)?;
    for log in &mut logs {
        if !work.is_one_file() {
            convert_to_degrees(log, settings)?;
        }
        if settings.ingest.strict {
            log.require_well_formed()?;
        }
    }
    let frame = ingest::frame_for(&logs, &settings.ingest)?;
    let are_unusable: Vec<bool> = logs.iter().map(taken::is_unusable).collect();
    if let Some(old) = &work.old {
        require_near(&old.whole, &logs)?;
        taken::drop_known_scans(old, &mut logs)?;
    }
    let cleaned = logs.into_par_iter().zip(&mut summaries).zip(are_unusable);
    let cleaned = cleaned.map(|((log, summary), is_fault)| summary.clean(work, log, is_fault));
    let mut files: [Sections; 4] = Default::default();
    for log_files in cleaned.collect::<Vec<_>>() {
        files.iter_mut().zip(log_files).for_each(|(file, sections)| file.append(sections));
    }
    for (sections, kind) in
        files.into_iter().zip([UNCLEANED, CLEANED, sightings::SIGHTINGS, REJECTS])
    {
        work.write(&name(batch), kind, sections)?;
    }
    progress.end(&count(summaries.iter().map(|log| log.summary.scans).sum(), "scan"));
    let skipped = skipped.into_iter().map(|(path, problem)| (path.into(), problem)).collect();
    Ok(BatchSummary { logs: summaries, skipped, uses_zones, frame })
}

/// Fails if a scan lies outside the frame of a map file.
fn require_near(old: &AnyMap, logs: &[Log]) -> Result<()> {
    let Model { frame, grid, .. } = &old.map.model;
    let Some(extent) = grid.extent() else { return Ok(()) };
    let is_far = |place: Place| {
        let at = ingest::locate_in(frame, place.coordinates);
        at.is_ok_and(|at| at.horizontal_m(&extent.centre()) > MAX_RADIUS_M)
    };
    let Some(log) = logs.iter().find(|log| log.places().any(is_far)) else { return Ok(()) };
    let problem = format!(
        "scans lie over 250 km from the map, which covers {}; check the map, and the order of \
         latitude and longitude",
        frame.describe(&extent)
    );
    Err(Error::input(&log.path, problem))
}

impl ReadLog {
    /// Describes a log before any of its scans is dropped.
    fn as_read((log, &number): (&Log, &u32)) -> Self {
        let epochs_ms = log.gnss.epochs().map(|logged| logged.epoch.time_ms);
        Self {
            number,
            path: log.path.clone().into(),
            members: log.account.members.clone(),
            is_track: !log.track.is_empty(),
            has_gnss: log.gnss.summary().is_some(),
            lacks_places: log.scans().any(|scan| scan.place.is_none()),
            period_ms: period_ms(log.scans().filter_map(|scan| scan.time_ms).chain(epochs_ms)),
            ..Self::default()
        }
    }

    /// Cleans an admitted log and completes its description. Returns its uncleaned scans, its
    /// cleaned scans, its sightings and its dropped rows.
    fn clean(&mut self, work: &Work, mut log: Log, is_fault: bool) -> [Sections; 4] {
        let (settings, grid, number) = (&work.job.settings, work.job.grid, self.number);
        let pieces_of = |log: &Log| {
            let mut sections = Sections::default();
            for (cell, piece) in pieces::cut(log, number, |place| grid.cell_at(place).key()) {
                sections.push(cell, &piece);
            }
            sections
        };
        let mut cells: BTreeMap<Square, CellCounts> = BTreeMap::new();
        for (scan, place) in log.scans().filter_map(|scan| Some((scan, scan.grid_place()?))) {
            let counts = cells.entry(grid.cell_at(place)).or_default();
            counts.scans += 1;
            counts.readings += scan.readings().count();
        }
        self.cells = cells.into_iter().collect();
        self.late_time_ms = checks::late_time_ms(log.scans().filter_map(|scan| scan.time_ms));
        self.is_all_known = work.old.is_some() && taken::is_all_known(&log);
        self.scans_with_z = log.places().filter(|at| at.z.is_some()).count();
        self.has_floors = log.places().any(|place| place.floor.is_some());
        let uncleaned = if work.job.is_tested { pieces_of(&log) } else { Sections::default() };

        ingest::clean_single_log(&mut log, settings);
        let (cleaned, mut sightings) = (pieces_of(&log), Sections::default());
        // A map file's tile has all sightings, and so detects moving emitters by itself.
        if settings.clean.enabled && !work.is_one_file() {
            self.sightings = sightings::add_sightings(&log, number, &mut sightings);
        }
        let rejects = Sections::of(RejectedLines::of(&log, number));
        let middles = log.trips.iter().filter_map(|trip| trip.scans.get(trip.scans.len() / 2));
        self.newest_trip_ms = middles.filter_map(|scan| scan.time_ms).max();
        self.middle = log.scans().nth(log.scans().count() / 2).and_then(|scan| scan.degrees());
        (self.summary, self.warnings) = (log.summary(), log.warnings().collect());
        log.unwanted(&settings.privacy).for_each(|name| self.opted_out.add(name, true));
        for &key in log.opted_out_keys.iter().filter(|_| settings.privacy.honour_opt_out) {
            self.opted_out.add_key(key, true);
        }
        if let Err(Error::Input { path, line, problem, .. }) =
            (Logs { logs: vec![log], skipped: Vec::new() }).require_scans()
        {
            self.refusal = Some(NoScans { path: path.into(), line, problem, is_fault });
        }
        [uncleaned, cleaned, sightings, rejects]
    }
}

impl RejectedLines {
    /// Returns the dropped rows of the log with this `number`, except those in a tile's margin.
    pub fn of(log: &Log, number: u32) -> impl Iterator<Item = Self> {
        let groups = log.account.dropped.iter().map(move |(reason, lines)| Self {
            log: number,
            reason: reason.name.to_owned(),
            lines: lines.iter().copied().filter(|&line| line != MARGIN_LINE).collect(),
        });
        groups.filter(|group| !group.lines.is_empty())
    }
}

/// Converts site coordinates in metres to latitude and longitude.
pub fn convert_to_degrees(log: &mut Log, settings: &Settings) -> Result<()> {
    let origin = ingest::origin_of(&settings.ingest)?.map(|anchor| anchor.projection());
    let places = log
        .trips
        .iter_mut()
        .flat_map(|trip| &mut trip.scans)
        .filter_map(|scan| scan.place.as_mut());
    for place in places {
        if let Coordinates::Site([x, y]) = place.coordinates {
            let problem = "this log is in x, y, but an atlas needs degrees; tie x, y to the Earth \
                           with `ingest.crs` or `ingest.origin`";
            let origin = origin.ok_or_else(|| Error::input(&log.path, problem))?;
            place.coordinates =
                Coordinates::Degrees(origin.to_degrees(&runtime::frame::Position::flat(x, y)));
        }
    }
    Ok(())
}
