//! Counts the kept, dropped and repaired rows of a job's logs, across all steps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use ingest::pieces::{self, Piece};
use ingest::{Log, files, reason};
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, MAX_RADIUS_M};
use runtime::spatial::{Bounds, Square, WorldGrid};
use runtime::survey::{Emitter, LogSummary};
use rustc_hash::{FxHashMap, FxHashSet};

use super::read::{self, BatchSummary, CellCounts, ReadLog, RejectedLines};
use super::tile::RowCounts;
use super::work::{KnownLog, Work};
use crate::export::rejects;
use crate::store::sections;

#[derive(Default)]
pub struct Accounts {
    /// The logs, sorted by number.
    pub logs: Vec<BatchLog>,
    /// The files that are not logs, each with the error message that explains why.
    pub unknown: Vec<(u32, String)>,
    /// The names of the files that are already in the old atlas.
    pub taken: Vec<String>,
    pub cells: BTreeMap<Square, Cell>,
}

pub struct BatchLog {
    pub batch: u32,
    pub read: ReadLog,
    is_copy: bool,
}

impl BatchLog {
    fn cleaned(&self, work: &Work) -> Result<Log> {
        let file = work.file(&read::name(self.batch), read::CLEANED);
        let mut log_pieces: Vec<Piece> = sections::read(&file, |_| true)?;
        log_pieces.retain(|piece| piece.log == self.read.number);
        Ok(pieces::join(log_pieces, |_| true))
    }
}

#[derive(Default)]
pub struct Cell {
    pub counts: CellCounts,
    batches: BTreeSet<u32>,
}

impl Accounts {
    /// Merges the batches' summaries and fills in the ledger's logs. `known` holds the SHA-256 of
    /// the old atlas's logs.
    pub fn new(
        batches: Vec<(u32, BatchSummary)>,
        known: &FxHashSet<&str>,
        work: &mut Work,
    ) -> Self {
        let (mut accounts, mut seen) = (Self::default(), FxHashSet::default());
        work.ledger.logs = vec![None; work.job.logs.len().max(1)];
        for (batch, BatchSummary { logs, skipped }) in batches {
            accounts.unknown.extend(skipped);
            for mut read in logs {
                let LogSummary { stamp, format, kept, .. } = read.summary.clone();
                work.ledger.left_out.0.append(&mut read.opted_out.0);
                if read.is_all_known || known.contains(&*stamp.sha256) {
                    accounts.taken.push(stamp.file);
                    continue;
                }
                let is_copy = !seen.insert(stamp.sha256.clone()) && read.summary.scans > 0;
                if is_copy {
                    read.summary.note_dropped(reason::SAME_FILE.name, kept);
                    (read.summary.trips, read.summary.scans, read.summary.emitters) = (0, 0, 0);
                    (read.cells, read.sightings) = Default::default();
                } else {
                    work.ledger.logs[read.number as usize] = Some(KnownLog { stamp, format });
                }
                for (square, counts) in &read.cells {
                    let cell = accounts.cells.entry(*square).or_default();
                    cell.counts.scans += counts.scans;
                    cell.counts.readings += counts.readings;
                    cell.batches.insert(batch);
                }
                accounts.logs.push(BatchLog { batch, read, is_copy });
            }
        }
        accounts
    }

    pub fn read_logs(&self) -> impl Iterator<Item = &ReadLog> + Clone {
        self.logs.iter().map(|log| &log.read)
    }

    pub fn total(&self, count: fn(&CellCounts) -> usize) -> usize {
        self.cells.values().map(|cell| count(&cell.counts)).sum()
    }

    /// Returns the numbers of the batches that contain any scan.
    pub fn batches(&self) -> BTreeSet<u32> {
        self.logs.iter().filter(|log| !log.read.cells.is_empty()).map(|log| log.batch).collect()
    }

    pub fn cells_over(
        &self,
        grid: WorldGrid,
        bounds: Bounds,
    ) -> impl Iterator<Item = (Square, &Cell)> {
        let squares = grid.squares_over(bounds, grid.finest_level());
        squares.filter_map(|square| Some((square, self.cells.get(&square)?)))
    }

    pub fn batches_over(&self, grid: WorldGrid, boxes: &[Bounds]) -> Vec<u32> {
        let cells = boxes.iter().flat_map(|&bounds| self.cells_over(grid, bounds));
        cells
            .flat_map(|(_, cell)| &cell.batches)
            .copied()
            .collect::<BTreeSet<_>>()
            .into_iter()
            .collect()
    }

    /// If no scan is left, returns an error with the most likely cause. With `only_faults`, an
    /// empty log is not an error.
    pub fn refusal(&self, work: &Work, only_faults: bool) -> Option<Error> {
        if self.read_logs().any(|log| log.refusal.is_none()) {
            return None;
        }
        let refused = self.read_logs().filter_map(|log| Some((log, log.refusal.as_ref()?)));
        let refused = refused.filter(|(_, refusal)| refusal.is_fault || !only_faults);
        let Some((log, refusal)) =
            refused.max_by_key(|(log, _)| (log.summary.kept == 0, log.summary.rows))
        else {
            let problem =
                self.unknown.first().map_or("the folder holds no logs", |(_, problem)| problem);
            return (!only_faults).then(|| Error::Unusable(problem.to_owned()));
        };
        let (path, problem) = (path_of(work, log), &refusal.problem);
        Some(match refusal.line {
            Some(line) => Error::at_line(&path, line, problem),
            None => Error::input(&path, problem),
        })
    }

    /// Fails if a log has latitude and longitude swapped, which would make all its emitters appear
    /// to move. Two real places can have mirrored coordinates too, but they share no emitters.
    pub fn require_unswapped(&self, work: &Work) -> Result<()> {
        const NEAR: WorldGrid = WorldGrid { size_km: 25.0 };
        const MAX_COMPARED_LOGS: usize = 20;
        let middles = self.logs.iter().filter_map(|log| Some((log, log.read.middle?)));
        let squares: FxHashSet<_> = middles.clone().map(|(_, at)| NEAR.square_at(at, 0)).collect();
        let is_mirrored = |at: Degrees| {
            at.swapped().is_on_earth()
                && at.distance_m(at.swapped()) > MAX_RADIUS_M
                && NEAR
                    .squares_over(Bounds::at(at.swapped()).padded(25_000.0), 0)
                    .any(|square| squares.contains(&square))
        };
        let (north, east): (Vec<_>, Vec<_>) =
            middles.filter(|(_, at)| is_mirrored(*at)).partition(|(_, at)| at.lat > at.lon);
        let mut log_by_emitter: FxHashMap<Emitter, &BatchLog> = FxHashMap::default();
        for (log, _) in north.into_iter().take(MAX_COMPARED_LOGS) {
            log_by_emitter
                .extend(log.cleaned(work)?.emitters.names().iter().map(|name| (name.clone(), log)));
        }
        for (log, at) in east.into_iter().take(MAX_COMPARED_LOGS) {
            let emitters = log.cleaned(work)?.emitters;
            let others: Vec<_> =
                emitters.names().iter().filter_map(|name| log_by_emitter.get(name)).collect();
            if 10 * others.len() > emitters.len() {
                let problem = format!(
                    "it lies at lat {:.2}, lon {:.2} and {} has the same emitters at the mirrored \
                     position, so one of them has latitude and longitude swapped; rename that \
                     one's columns",
                    at.lat, at.lon, others[0].read.summary.stamp.file
                );
                return Err(Error::input(&path_of(work, &log.read), problem));
            }
        }
        Ok(())
    }

    /// Returns the warnings about the logs themselves.
    pub fn warnings(&self) -> Vec<String> {
        let mut is_used =
            vec![false; self.read_logs().next().map_or(0, |log| log.uses_zones.len())];
        self.read_logs().for_each(|log| {
            is_used.iter_mut().zip(&log.uses_zones).for_each(|(any, used)| *any |= used)
        });
        let about_gnss = "an atlas is built and tested without pseudoranges; `validate` uses them";
        let has_gnss = self.read_logs().any(|log| log.summary.gnss.is_some());
        let log_warnings = self.read_logs().flat_map(|log| log.warnings.clone());
        log_warnings
            .chain(ingest::unused_zones_warning(&is_used))
            .chain(has_gnss.then(|| about_gnss.to_owned()))
            .collect()
    }

    pub fn skipped_file_warnings(&self, work: &Work) -> Vec<String> {
        self.unknown
            .iter()
            .map(|(number, _)| ingest::skipped_file_warning(&work.log_file(*number).path))
            .collect()
    }

    pub fn summaries(&self) -> Vec<LogSummary> {
        self.read_logs().map(|log| log.summary.clone()).collect()
    }

    /// Writes the rejected rows to `path`. `fits` names the steps that fitted tiles.
    pub fn write_rejects(&self, work: &Work, fits: &[String], path: &Path) -> Result<()> {
        let readers: BTreeSet<String> = self.logs.iter().map(|log| read::name(log.batch)).collect();
        let mut by_log: FxHashMap<u32, Vec<RejectedLines>> = FxHashMap::default();
        for step in readers.iter().chain(fits) {
            for lines in sections::read::<RejectedLines>(&work.file(step, read::REJECTS), |_| true)?
            {
                by_log.entry(lines.log).or_default().push(lines);
            }
        }
        for copy @ BatchLog { read, .. } in self.logs.iter().filter(|log| log.is_copy) {
            let log = copy.cleaned(work)?;
            let lines =
                log.scans().flat_map(|scan| &scan.entries).map(|entry| entry.line).collect();
            let reason = reason::SAME_FILE.name.to_owned();
            by_log.entry(read.number).or_default().push(RejectedLines {
                log: read.number,
                reason,
                lines,
            });
        }
        let named = |read: &ReadLog| {
            let mut log = Log { path: path_of(work, read), ..Log::default() };
            log.account.members.clone_from(&read.members);
            log
        };
        let logs: Vec<Log> = self.read_logs().map(named).collect();
        let lines_of = |read: &ReadLog| {
            let rejected = by_log.get(&read.number).into_iter().flatten();
            rejected
                .flat_map(|group| group.lines.iter().map(|&line| (line, &*group.reason)))
                .collect()
        };
        rejects::write_lines(logs.iter().zip(self.read_logs().map(lines_of)), path)
    }
}

/// Returns the log's path, or only its name if it was passed in memory.
fn path_of(work: &Work, log: &ReadLog) -> PathBuf {
    let is_file = (log.number as usize) < work.job.logs.len();
    if is_file {
        work.log_file(log.number).path
    } else {
        files::name_of(log.summary.stamp.file.as_ref()).into()
    }
}

/// Adds the rows that the tiles dropped or repaired to the logs' summaries.
pub fn apply_losses<'a>(
    inputs: &mut [LogSummary],
    losses: impl Iterator<Item = (&'a String, &'a RowCounts)>,
) {
    let numbers: FxHashMap<String, usize> = inputs
        .iter()
        .enumerate()
        .rev()
        .map(|(number, log)| (log.stamp.sha256.clone(), number))
        .collect();
    for (sha256, RowCounts { dropped, mended }) in losses {
        let Some(&number) = numbers.get(sha256) else { continue };
        dropped.iter().for_each(|(reason, &rows)| inputs[number].note_dropped(reason, rows));
        mended.iter().for_each(|(repair, rows)| {
            *inputs[number].mended.entry(repair.clone()).or_default() += rows
        });
    }
}
