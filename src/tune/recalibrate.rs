//! Recalibrates the radii of a map that is used differently from how it was calibrated.

use fit::FitInputs;
use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{Family, LocatorSpec, ModelEngine};
use runtime::map::{Calibration, Map, Model};
use runtime::progress::{Progress, Quiet};

use super::allowance::Allowance;
use super::folds::{Fold, InnerFolds};
use super::radii;
use crate::validate::{PooledTrials, Trial};

/// Whether a locator needs recalibration: either its radii are stale, or it has none and
/// `validation.locators` may have excluded it when `map` was built.
pub fn needs_recalibration(spec: &LocatorSpec, calibration: &Calibration, map: &Map) -> bool {
    let may_be_left_out = !map.settings().validation.locators.is_empty()
        && spec.family != Family::GridBayes
        && !spec.needs_pseudoranges();
    calibration.radii.get(spec.name).map_or(may_be_left_out, |radii| radii.is_stale)
}

/// Returns `calibration` with new radii for the `locators` that need them, measured on folds of the
/// map's survey if it has one. `cut` reduces each fold's model in the same way as the final map.
/// The positions of fixes do not change.
pub fn recalibrate(
    map: &Map,
    mut calibration: Calibration,
    locators: &[&'static LocatorSpec],
    cut: impl Fn(Model) -> Model,
    progress: &dyn Progress,
) -> Result<Calibration> {
    let due: Vec<_> = locators
        .iter()
        .copied()
        .filter(|spec| needs_recalibration(spec, &calibration, map))
        .collect();
    let Some(survey) = map.model.layers.survey.as_ref().filter(|_| !due.is_empty()) else {
        return Ok(calibration);
    };
    progress.begin("calibrating the radii", 0);
    let layers = &LOCATORS.layers_of(due.iter().copied(), &calibration.settings);
    let inner = InnerFolds::fit(survey, &FitInputs { layers, ..FitInputs::of(map) }, progress)?;
    let allowance =
        inner.as_ref().map(|inner| Allowance::new(inner.held_out, inner.unseen_share, &map.model));
    let folds = inner.map_or(Vec::new(), |inner| inner.folds);
    // As in tuning, the trackers are measured without the radii of `posterior`.
    let bare = Calibration { radii: Default::default(), ..calibration.clone() };
    let (scans_per_fold, mut trials) = (radii::calibration_scans(&folds), Vec::new());
    for Fold { model, test } in folds {
        let engine = ModelEngine::new(LOCATORS, &cut(model), &bare, &calibration.settings);
        trials.push(Trial::of(&engine, test.sample(scans_per_fold), &due, &Quiet(progress))?);
    }
    let pooled = PooledTrials(trials.iter().collect());
    for spec in &due {
        let outcomes = pooled.outcomes(spec).unwrap_or_default();
        if let Some(measured) = radii::radii(&outcomes, allowance.unwrap_or_default()) {
            calibration.radii.insert(spec.name.to_owned(), measured);
        }
    }
    progress.end(&format!("on {}", runtime::text::count(trials.len(), "fold")));
    Ok(calibration)
}
