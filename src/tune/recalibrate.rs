//! Recalibrates the radii of a map that is used differently from how it was calibrated.

use fit::FitInputs;
use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{Family, LocatorSpec, ModelEngine};
use runtime::map::{Calibration, Map, Model};
use runtime::progress::{Progress, Quiet};

use super::allowance::Allowance;
use super::folds::{Fold, InnerFolds};
use super::{aided, radii};
use crate::validate::PooledTrials;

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
    // The trackers' radii depend on those of `posterior`.
    let posterior = LOCATORS.find("posterior")?;
    let needs_posterior = locators.iter().any(|spec| spec.family == Family::GridBayes);
    let mut due = locators.to_vec();
    due.extend((needs_posterior && !locators.contains(&posterior)).then_some(posterior));
    due.retain(|spec| needs_recalibration(spec, &calibration, map));
    let Some(survey) = map.model.layers.survey.as_ref().filter(|_| !due.is_empty()) else {
        return Ok(calibration);
    };
    progress.begin("calibrating the radii", 0);
    let layers = &LOCATORS.layers_of(due.iter().copied(), &calibration.settings);
    let inner = InnerFolds::fit(survey, &FitInputs { layers, ..FitInputs::of(map) }, progress)?;
    let split = inner.as_ref().map(|inner| (inner.held_out, inner.unseen_share));
    let folds = inner.map_or(Vec::new(), |inner| inner.folds);
    let scans_per_fold = radii::calibration_scans(&folds);
    let with_engine = |Fold { model, test }| {
        (ModelEngine::new(LOCATORS, &cut(model), &calibration, &calibration.settings), test)
    };
    let (engines, tests): (Vec<_>, Vec<_>) = folds.into_iter().map(with_engine).unzip();
    for aids in aided::aids_of(&tests).subsets() {
        let allowance =
            split.map(|(held_out, share)| Allowance::new(held_out, share, &map.model, aids));
        let group = aided::affected(&due, aids);
        let trials =
            aided::trials(&engines, &tests, scans_per_fold, &group, aids, &Quiet(progress))?;
        for spec in group {
            let mut outcomes =
                PooledTrials(trials.iter().collect()).outcomes(spec).unwrap_or_default();
            outcomes.retain(|outcome| outcome.fix.is_none_or(|fix| fix.aids == aids));
            if let Some(measured) = radii::radii(&outcomes, allowance.unwrap_or_default()) {
                calibration.radii.insert(aids.key(spec.name), measured);
            }
        }
    }
    progress.end(&format!("on {}", runtime::text::count(tests.len(), "fold")));
    Ok(calibration)
}
