//! Reads and cleans survey logs and road files for `radiomap`. Every row of a log is either kept
//! or counted under a reason for dropping it.
//!
//! This crate is a part of `radiomap`, and its interface may change in any release.

mod assemble;
mod clean;
mod collector;
pub mod files;
mod floor_plan;
mod formats;
mod gnss;
pub mod guard;
pub mod leftovers;
mod log;
mod memory;
mod parquet_table;
pub mod pieces;
mod points;
pub mod profile;
pub mod reason;
pub mod roads;
mod row;
mod sheet;
mod sighting;
mod steps;
pub mod stream;
mod text;
mod towers;
mod tracks;
mod trip_times;
mod units;
mod xml;
mod zone;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use runtime::survey::Sensors;
use sha2::{Digest, Sha256};

pub use assemble::{assemble, assemble_with, frame_for, infer_floors, locate_in, origin_of};
pub use clean::{
    Reach, WorldSighting, clean, clean_for_display, clean_single_log, clean_together,
    drop_rows_seen_before, excluded_zones, is_short_range, is_too_wide, keep_admissible, keep_near,
    keep_positioned, keep_usable, misplaced_among, misplaced_in, resolve_codes,
    too_many_to_be_outliers, unused_zones_warning,
};
pub use floor_plan::read_floor_plan;
pub use formats::fuzzing;
pub use formats::service;
pub use gnss::{Timeline, timelines};
pub use log::{Coordinates, Log, LoggedScan, LoggedTrip, MARGIN_LINE, Place};
pub use memory::{GivenScan, GivenTrip, append_survey};
pub use points::{PointRow, Points, read_points};
pub use sighting::NetworkList;
pub use towers::{TowerCounts, Towers, each_tower, read_all_towers, read_towers};
pub use zone::Zone;

use runtime::error::{Error, Result};
use runtime::progress::Progress;
use runtime::settings::{DateOrder, IngestSettings};
use runtime::text::{count, hex};

use crate::profile::Profile;
use crate::roads::crs::Crs;
use collector::Collector;
use formats::Outcome;
use steps::Steps;
use text::Clock;

#[derive(Clone, Debug, Default)]
pub struct Logs {
    /// The logs, in the order in which they were given.
    pub logs: Vec<Log>,
    /// Files in the given folders that are not logs, each with the reason why it was skipped.
    pub skipped: Vec<(PathBuf, String)>,
}

impl Logs {
    /// Puts the logs in an order that does not depend on how they were given.
    pub fn sort(&mut self) {
        self.logs.sort_by_cached_key(|log| (log.name(), log.sha256.clone()));
        self.skipped.sort();
    }

    /// Returns the warnings about the files, one sentence each.
    pub fn warnings(&self) -> Vec<String> {
        let skipped = self.skipped.iter().map(|(path, _)| {
            format!("{}: skipped, as it is not a log in a known format", files::name_of(path))
        });
        skipped.chain(self.logs.iter().flat_map(Log::warnings)).collect()
    }

    /// Fails if the given folders held no log at all.
    pub fn require_logs(&self, given: &[PathBuf]) -> Result<()> {
        match (&self.logs[..], self.skipped.first(), given.first()) {
            ([], Some((_, refusal)), _) => Err(Error::Unusable(refusal.clone())),
            ([], None, Some(folder)) => Err(Error::input(folder, "the folder holds no logs")),
            _ => Ok(()),
        }
    }

    pub fn sensors(&self) -> Sensors {
        let pseudoranges = self.logs.iter().any(|log| log.gnss.has_pseudoranges());
        Sensors { pseudoranges, ..Sensors::RADIO }
    }

    /// Fails if a file has pseudoranges but no navigation file covers them.
    pub fn require_orbits(&self) -> Result<()> {
        let has_no_kept_rows =
            |log: &&Log| !log.gnss.broadcasts.is_empty() && log.all_kept_rows() == 0;
        let note = |log: &Log| match log.account.main_fault() {
            Some((line, fault)) => format!("\n  {}", log.error_at(line, fault)),
            None => format!("\n  {}: it holds no ephemeris", log.path.display()),
        };
        let notes: String = self.logs.iter().filter(has_no_kept_rows).map(note).collect();
        let refusal = |log: &Log| Some(Error::input(&log.path, log.gnss.refusal.clone()? + &notes));
        self.logs.iter().find_map(refusal).map_or(Ok(()), Err)
    }

    /// Fails, with the likeliest cause, if no scan is left.
    pub fn require_scans(&self) -> Result<()> {
        if self.logs.iter().any(|log| log.kept_rows() > 0) {
            return Ok(());
        }
        let has_no_kept_rows = |log: &Log| log.all_kept_rows() == 0;
        let largest = self.logs.iter().max_by_key(|log| {
            (has_no_kept_rows(log), log.gnss.has_pseudoranges(), log.account.rows)
        });
        let Some(log) = largest else { return Err(Error::Unusable("no log was given".to_owned())) };
        if let Some((line, problem)) = &log.fault {
            return Err(line.map_or(Error::input(&log.path, problem), |line| {
                Error::at_line(&log.path, line, problem)
            }));
        }
        let notes: String =
            log.account.warnings.iter().map(|warning| format!("\n  {warning}")).collect();
        Err(match log.account.main_fault() {
            _ if !log.track.is_empty() => {
                Error::input(&log.path, "this is a track; give it together with a log of scans")
            }
            _ if log.gnss.has_pseudoranges() => Error::input(
                &log.path,
                "this holds pseudoranges and no radio readings; give it together with a log of scans",
            ),
            _ if log.gnss.kept_rows() > 0 => Error::input(
                &log.path,
                "this is a navigation file; give it together with the receiver's observations",
            ),
            Some((line, fault)) => {
                log.error_at(line, format!("no row can be used: {fault}{notes}"))
            }
            None => Error::input(&log.path, format!("it has no rows{notes}")),
        })
    }

    /// With `ingest.strict`, fails at the first row that could not be read.
    pub fn require_well_formed(&self, settings: &IngestSettings) -> Result<()> {
        self.logs.iter().filter(|_| settings.strict).try_for_each(Log::require_well_formed)
    }

    /// Frees the scans and emitters, keeping each file's row counts and warnings.
    pub fn into_accounts(mut self) -> Self {
        for log in &mut self.logs {
            log.account.freed_rows += log.kept_rows();
            (log.trips, log.emitters) = Default::default();
        }
        self
    }
}

/// Where the logs of a job come from.
#[derive(Clone, Debug, PartialEq)]
pub enum LogSource {
    /// Files and folders.
    Paths(Vec<PathBuf>),
    Memory(Arc<[GivenTrip]>),
    /// One file's content, and a name for it.
    Bytes(PathBuf, Arc<[u8]>),
    /// Logs and a steps table. With `may_be_unrelated`, no step needs to belong to these logs.
    WithSteps {
        logs: Box<Self>,
        steps: Box<Self>,
        may_be_unrelated: bool,
    },
}

impl LogSource {
    pub fn with_steps(self, steps: Option<Self>) -> Self {
        let Some(steps) = steps else { return self };
        Self::WithSteps { logs: self.into(), steps: steps.into(), may_be_unrelated: false }
    }

    /// Returns `other` with the steps table of this source, which may cover either of them.
    pub fn share_steps_with(&mut self, other: Self) -> Self {
        let Self::WithSteps { steps, may_be_unrelated, .. } = self else { return other };
        *may_be_unrelated = true;
        Self::WithSteps { logs: other.into(), steps: steps.clone(), may_be_unrelated: true }
    }

    /// Whether this is an empty list of files.
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Paths(paths) if paths.is_empty())
    }

    /// Gives the steps of this source, if it has any, to the `logs` that were read from it.
    fn add_steps(&self, logs: &mut Logs, settings: &IngestSettings) -> Result<()> {
        let Self::WithSteps { steps, may_be_unrelated, .. } = self else { return Ok(()) };
        let steps = match &**steps {
            Self::Paths(paths) if paths.len() == 1 => Steps::read(&paths[0], None, settings)?,
            Self::Bytes(name, content) => Steps::read(name, Some(content), settings)?,
            _ => return Err(Error::Unusable("give the steps as one table".to_owned())),
        };
        steps
            .give_to(&mut logs.logs)
            .or_else(|error| if *may_be_unrelated { Ok(()) } else { Err(error) })?;
        steps.require_matching_headings(&logs.logs)
    }

    pub fn read(&self, settings: &IngestSettings, progress: &dyn Progress) -> Result<Logs> {
        match self {
            Self::Paths(paths) => read(paths, settings, progress),
            Self::WithSteps { logs, .. } => {
                let mut logs = logs.read(settings, progress)?;
                self.add_steps(&mut logs, settings).map(|()| logs)
            }
            Self::Bytes(name, content) => {
                let file = files::ListedFile { path: name.clone(), is_named: true };
                let logs =
                    read_files(vec![file], Some(content), OnFault::Stop, settings, progress)?;
                logs.require_orbits().map(|()| logs)
            }
            Self::Memory(trips) => {
                let mut logs = vec![memory::log_of(trips, settings)?];
                convert_all_to_degrees(&mut logs, settings)?;
                Ok(Logs { logs, skipped: Vec::new() })
            }
        }
    }
}

/// Reads files and folders without applying any cleaning rule.
pub fn read(paths: &[PathBuf], settings: &IngestSettings, progress: &dyn Progress) -> Result<Logs> {
    let logs = read_any(paths, settings, progress)?;
    logs.require_logs(paths)?;
    logs.require_orbits().map(|()| logs)
}

/// Like [`read`], but allows folders without logs and missing navigation files.
pub fn read_any(
    paths: &[PathBuf],
    settings: &IngestSettings,
    progress: &dyn Progress,
) -> Result<Logs> {
    read_files(files::list(paths)?, None, OnFault::Stop, settings, progress)
}

/// Like [`read_any`], but sets faulty logs aside and skips the files whose SHA-256 is in `hashes`.
/// Also returns the names of the skipped files.
pub fn read_except(
    source: &LogSource,
    settings: &IngestSettings,
    hashes: &rustc_hash::FxHashSet<&str>,
    progress: &dyn Progress,
) -> Result<(Logs, Vec<String>)> {
    if let LogSource::WithSteps { logs, .. } = source {
        let (mut logs, known) = read_except(logs, settings, hashes, progress)?;
        return source.add_steps(&mut logs, settings).map(|()| (logs, known));
    }
    let LogSource::Paths(paths) = source else {
        return Ok((source.read(settings, progress)?, Vec::new()));
    };
    let (others, known) = files::list_except(paths, hashes)?;
    Ok((read_files(others, None, OnFault::SetAside, settings, progress)?, known))
}

/// What to do about a file that cannot be read.
#[derive(Clone, Copy, PartialEq)]
pub enum OnFault {
    Stop,
    /// Returns a log that has only its [`Log::fault`], unless `ingest.strict` is set.
    SetAside,
}

/// Reads `files` in parallel. `content`, if given, replaces the content of the only file.
pub fn read_files(
    files: Vec<files::ListedFile>,
    content: Option<&[u8]>,
    on_fault: OnFault,
    settings: &IngestSettings,
    progress: &dyn Progress,
) -> Result<Logs> {
    let clock = Clock::new(settings)?;
    let profile = settings
        .profile
        .as_deref()
        .map(Profile::parse)
        .transpose()
        .map_err(|problem| Error::setting("ingest.profile", problem))?;
    progress.begin("reading logs", files.len());
    let read_one = |file: &files::ListedFile| {
        progress.check()?;
        let log = read_file(&file.path, content, &clock, profile.as_ref(), settings);
        progress.advance(1);
        log
    };
    let results: Vec<_> = files.par_iter().with_max_len(1).map(read_one).collect();
    let mut loaded = Logs::default();
    for (file, result) in files.into_iter().zip(results) {
        match result {
            Ok(Ok(log)) => loaded.logs.push(log),
            Ok(Err(refusal)) if !file.is_named => {
                loaded.skipped.push((file.path, refusal.to_string()))
            }
            Ok(Err(error)) | Err(error) if on_fault == OnFault::Stop || settings.strict => {
                return Err(error);
            }
            Ok(Err(error)) | Err(error) => {
                let is_file = file.path.is_file();
                let sha256 =
                    is_file.then(|| files::sha256(&file.path).ok()).flatten().unwrap_or_default();
                let mut log =
                    Log { path: file.path, sha256, format: "unreadable", ..Log::default() };
                log.set_aside(error)?;
                loaded.logs.push(log);
            }
        }
    }
    convert_all_to_degrees(&mut loaded.logs, settings)?;
    tracks::join(&mut loaded.logs)?;
    gnss::find_orbits(&mut loaded.logs);
    gnss::join(&mut loaded.logs);
    let rows = loaded.logs.iter().map(|log| log.account.rows).sum();
    progress.end(&format!("{} in {}", count(rows, "row"), count(loaded.logs.len(), "file")));
    Ok(loaded)
}

/// Reads one file. The inner error means that the file is not in a known format.
fn read_file(
    path: &Path,
    content: Option<&[u8]>,
    clock: &Clock,
    profile: Option<&Profile>,
    settings: &IngestSettings,
) -> Result<Result<Log>> {
    if content.is_none() && !path.is_file() {
        return Err(Error::input(
            path,
            "a log is read twice, so it cannot be a pipe; save it to a file first",
        ));
    }
    // Later rows can reveal a convention that also applies to earlier rows, in which case the file
    // is read again. Each of the three cases below causes at most one more pass.
    let (mut clock, mut cell_radios) = (clock.clone(), None);
    loop {
        let mut collector = Collector::new(files::name_of(path), clock.clone(), settings);
        collector.sightings.cell_radios = cell_radios.clone().unwrap_or_default();
        let outcome = match content {
            Some(content) => formats::read_bytes(path, content, profile, &mut collector)?,
            None => formats::read_file(path, profile, &mut collector)?,
        };
        let format = match outcome {
            Outcome::Read { format } => format,
            Outcome::Unknown(refusal) => return Ok(Err(refusal)),
        };
        let observed = &collector.clock;
        if observed.mistook_spreadsheet_days() {
            clock = clock.with_spreadsheet_days();
        } else if observed.guessed.is_some() && observed.proven_order == Some(DateOrder::MonthFirst)
        {
            clock = clock.with_order(DateOrder::MonthFirst);
        } else if let (None, Some(named)) =
            (&cell_radios, collector.sightings.cell_radios.for_second_pass())
        {
            cell_radios = Some(named);
        } else if let Some(problem) = observed.ambiguity() {
            return Err(Error::input(path, problem));
        } else {
            let sha256 = content
                .map_or_else(|| files::sha256(path), |bytes| Ok(hex(&Sha256::digest(bytes))))?;
            let log = Log { path: path.to_owned(), sha256, format, ..collector.finish() };
            log.require_known_notation()?;
            return log.require_ranges_in_metres().map(|()| Ok(log));
        }
    }
}

fn convert_all_to_degrees(logs: &mut [Log], settings: &IngestSettings) -> Result<()> {
    let Some(name) = &settings.crs else { return Ok(()) };
    let crs = Crs::named(name).map_err(|problem| Error::setting("ingest.crs", problem))?;
    logs.iter_mut().try_for_each(|log| convert_to_degrees(log, &crs))
}

fn convert_to_degrees(log: &mut Log, crs: &Crs) -> Result<()> {
    for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        if let Some(place) = &mut scan.place
            && let Coordinates::Site([x, y]) = place.coordinates
        {
            place.coordinates = Coordinates::Degrees(crs.to_degrees([x, y]).ok_or_else(|| {
                let line = scan.entries.first().map_or(1, |entry| entry.line.into());
                Error::at_line(
                    &log.path,
                    line,
                    format!("{x}, {y} lies outside the system of `ingest.crs`"),
                )
            })?);
        }
    }
    Ok(())
}
