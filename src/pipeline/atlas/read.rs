//! The step that reads a batch of logs, cleans each separately, and groups the scans by cell and
//! the sightings by emitter.

use std::collections::BTreeMap;
use std::ops::Range;

use ingest::{Coordinates, Log, Logs, pieces};
use runtime::error::{Error, Result};
use runtime::frame::Degrees;
use runtime::map::{Layer, LeftOut};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::survey::LogSummary;
use runtime::tiles::TileSource;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::sightings;
use super::work::Work;
use crate::pipeline::intake::left_out;
use crate::pipeline::known_scans::KnownScans;
use crate::pipeline::refresh::{checks, taken};
use crate::store::atlas::Atlas;
use crate::store::sections::Sections;

pub const CLEANED: &str = "cleaned";
pub const UNCLEANED: &str = "uncleaned";
pub const REJECTS: &str = "rejects";

#[derive(Clone, Serialize, Deserialize)]
pub struct Batch {
    pub number: u32,
    pub logs: Range<u32>,
    /// Numbers of the track files that may supply positions for these logs.
    pub tracks: Vec<u32>,
}

pub fn name(batch: u32) -> String {
    format!("read-{batch}")
}

#[derive(Default, Serialize, Deserialize)]
pub struct BatchSummary {
    pub logs: Vec<ReadLog>,
    /// The files that are not logs, each with the error message that explains why.
    pub skipped: Vec<(u32, String)>,
}

#[derive(Serialize, Deserialize)]
pub struct ReadLog {
    pub number: u32,
    /// The log's summary after the cleaning rules that do not depend on other logs.
    pub summary: LogSummary,
    pub warnings: Vec<String>,
    pub members: Vec<(u32, String)>,
    /// The most likely cause, if the log has no scans left.
    pub refusal: Option<Refusal>,
    pub is_all_known: bool,
    pub is_track: bool,
    pub lacks_places: bool,
    pub opted_out: LeftOut,
    /// Whether each excluded area contained a scan of this log.
    pub uses_zones: Vec<bool>,
    pub cells: Vec<(Square, CellCounts)>,
    pub sightings: usize,
    pub scans_with_z: usize,
    pub has_floors: bool,
    pub late_time_ms: Option<f64>,
    pub newest_trip_ms: Option<i64>,
    pub middle: Option<Degrees>,
}

#[derive(Serialize, Deserialize)]
pub struct Refusal {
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
    let others = batch.tracks.iter().copied().filter(|track| !batch.logs.contains(track));
    let numbers: Vec<u32> = batch.logs.clone().chain(others).collect();
    let files = numbers.iter().map(|&number| work.log_file(number)).collect();
    let Logs { logs, skipped } =
        ingest::read_files(files, None, &work.job.settings.ingest, progress)?;
    let (mut logs, mut batch_logs, mut refused) =
        (logs.into_iter().peekable(), Vec::new(), Vec::new());
    let mut skipped = skipped.into_iter();
    for number in batch.logs.clone() {
        match logs.next_if(|log| log.path == work.log_file(number).path) {
            Some(log) => batch_logs.push((number, log)),
            None => refused.extend(skipped.next().map(|(_, refusal)| (number, refusal))),
        }
    }
    Ok(BatchSummary { skipped: refused, ..clean_and_store(work, batch.number, batch_logs)? })
}

/// Cleans numbered logs that are already in memory, and writes the batch's working files.
pub fn clean_and_store(work: &Work, batch: u32, mut logs: Vec<(u32, Log)>) -> Result<BatchSummary> {
    let (settings, grid) = (&work.job.settings, work.job.grid);
    let zones = ingest::excluded_zones(&settings.privacy)?;
    let mut admissions = Vec::new();
    for (_, log) in &mut logs {
        let lacks_places = log.scans().any(|scan| scan.place.is_none());
        let uses_zones = ingest::admit_single_log(log, &zones, settings)?;
        convert_to_degrees(log, settings)?;
        if settings.ingest.strict {
            log.require_well_formed()?;
        }
        admissions.push((lacks_places, uses_zones, taken::is_unusable(log)));
    }
    work.old.iter().try_for_each(|old| drop_known(old, &mut logs))?;

    let mut summaries = Vec::new();
    let [mut uncleaned, mut cleaned, mut sightings, mut rejects] =
        [(); 4].map(|()| Sections::default());
    for ((number, mut log), (lacks_places, uses_zones, is_fault)) in
        logs.into_iter().zip(admissions)
    {
        let add_pieces = |log: &Log, to: &mut Sections| {
            let cell_pieces = pieces::cut(log, number, |place| grid.cell_at(place).key());
            cell_pieces.into_iter().for_each(|(cell, piece)| to.push(cell, &piece));
        };
        let mut cells: BTreeMap<Square, CellCounts> = BTreeMap::new();
        for (scan, place) in log.scans().filter_map(|scan| Some((scan, scan.degrees()?))) {
            let counts = cells.entry(grid.cell_at(place)).or_default();
            (counts.scans, counts.readings) =
                (counts.scans + 1, counts.readings + scan.readings().count());
        }
        let late_time_ms = checks::late_time_ms(log.scans().filter_map(|scan| scan.time_ms));
        let (is_all_known, scans_with_z) =
            (taken::is_all_known(&log), log.places().filter(|at| at.z.is_some()).count());
        if work.job.is_tested {
            add_pieces(&log, &mut uncleaned);
        }
        ingest::clean_single_log(&mut log, settings);
        add_pieces(&log, &mut cleaned);
        for (reason, lines) in &log.account.dropped {
            rejects.push(
                0,
                &RejectedLines {
                    log: number,
                    reason: reason.name.to_owned(),
                    lines: lines.clone(),
                },
            );
        }
        // The log's GNSS navigation file may be in another batch.
        log.gnss.refusal = None;
        let middles = log.trips.iter().filter_map(|trip| trip.scans.get(trip.scans.len() / 2));
        let newest_trip_ms = middles.filter_map(|scan| scan.time_ms).max();
        let middle = log.scans().nth(log.scans().count() / 2).and_then(|scan| scan.degrees());
        let has_floors = log.places().any(|place| place.floor.is_some());
        summaries.push(ReadLog {
            number,
            summary: log.summary(),
            warnings: log.warnings().collect(),
            members: log.account.members.clone(),
            is_all_known,
            is_track: !log.track.is_empty(),
            lacks_places,
            opted_out: left_out(std::slice::from_ref(&log), settings),
            uses_zones,
            cells: cells.into_iter().collect(),
            sightings: if settings.clean.enabled {
                sightings::add_sightings(&log, number, &mut sightings)
            } else {
                0
            },
            scans_with_z,
            has_floors,
            late_time_ms,
            newest_trip_ms,
            middle,
            refusal: refusal_of(log, is_fault),
        });
    }
    let files = [
        (uncleaned, UNCLEANED),
        (cleaned, CLEANED),
        (sightings, sightings::SIGHTINGS),
        (rejects, REJECTS),
    ];
    files.iter().try_for_each(|(sections, kind)| sections.write(&work.file(&name(batch), kind)))?;
    Ok(BatchSummary { logs: summaries, skipped: Vec::new() })
}

fn refusal_of(log: Log, is_fault: bool) -> Option<Refusal> {
    match (Logs { logs: vec![log], skipped: Vec::new() }).require_scans() {
        Err(Error::Input { line, problem, .. }) => Some(Refusal { line, problem, is_fault }),
        _ => None,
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

/// Drops the scans that the atlas already has. Reads only the tiles whose period covers their
/// times.
fn drop_known(old: &Atlas, logs: &mut [(u32, Log)]) -> Result<()> {
    let mut by_tile: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for (log_index, (_, log)) in logs.iter().enumerate() {
        let candidate_tiles = log.scans().filter_map(|scan| {
            let tile = old.index.tile_at(scan.degrees()?)?;
            let is_within = |ms| {
                old.index.tiles[tile].period_ms.is_some_and(|[from, to]| (from..=to).contains(&ms))
            };
            scan.time_ms.is_none_or(is_within).then_some(tile)
        });
        candidate_tiles
            .collect::<FxHashSet<_>>()
            .into_iter()
            .for_each(|tile| by_tile.entry(tile).or_default().push(log_index));
    }
    let mut repeated = vec![FxHashSet::default(); logs.len()];
    for (tile, log_indices) in by_tile {
        let map =
            old.open_tile(&old.index.tiles[tile])?.read_without_checking_rest(&[Layer::Survey])?;
        let Some(survey) = &map.model.layers.survey else { continue };
        let known = KnownScans::new(survey);
        for log_index in log_indices {
            repeated[log_index].extend(taken::known_in(&logs[log_index].1, &known, &survey.frame));
        }
    }
    logs.iter_mut()
        .zip(&repeated)
        .for_each(|((_, log), repeated)| taken::drop_known(log, repeated));
    Ok(())
}
