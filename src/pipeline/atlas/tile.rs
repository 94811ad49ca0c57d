//! The atlas step that fits one tile and counts the log rows that it drops or repairs.
//!
//! A tile is fitted on the scans in its square of the world grid and in a margin around it.

use std::collections::BTreeMap;

use ingest::{Log, LoggedScan, MARGIN_LINE, reason};
use runtime::error::Result;
use runtime::map::{Layer, Tile};
use runtime::progress::Progress;
use runtime::spatial::{Square, TileSquare};
use runtime::survey::{LogSummary, Survey};
use serde::{Deserialize, Serialize};

use super::builder::{TileBuilder, TilePlan, fit_from_scratch, with_builder};
use super::commit::store_tile;
use super::load::AreaLogs;
use super::pool::SharedParameters;
use super::read::{REJECTS, RejectedLines};
use super::sites::{ROADS, RoadsSummary};
use super::work::{Tuning, Work};
use crate::pipeline::Changes;
use crate::store::sections::Sections;

/// The working file that holds the tile's entries for the atlas's emitter directory.
pub const ENTRIES: &str = "entries";

/// Returns the name of the step that fits `square`.
pub fn name(square: Square) -> String {
    format!("fit-{square}")
}

#[derive(Default, Serialize, Deserialize)]
pub struct FitSummary {
    pub outcome: Outcome,
    /// The rows dropped or repaired in the square (not the margin), keyed by the log's SHA-256.
    pub losses: BTreeMap<String, RowCounts>,
    pub changes: Changes,
    pub warnings: Vec<String>,
    /// Number of the tile's emitters that have a tower position.
    pub towers: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub enum Outcome {
    #[default]
    Unchanged,
    /// No reading is left in the square, so it gets no tile.
    Empty,
    Made {
        tile: Tile,
        layers: Vec<String>,
    },
}

/// Counts of one log's rows that a tile dropped or repaired, by reason.
#[derive(Default, Serialize, Deserialize)]
pub struct RowCounts {
    pub dropped: BTreeMap<String, usize>,
    pub mended: BTreeMap<String, usize>,
}

pub fn fit(work: &Work, plan: &TilePlan, progress: &dyn Progress) -> Result<FitSummary> {
    let mut logs = AreaLogs::cleaned(work, &plan.area, Some(plan.square))?;
    if work.old.as_ref().is_none_or(|old| old.index.holder_of(plan.square).is_none()) {
        drop_scans_if_no_readings(&mut logs.logs);
    }
    let mut summary =
        FitSummary { losses: write_rejects(work, plan.square, &logs)?, ..FitSummary::default() };
    let (new, inputs) = (ingest::assemble(&logs.logs, plan.frame(work))?, logs.summaries(work));
    // `moving` lists the emitters that were dropped because they move.
    let (moving, is_old) = (logs.moving, plan.old_tile(work).is_some());
    drop(logs.logs);
    if is_old && !plan.may_change && new.trips.is_empty() && moving.0.is_empty() {
        return Ok(summary);
    }
    let pool = SharedParameters::of(work, None)?;
    let square = TileSquare::new(work.job.grid, plan.square, &new.frame);
    let has_readings = |survey: &Survey| {
        survey.scans().any(|at| !at.scan.readings().is_empty() && square.contains(&at.position))
    };
    summary.outcome = Outcome::Empty;
    let map = with_builder(work, plan, &pool, &[&new], progress, |builder| match builder {
        TileBuilder::FromScratch(_) if !has_readings(&new) => Ok(None),
        TileBuilder::FromScratch(site) => {
            summary.changes.scans_added = new.positions().filter(|at| square.contains(at)).count();
            let mut map = fit_from_scratch(
                new.clone(),
                &site,
                &pool.calibration,
                &pool.numbers,
                Layer::ALL,
                Some(plan.ground()),
                progress,
            )?;
            (map.record.provenance.inputs, map.record.left_out) = (inputs, moving);
            Ok(Some(map))
        }
        TileBuilder::Refreshing(update) => {
            let is_misplaced = update
                .tile
                .as_ref()
                .is_some_and(|tile| !(tile.misplaced_in)(update.old_survey()).is_empty());
            let would_be_unchanged = new.trips.is_empty()
                && moving.0.is_empty()
                && !is_misplaced
                && update.would_be_unchanged();
            if is_old
                && would_be_unchanged
                && work.ledger.tuning != Tuning::All
                && work.job.towers.is_none()
            {
                summary.outcome = Outcome::Unchanged;
                return Ok(None);
            }
            let (merged, changes) =
                update.merge(update.old_survey(), new.clone(), inputs, &mut summary.warnings);
            summary.changes = changes;
            add_losses(&merged.inputs, &update.old.record.provenance.inputs, &mut summary.losses);
            if !has_readings(&merged.survey) {
                return Ok(None);
            }
            let mut map = update.fit(merged.survey, progress)?;
            map.record.provenance.inputs = merged.inputs;
            map.record.left_out = [&update.left_out, &moving, &merged.moving].into_iter().collect();
            Ok(Some(map))
        }
    })?;
    if let Some(mut map) = map {
        map.record.provenance.road_credit =
            road_credit(work)?.filter(|_| map.model.grid.has_roads());
        summary.towers =
            map.model.coverage.iter().filter(|covered| covered.tower.is_some()).count();
        let (tile, entries) =
            store_tile(&mut map, work.job.grid, plan.square, plan.margin_m, &work.folder)?;
        Sections::write_all(entries, &work.file(&name(plan.square), ENTRIES))?;
        summary.outcome = match plan.old_tile(work) {
            Some(old) if old.file == tile.file => Outcome::Unchanged,
            _ => Outcome::Made { tile, layers: map.layer_names() },
        };
    }
    Ok(summary)
}

/// Drops all scans if the square itself has no reading, because such a square gets no tile.
fn drop_scans_if_no_readings(logs: &mut [Log]) {
    let has_reading_in_square = |scan: &LoggedScan| {
        scan.entries.iter().any(|row| row.line != MARGIN_LINE && row.reading.is_some())
    };
    if !logs.iter().flat_map(Log::scans).any(has_reading_in_square) {
        logs.iter_mut().for_each(|log| log.drop_scans(|_| Some(reason::SILENT_TILE)));
    }
}

/// Returns the attribution of the road data: that of this job's road file, or else the stored one.
pub fn road_credit(work: &Work) -> Result<Option<String>> {
    let given = work.job.roads.as_ref().map(|_| work.summary::<RoadsSummary>(ROADS));
    Ok(given.transpose()?.and_then(|roads| roads.credit).or(work.ledger.road_credit.clone()))
}

/// Writes the square's rows that were dropped on loading, and returns their counts by log.
fn write_rejects(
    work: &Work,
    square: Square,
    area_logs: &AreaLogs,
) -> Result<BTreeMap<String, RowCounts>> {
    let (mut losses, mut rejects) = (BTreeMap::<String, RowCounts>::new(), Vec::new());
    for (log, &number) in area_logs.logs.iter().zip(&area_logs.numbers) {
        for (reason, lines) in &log.account.dropped {
            let lines: Vec<u32> =
                lines.iter().copied().filter(|&line| line != MARGIN_LINE).collect();
            if !lines.is_empty() {
                losses
                    .entry(log.sha256.clone())
                    .or_default()
                    .dropped
                    .insert(reason.name.to_owned(), lines.len());
                rejects.push(RejectedLines { log: number, reason: reason.name.to_owned(), lines });
            }
        }
        for (&repair, &rows) in &log.account.mended {
            losses.entry(log.sha256.clone()).or_default().mended.insert(repair.to_owned(), rows);
        }
    }
    Sections::write_all(rejects, &work.file(&name(square), REJECTS)).map(|()| losses)
}

/// Adds to `losses` the rows that were dropped from the tile's logs since `before`.
fn add_losses(now: &[LogSummary], before: &[LogSummary], losses: &mut BTreeMap<String, RowCounts>) {
    for log in now {
        let earlier = before.iter().find(|previous| previous.stamp == log.stamp);
        for (reason, &rows) in &log.dropped {
            let lost = rows.saturating_sub(
                earlier.and_then(|previous| previous.dropped.get(reason)).copied().unwrap_or(0),
            );
            if lost > 0 {
                *losses
                    .entry(log.stamp.sha256.clone())
                    .or_default()
                    .dropped
                    .entry(reason.clone())
                    .or_default() += lost;
            }
        }
    }
}
