//! Runs the tuning steps in order: each locator's parameters, then its radii, then the ranking.

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::{Family, LocatorSpec, ModelEngine};
use runtime::map::{Calibration, HeldOut, Model, Motion, TrackerTuning};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::{Aids, Survey, Trip};
use runtime::text::count;

use super::allowance::Allowance;
use super::folds::Fold;
use super::target::CalibrationInTraining;
use super::{aided, blend, lpm, posterior, radii, ranges, tracker};
use crate::validate::{Trial, is_moving};

pub struct Tuner<'a> {
    pub settings: &'a Settings,
    /// The locators to tune, from [`with_dependencies`]. No tuning depends on which others are
    /// here.
    pub locators: Vec<&'static LocatorSpec>,
    pub held_out: HeldOut,
    /// See [`crate::validate::Split::unseen_share`].
    pub unseen_share: f64,
    /// The motion of the whole survey, which determines the tracker's defaults.
    pub motion: Motion,
    pub has_roads: bool,
    /// The bandwidth scale of the folds' models, if it must not change. With `None`, the models
    /// have a scale of 1 and the best scale is searched for.
    pub fixed_bandwidth_scale: Option<f64>,
    pub progress: &'a dyn Progress,
}

/// A fold with a calibration that was tuned on the other folds, and the resulting fixes.
pub struct CrossTunedFold {
    pub engine: ModelEngine,
    pub trial: Trial,
}

/// Returns the radio locators that must be tuned for `wanted`. `auto` needs a ranking of all of
/// them, and a Kalman filter needs the errors of the locator that it filters.
pub fn with_dependencies(
    wanted: &[&'static LocatorSpec],
    settings: &Settings,
) -> Vec<&'static LocatorSpec> {
    let is_needed = |spec: &'static LocatorSpec| {
        wanted.iter().any(|&requested| {
            requested.family == Family::Auto
                || requested == spec
                || LOCATORS.filtered_by(requested, settings) == Some(spec)
        })
    };
    LOCATORS
        .iter()
        .filter(|spec| spec.family != Family::Auto && !spec.needs_pseudoranges() && is_needed(spec))
        .collect()
}

impl Tuner<'_> {
    /// Returns the calibration for a model that is fitted on the data of all folds.
    pub fn tune(&self, folds: Vec<Fold>) -> Result<Calibration> {
        let (mut targets, scans_per_fold) = ([self.target(None)], radii::calibration_scans(&folds));
        self.tune_targets(folds, &mut targets, scans_per_fold)?;
        let [CalibrationInTraining { calibration, .. }] = targets;
        Ok(calibration)
    }

    /// Like [`Tuner::tune`], but uses all test scans and also tunes each fold on the other folds.
    /// One run of a locator then yields both its radii and its validation errors.
    pub fn cross_tune(&self, folds: Vec<Fold>) -> Result<(Calibration, Vec<CrossTunedFold>)> {
        let tests: Vec<Survey> = folds.iter().map(|fold| fold.test.clone()).collect();
        let tested = (0..folds.len()).map(Some).chain([None]);
        let mut targets: Vec<_> = tested.map(|fold| self.target(fold)).collect();
        let (models, trials) = self.tune_targets(folds, &mut targets, usize::MAX)?;
        let mut tuned = Vec::new();
        for (((model, mut trial), target), test) in
            models.iter().zip(trials).zip(&targets).zip(tests)
        {
            trial.set_radii(&target.calibration);
            trial.add_measurements(test);
            let engine = ModelEngine::new(LOCATORS, model, &target.calibration, self.settings);
            tuned.push(CrossTunedFold { engine, trial });
        }
        Ok((targets.remove(tuned.len()).calibration, tuned))
    }

    fn target(&self, tested_on: Option<usize>) -> CalibrationInTraining {
        CalibrationInTraining {
            tested_on,
            calibration: Calibration::untuned(self.settings, &self.motion, self.has_roads),
        }
    }

    /// Tunes the targets, and returns each fold's model and fixes. Fold k runs with the calibration
    /// of target k, or of the only target.
    fn tune_targets(
        &self,
        folds: Vec<Fold>,
        targets: &mut [CalibrationInTraining],
        scans_per_fold: usize,
    ) -> Result<(Vec<Model>, Vec<Trial>)> {
        let Self { settings, locators, progress, .. } = self;
        // Tune on levels alone first, because a map must also work for receivers with nothing else.
        let aided_tests: Vec<Survey> =
            folds.iter().map(|fold| fold.test.without_pseudoranges()).collect();
        let tests: Vec<Survey> =
            aided_tests.iter().map(|test| test.with_only(Aids::NONE)).collect();
        let engines = folds
            .into_iter()
            .map(|fold| ModelEngine::new(LOCATORS, &fold.model, &Calibration::default(), settings));
        progress.begin("tuning", 0);
        let models = self.tune_parameters(targets, engines.collect(), &tests)?;
        progress.end(&format!("on {}", count(models.len(), "fold")));

        let untried =
            |(model, test): (&Model, &Survey)| Trial::new(model, test.sample(scans_per_fold));
        let mut trials: Vec<Trial> = models.iter().zip(&tests).map(untried).collect();
        let scans: usize = trials.iter().map(|trial| trial.scans.len()).sum();
        progress.begin("running the locators on the folds", scans * locators.len());
        let calibrate =
            |targets: &mut [CalibrationInTraining], trials: &[Trial], group: &[_], aids| {
                let allowance = models
                    .first()
                    .map(|model| Allowance::new(self.held_out, self.unseen_share, model, aids));
                targets.par_iter_mut().for_each(|target| {
                    // A fold is tested under the conditions that it was tuned under.
                    let allowance = allowance.filter(|_| target.tested_on.is_none());
                    radii::calibrate(target, trials, group, aids, allowance.unwrap_or_default())
                });
            };
        // The Kalman filters run last, because they need the jitter of another locator's fixes.
        for is_last in [false, true] {
            let group: Vec<_> = locators
                .iter()
                .copied()
                .filter(|spec| (spec.family == Family::Kalman) == is_last)
                .collect();
            // Create an engine per run, so that only the running folds hold tables in memory.
            let run = |(fold, (trial, model)): (usize, (&mut Trial, &Model))| {
                let calibration = &targets[fold % targets.len()].calibration;
                trial.run(
                    &ModelEngine::new(LOCATORS, model, calibration, settings),
                    &group,
                    *progress,
                )
            };
            trials.par_iter_mut().zip(&models).enumerate().try_for_each(run)?;
            calibrate(targets, &trials, &group, Aids::NONE);
        }
        targets.par_iter_mut().for_each(|target| {
            // Stationary or untimed trips cannot rank trackers for a moving receiver.
            let can_rank =
                |spec: &&LocatorSpec| spec.is_static() || target.calibration.tracker.is_fitted;
            let ranked: Vec<_> = locators.iter().copied().filter(can_rank).collect();
            target.calibration.ranking = target.pooled(&trials).ranking(&ranked);
        });
        progress.end(&count(scans, "scan"));

        let measured = aided::aids_of(&aided_tests);
        if measured != Aids::NONE && !aided::affected(locators, measured).is_empty() {
            progress.begin("tuning for ranges and steps", 0);
            let measure = |targets: &mut [CalibrationInTraining], is_static: bool| -> Result<()> {
                let engines = aided::engines(targets, &models);
                for aids in measured.subsets().skip(1) {
                    let mut group = aided::affected(locators, aids);
                    group.retain(|spec| spec.is_static() == is_static);
                    let trials = aided::trials(
                        &engines,
                        &aided_tests,
                        scans_per_fold,
                        &group,
                        aids,
                        &Quiet(*progress),
                    )?;
                    calibrate(targets, &trials, &group, aids);
                }
                Ok(())
            };
            if measured.ranges {
                ranges::tune(targets, &aided::engines(targets, &models), &aided_tests);
            }
            // The step filter weighs each fix by the radii of `posterior`.
            measure(targets, true)?;
            aided::tune_trackers(targets, &models, &aided_tests);
            measure(targets, false)?;
            progress.end(&format!("on {}", count(models.len(), "fold")));
        }
        Ok((models, trials))
    }

    /// Tunes the locators' parameters, and returns each fold's model at its chosen bandwidth scale.
    fn tune_parameters(
        &self,
        targets: &mut [CalibrationInTraining],
        engines: Vec<ModelEngine>,
        tests: &[Survey],
    ) -> Result<Vec<Model>> {
        let progress = &Quiet(self.progress);
        let of_family = |family| self.locators.iter().filter(move |spec| spec.family == family);
        if of_family(Family::Lpm).next().is_some() {
            lpm::tune(targets, &engines, tests, progress)?;
        }
        if of_family(Family::GridBayes).next().is_none() {
            return Ok(engines.iter().map(|engine| engine.context.model.clone()).collect());
        }
        let has_trackers = of_family(Family::GridBayes).any(|spec| !spec.is_static());
        // A receiver that creeps along is too slow for the motion model, but its trips can be tracked.
        let creeps = |test: &Survey| test.trips.iter().all(Trip::is_timed) && is_moving(test);
        let has_moving_tests =
            (self.motion.is_fitted || tests.iter().all(creeps)) && self.held_out != HeldOut::Points;
        let chosen = posterior::tune(
            targets,
            engines,
            tests,
            self.held_out,
            self.fixed_bandwidth_scale,
            progress,
        )?;
        for CalibrationInTraining { calibration, .. } in targets.iter_mut() {
            calibration.tracker =
                TrackerTuning::default_for(&self.motion, &calibration.posterior.weights);
        }
        // Returns each fold's engine with its current calibration.
        let engines = |targets: &[CalibrationInTraining]| -> Vec<ModelEngine> {
            let engine_of = |fold: usize| {
                let calibration = &targets[fold % targets.len()].calibration;
                let folds = chosen
                    .iter()
                    .find(|candidate| candidate.scale == calibration.posterior.bandwidth_scale)?;
                Some(folds.engines[fold].with_calibration(calibration))
            };
            (0..tests.len()).filter_map(engine_of).collect()
        };
        if has_trackers && has_moving_tests {
            let segments = tracker::tune(targets, &engines(targets), tests, progress)?;
            blend::tune(targets, &engines(targets), &segments);
        }
        Ok(engines(targets).iter().map(|engine| engine.context.model.clone()).collect())
    }
}
