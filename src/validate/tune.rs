//! Fits a map, and tunes it on trips held out inside its own building data.

use super::calibrate;
use super::split::{Role, Split};
use super::trial::Trial;
use crate::fit::{self, Recipe};
use crate::locate::Entry;
use crate::map::{RadioMap, Tuning};
use crate::support::progress::{Progress, Silent};
use crate::survey::Survey;

const FOLDS: usize = 4;
/// A large survey runs only as many folds as hold about this many readings together.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// How many held-out scans each locator's radii are calibrated on.
const CALIBRATION_SCANS: usize = 2_000;

/// A map of part of the building data, and the rest to try it on.
pub(super) struct Fold {
    pub map: RadioMap,
    pub test: Survey,
}

/// `locators` are those whose radii are wanted.
pub fn fit_and_tune(
    survey: Survey,
    recipe: &Recipe<'_>,
    locators: &[&'static Entry],
    progress: &dyn Progress,
) -> RadioMap {
    progress.begin("fitting layers", survey.emitters.len());
    let mut map = fit::fit(survey, recipe, progress);
    progress.end(&map.layer_names().join(", "));

    let survey = map.survey.as_ref().expect("a fitted map has its survey");
    let Some(split) = Split::new(survey, FOLDS, recipe.settings.seed) else { return map };
    let fold_count = (READINGS_IN_ALL_FOLDS / survey.reading_count().max(1)).clamp(1, split.folds);
    progress.begin("tuning", fold_count * (locators.len() + 1));
    // The survey is thinned already, and a few numbers an emitter cannot overfit it.
    let settings =
        &crate::settings::Settings { thin: Default::default(), ..recipe.settings.clone() };
    let recipe = Recipe { settings, known_gp: map.gp.as_ref(), ..*recipe };
    let fold = |fold: usize| {
        let building =
            Some(split.part(survey, fold, Role::Build)).filter(|part| part.scan_count() > 0)?;
        let map = fit::fit(building, &recipe, &Silent);
        progress.advance(1);
        Some(Fold { map, test: split.part(survey, fold, Role::Test) })
    };
    let mut folds: Vec<Fold> = (0..fold_count).filter_map(fold).collect();

    // The Kalman filters take their fixes' variance from the static locators' errors.
    let mut tuning = Tuning::default();
    let (statics, trackers) = locators.iter().partition(|entry| entry.is_static());
    for locators in [statics, trackers] {
        let mut trial = Trial::new(locators);
        for fold in &mut folds {
            fold.map.tuning = tuning.clone();
            trial.run(
                &fold.map,
                &fold.test.sample(CALIBRATION_SCANS / fold_count),
                settings,
                progress,
            );
        }
        let radii = trial
            .outcomes()
            .filter_map(|(entry, all)| Some((entry.name.to_owned(), calibrate::radii(all)?)));
        tuning.radii.extend(radii);
    }
    progress.end(&format!("radii of {} locators calibrated", tuning.radii.len()));
    map.tuning = tuning;
    map
}
