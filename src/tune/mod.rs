//! Tunes a model's calibration by cross-validation: each fold is a model that is fitted on part of
//! the survey and tested on the rest.

mod aided;
mod allowance;
mod blend;
mod folds;
mod loss;
mod lpm;
mod median_error;
mod minimise;
mod posterior;
mod radii;
mod ranges;
mod recalibrate;
mod segments;
mod single_scan;
mod steps;
mod target;
mod tracker;
mod tuner;

pub use folds::Fold;
pub use recalibrate::{needs_recalibration, recalibrate};
pub use tuner::{CrossTunedFold, Tuner, with_dependencies};

use fit::{FitInputs, GriddedSurvey};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{Family, LocatorSpec};
use runtime::map::{Calibration, Map};
use runtime::progress::Progress;
use runtime::survey::Survey;
use runtime::text::count;

use folds::InnerFolds;

/// Returns the locators to calibrate a stored map for: the `validated` ones, and the grid Bayes
/// family, which `auto` falls back on.
pub fn locators_to_store(validated: &[&'static LocatorSpec]) -> Vec<&'static LocatorSpec> {
    LOCATORS
        .iter()
        .filter(|spec| spec.family == Family::GridBayes || validated.contains(spec))
        .collect()
}

/// Tunes `locators` on folds of the survey, and then fits the model on the whole survey. In this
/// order, the folds and the final model are never in memory together.
pub fn tune_and_fit(
    survey: Survey,
    inputs: &FitInputs<'_>,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<Map> {
    let gridded = GriddedSurvey::new(survey, inputs);
    let calibration = tune(&gridded, inputs, locators, progress)?;
    let inputs =
        FitInputs { bandwidth_scale: calibration.posterior.bandwidth_scale, ..inputs.clone() };
    Ok(Map { model: fit::fit_gridded(gridded, &inputs, progress)?, calibration, ..Map::default() })
}

/// Tunes `locators` on folds of the survey. A survey that is too small gets the defaults.
pub fn tune(
    gridded: &GriddedSurvey,
    inputs: &FitInputs<'_>,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<Calibration> {
    let settings = inputs.settings;
    let has_roads = inputs.roads.is_some();
    let locators = with_dependencies(locators, settings);
    let layers = &LOCATORS.layers_of(locators.iter().copied(), settings);
    progress.begin("building folds to tune on", 0);
    let inner =
        InnerFolds::fit(&gridded.survey, &FitInputs { layers, ..inputs.clone() }, progress)?;
    match inner {
        Some(InnerFolds { folds, held_out, unseen_share, is_district }) => {
            let place = if is_district { "a district of " } else { "" };
            progress
                .end(&format!("{} inside {place}the building data", count(folds.len(), "fold")));
            let fixed_bandwidth_scale = inputs.pooled.map(|_| inputs.bandwidth_scale);
            let motion = gridded.motion;
            Tuner {
                settings,
                locators,
                held_out,
                unseen_share,
                motion,
                has_roads,
                fixed_bandwidth_scale,
                progress,
            }
            .tune(folds)
        }
        None => {
            progress.end("none");
            let mut untuned = Calibration::untuned(settings, &gridded.motion, has_roads);
            if inputs.pooled.is_some() {
                untuned.posterior.bandwidth_scale = inputs.bandwidth_scale;
            }
            Ok(untuned)
        }
    }
}
