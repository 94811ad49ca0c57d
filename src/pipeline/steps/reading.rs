//! The step that reads a batch of logs, cleans each separately, and groups the scans by cell and
//! the sightings by emitter. The logs of a map file are one batch.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::ops::Range;

use ingest::{Coordinates, Log, LoggedScan, Logs, MARGIN_LINE, OnFault, Reach, pieces, reason};
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame};
use runtime::map::{LeftOut, Model};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::survey::{LogSummary, is_same_outing};
use runtime::text::count;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::matches;
use super::sightings::{self, Share};
use super::work::Work;
use crate::pipeline::any_map::{AnyMap, period_ms};
use crate::pipeline::screen::sketch::{self, Outing};
use crate::pipeline::update::taken;
use crate::store::working::Sections;

pub const CLEANED: &str = "cleaned";
pub const UNCLEANED: &str = "uncleaned";
pub const REJECTS: &str = "rejects";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Batch {
    pub number: u32,
    pub logs: Range<u32>,
    /// Numbers of the other files that may supply positions or pseudoranges for these logs.
    pub companions: Vec<u32>,
    /// The outings that screening leaves out. They are known only when the batch is read again.
    pub left_out: Vec<LeftOutOuting>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct LeftOutOuting {
    pub log: u32,
    pub outing: Outing,
    pub is_held: bool,
}

pub fn name(batch: u32) -> String {
    format!("read-{batch}")
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct BatchSummary {
    pub logs: Vec<ReadLog>,
    /// The files that are not logs, each with the error message that explains why.
    pub skipped: Vec<(OsString, String)>,
    /// Whether each excluded area contained a scan.
    pub uses_zones: Vec<bool>,
    /// The frame that these logs would have as a map file.
    pub frame: Frame,
}

#[derive(Clone, Default, Serialize, Deserialize)]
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
    pub outings: Vec<Outing>,
    /// Whether it lies far from a map file and has none of its emitters, like a log of a new region.
    pub is_elsewhere: bool,
    pub newest_trip_ms: Option<i64>,
    pub middle: Option<Degrees>,
}

#[derive(Clone, Serialize, Deserialize)]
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
    let on_fault = if work.old.is_some() { OnFault::SetAside } else { OnFault::Stop };
    let mut logs = ingest::read_files(files, None, on_fault, &work.job.settings.ingest, progress)?;
    let mut numbers = Vec::new();
    for number in batch.logs.clone() {
        if logs.logs.get(numbers.len()).is_some_and(|log| log.path == work.log_file(number).path) {
            numbers.push(number);
        }
    }
    logs.logs.truncate(numbers.len());
    clean_and_store(work, batch, logs, &numbers, progress)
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
    batch: &Batch,
    Logs { mut logs, skipped }: Logs,
    numbers: &[u32],
    progress: &dyn Progress,
) -> Result<BatchSummary> {
    let settings = &work.job.settings;
    let mut summaries: Vec<_> = logs.iter().zip(numbers).map(ReadLog::as_read).collect();
    progress.begin("cleaning", 0);
    if let Some(old) = &work.old {
        for (log, summary) in logs.iter_mut().zip(&mut summaries) {
            match fit_to_map(log, &old.whole, settings) {
                Ok(is_elsewhere) => summary.is_elsewhere = is_elsewhere,
                Err(error) if settings.ingest.strict => return Err(error),
                Err(error) => log.set_aside(error)?,
            }
        }
    }
    let reach = if work.is_one_file() && work.old.is_none() { Reach::OneMap } else { Reach::Atlas };
    let uses_zones = ingest::keep_admissible(&mut logs, reach, settings)?;
    for log in &mut logs {
        if !work.is_one_file() {
            convert_to_degrees(log, settings)?;
        }
        if settings.ingest.strict {
            log.require_well_formed()?;
        }
    }
    let frame = match &work.old {
        Some(old) => taken::drop_known_scans(old, &mut logs).map(|()| old.index.frame)?,
        None => ingest::frame_for(&logs, &settings.ingest)?,
    };
    for left_out in &batch.left_out {
        numbers
            .iter()
            .position(|&number| number == left_out.log)
            .into_iter()
            .for_each(|log| left_out.drop_from(&mut logs[log]));
    }
    let cleaned = logs
        .into_par_iter()
        .zip(&mut summaries)
        .map(|(log, summary)| summary.clean(work, log, &frame));
    let mut files: [Sections; 5] = Default::default();
    for log_files in cleaned.collect::<Vec<_>>() {
        files.iter_mut().zip(log_files).for_each(|(file, sections)| file.append(sections));
    }
    for (sections, kind) in files.into_iter().zip([
        UNCLEANED,
        CLEANED,
        sightings::SIGHTINGS,
        matches::SKETCHES,
        REJECTS,
    ]) {
        work.write(&name(batch.number), kind, sections)?;
    }
    progress.end(&count(summaries.iter().map(|log| log.summary.scans).sum(), "scan"));
    let skipped = skipped.into_iter().map(|(path, problem)| (path.into(), problem)).collect();
    Ok(BatchSummary { logs: summaries, skipped, uses_zones, frame })
}

/// Fails if a log cannot be added to the old map, and drops its scans that a map file cannot hold.
/// Returns whether that was all of them, although the log has few of the map's emitters.
fn fit_to_map(log: &mut Log, old: &AnyMap, settings: &Settings) -> Result<bool> {
    let Model { frame, grid, emitters, .. } = &old.map.model;
    ingest::keep_positioned(std::slice::from_mut(log))?;
    if frame.has_floors && log.kept_rows() > 0 && log.places().all(|place| place.floor.is_none()) {
        return Err(Error::input(
            &log.path,
            "the map has floors and this log has none; add a `floor` column",
        ));
    }
    let Some(extent) = grid.extent() else {
        // An atlas has no points of its own, and accepts site coordinates only with an origin.
        return convert_to_degrees(&mut log.subset(|| true), settings).map(|()| false);
    };
    let known = log.heard_emitters().filter(|name| emitters.find(name).is_some()).count();
    let is_unfamiliar = 2 * known < log.heard_emitters().count();
    ingest::keep_near(log, frame, &extent.centre())?;
    Ok(is_unfamiliar && log.trips.is_empty())
}

impl LeftOutOuting {
    fn drop_from(&self, log: &mut Log) {
        let Outing { label, device, period_ms, .. } = &self.outing;
        let is_within = |scan: &&LoggedScan| {
            period_ms.is_none_or(|[first, last]| {
                is_same_outing(scan.time_ms, Some(first))
                    && is_same_outing(Some(last), scan.time_ms)
            })
        };
        let trips = log.trips.iter().filter(|trip| trip.label == *label && trip.device == *device);
        let orders: FxHashSet<usize> =
            trips.flat_map(|trip| &trip.scans).filter(is_within).map(|scan| scan.order).collect();
        let why = if self.is_held { reason::HELD_TRIP } else { reason::REJECTED_TRIP };
        log.drop_scans(|scan| orders.contains(&scan.order).then_some(why));
    }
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
    /// cleaned scans, its sightings, its sketches and its dropped rows.
    fn clean(&mut self, work: &Work, mut log: Log, frame: &Frame) -> [Sections; 5] {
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
        self.is_all_known = work.old.is_some() && taken::is_all_known(&log);
        self.scans_with_z = log.places().filter(|at| at.z.is_some()).count();
        self.has_floors = log.places().any(|place| place.floor.is_some());
        let uncleaned = if work.job.is_tested { pieces_of(&log) } else { Sections::default() };

        ingest::clean_single_log(&mut log, settings);
        // A log that cleaning has emptied gives no reason to refit anything.
        self.cells =
            cells.into_iter().filter(|_| work.old.is_none() || !log.trips.is_empty()).collect();
        let (cleaned, mut sightings) = (pieces_of(&log), Sections::default());
        // A map file's tile has all sightings, and so detects moving emitters by itself.
        if settings.clean.enabled && !work.is_one_file() {
            self.sightings = sightings::add_sightings(&log, number, &mut sightings);
        }
        let mut sketches = Sections::default();
        if settings.clean.enabled && settings.ingest.screen_trips {
            let (outings, groups) =
                sketch::of_log(&log, number, work.is_one_file().then_some(frame));
            groups.iter().for_each(|group| sketches.push(Share::section_of(group.key), group));
            self.outings = outings;
        }
        let is_fault = taken::is_unusable(&log);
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
        [uncleaned, cleaned, sightings, sketches, rejects]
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
