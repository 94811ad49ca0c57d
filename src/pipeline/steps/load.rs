//! Loads the new scans of an area from the working files of the `read` and `sightings` steps.

use std::collections::{BTreeMap, BTreeSet};

use ingest::pieces::{self, Piece};
use ingest::reason::{self, Reason};
use ingest::{Log, MARGIN_LINE};
use runtime::error::Result;
use runtime::frame::Degrees;
use runtime::map::LeftOut;
use runtime::spatial::{Bounds, Square};
use runtime::survey::{Emitter, LogSummary};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::reading;
use super::sightings::{self, Verdict};
use super::work::Work;
use crate::pipeline::update::obsolete;

/// A set of bounding boxes, and the batches of logs that may have scans in them.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Area {
    pub boxes: Vec<Bounds>,
    pub batches: Vec<u32>,
}

impl Area {
    /// Returns the bounds of an area that consists of one box.
    pub fn bounds(&self) -> Bounds {
        self.boxes[0]
    }

    fn contains(&self, place: Degrees) -> bool {
        self.boxes.iter().any(|bounds| bounds.contains(place))
    }
}

#[derive(Default)]
pub struct AreaLogs {
    pub logs: Vec<Log>,
    /// Each log's number in the job.
    pub numbers: Vec<u32>,
}

impl AreaLogs {
    /// Loads every scan with a usable position, to be tested on or cleaned separately for a fold.
    pub fn uncleaned(work: &Work, area: &Area) -> Result<Self> {
        Self::load(work, area, reading::UNCLEANED, None)
    }

    /// Loads the cleaned scans and drops misplaced sightings. Only rows dropped within the square
    /// `counted` are attributed to their lines in the logs.
    pub fn cleaned(work: &Work, area: &Area, counted: Option<Square>) -> Result<Self> {
        let mut loaded = Self::load(work, area, reading::CLEANED, counted)?;
        loaded.apply_verdicts(&verdicts_in(work, area)?);
        if work.is_one_file() {
            ingest::clean_together(&mut loaded.logs, &work.job.settings);
        } else {
            ingest::resolve_codes(&mut loaded.logs);
        }
        Ok(loaded)
    }

    fn load(work: &Work, area: &Area, kind: &str, counted: Option<Square>) -> Result<Self> {
        let mut by_log: BTreeMap<u32, Vec<Piece>> = BTreeMap::new();
        for &batch in &area.batches {
            let is_wanted = |cell| overlaps_cell(work, area, cell);
            for piece in work.read::<Piece>(&reading::name(batch), kind, is_wanted)? {
                by_log.entry(piece.log).or_default().push(piece);
            }
        }
        let mut loaded = Self::default();
        for (number, pieces) in by_log {
            let Some(known) = &work.ledger.logs[number as usize] else { continue };
            let mut log = pieces::join(pieces, |place| area.contains(place));
            if log.trips.is_empty() {
                continue;
            }
            (log.path, log.sha256) = (known.stamp.file.clone().into(), known.stamp.sha256.clone());
            for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
                let is_counted = |(square, place)| work.job.grid.contains(square, place);
                if !counted.zip(scan.grid_place()).is_some_and(is_counted) {
                    scan.entries.iter_mut().for_each(|entry| entry.line = MARGIN_LINE);
                }
            }
            drop_left_out(work, &mut log);
            loaded.logs.push(log);
            loaded.numbers.push(number);
        }
        if area.batches.len() > 1 {
            ingest::drop_rows_seen_before(&mut loaded.logs);
        }
        Ok(loaded)
    }

    fn apply_verdicts(&mut self, verdicts: &[Verdict]) {
        let mut by_log: FxHashMap<u32, FxHashMap<(usize, u64), Reason>> = FxHashMap::default();
        for verdict in verdicts {
            let Some(log) = verdict.log else { continue };
            by_log
                .entry(log)
                .or_default()
                .insert((verdict.sighting.order as usize, verdict.key), verdict.reason());
        }
        for (log, number) in self.logs.iter_mut().zip(&self.numbers) {
            let Some(hits) = by_log.get(number) else { continue };
            let mut moving = BTreeSet::new();
            let keys: Vec<u64> = log.emitters.names().iter().map(Emitter::key).collect();
            let hit = |order, emitter: runtime::survey::EmitterId| {
                hits.get(&(order, keys[emitter.index()])).copied()
            };
            log.drop_rows(|scan, entry| {
                let emitter = entry.reading?.emitter;
                let why = hit(scan.order, emitter)?;
                if why == reason::MOVING {
                    moving.insert(emitter);
                }
                Some(why)
            });
            log.moving.extend(moving);
        }
    }

    /// Returns the emitters that were dropped because they move.
    pub fn moving(&self) -> LeftOut {
        let mut moving = LeftOut::default();
        for log in &self.logs {
            log.moving.iter().for_each(|&id| moving.add(log.emitters.name(id), false));
        }
        moving
    }

    /// Returns each scan's log number and its index in that log.
    pub fn scan_ids(&self) -> impl Iterator<Item = (u32, usize)> {
        let logs = self.logs.iter().zip(&self.numbers);
        logs.flat_map(|(log, &number)| log.scans().map(move |scan| (number, scan.order)))
    }

    /// Summarises each log's kept rows within the counted square, for the tile's record.
    pub fn summaries(&self, work: &Work) -> Vec<LogSummary> {
        let summary = |(log, number): (&Log, &u32)| {
            let format =
                work.ledger.logs[*number as usize].as_ref().map(|known| known.format.clone());
            let counted = log.scans().filter(|scan| scan.entries[0].line != MARGIN_LINE);
            let rows = counted.clone().map(|scan| scan.entries.len()).sum();
            LogSummary {
                format: format.unwrap_or_default(),
                rows,
                kept: rows,
                dropped: BTreeMap::new(),
                mended: BTreeMap::new(),
                scans: counted.count(),
                ..log.summary()
            }
        };
        self.logs.iter().zip(&self.numbers).map(summary).collect()
    }
}

fn overlaps_cell(work: &Work, area: &Area, cell: u64) -> bool {
    let cell = work.job.grid.bounds(Square::from_key(cell));
    area.boxes.iter().any(|bounds| bounds.overlaps(&cell))
}

pub fn verdicts_in(work: &Work, area: &Area) -> Result<Vec<Verdict>> {
    let mut verdicts = Vec::new();
    for share in 0..work.ledger.shares {
        let is_wanted = |cell| overlaps_cell(work, area, cell);
        verdicts.extend(work.read(&sightings::name(share), sightings::VERDICTS, is_wanted)?);
    }
    Ok(verdicts)
}

fn drop_left_out(work: &Work, log: &mut Log) {
    let reasons =
        obsolete::reasons_to_leave_out(&log.emitters, &work.ledger.left_out, &work.job.settings);
    if reasons.iter().any(Option::is_some) {
        log.drop_rows(|_, entry| reasons[entry.reading?.emitter.index()]);
    }
}
