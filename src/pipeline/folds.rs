//! Cross-validation: a map without each fold, tested on that fold.

use super::intake::Intake;
use crate::error::Result;
use crate::locate::{Engine, LocatorSpec};
use crate::map::Map;
use crate::support::progress::Progress;
use crate::support::text::{count, grouped};
use crate::survey::Survey;
use crate::validate::{Findings, Role, Split, Trial};

/// Unless the user asks for a number of folds, a large survey runs only as many as hold about this
/// many readings together, and tests about this many scans.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
const TEST_SCANS: usize = 15_000;
/// Where not even one fold keeps to that, the locators are given fewer scans, as each costs more.
const TEST_SCANS_OF_A_CITY: usize = 6_000;

/// `map_of` gets a fold's cleaned building data, which may be empty, and is shown its test scans.
/// Each of its maps holds `other_readings` besides.
pub fn cross_validate(
    intake: &Intake<'_>,
    split: &Split,
    other_readings: usize,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
    mut map_of: impl FnMut(Survey, &Survey) -> Result<Option<Map>>,
) -> Result<Findings> {
    let (survey, settings) = (&intake.uncleaned, intake.settings);
    let (folds, scans_each) = match (
        settings.validation.folds,
        READINGS_IN_ALL_FOLDS / (survey.reading_count() + other_readings).max(1),
    ) {
        (Some(_), _) => (split.folds, usize::MAX),
        (None, 0) => (1, TEST_SCANS_OF_A_CITY),
        (None, folds) => {
            let folds = folds.min(split.folds);
            (folds, if survey.scan_count() <= TEST_SCANS { usize::MAX } else { TEST_SCANS / folds })
        }
    };
    let (mut trials, mut held_out, mut tested) = (Vec::new(), 0, 0);
    for fold in 0..folds {
        progress.begin(&format!("building fold {} of {folds}", fold + 1), 0);
        let test = split.part(survey, fold, Role::Test);
        let sample = test.sample(scans_each);
        let building = intake.cleaned_part(|scan| split.role(fold, scan) == Role::Build)?;
        let outcome = count(building.scan_count(), "scan");
        let map = map_of(building, &sample)?;
        progress.end(&outcome);
        if let Some(map) = map {
            progress.begin(
                &format!("testing fold {} of {folds}", fold + 1),
                locators.len() * sample.scan_count(),
            );
            let engine = Engine::new(&map.model, &map.calibration, settings);
            trials.push(Trial::of(&engine, sample.clone(), locators, progress)?);
            (held_out, tested) = (held_out + test.scan_count(), tested + sample.scan_count());
            progress.end(&count(sample.scan_count(), "scan"));
        }
    }
    let mut description = split.describe(folds);
    if tested < held_out {
        description += &format!(
            " Tested a sample of {} of their {} scans.",
            grouped(tested),
            grouped(held_out)
        );
    }
    Ok(Findings::new(&trials, locators, split.held_out, description, settings))
}
