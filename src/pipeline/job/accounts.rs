//! Counts the kept, dropped and repaired rows of a job's logs, across all steps.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use ingest::pieces::{self, Piece};
use ingest::{Log, Logs, reason};
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame, MAX_RADIUS_M};
use runtime::map::ScreenedTrip;
use runtime::spatial::{Bounds, Square, WorldGrid};
use runtime::survey::{Emitter, LogSummary};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::export::rejects;
use crate::pipeline::steps::reading::{
    self, BatchSummary, CellCounts, NoScans, ReadLog, RejectedLines,
};
use crate::pipeline::steps::work::{KnownLog, Work};
use crate::pipeline::update::fade;

#[derive(Default)]
pub struct Accounts {
    /// The logs, sorted by number.
    pub logs: Vec<BatchLog>,
    /// The files that are not logs, each with the error message that explains why.
    unknown: Vec<(PathBuf, String)>,
    /// The names of the files that are already in the old map.
    pub taken: Vec<String>,
    /// Whether each excluded area contained a scan.
    uses_zones: Vec<bool>,
    pub cells: BTreeMap<Square, Cell>,
}

pub struct BatchLog {
    pub batch: u32,
    pub read: ReadLog,
    is_copy: bool,
}

impl BatchLog {
    fn cleaned(&self, work: &Work) -> Result<Log> {
        let mut log_pieces: Vec<Piece> =
            work.read(&reading::name(self.batch), reading::CLEANED, |_| true)?;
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
    /// Merges the batches' summaries, and fills in the ledger from them and from the old map.
    /// `taken` names the files that were skipped unread.
    pub fn new(batches: Vec<(u32, BatchSummary)>, taken: Vec<String>, work: &mut Work) -> Self {
        let (mut accounts, mut seen) = (Self { taken, ..Self::default() }, FxHashSet::default());
        let record = work.old.as_ref().map(|old| old.whole.map.record.clone()).unwrap_or_default();
        let settled =
            record.provenance.inputs.iter().filter(|log| !record.provenance.has_set_aside(log));
        let known: FxHashSet<String> = settled.map(|log| log.stamp.sha256.clone()).collect();
        (work.ledger.left_out, work.ledger.road_credit) =
            (record.left_out, record.provenance.road_credit);
        let removed_emitters = work.job.removal.iter().flat_map(|removal| &removal.emitters);
        removed_emitters.for_each(|&key| work.ledger.left_out.add_key(key, true));
        let numbers = batches.iter().flat_map(|(_, batch)| &batch.logs).map(|log| log.number);
        work.ledger.logs = vec![None; numbers.max().map_or(0, |last| last as usize + 1)];
        for (batch, BatchSummary { logs, skipped, uses_zones, frame }) in batches {
            work.ledger.frame = frame;
            accounts.unknown.extend(skipped.into_iter().map(|(path, why)| (path.into(), why)));
            accounts.uses_zones.resize(uses_zones.len(), false);
            accounts.uses_zones.iter_mut().zip(uses_zones).for_each(|(any, used)| *any |= used);
            for mut read in logs {
                let LogSummary { stamp, format, kept, .. } = read.summary.clone();
                work.ledger.left_out.0.extend(std::mem::take(&mut read.opted_out.0));
                if read.is_all_known || known.contains(&stamp.sha256) {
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
        // No scan needs to lie in the areas that the map remembers, which come first.
        accounts.uses_zones.drain(..record.excluded.len().min(accounts.uses_zones.len()));
        accounts.taken.sort();
        accounts.complete_ledger(work);
        accounts
    }

    fn complete_ledger(&self, work: &mut Work) {
        let in_tiles_ms = work.old_tiles().iter().filter_map(|tile| tile.newest_trip_ms).max();
        let stored_ms =
            work.old.as_ref().and_then(|old| old.whole.map.record.provenance.newest_trip_ms);
        // The trip that set the old map's clock may have been removed since.
        let old_ms = stored_ms.or(in_tiles_ms).min(in_tiles_ms);
        let times_ms = self.read_logs().filter_map(|log| log.newest_trip_ms);
        work.ledger.newest_trip_ms = fade::clock_ms(old_ms, times_ms.chain(in_tiles_ms));
        if let Some(old) = &work.old {
            work.ledger.frame = old.index.frame;
            let before = &old.whole.map.record.provenance.towers;
            work.ledger.has_new_towers =
                work.job.towers.as_ref().is_some_and(|new| new.differs_from(before));
        } else if !work.is_one_file() {
            let scans_with_z: usize = self.read_logs().map(|log| log.scans_with_z).sum();
            work.ledger.frame = Frame {
                has_z: 2 * scans_with_z > self.total(|cell| cell.scans),
                has_floors: self.read_logs().any(|log| log.has_floors),
                ..Frame::default()
            };
        }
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

    /// If no scan is left, returns an error with the most likely cause. With `may_be_empty`, logs
    /// that have no rows, or only private or held ones, are not an error.
    pub fn refusal(&self, may_be_empty: bool) -> Option<Error> {
        if self.read_logs().any(|log| log.refusal.is_none()) {
            return None;
        }
        let refused = self.read_logs().filter_map(|log| Some((log, log.refusal.as_ref()?)));
        let refused = refused.filter(|(log, refusal)| {
            (refusal.is_fault
                && !log.is_elsewhere
                && !log.summary.dropped.contains_key(reason::HELD_TRIP.name))
                || !may_be_empty
        });
        let likelihood = |(ReadLog { summary, .. }, _): &(&ReadLog, _)| {
            let has_pseudoranges = summary.gnss.as_ref().is_some_and(|gnss| gnss.pseudoranges > 0);
            (summary.kept == 0, has_pseudoranges, summary.rows)
        };
        match (refused.max_by_key(likelihood), self.unknown.first()) {
            (Some((_, NoScans { path, line, problem, .. })), _) => {
                let path = Path::new(path);
                Some(line.map_or(Error::input(path, problem), |line| {
                    Error::at_line(path, line, problem)
                }))
            }
            _ if may_be_empty => None,
            (None, Some((_, problem))) => Some(Error::Unusable(problem.clone())),
            (None, None) => Some(Error::Unusable("the folder holds no logs".to_owned())),
        }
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
                return Err(Error::input(log.read.path.as_ref(), problem));
            }
        }
        Ok(())
    }

    /// Returns the warnings about the logs themselves.
    pub fn warnings(&self, screened: &[ScreenedTrip]) -> Vec<String> {
        let is_screened =
            |log: &ReadLog| screened.iter().any(|trip| trip.stamp == log.summary.stamp);
        let unused =
            ingest::unused_zones_warning(&self.uses_zones).filter(|_| !self.logs.is_empty());
        // Screening explains why a log is empty.
        let with_scans = self
            .read_logs()
            .filter(|log| !log.refusal.as_ref().is_some_and(|it| it.is_fault) || !is_screened(log));
        with_scans.flat_map(|log| log.warnings.clone()).chain(unused).collect()
    }

    pub fn skipped_file_warnings(&self) -> Vec<String> {
        Logs { logs: Vec::new(), skipped: self.unknown.clone() }.warnings()
    }

    pub fn summaries(&self) -> Vec<LogSummary> {
        self.read_logs().map(|log| log.summary.clone()).collect()
    }

    /// Writes the rejected rows to `path`, followed by those of the `test` logs. `fits` names the
    /// steps that fitted tiles.
    pub fn write_rejects(
        &self,
        work: &Work,
        fits: &[String],
        test: &[Log],
        path: &Path,
    ) -> Result<()> {
        let readers: BTreeSet<String> =
            self.logs.iter().map(|log| reading::name(log.batch)).collect();
        let mut by_log: FxHashMap<u32, Vec<RejectedLines>> = FxHashMap::default();
        for step in readers.iter().chain(fits) {
            for lines in work.read::<RejectedLines>(step, reading::REJECTS, |_| true)? {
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
            let mut log = Log { path: read.path.clone().into(), ..Log::default() };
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
        let test = test.iter().map(|log| (log, log.account.dropped_lines().collect()));
        rejects::write_lines(logs.iter().zip(self.read_logs().map(lines_of)).chain(test), path)
    }
}
