//! Adds new logs to an atlas, and refits only the tiles that they affect.

use std::collections::BTreeSet;
use std::sync::Arc;

use ingest::Zone;
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::Degrees;
use runtime::map::{AtlasIndex, Gate, HeldOut, Map, Provenance, Tile};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::{Bounds, Square};
use runtime::text::count;
use runtime::tiles::TileSource;

use super::accounts::apply_losses;
use super::build::index_warnings;
use super::fitting::Tests;
use super::runner::Execution;
use super::stages::Stages;
use super::steps::Step;
use super::testing::{self, Trials};
use super::tile::{self, FitSummary, Outcome};
use super::work::Tuning;
use super::{commit, offsets, pool};
use crate::pipeline::refresh::comparison::{Comparison, EarlierTrials, NewDataTrials};
use crate::pipeline::refresh::{self as single, Changes, RefreshReport, checks, fade, update};
use crate::pipeline::site::Sources;
use crate::store::atlas::Atlas;
use crate::validate::from_world;
use crate::validate::metrics::Outcome as ScanOutcome;

type Refreshed = (Option<(Arc<Atlas>, Map)>, RefreshReport);

/// Returns the unsaved new atlas and its head, or `None` if the old atlas stays, and a report.
/// `head` holds the old atlas's record.
pub fn refresh(
    old: &Atlas,
    head: &Map,
    sources: &Sources,
    settings: &Settings,
    is_gated: bool,
    execution: Execution<'_>,
    progress: &dyn Progress,
) -> Result<Refreshed> {
    update::require_roads_for(settings, head.settings(), old.index.contents().has_roads, sources)?;
    let provenance = &head.record.provenance;
    Stages::with(
        sources,
        Some((old, provenance)),
        is_gated,
        settings,
        execution,
        progress,
        |stages| {
            let ledger = &mut stages.work.ledger;
            (ledger.frame, ledger.left_out) = (old.index.frame, head.record.left_out.clone());
            ledger.road_credit.clone_from(&provenance.road_credit);
            stages.read(
                &sources.logs,
                &provenance.inputs.iter().map(|log| &*log.stamp.sha256).collect(),
            )?;
            stages.accounts.refusal(&stages.work, true).map_or(Ok(()), Err)?;
            let mut report = RefreshReport {
                inputs: stages.accounts.summaries(),
                skipped: stages.accounts.taken.clone(),
                warnings: stages.accounts.skipped_file_warnings(&stages.work),
                ..RefreshReport::default()
            };
            if is_gated {
                report.gates = gates_before_fitting(stages, &old.index)?;
            }
            let new = match report.has_passed() {
                true => refit_tiles(stages, old, head, &mut report)?,
                false => stages.write_rejects(&[]).map(|()| None)?,
            };
            report.warnings.splice(..0, stages.accounts.warnings());
            Ok((new, report.with_unique_warnings()))
        },
    )
}

/// Evaluates the gates on the new logs' positions and dates, which run before any fitting.
fn gates_before_fitting(stages: &Stages<'_>, old: &AtlasIndex) -> Result<Vec<Gate>> {
    let (settings, batches) = (&stages.work.job.settings, stages.accounts.batches());
    let scans = checks::OFFSET_SCANS.div_ceil(batches.len().max(1));
    let steps: Vec<_> = batches.into_iter().map(|batch| Step::Offsets { batch, scans }).collect();
    stages.run(
        "checking the positions against the map",
        &steps,
        &count(stages.accounts.logs.len(), "log"),
    )?;
    let trial = Trials::of_steps(&stages.work, steps.iter().map(Step::name))?.old;
    let names =
        Vec::from_iter(trial.scans.iter().map(|scan| scan.file.clone()).collect::<BTreeSet<_>>());
    let outcomes: Vec<ScanOutcome> = (0..trial.scans.len())
        .map(|scan| {
            let input = names.partition_point(|name| *name < trial.scans[scan].file);
            let (truth, fix) = (trial.truth(scan), trial.fix(offsets::LOCATOR, scan));
            ScanOutcome { trip: input, truth, is_on_surveyed_ground: true, fix }
        })
        .collect();
    let mut results = checks::offset_gates(
        &outcomes,
        |outcome| outcome.trip,
        &names,
        old.pooled.spacing_m,
        settings,
    );
    let newest_ms = old.tiles.iter().filter_map(|tile| Some(tile.period_ms?[1])).max();
    let logs = stages
        .accounts
        .read_logs()
        .filter_map(|log| Some((log.summary.stamp.file.clone(), log.late_time_ms?)));
    results.extend(checks::dates(newest_ms, logs.collect(), settings));
    Ok(results)
}

fn refit_tiles(
    stages: &mut Stages<'_>,
    old: &Atlas,
    head: &Map,
    report: &mut RefreshReport,
) -> Result<Option<(Arc<Atlas>, Map)>> {
    let (settings, before) = (&stages.work.job.settings.clone(), &head.record.provenance);
    if old.index.frame.has_floors
        && stages.accounts.total(|cell| cell.scans) > 0
        && !stages.accounts.read_logs().any(|log| log.has_floors)
    {
        return Err(Error::Unusable(single::LACKS_FLOORS.to_owned()));
    }
    let newest = stages.accounts.read_logs().map(|log| log.newest_trip_ms);
    stages.work.ledger.newest_trip_ms =
        newest.chain(old.index.tiles.iter().map(|tile| tile.newest_trip_ms)).max().flatten();
    stages.work.ledger.tuning = required_tuning(stages, &old.index, before);
    let misplaced = stages.find_moving_emitters()?;
    let (planned, kept) = stages.plan(tiles_that_may_change(stages, old, head, misplaced)?)?;
    let (fits, tests) = stages.fit(&planned)?;
    stages.write_rejects(&planned)?;
    let excluded = ingest::excluded_zones(&settings.privacy)?;
    let is_unchanged = fits.iter().all(|fit| matches!(fit.outcome, Outcome::Unchanged));
    if is_unchanged
        && stages.accounts.cells.is_empty()
        && stages.work.ledger.left_out == head.record.left_out
        && pool::stored_settings(&stages.work) == *head.settings()
    {
        report.inputs.clear();
        return Ok(None);
    }
    let (index, emitters) = stages.index(&planned, &fits, kept)?;
    if index.tiles.is_empty() {
        return Err(Error::Unusable(single::NOTHING_LEFT.to_owned()));
    }
    let mut inputs = [&before.inputs[..], &report.inputs].concat();
    apply_losses(&mut inputs, fits.iter().flat_map(|fit| &fit.losses));
    report.inputs = inputs[before.inputs.len()..].to_vec();
    inputs.sort_by(|a, b| (&a.stamp.file, &a.stamp.sha256).cmp(&(&b.stamp.file, &b.stamp.sha256)));
    let towers_warning = stages.towers_warnings(&fits)?;
    let mut changes = Changes {
        emitters_added: emitters.added,
        emitters_removed: emitters.removed,
        ..sum_changes(fits, &mut report.warnings)
    };
    changes.retuned = stages.work.ledger.tuning != Tuning::Nothing;
    report.warnings.extend(
        update::mass_expiry_warning(&changes, old.index.total(|tile| tile.scans))
            .into_iter()
            .chain(towers_warning),
    );
    let scans_since_tuning =
        if changes.retuned { 0 } else { before.scans_since_tuning + changes.scans_added };
    report.changes = Some(changes);
    let findings = if stages.work.job.is_tested {
        pooled_comparison(stages, &tests, &index)?.check_gates(head, settings, report)?
    } else {
        None
    };
    if !report.has_passed() {
        return Ok(None);
    }

    let (work, mut new) = (&stages.work, index.head());
    new.record.left_out = work.ledger.left_out.clone();
    let provenance = Provenance {
        inputs,
        roads: work.job.roads.as_ref().map(|file| file.stamp.clone()).or(before.roads.clone()),
        towers: work.job.towers.as_ref().map(|file| file.stamp.clone()).or(before.towers.clone()),
        road_credit: tile::road_credit(work)?,
        scans_since_tuning,
        ..before.clone()
    };
    new.record.provenance = provenance.excluding(excluded.iter().map(ingest::Zone::check_digits));
    // New logs test only the tiles that they cover, so keep any old validation unless they cover
    // more than half of the tiles.
    let findings = findings
        .filter(|_| head.record.validation.is_none() || 2 * tests.tiles[1] > index.tiles.len());
    let is_excluded = |place| excluded.iter().any(|zone| zone.contains_degrees(place));
    single::keep_validation(&mut new, head, findings, |at| is_excluded(from_world(at)));
    if let Some(validation) = &mut new.record.validation {
        validation
            .worst_tiles
            .retain(|tile| !is_excluded(Degrees { lat: tile.lat, lon: tile.lon }));
    }
    let about_map = index_warnings(&index);
    report.warnings.extend(about_map.clone());
    let warnings = stages.accounts.warnings().into_iter().chain(about_map);
    single::replace_map_warnings(
        &mut new.record.provenance.warnings,
        &index_warnings(&old.index),
        warnings,
    );
    report.replaced = true;
    commit::stage(index, new.record, &work.folder, stages.folder.clone(), Some(old)).map(Some)
}

fn required_tuning(stages: &Stages<'_>, old: &AtlasIndex, before: &Provenance) -> Tuning {
    let (settings, new) = (&stages.work.job.settings, stages.accounts.total(|cell| cell.scans));
    let (scans, outdated) =
        (old.total(|tile| tile.scans) + new, old.total(|tile| tile.outdated_scans));
    let share = settings.refresh.retune_share;
    if pool::stored_settings(&stages.work) != old.settings || (share == 0.0 && new > 0) {
        Tuning::All
    } else if new > 0
        && single::is_time_to_tune(scans, outdated, before.scans_since_tuning + new, settings)
    {
        Tuning::Calibration
    } else {
        Tuning::Nothing
    }
}

/// Returns a predicate for the tiles that may change even without a new scan in them.
fn tiles_that_may_change(
    stages: &Stages<'_>,
    old: &Atlas,
    head: &Map,
    mut squares: BTreeSet<Square>,
) -> Result<impl Fn(&Tile) -> bool + use<>> {
    let (job, ledger, before) = (&stages.work.job, &stages.work.ledger, &head.record.provenance);
    let known: BTreeSet<_> = head.record.left_out.keys().collect();
    for (key, _) in ledger.left_out.keys().filter(|emitter| !known.contains(emitter)) {
        squares.extend(old.entries_of(key)?.iter().map(|entry| entry.square));
    }
    // This includes the areas of earlier jobs, as their short hashes cannot identify them reliably.
    for (corners, reach_m) in
        ingest::excluded_zones(&job.settings.privacy)?.iter().map(Zone::outline)
    {
        let Some(bounds) =
            Bounds::around(corners.into_iter().map(|[lat, lon]| Degrees { lat, lon }))
        else {
            continue;
        };
        let is_reached = |tile: &&Tile| {
            old.index.ground_of(tile).overlaps(&bounds.padded(1.01 * reach_m + 100.0))
        };
        squares.extend(old.index.tiles.iter().filter(is_reached).map(|tile| tile.square));
    }
    let files = [(&job.roads, &before.roads), (&job.towers, &before.towers)];
    let is_new_file = files.into_iter().any(|(new, old)| {
        new.as_ref()
            .is_some_and(|new| old.as_ref().is_none_or(|old| old.sha256 != new.stamp.sha256))
    });
    let affects_all_tiles = is_new_file || ledger.tuning == Tuning::All;
    let max_age_days = job.settings.refresh.max_age_days.filter(|_| job.settings.refresh.fading);
    let is_too_old = fade::too_old(ledger.newest_trip_ms, max_age_days.unwrap_or(f64::INFINITY));
    Ok(move |tile: &Tile| {
        affects_all_tiles
            || squares.contains(&tile.square)
            || is_too_old(tile.period_ms.map(|[first, _]| first))
    })
}

fn sum_changes(fits: Vec<FitSummary>, warnings: &mut Vec<String>) -> Changes {
    let mut total = Changes::default();
    for FitSummary { changes, warnings: tile_warnings, .. } in fits {
        total.scans_added += changes.scans_added;
        total.scans_faded += changes.scans_faded;
        total.scans_expired += changes.scans_expired;
        total.scans_excluded += changes.scans_excluded;
        total.new_roads |= changes.new_roads;
        total.emitters.extend(changes.emitters);
        warnings.extend(tile_warnings);
    }
    total.emitters.sort_by(|a, b| (&a.radio, &a.name).cmp(&(&b.radio, &b.name)));
    total.emitters.dedup_by(|a, b| (&a.radio, &a.name) == (&b.radio, &b.name));
    total
}

/// Pools the trials on held-out new data and on earlier trips over all tested tiles.
fn pooled_comparison(stages: &Stages<'_>, tests: &Tests, index: &AtlasIndex) -> Result<Comparison> {
    let (work, settings) = (&stages.work, &stages.work.job.settings);
    let gate_locator = [LOCATORS.find(&settings.gate.locator)?];
    let locators = testing::locators_of(work)?;

    let Trials { new, old } = Trials::of_steps(work, tests.held_out.iter().map(Step::name))?;
    let split = tests.split.as_ref().filter(|_| !new.scans.is_empty());
    let new_data = split.map(|split| NewDataTrials {
        findings: testing::findings(
            new,
            &locators,
            split.held_out,
            tests.description(),
            index,
            settings,
        ),
        on_old_map: vec![testing::pooled(old, &gate_locator, split.held_out, index)],
    });

    let Trials { new, old } = Trials::of_steps(work, tests.earlier.iter().map(Step::name))?;
    let pooled = |trial| Some(testing::pooled(trial, &gate_locator, HeldOut::Trips, index));
    let earlier =
        (!new.scans.is_empty()).then(|| EarlierTrials { now: pooled(new), then: pooled(old) });
    Ok(Comparison { has_new_scans: !stages.accounts.cells.is_empty(), new_data, earlier })
}
