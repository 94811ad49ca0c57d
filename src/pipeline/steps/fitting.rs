//! The step that fits one tile and counts the log rows that it drops or repairs.
//!
//! A tile is fitted on the scans in its square of the world grid and in a margin around it.

use ingest::{Log, LoggedScan, MARGIN_LINE, reason};
use runtime::error::Result;
use runtime::map::{ScreenedTrip, Tile};
use runtime::progress::Progress;
use runtime::spatial::Square;
use serde::{Deserialize, Serialize};

use super::load::AreaLogs;
use super::parameters::parameters_for;
use super::reading::{REJECTS, RejectedLines};
use super::tile_builder::{TileBuilder, TilePlan};
use super::work::Work;
use crate::pipeline::atlas::commit::store_tile;
use crate::pipeline::update::losses::Losses;
use crate::pipeline::update::report::Changes;
use crate::store::working::Sections;

/// The working file that holds the tile's entries for the atlas's emitter directory.
pub const ENTRIES: &str = "entries";

/// Returns the name of the step that fits `square`.
pub fn name(square: Square) -> String {
    format!("fit-{square}")
}

#[derive(Default, Serialize, Deserialize)]
pub struct FitSummary {
    pub outcome: TileOutcome,
    /// The rows that were dropped or repaired in the square, on loading and on merging.
    pub losses: [Losses; 2],
    pub changes: Changes,
    pub corrected: Vec<ScreenedTrip>,
    /// Number of the tile's emitters that have a tower position.
    pub towers: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub enum TileOutcome {
    #[default]
    Unchanged,
    /// No reading is left in the square, so it gets no tile.
    Empty,
    /// The tile of a map file is in [`Work::fitted`].
    InMemory,
    Made {
        tile: Tile,
        layers: Vec<String>,
    },
}

pub fn fit_tile(work: &Work, plan: &TilePlan, progress: &dyn Progress) -> Result<FitSummary> {
    let (square, grid) = (plan.square, work.job.grid);
    let mut logs = AreaLogs::cleaned(work, &plan.area, Some(square))?;
    if !work.is_one_file()
        && work.old.as_ref().is_none_or(|old| old.index.holder_of(square).is_none())
    {
        drop_scans_if_no_readings(&mut logs.logs);
    }
    let mut summary = FitSummary::default();
    summary.losses[0] = write_rejects(work, square, &logs)?;
    let new = ingest::assemble(&logs.logs, plan.frame(work))?;
    let (inputs, moving, old_tile) = (logs.summaries(work), logs.moving(), work.old_tile(square));
    drop(logs);
    let has_nothing_new = old_tile.is_some() && new.trips.is_empty() && moving.0.is_empty();
    if has_nothing_new && !plan.may_change {
        return Ok(summary);
    }
    let builder = TileBuilder::new(work, Some(square), &plan.area, &[&new], progress)?;
    if has_nothing_new && !builder.changes_anyway() {
        return Ok(summary);
    }
    let merged = builder.merge(None, new, inputs, progress);
    let has_readings =
        merged.survey.scans().any(|at| !at.scan.readings().is_empty() && merged.is_counted(at));
    (summary.losses[1], summary.changes, summary.corrected) =
        (merged.losses, merged.changes, merged.corrected);
    if !has_readings {
        return Ok(FitSummary { outcome: TileOutcome::Empty, ..summary });
    }
    let mut map =
        builder.fit(merged.survey, parameters_for(work, None)?.as_ref(), &[], progress)?;
    let earlier = builder.update.iter().map(|update| &update.left_out);
    map.record.left_out = earlier.chain([&moving, &merged.moving]).collect();
    map.record.provenance.inputs = merged.inputs;
    map.record.provenance.road_credit =
        work.ledger.road_credit.clone().filter(|_| map.model.grid.has_roads());
    summary.towers = map.model.coverage.iter().filter(|covered| covered.tower.is_some()).count();
    let Some(folder) = &work.store.folder else {
        work.fitted.get_or_init(|| map);
        return Ok(FitSummary { outcome: TileOutcome::InMemory, ..summary });
    };
    let (tile, entries) = store_tile(&map, grid, square, plan.margin_m, folder)?;
    work.write(&name(square), ENTRIES, Sections::of(entries))?;
    if old_tile.is_none_or(|old| old.file != tile.file) {
        summary.outcome = TileOutcome::Made { tile, layers: map.layer_names() };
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

/// Writes the square's rows that were dropped on loading, and returns their counts.
fn write_rejects(work: &Work, square: Square, area_logs: &AreaLogs) -> Result<Losses> {
    let (mut losses, mut rejects) = (Losses::default(), Vec::new());
    for (log, &number) in area_logs.logs.iter().zip(&area_logs.numbers) {
        let lost = losses.0.entry(log.sha256.clone()).or_default();
        for group in RejectedLines::of(log, number) {
            lost.dropped.insert(group.reason.clone(), group.lines.len());
            rejects.push(group);
        }
        lost.mended
            .extend(log.account.mended.iter().map(|(&repair, &rows)| (repair.to_owned(), rows)));
    }
    work.write(&name(square), REJECTS, Sections::of(rejects)).map(|()| losses)
}
