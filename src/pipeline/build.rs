//! Builds a map from logs.

use std::path::Path;

use ingest::LogSource;
use runtime::error::{Error, Result};
use runtime::map::{Record, Validation};
use runtime::survey::LogSummary;
use runtime::text::count;

use super::any_map::AnyMap;
use super::job::choice;
use super::job::runner::JobRequest;
use super::job::stages::{Batches, Stages, Start};
use super::job::tile_stages::nothing_to_gate;
use super::steps::testing::Trials;
use super::steps::work::Work;
use super::test_logs::TestLogs;
use crate::validate;

/// What a new map is tested on.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Testing {
    #[default]
    HeldOutParts,
    Logs(LogSource),
    Nothing,
}

/// Builds a map file or an atlas. Its validation contains the gate results, which measure worsening
/// against `before`.
pub fn build(
    request: JobRequest<'_>,
    testing: &Testing,
    before: Option<&Validation>,
) -> Result<AnyMap> {
    request.check()?;
    if *testing == Testing::Nothing && request.settings.gate.has_limits() {
        return Err(nothing_to_gate());
    } else if let Testing::Logs(LogSource::Paths(paths)) = testing {
        ingest::files::list(paths)?;
    }
    if request.sources.logs.is_empty() {
        return without_logs(request, testing, before);
    }
    let (mut sources, mut testing) = (request.sources.clone(), testing.clone());
    if let Testing::Logs(test) = &mut testing {
        *test = sources.logs.share_steps_with(test.clone());
    }
    let (request, testing) = (JobRequest { sources: &sources, ..request }, &testing);
    let start = Start { is_tested: *testing == Testing::HeldOutParts, ..Start::default() };
    if request.demands_atlas() || choice::seems_large(&request)? {
        let built = Stages::with(request, start.clone(), None, |stages, batches| {
            let is_large = request.demands_atlas() || !choice::fits_one_file(stages);
            is_large.then(|| run(stages, batches, testing, before)).transpose()
        });
        if let Some(map) = built? {
            return Ok(map);
        }
    }
    let loaded = choice::load_for_one_file(&request, None)?;
    Stages::with(request, start, loaded, |stages, batches| run(stages, batches, testing, before))
}

/// Builds a map from the towers file alone. Only separate logs can test it.
fn without_logs(
    request: JobRequest<'_>,
    testing: &Testing,
    before: Option<&Validation>,
) -> Result<AnyMap> {
    let JobRequest { settings, progress, .. } = request;
    let mut map = super::unsurveyed::around_towers(request)?;
    if let Testing::Logs(source) = testing {
        let built = AnyMap::from(map.clone());
        let mut test = TestLogs::read(source, map.model.frame, built.grid(), settings, progress)?;
        let mut findings = test.validate(&built, map.settings(), progress)?;
        test.warnings.extend(findings.check_gates(&settings.gate, before)?);
        map.record.provenance.warnings.extend(test.warnings);
        (map.record.validation, map.record.errors) =
            (Some(findings.validation), Some(findings.errors));
    } else if settings.gate.has_limits() {
        return Err(nothing_to_gate());
    }
    Ok(map.into())
}

fn run(
    stages: &mut Stages<'_>,
    batches: Batches,
    testing: &Testing,
    before: Option<&Validation>,
) -> Result<AnyMap> {
    let JobRequest { settings, progress, .. } = stages.request;
    // Read the test logs before the long work, so that a wrong file fails early.
    let mut test_logs = None;
    if let Testing::Logs(source) = testing {
        let Work { ledger, job, .. } = &stages.work;
        test_logs = Some(TestLogs::read(source, ledger.frame, job.grid, settings, progress)?);
    }
    if stages.accounts.total(|cell| cell.readings) == 0 {
        let first = stages.accounts.read_logs().next().map(|log| Path::new(&log.path));
        let problem = "no scan of any log heard an emitter; check the `emitter` column";
        return Err(Error::input(first.unwrap_or(Path::new("")), problem));
    }
    stages.screen(batches)?;
    stages.find_moving_emitters()?;
    let (planned, _) = stages.plan(|_| true)?;
    let tests = stages.tune_and_test(&planned)?;
    let fits = stages.fit(&planned)?;
    stages.write_rejects(&planned, test_logs.as_ref().map_or(&[], |test| &test.logs.logs))?;
    let mut record = stages.record(&fits)?;
    let Some(mut assembled) = stages.assemble(&planned, &fits, Vec::new())? else {
        return Err(nothing_left(&record));
    };
    let mut warnings = [
        stages.accounts.skipped_file_warnings(),
        stages.accounts.warnings(&record.provenance.screened),
        record.provenance.screened.iter().map(ToString::to_string).collect(),
        stages.tower_warnings(&tests, &fits),
        assembled.warnings(),
    ]
    .concat();

    let mut findings = None;
    if let Some(mut test) = test_logs {
        findings =
            Some(test.validate(&stages.finish(&assembled, record.clone())?, settings, progress)?);
        warnings.extend(test.warnings);
    } else if let Some(split) = &tests.split {
        let (work, index) = (&stages.work, &mut assembled.index);
        let trials = Trials::of_steps(work, &tests.held_out)?.new;
        findings = stages.findings(trials, &work.tested_locators()?, split, tests.tiles, index);
        // The ranking is for levels alone, and other measurements would bias it towards our locators.
        let has_gnss = stages.accounts.read_logs().any(|log| log.has_gnss);
        if let Some(findings) = findings.as_ref().filter(|findings| {
            !tests.is_cross_tuned && !has_gnss && findings.validation.unaided.is_empty()
        }) {
            index.tuning.ranking = reranked(&index.tuning.ranking, &findings.ranking);
        }
    }
    match findings {
        Some(mut findings) => {
            warnings.extend(findings.check_gates(&settings.gate, before)?);
            if stages.request.sources.towers.is_some() {
                findings.validation.placement =
                    test_placement(&stages.finish(&assembled, record.clone())?)?;
            }
            (record.validation, record.errors) = (Some(findings.validation), Some(findings.errors));
        }
        None if settings.gate.has_limits() => return Err(nothing_to_gate()),
        None if *testing == Testing::Nothing => {}
        None => warnings.push(format!("not validated: {}", validate::TOO_SMALL)),
    }
    record.provenance.warnings = warnings;
    stages.finish(&assembled, record)
}

/// Tests the placing of emitters, on a map file or on the most surveyed tile of an atlas.
fn test_placement(map: &AnyMap) -> Result<Option<runtime::map::PlacementFigures>> {
    let tiled = map.tiled();
    let Some(tile) = tiled.index.tiles.iter().max_by_key(|tile| tile.scans) else {
        return Ok(None);
    };
    Ok(validate::placement_figures(&tiled.read_tile(tile, &[runtime::map::Layer::Survey])?.model))
}

/// Returns the error for logs whose every reading was dropped, with the most common reason.
fn nothing_left(record: &Record) -> Error {
    let dropped = LogSummary::dropped_in(&record.provenance.inputs);
    let (reason, rows) = dropped.into_iter().max_by_key(|(_, rows)| *rows).unwrap_or_default();
    Error::Unusable(format!(
        "no reading is left after cleaning: {reason} in {}",
        count(rows, "row")
    ))
}

/// Reorders the locators that appear in both rankings by `by_validation`, because a nested
/// validation has tested more scans than the tuning.
fn reranked(by_tuning: &[String], by_validation: &[String]) -> Vec<String> {
    let mut validated = by_validation.iter().filter(|name| by_tuning.contains(name));
    let place = |name| if by_validation.contains(name) { validated.next() } else { Some(name) };
    by_tuning.iter().filter_map(place).cloned().collect()
}
