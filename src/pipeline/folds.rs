//! Cross-validation: builds a map without each fold and tests it on that fold.
//!
//! A fold's map is tuned either on the other folds' test scans (*cross-tuning*) or, more slowly, on
//! inner folds of its own training data (nested cross-validation).

use fit::FitInputs;
use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{Calibration, Map};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::Survey;
use runtime::text::{count, grouped};

use super::intake::Intake;
use super::site::Site;
use crate::tune::{self, CrossTunedFold, Fold, Tuner};
use crate::validate::{Findings, Role, Split, Trial};

/// The budget for the survey's readings times the number of folds. A large survey runs fewer folds
/// to stay within it, unless the user sets the number of folds.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// The budget for the test scans of all folds together.
const TEST_SCANS: usize = 15_000;
/// The number of test scans if even one fold exceeds `READINGS_IN_ALL_FOLDS`. It is lower because
/// locating a scan takes longer on a large map.
const LARGE_SURVEY_TEST_SCANS: usize = 6_000;
/// Cross-tuned folds are all in memory at once, so their total readings are limited to this.
const MAX_READINGS_IN_MEMORY: usize = 4_000_000;

/// How thoroughly a survey is validated.
pub struct TestBudget {
    pub folds: usize,
    /// The number of test scans over all folds. `None` tests every held-out scan.
    pub scans: Option<usize>,
}

impl TestBudget {
    /// Returns the budget for maps of `readings` readings, and a survey that has `max_folds` folds.
    pub fn new(readings: usize, max_folds: usize, settings: &Settings) -> Self {
        let affordable_folds = READINGS_IN_ALL_FOLDS / readings.max(1);
        if settings.validation.folds.is_some() {
            Self { folds: max_folds, scans: None }
        } else if affordable_folds == 0 {
            Self { folds: 1, scans: Some(LARGE_SURVEY_TEST_SCANS) }
        } else {
            Self { folds: affordable_folds.min(max_folds), scans: Some(TEST_SCANS) }
        }
    }
}

pub struct CrossValidation<'a> {
    intake: &'a Intake<'a>,
    split: &'a Split,
    /// The locators to validate.
    locators: &'a [&'static LocatorSpec],
    /// The number of folds that are run, and the maximum number of test scans in each.
    folds: usize,
    scans_each: usize,
}

impl<'a> CrossValidation<'a> {
    /// Plans the folds. Each fold's map will contain `other_readings` besides those of `intake`.
    pub fn new(
        intake: &'a Intake<'a>,
        split: &'a Split,
        locators: &'a [&'static LocatorSpec],
        other_readings: usize,
    ) -> Self {
        let survey = &intake.uncleaned;
        let readings = survey.reading_count() + other_readings;
        let TestBudget { folds, scans } = TestBudget::new(readings, split.folds, intake.settings);
        let scans = scans.filter(|&scans| scans < survey.scan_count());
        let scans_each = scans.map_or(usize::MAX, |scans| scans / folds);
        Self { intake, split, locators, folds, scans_each }
    }

    /// Whether each fold may be tuned on the others. With two folds, each is the other's entire
    /// training set, so their errors are too correlated. A thinned map must not be tuned on the
    /// data that was removed from it.
    pub fn can_cross_tune(&self) -> bool {
        let Intake { settings, uncleaned, .. } = self.intake;
        !settings.validation.nested
            && self.split.folds > 2
            && self.folds > 1
            && settings.thin == Default::default()
            && self.folds * uncleaned.reading_count() <= MAX_READINGS_IN_MEMORY
    }

    /// Validates with each fold tuned on the other folds' test scans. Also returns the calibration
    /// of the locators in `calibrated`, tuned on all folds together.
    pub fn cross_tuned(
        &self,
        site: &Site,
        calibrated: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<(Findings, Calibration)> {
        let settings = self.intake.settings;
        let tuned = tune::with_dependencies(calibrated, settings);
        let layers = &LOCATORS.layers_of(tuned.iter().chain(self.locators).copied(), settings);
        progress.begin("building the folds", self.folds);
        // Prepare the folds sequentially, so that each reuses the trips that earlier ones snapped.
        let mut parts = Vec::new();
        for fold in 0..self.folds {
            progress.check()?;
            let (mut training, test) = self.parts(fold)?;
            if training.scan_count() > 0 {
                let inputs =
                    FitInputs { layers, ..site.prepare(&mut training, settings, &Quiet(progress)) };
                parts.push((training, inputs, test));
            }
        }
        let fit = |(training, inputs, test): (Survey, FitInputs<'_>, Survey)| {
            let model = fit::fit(training, &inputs, &Quiet(progress));
            progress.advance(1);
            Ok(Fold { model: model?, test })
        };
        let folds: Vec<Fold> =
            parts.into_par_iter().with_max_len(1).map(fit).collect::<Result<_>>()?;
        progress.end(&count(folds.len(), "fold"));

        let has_roads = site.roads.is_some();
        let motion =
            fit::motion_of(&self.intake.uncleaned, has_roads, settings.locate.assumed_period_s);
        let tuner = Tuner {
            settings,
            locators: tuned,
            held_out: self.split.held_out,
            motion,
            has_roads,
            fixed_bandwidth_scale: None,
            progress,
        };
        let (calibration, folds) = tuner.cross_tune(folds)?;
        progress.begin("validating", 0);
        // Run the locators that tuning did not: `auto` and those that use pseudoranges.
        let finish = |CrossTunedFold { engine, mut trial }| {
            trial.run(&engine, self.locators, &Quiet(progress)).map(|()| trial)
        };
        let trials: Vec<Trial> = folds.into_par_iter().map(finish).collect::<Result<_>>()?;
        let findings = self.findings(&trials);
        progress.end(&count(self.locators.len(), "locator"));
        Ok((findings, calibration))
    }

    /// Builds and tests the folds' maps one at a time. `map_of` receives a fold's cleaned training
    /// data, which may be empty, and its test scans.
    pub fn nested(
        &self,
        progress: &dyn Progress,
        mut map_of: impl FnMut(Survey, &Survey) -> Result<Option<Map>>,
    ) -> Result<Findings> {
        let mut trials = Vec::new();
        for fold in 0..self.folds {
            let name = format!("fold {} of {}", fold + 1, self.folds);
            progress.begin(&format!("building {name}"), 0);
            let (training, test) = self.parts(fold)?;
            let [built, tested] = [&training, &test].map(|part| count(part.scan_count(), "scan"));
            let map = map_of(training, &test)?;
            progress.end(&built);
            if let Some(map) = map {
                progress.begin(&format!("testing {name}"), self.locators.len() * test.scan_count());
                let engine =
                    ModelEngine::new(LOCATORS, &map.model, &map.calibration, self.intake.settings);
                trials.push(Trial::of(&engine, test, self.locators, progress)?);
                progress.end(&tested);
            }
        }
        Ok(self.findings(&trials))
    }

    /// Returns a fold's training data and test scans. The training data is cleaned separately, so
    /// that test positions do not leak into the detection of moving emitters.
    fn parts(&self, fold: usize) -> Result<(Survey, Survey)> {
        let training =
            self.intake.cleaned_part(|scan| self.split.role(fold, scan) == Role::Train)?;
        Ok((
            training,
            self.split.part(&self.intake.uncleaned, fold, Role::Test).sample(self.scans_each),
        ))
    }

    fn findings(&self, trials: &[Trial]) -> Findings {
        let is_held_out =
            |&scan: &usize| (0..self.folds).any(|fold| self.split.role(fold, scan) == Role::Test);
        let held_out = (0..self.split.scans()).filter(is_held_out).count();
        let tested: usize = trials.iter().map(|trial| trial.test.scan_count()).sum();
        let mut description = self.split.describe(self.folds);
        if tested < held_out {
            description += &format!(
                " Tested a sample of {} of their {} scans.",
                grouped(tested),
                grouped(held_out)
            );
        }
        Findings::new(trials, self.locators, self.split.held_out, description, self.intake.settings)
    }
}
