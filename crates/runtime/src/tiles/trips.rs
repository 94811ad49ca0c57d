//! Locates whole trips on an atlas, tile by tile, so that each tile is loaded once.
//!
//! A tracker changes tile by replaying its last scans, which works for any kind of tracker state.

use std::collections::BTreeMap;
use std::ops::Range;

use super::cache::TileCache;
use super::routing::{EmitterVotes, LeadIn, Router};
use super::stored::StoredAtlas;
use crate::error::Result;
use crate::frame::Frame;
use crate::locate::{Family, LocalFix, LocatorSpec, ModelEngine, NoFix, TimeScope, Trips};
use crate::parallel;
use crate::progress::{Progress, Quiet};
use crate::survey::{Emitters, Reading, Scan};

#[derive(Clone, Copy)]
pub struct FramedFix {
    pub frame: Frame,
    pub fix: LocalFix,
    pub by: &'static LocatorSpec,
}

/// The scans of one trip that are routed to one tile.
pub struct Visit {
    pub trip: usize,
    sees: TimeScope,
    /// The indices in the trip of the scans that are passed to the tile's locator.
    pub given: Vec<usize>,
    /// The range of `given` that this tile answers. The rest are lead-in and lead-out scans.
    pub answered: Range<usize>,
}

/// One log's visits to one tile.
#[derive(Default)]
pub struct TileBatch {
    pub visits: Vec<Visit>,
}

impl TileBatch {
    /// Adds the lead-in and lead-out scans. This is a separate step as it needs the tile's model.
    pub fn extend(&mut self, trips: Trips<'_>, lead_in: &LeadIn<'_>) {
        for visit in self.visits.iter_mut().filter(|visit| visit.sees > TimeScope::Scan) {
            let (scans, count) = (&trips.scans[visit.trip], visit.given.len());
            let (first, last) = (visit.given[0], visit.given[count - 1]);
            let named = |&scan| (scan, trips.emitters);
            let before = lead_in.count(scans[first], scans[..first].iter().rev().map(named));
            let after = match visit.sees {
                TimeScope::WholeTrip => {
                    lead_in.count(scans[last], scans[last + 1..].iter().map(named))
                }
                _ => 0,
            };
            visit.given = (first - before..=last + after).collect();
            visit.answered = before..before + count;
        }
    }

    /// Returns each visit's scans, renumbered into a table of only their emitters, so that a tile
    /// need not look up all the emitters of a long log.
    pub fn scans(&self, trips: Trips<'_>) -> (Vec<Vec<Scan>>, Emitters) {
        let mut emitters = Emitters::default();
        let mut renumbered = |scan: &Scan| {
            let renumber_reading = |reading: &Reading| Reading {
                emitter: emitters.adopt(trips.emitters, reading.emitter),
                ..*reading
            };
            let readings = scan.readings().iter().map(renumber_reading).collect();
            scan.with_readings(readings).with_epochs(scan.epochs())
        };
        let mut scans_of_visit = |visit: &Visit| {
            visit.given.iter().map(|&scan| renumbered(trips.scans[visit.trip][scan])).collect()
        };
        (self.visits.iter().map(&mut scans_of_visit).collect(), emitters)
    }
}

/// Groups the trips' scans by tile. `sees` returns the locator's time scope for a trip.
pub fn batches(
    atlas: &StoredAtlas,
    trips: Trips<'_>,
    sees: impl Fn(&[&Scan]) -> TimeScope,
) -> Result<BTreeMap<usize, TileBatch>> {
    let shares = EmitterVotes::of(atlas, trips.emitters)?;
    let mut by_tile: BTreeMap<usize, TileBatch> = BTreeMap::new();
    for (trip, scans) in trips.scans.iter().enumerate() {
        let (sees, mut router) = (sees(scans), Router::default());
        let is_static = sees == TimeScope::Scan;
        let mut tiles: Vec<_> =
            scans.iter().map(|scan| router.next(scan, &shares, &atlas.index, is_static)).collect();
        if let Some(first) = tiles.iter().position(Option::is_some).filter(|_| !is_static) {
            let tile = tiles[first];
            tiles[..first].fill(tile);
        }
        let mut start = 0;
        for run in tiles.chunk_by(|a, b| a == b) {
            let range = start..start + run.len();
            start = range.end;
            let Some(tile) = run[0] else { continue };
            let visits = &mut by_tile.entry(tile).or_default().visits;
            match visits.last_mut().filter(|last| is_static && last.trip == trip) {
                Some(last) => {
                    last.given.extend(range);
                    last.answered.end = last.given.len();
                }
                None => visits.push(Visit {
                    trip,
                    sees,
                    answered: 0..range.len(),
                    given: range.collect(),
                }),
            }
        }
    }
    Ok(by_tile)
}

/// Returns the reason that a scan could not be routed to any tile.
pub fn why_unrouted(scan: &Scan) -> NoFix {
    if scan.readings().is_empty() { NoFix::NothingHeard } else { NoFix::UnknownEmitters }
}

/// A log's fixes, indexed by trip and scan, or why the locator could not run in any of its tiles.
type LogAnswers = Result<Vec<Vec<Result<FramedFix, NoFix>>>, String>;

/// Returns the fixes of each log. `progress` advances by one for each scan that has a tile.
pub fn locate(
    tiles: &TileCache,
    spec: &'static LocatorSpec,
    logs: &[Trips<'_>],
    progress: &dyn Progress,
) -> Result<Vec<LogAnswers>> {
    let sees = |scans: &[&Scan]| match spec.family {
        Family::Auto if scans.iter().any(|scan| scan.time_ms.is_none()) => TimeScope::Scan,
        _ => spec.sees,
    };
    let mut by_tile: BTreeMap<usize, Vec<(usize, TileBatch)>> = BTreeMap::new();
    for (log, &trips) in logs.iter().enumerate() {
        for (tile, batch) in batches(&tiles.atlas, trips, sees)? {
            by_tile.entry(tile).or_default().push((log, batch));
        }
    }
    let unrouted = |scans: &Vec<&Scan>| scans.iter().map(|scan| Err(why_unrouted(scan))).collect();
    let mut answers: Vec<Vec<Vec<_>>> =
        logs.iter().map(|trips| trips.scans.iter().map(unrouted).collect()).collect();
    let mut outcomes: Vec<Option<Result<(), String>>> = vec![None; logs.len()];
    for (tile, mut batches) in by_tile {
        let engine = tiles.engine(tile)?;
        let lead_in = LeadIn::new(&tiles.atlas.index, tile, &engine.context.model);
        parallel::map(&mut batches, 1, |(log, batch)| batch.extend(logs[*log], &lead_in));
        let run = |(log, batch): &(usize, TileBatch)| {
            locate_on_tile(&engine, spec, batch, logs[*log], progress)
        };
        let results: Vec<LogAnswers> = parallel::map(batches.iter(), 1, run);
        progress.check()?;
        for ((log, batch), result) in batches.iter().zip(results) {
            for (number, visit) in batch.visits.iter().enumerate() {
                for place in visit.answered.clone() {
                    answers[*log][visit.trip][visit.given[place]] =
                        result.as_ref().map_or(Err(NoFix::NoMatch), |fixes| fixes[number][place]);
                }
                progress.advance(visit.answered.len());
            }
            if outcomes[*log] != Some(Ok(())) {
                outcomes[*log] = Some(result.map(drop));
            }
        }
    }
    Ok(outcomes
        .into_iter()
        .zip(answers)
        .map(|(ran, log_answers)| ran.unwrap_or(Ok(())).map(|()| log_answers))
        .collect())
}

/// Locates a batch on one tile. The result is indexed by visit and by position in `given`.
fn locate_on_tile(
    engine: &ModelEngine,
    spec: &'static LocatorSpec,
    batch: &TileBatch,
    trips: Trips<'_>,
    progress: &dyn Progress,
) -> LogAnswers {
    let (scans, emitters) = batch.scans(trips);
    let scans: Vec<Vec<&Scan>> = scans.iter().map(|visit| visit.iter().collect()).collect();
    let (trips, frame) = (Trips { scans: &scans, emitters: &emitters }, engine.context.model.frame);
    let framed = |(answers, by): (Vec<Result<LocalFix, NoFix>>, _)| {
        answers.into_iter().map(|answer| Ok(FramedFix { frame, fix: answer?, by })).collect()
    };
    let answers = engine.locate_trips(spec, trips, &Quiet(progress))?;
    Ok(answers.into_iter().zip(engine.choose(spec, trips)?).map(framed).collect())
}
