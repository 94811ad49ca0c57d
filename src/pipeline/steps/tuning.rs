//! The steps that tune the calibration and the parameters that all tiles share, on a district of
//! the survey. A map file's district is its whole survey.
//!
//! Each fold of the validation needs parameters that were tuned without its test scans. They are
//! tuned either on the other folds' test scans (*cross-tuning*) or, more slowly, on inner folds of
//! its training data (nested cross-validation).

use fit::{FitInputs, GriddedSurvey};
use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{AtlasIndex, Calibration, PooledNumbers};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::Survey;
use runtime::text::count;
use runtime::walkable::DEFAULT_SPACING_M;

use super::load::{Area, AreaLogs};
use super::parameters::{self, Parameters, Tuned};
use super::split::{self, AreaFolds, SplitSummary, TestBudget};
use super::testing::{Trials, placed};
use super::tile_builder::TileBuilder;
use super::work::{Tuning, Work};
use crate::tune::{self, CrossTunedFold, Fold, Tuner};
use crate::validate::{self, Role};

/// Readings in an atlas's district, the same number as a large map file is tuned on.
pub const DISTRICT_READINGS: usize = 500_000;
/// Cross-tuned folds are all in memory at once, so their total readings are limited to this.
const MAX_READINGS_IN_MEMORY: usize = 4_000_000;

/// Whether each fold may be tuned on the others. With two folds, each is the other's entire
/// training set, so their errors are too correlated. A thinned map must not be tuned on the data
/// that was removed from it.
pub fn can_cross_tune(split: &SplitSummary, readings: usize, settings: &Settings) -> bool {
    !settings.validation.nested
        && split.all_folds > 2
        && split.folds > 1
        && settings.thin == Default::default()
        && split.folds * readings <= MAX_READINGS_IN_MEMORY
}

/// Tunes on inner folds of the district's scans, or of a fold's training data.
pub fn tune_for_build(
    work: &Work,
    district: &Area,
    fold: Option<usize>,
    progress: &dyn Progress,
) -> Result<Tuned> {
    let frame = work.frame_for(district.bounds());
    let new = match fold {
        Some(fold) => {
            let [training, _] = AreaFolds::load(work, district, frame)?.parts(fold)?;
            training
        }
        None => ingest::assemble(&AreaLogs::cleaned(work, district, None)?.logs, frame)?,
    };
    let builder = TileBuilder::new(work, None, district, &[&new], progress)?;
    let survey = builder.merge(None, new, Vec::new(), progress).survey;
    let locators =
        if fold.is_some() { work.tested_locators()? } else { builder.stored_locators()? };
    let parameters = tune_on_inner_folds(work, &builder, survey, &locators, progress)?;
    Ok(Tuned { parameters: Some(parameters), split: None })
}

/// Tunes for every fold and for the final map at once, on at most `scans` test scans of each fold.
/// Also stores the folds' trials.
pub fn cross_tune_for_build(
    work: &Work,
    district: &Area,
    scans: usize,
    progress: &dyn Progress,
) -> Result<Tuned> {
    let split: SplitSummary = work.summary(split::NAME)?;
    let folds = AreaFolds::load(work, district, work.frame_for(district.bounds()))?;
    let builder = TileBuilder::new(work, None, district, &[&folds.uncleaned], progress)?;
    progress.begin("building the folds", split.folds);
    // Prepare the folds sequentially, so that each reuses the trips that earlier ones snapped.
    let mut parts = Vec::new();
    for fold in 0..split.folds {
        progress.check()?;
        let [training, test] = folds.parts(fold)?;
        let training = builder.merge(None, training, Vec::new(), &Quiet(progress)).survey;
        parts.push([training, test.sample(scans)]);
    }
    let (calibration, by_fold) =
        cross_tune(work, &builder, &folds.uncleaned, parts, &split, progress)?;
    let mut parameters = Parameters { calibration, numbers: None };
    if !work.is_one_file() {
        let logs = AreaLogs::cleaned(work, district, None)?.logs;
        let whole = ingest::assemble(&logs, folds.uncleaned.frame)?;
        let whole = builder.merge(None, whole, Vec::new(), progress).survey;
        parameters.numbers = shared_numbers(work, &builder, whole, &parameters, progress)?;
    }
    for (fold, tuned) in by_fold.into_iter().enumerate() {
        let parameters = tuned.or(Some(parameters.clone()));
        work.write_summary(&parameters::name(Some(fold)), &Tuned { parameters, split: None })?;
    }
    Ok(Tuned { parameters: Some(parameters), split: None })
}

/// Tunes on the district's old and new scans together. Unless the settings have changed, this is
/// postponed while most scans are outdated, because the folds would test new scans against old ones
/// and so tune for a stale map.
pub fn retune(work: &Work, district: &Area, progress: &dyn Progress) -> Result<Tuned> {
    let (settings, frame) = (&work.job.settings, work.frame_for(district.bounds()));
    let new = ingest::assemble(&AreaLogs::cleaned(work, district, None)?.logs, frame)?;
    let builder = TileBuilder::new(work, None, district, &[&new], progress)?;
    let survey = builder.merge(None, new, Vec::new(), &Quiet(progress)).survey;
    let has_old_settings =
        work.old.as_ref().is_some_and(|old| old.index.settings == builder.settings);
    if has_old_settings
        && work.job.removal.is_none()
        && 2 * survey.scans().filter(|at| at.is_outdated).count() > survey.scan_count()
    {
        return Ok(Tuned::default());
    }
    let has_figures =
        work.old.as_ref().is_some_and(|old| old.whole.map.record.validation.is_some());
    let is_validated = work.job.is_tested || (work.job.removal.is_some() && has_figures);
    let (readings, split) = (survey.reading_count(), split::split_of(&survey, settings));
    let budget = TestBudget::new(readings, survey.scan_count(), settings);
    let summary = split.as_ref().map(|split| SplitSummary::new(split, budget.folds));
    let summary = summary.filter(|split| is_validated && can_cross_tune(split, readings, settings));
    let Some((split, summary)) = split.zip(summary) else {
        let locators = builder.stored_locators()?;
        let parameters = tune_on_inner_folds(work, &builder, survey, &locators, progress)?;
        return Ok(Tuned { parameters: Some(parameters), split: None });
    };
    progress.begin("building the folds", summary.folds);
    let is_current: Vec<bool> = survey.scans().map(|at| !at.is_outdated).collect();
    let parts_of = |fold| {
        let test = survey.part(|scan| is_current[scan] && split.role(fold, scan) == Role::Test);
        [
            split.part(&survey, fold, Role::Train),
            test.sample(budget.scans_per_fold(1.0, summary.folds)),
        ]
    };
    let parts = (0..summary.folds).map(parts_of).collect();
    let (calibration, _) = cross_tune(work, &builder, &survey, parts, &summary, progress)?;
    let mut parameters = Parameters { calibration, numbers: None };
    parameters.numbers = shared_numbers(work, &builder, survey, &parameters, progress)?;
    Ok(Tuned { parameters: Some(parameters), split: Some(summary) })
}

/// Returns the old atlas's index if its shared parameters must not change.
fn fixed_index(work: &Work) -> Option<&AtlasIndex> {
    work.old.as_ref().filter(|_| work.ledger.tuning == Tuning::Calibration).map(|old| &old.index)
}

fn tuning_inputs<'a>(
    work: &'a Work,
    builder: &'a TileBuilder<'_>,
    survey: &Survey,
) -> FitInputs<'a> {
    let mut inputs = builder.site.fit_inputs(survey, &builder.settings);
    if let Some(index) = fixed_index(work) {
        inputs.pooled = Some(&index.pooled);
        inputs.bandwidth_scale = index.tuning.posterior.bandwidth_scale;
    }
    inputs
}

fn tune_on_inner_folds(
    work: &Work,
    builder: &TileBuilder<'_>,
    survey: Survey,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<Parameters> {
    let inputs = tuning_inputs(work, builder, &survey);
    let gridded = GriddedSurvey::new(survey.clone(), &inputs);
    let calibration = tune::tune(&gridded, &inputs, locators, progress)?;
    let mut parameters = Parameters { calibration, numbers: None };
    parameters.numbers = shared_numbers(work, builder, survey, &parameters, progress)?;
    Ok(parameters)
}

/// Returns the parameters that an atlas's tiles share, from a map of the district's `survey`.
fn shared_numbers(
    work: &Work,
    builder: &TileBuilder<'_>,
    survey: Survey,
    parameters: &Parameters,
    progress: &dyn Progress,
) -> Result<Option<PooledNumbers>> {
    if work.is_one_file() || fixed_index(work).is_some() {
        return Ok(fixed_index(work).map(|index| index.pooled.clone()));
    } else if survey.reading_count() == 0 {
        let period_s = builder.settings.locate.assumed_period_s;
        let motion = fit::motion_of(&survey, builder.site.roads.is_some(), period_s);
        return Ok(Some(PooledNumbers {
            spacing_m: DEFAULT_SPACING_M,
            motion,
            ..Default::default()
        }));
    }
    Ok(Some(fit::pooled_numbers(&builder.fit(survey, Some(parameters), &[], progress)?.model)))
}

/// Fits, tunes and tests the folds of `whole`, each given as its training data and test scans, and
/// stores their trials. Returns the calibration tuned on all folds, and the parameters of each fold
/// that is not empty.
fn cross_tune(
    work: &Work,
    builder: &TileBuilder<'_>,
    whole: &Survey,
    parts: Vec<[Survey; 2]>,
    split: &SplitSummary,
    progress: &dyn Progress,
) -> Result<(Calibration, Vec<Option<Parameters>>)> {
    let (settings, has_roads) = (&builder.settings, builder.site.roads.is_some());
    let (stored, validated) = (builder.stored_locators()?, validated_locators(work)?);
    let layers = &builder.layers_for(&[&stored[..], &validated].concat());
    let is_usable =
        |[training, test]: &[Survey; 2]| training.scan_count().min(test.scan_count()) > 0;
    let are_usable: Vec<bool> = parts.iter().map(is_usable).collect();
    let fit_fold = |[training, test]: [Survey; 2]| {
        let inputs = FitInputs { layers, ..tuning_inputs(work, builder, &training) };
        let model = fit::fit(training, &inputs, &Quiet(progress))?;
        progress.advance(1);
        Ok(Fold { model, test })
    };
    let parts = parts.into_par_iter().with_max_len(1).filter(is_usable);
    let folds: Vec<Fold> = parts.map(fit_fold).collect::<Result<_>>()?;
    progress.end(&count(folds.len(), "fold"));
    let tuner = Tuner {
        settings,
        locators: tune::with_dependencies(&stored, settings),
        held_out: split.held_out,
        unseen_share: split.unseen_share,
        motion: fit::motion_of(whole, has_roads, settings.locate.assumed_period_s),
        has_roads,
        fixed_bandwidth_scale: fixed_index(work)
            .map(|index| index.tuning.posterior.bandwidth_scale),
        progress,
    };
    let (calibration, folds) = tuner.cross_tune(folds)?;
    progress.begin("validating", 0);
    // Run the locators that tuning did not: `auto` and those that use pseudoranges.
    let finish = |CrossTunedFold { engine, mut trial }| {
        trial.run(&engine, &validated, &Quiet(progress))?;
        trial.predict_levels(&engine.context.model);
        let numbers = (!work.is_one_file()).then(|| fit::pooled_numbers(&engine.context.model));
        let calibration = engine.context.calibration.clone();
        Ok((placed(work, trial, None), Parameters { calibration, numbers }))
    };
    let (trials, by_fold): (Vec<_>, Vec<_>) =
        folds.into_par_iter().map(finish).collect::<Result<_>>()?;
    Trials { new: trials, old: Vec::new() }.write(work, &parameters::name(None))?;
    progress.end(&count(validated.len(), "locator"));
    let mut by_fold = by_fold.into_iter();
    Ok((
        calibration,
        are_usable.iter().map(|is_usable| is_usable.then(|| by_fold.next())?).collect(),
    ))
}

/// Returns the locators in a validation of the whole map: those of its build, and those of this job.
pub fn validated_locators(work: &Work) -> Result<Vec<&'static LocatorSpec>> {
    let listed =
        [validate::chosen_locators(&work.stored_settings())?, work.tested_locators()?].concat();
    Ok(LOCATORS.iter().filter(|spec| listed.contains(spec)).collect())
}
