//! Builds an atlas from logs.

use std::sync::Arc;

use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::map::{AtlasIndex, Map, Provenance, Record, Validation};
use runtime::progress::Progress;
use runtime::settings::Settings;

use super::accounts::apply_losses;
use super::runner::Execution;
use super::stages::Stages;
use super::testing::{self, Trials};
use super::{choice, commit, tile};
use crate::pipeline::building::{Testing, nothing_to_gate};
use crate::pipeline::site::{Sources, warnings_for};
use crate::store::atlas::Atlas;
use crate::validate::{self, Findings};

/// Returns the unsaved atlas and its head (a map with only its record and calibration). Returns
/// `None` if a survey that `seemed_large` turns out to fit in one file.
pub fn build(
    sources: &Sources,
    testing: &Testing,
    settings: &Settings,
    before: Option<&Validation>,
    seemed_large: bool,
    execution: Execution<'_>,
    progress: &dyn Progress,
) -> Result<Option<(Arc<Atlas>, Map)>> {
    let locators = validate::chosen_locators(settings)?;
    match testing {
        Testing::Nothing if settings.gate.has_limits() => {
            return Err(nothing_to_gate());
        }
        // List the test logs first, so that a wrong path fails before the slow stages.
        Testing::Logs(ingest::LogSource::Paths(paths)) => _ = ingest::files::list(paths)?,
        _ => {}
    }
    let is_tested = *testing == Testing::HeldOutParts;
    Stages::with(sources, None, is_tested, settings, execution, progress, |stages| {
        stages.read(&sources.logs, &Default::default())?;
        if seemed_large && choice::fits_one_file(&stages.accounts, stages.work.job.grid, settings) {
            return Ok(None);
        }
        let (index, mut record, mut findings) = fit_and_test_tiles(stages, settings)?;
        let (root, hold) = (&stages.work.folder, stages.folder.clone());
        if let Testing::Logs(logs) = testing {
            let (atlas, _) =
                commit::stage(index.clone(), record.clone(), root, hold.clone(), None)?;
            let (on_test_logs, test) = super::validate::validate(
                &atlas,
                &record.provenance,
                logs,
                &locators,
                settings,
                progress,
            )?;
            record.provenance.warnings.extend(test.warnings);
            findings = Some(on_test_logs);
        }
        testing.store_findings(findings, &mut record, settings, before)?;
        commit::stage(index, record, root, hold, None).map(Some)
    })
}

fn fit_and_test_tiles(
    stages: &mut Stages<'_>,
    settings: &Settings,
) -> Result<(AtlasIndex, Record, Option<Findings>)> {
    stages.accounts.refusal(&stages.work, false).map_or(Ok(()), Err)?;
    let logs = stages.accounts.read_logs();
    stages.work.ledger.frame = Frame {
        has_z: 2 * logs.clone().map(|log| log.scans_with_z).sum::<usize>()
            > stages.accounts.total(|cell| cell.scans),
        has_floors: logs.clone().any(|log| log.has_floors),
        ..Frame::default()
    };
    drop(logs);
    stages.find_moving_emitters()?;
    let (planned, _) = stages.plan(|_| true)?;
    let (fits, tests) = stages.fit(&planned)?;
    let (index, _) = stages.index(&planned, &fits, Vec::new())?;
    stages.write_rejects(&planned)?;
    if index.tiles.is_empty() {
        return Err(Error::Unusable(
            "no scan of any log heard an emitter; check the `emitter` column".to_owned(),
        ));
    }

    let (work, mut inputs) = (&stages.work, stages.accounts.summaries());
    apply_losses(&mut inputs, fits.iter().flat_map(|fit| &fit.losses));
    let mut warnings =
        [stages.accounts.skipped_file_warnings(work), stages.accounts.warnings()].concat();
    warnings.extend(stages.towers_warnings(&fits)?.into_iter().chain(index_warnings(&index)));
    let provenance = Provenance {
        inputs,
        roads: work.job.roads.as_ref().map(|file| file.stamp.clone()),
        towers: work.job.towers.as_ref().map(|file| file.stamp.clone()),
        road_credit: tile::road_credit(work)?,
        warnings,
        ..Provenance::default()
    };
    let record = Record {
        provenance: provenance.excluding(
            ingest::excluded_zones(&settings.privacy)?.iter().map(ingest::Zone::check_digits),
        ),
        left_out: work.ledger.left_out.clone(),
        ..Record::default()
    };
    let trial = Trials::of_steps(work, tests.held_out.iter().map(|step| step.name()))?.new;
    let (locators, split) =
        (testing::locators_of(work)?, tests.split.as_ref().filter(|_| !trial.scans.is_empty()));
    let findings = split.map(|split| {
        testing::findings(trial, &locators, split.held_out, tests.description(), &index, settings)
    });
    Ok((index, record, findings))
}

pub fn index_warnings(index: &AtlasIndex) -> Vec<String> {
    let off_roads = index.contents().has_roads.then(|| index.total(|tile| tile.scans_off_roads));
    warnings_for(index.total(|tile| tile.scans), off_roads, &index.tuning)
}
