//! Tunes the grid Bayes locators for scans with ranges or steps, once they are tuned for levels.

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::{Family, LocatorSpec, ModelEngine};
use runtime::map::Model;
use runtime::progress::Progress;
use runtime::survey::{Aids, Survey};

use super::target::CalibrationInTraining;
use super::{blend, segments, steps, tracker};
use crate::validate::Trial;

/// Returns the aids that any of `tests` has.
pub fn aids_of(tests: &[Survey]) -> Aids {
    Aids::of(tests.iter().flat_map(Survey::scans).map(|at| &at.scan))
}

/// Returns each fold's engine. Fold k has the calibration of target k, or of the only target.
pub fn engines(targets: &[CalibrationInTraining], models: &[Model]) -> Vec<ModelEngine> {
    let engine = |(fold, model): (usize, &Model)| {
        let calibration = &targets[fold % targets.len()].calibration;
        ModelEngine::new(LOCATORS, model, calibration, &calibration.settings)
    };
    models.iter().enumerate().map(engine).collect()
}

/// Tunes the trackers' parameters for ranges and steps. `models` and `tests` are indexed by fold.
pub fn tune_trackers(targets: &mut [CalibrationInTraining], models: &[Model], tests: &[Survey]) {
    let aids = aids_of(tests);
    let uses_ranges =
        |target: &CalibrationInTraining| aids.ranges && target.calibration.ranges.weight > 0.0;
    if !targets
        .iter()
        .any(|target| target.calibration.tracker.is_fitted && (aids.steps || uses_ranges(target)))
    {
        return;
    }
    let by_fold = segments::sampled(&engines(targets, models), tests, tracker::SCANS);
    if aids.ranges {
        let mut with_ranges = targets.to_vec();
        blend::tune(&mut with_ranges, &engines(targets, models), &by_fold);
        for (target, tuned) in
            targets.iter_mut().zip(with_ranges).filter(|(target, _)| uses_ranges(target))
        {
            target.calibration.ranges.blend = Some(tuned.calibration.blend);
        }
    }
    if aids.steps {
        steps::tune(targets, &engines(targets, models), &by_fold);
    }
}

/// Returns those of `locators` whose fixes change with `aids`.
pub fn affected(locators: &[&'static LocatorSpec], aids: Aids) -> Vec<&'static LocatorSpec> {
    let is_affected = |spec: &&LocatorSpec| {
        aids == Aids::NONE
            || (spec.family == Family::GridBayes && !(aids.steps && spec.is_static()))
    };
    locators.iter().copied().filter(is_affected).collect()
}

/// Runs `locators` on a sample of each fold's test scans, with only `aids`.
pub fn trials(
    engines: &[ModelEngine],
    tests: &[Survey],
    scans_per_fold: usize,
    locators: &[&'static LocatorSpec],
    aids: Aids,
    progress: &dyn Progress,
) -> Result<Vec<Trial>> {
    let run = |(engine, test): (&ModelEngine, &Survey)| {
        let mut trial =
            Trial::new(&engine.context.model, test.sample(scans_per_fold).with_only(aids));
        trial.run(engine, locators, progress).map(|()| trial)
    };
    engines.par_iter().zip(tests).map(run).collect()
}
