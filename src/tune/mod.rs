//! Fits a map, and tunes it on trips held out inside its own building data.

mod posterior;
mod radii;
mod tracker;

use crate::fit::{self, FitInputs};
use crate::frame::Position;
use crate::locate::{self, AUTO, LOCATORS, LocatorSpec};
use crate::map::{HeldOut, Layer, RadioMap, Tuning};
use crate::settings::Settings;
use crate::support::progress::{Progress, Silent};
use crate::support::stats;
use crate::support::text::count;
use crate::survey::Survey;
use crate::validate::{self, Role, Split, Trial};

const FOLDS: usize = 4;
/// A large survey runs only as many folds as hold about this many readings together.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// How many held-out scans radii are calibrated on: those of our own locators, and the others'.
const OWN_CALIBRATION_SCANS: usize = 3_600;
const CALIBRATION_SCANS: usize = 1_200;

/// A map of part of the building data, and the rest to try it on.
struct Fold {
    pub map: RadioMap,
    pub test: Survey,
}

/// `wanted` are the locators that will be used. Each gets the same tuning whatever the others are.
pub fn fit_and_tune(
    survey: Survey,
    fit_inputs: &FitInputs<'_>,
    wanted: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> RadioMap {
    // A large survey gets its `field` layer once, when its bandwidths are known.
    let is_large = survey.reading_count() > READINGS_IN_ALL_FOLDS;
    let layers: Vec<Layer> = fit_inputs
        .layers
        .iter()
        .copied()
        .filter(|&layer| !is_large || layer != Layer::Field)
        .collect();
    let mut map = fit::fit(survey, &FitInputs { layers: &layers, ..*fit_inputs }, progress);
    map.tuning = tuning_of(&map, fit_inputs, wanted, progress);
    if map.tuning.posterior.bandwidth_scale != 1.0 || layers != fit_inputs.layers {
        progress.begin("fitting the field layer", 0);
        let scale = map.tuning.posterior.bandwidth_scale;
        fit::refit_field(&mut map, scale);
        progress.end(&format!("{scale} times the usual bandwidths"));
    }
    map
}

/// The scans in a square around a usual place, as large as holds `readings`. Tuning on a city as a
/// whole would cost as much as fitting it, several times over, for the same few numbers.
fn district(survey: &Survey, readings: usize) -> Survey {
    let [x, y] = [|at: Position| at.x, |at: Position| at.y]
        .map(|axis| stats::median(survey.positions().map(axis)).unwrap_or(0.0));
    let middle = survey.positions().min_by(|a, b| {
        a.horizontal_m2(&Position::flat(x, y)).total_cmp(&b.horizontal_m2(&Position::flat(x, y)))
    });
    let middle = middle.unwrap_or_default();
    let mut away: Vec<(f64, f64)> = survey
        .scans()
        .map(|at| {
            (
                (at.position.x - middle.x).abs().max((at.position.y - middle.y).abs()),
                at.scan.readings().len() as f64,
            )
        })
        .collect();
    let away_m: Vec<f64> = away.iter().map(|scan| scan.0).collect();
    let reach_m =
        stats::weighted_quantile(&mut away, readings as f64 / survey.reading_count() as f64)
            .unwrap_or(0.0);
    survey.part(|scan| away_m.get(scan).is_some_and(|&metres| metres <= reach_m))
}

fn tuning_of(
    map: &RadioMap,
    fit_inputs: &FitInputs<'_>,
    wanted: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Tuning {
    let whole = map.survey.as_ref().expect("a fitted map has its survey");
    let part = (whole.reading_count() > READINGS_IN_ALL_FOLDS)
        .then(|| district(whole, READINGS_IN_ALL_FOLDS));
    let survey = part.as_ref().unwrap_or(whole);
    let Some(split) = Split::new(survey, FOLDS, fit_inputs.settings.seed) else {
        return map.tuning.clone();
    };
    let fold_count = (READINGS_IN_ALL_FOLDS / survey.reading_count().max(1)).clamp(1, split.folds);
    let locators = with_dependencies(wanted, fit_inputs.settings);
    progress.begin("tuning", fold_count * (locators.len() + 1));
    // The survey is thinned already, and a few numbers an emitter cannot overfit it.
    let settings = &Settings { thin: Default::default(), ..fit_inputs.settings.clone() };
    let fit_inputs = FitInputs { settings, known_gp: map.gp.as_ref(), ..*fit_inputs };
    let fold = |fold: usize| {
        let building =
            Some(split.part(survey, fold, Role::Build)).filter(|part| part.scan_count() > 0)?;
        let map = RadioMap { motion: map.motion, ..fit::fit(building, &fit_inputs, &Silent) };
        progress.advance(1);
        Some(Fold { map, test: split.part(survey, fold, Role::Test) })
    };
    let mut folds: Vec<Fold> = (0..fold_count).filter_map(fold).collect();
    prefer_current_tests(&mut folds);

    let mut tuning = map.tuning.clone();
    let uses = |layer| locators.iter().filter(move |spec| spec.uses(layer));
    if uses(Layer::Field).next().is_some() {
        // Scans of the same day and receiver agree far better than a user's will.
        let caution = if split.held_out == HeldOut::Days { 0.003 } else { 0.08 };
        tuning.posterior = posterior::tune(&mut folds, caution);
    }
    if uses(Layer::Field).any(|spec| !spec.is_static())
        && map.motion.is_fitted
        && split.held_out != HeldOut::Points
    {
        tuning.tracker = tracker::tune(&folds, tuning.tracker);
    }
    if uses(Layer::Lpm).next().is_some() {
        (tuning.lpm_sigma_db, tuning.lpm_mu) = tune_lpm(&folds, settings).unzip();
    }
    calibrate_and_rank(&mut folds, &locators, &mut tuning, settings, progress);
    let place = if part.is_some() { "a district of " } else { "" };
    progress.end(&format!("on {} inside {place}the building data", count(folds.len(), "fold")));
    tuning
}

/// An outdated scan has lost many of its readings, and so is not like those that users will bring.
fn prefer_current_tests(folds: &mut Vec<Fold>) {
    const ENOUGH_SCANS: usize = 100;
    let tests = folds.iter().flat_map(|fold| fold.test.scans());
    if tests.filter(|at| !at.is_outdated).count() >= ENOUGH_SCANS {
        for Fold { test, .. } in folds.iter_mut() {
            test.trips.iter_mut().for_each(|trip| trip.scans.retain(|at| !at.is_outdated));
            test.trips.retain(|trip| !trip.scans.is_empty());
        }
        folds.retain(|fold| !fold.test.trips.is_empty());
    }
}

/// `auto` needs every other locator ranked, and the Kalman filters need their static one measured.
fn with_dependencies(
    wanted: &[&'static LocatorSpec],
    settings: &Settings,
) -> Vec<&'static LocatorSpec> {
    let is_wanted = |name: &str| wanted.iter().any(|spec| spec.name == name);
    let has_kalman = wanted.iter().any(|spec| spec.name.starts_with("kalman"));
    let over = locate::find(&settings.kalman.over).ok().filter(|_| has_kalman);
    let is_needed = |spec: &&LocatorSpec| {
        is_wanted(AUTO) || is_wanted(spec.name) || over.is_some_and(|over| over.name == spec.name)
    };
    LOCATORS.iter().filter(|spec| spec.name != AUTO).filter(is_needed).collect()
}

fn try_on(
    folds: &[Fold],
    locators: Vec<&'static LocatorSpec>,
    scans: usize,
    settings: &Settings,
    progress: &dyn Progress,
) -> Trial {
    let mut trial = Trial::new(locators);
    folds.iter().for_each(|fold| {
        trial.run(&fold.map, &fold.test.sample(scans / folds.len()), settings, progress)
    });
    trial
}

/// sigma and mu of Algorithm 3, which the paper's lost Table I held.
fn tune_lpm(folds: &[Fold], settings: &Settings) -> Option<(f64, f64)> {
    const SCANS: usize = 600;
    let soft = locate::find("lpm-soft").ok()?;
    let cost = |&(sigma_db, mu): &(f64, f64)| {
        let mut tried = settings.clone();
        (tried.lpm.sigma_db, tried.lpm.mu) =
            (settings.lpm.sigma_db.or(Some(sigma_db)), settings.lpm.mu.or(Some(mu)));
        try_on(folds, vec![soft], SCANS, &tried, &Silent).merits().first().map(|merit| merit.1)
    };
    let pairs = [6.0, 4.0, 9.0, 2.5, 1.5]
        .into_iter()
        .flat_map(|sigma_db| [(sigma_db, 1.0), (sigma_db, 0.4)]);
    pairs
        .filter_map(|pair| Some((cost(&pair)?, pair)))
        .min_by(|a, b| a.0.total_cmp(&b.0))
        .map(|best| best.1)
}

fn calibrate_and_rank(
    folds: &mut [Fold],
    locators: &[&'static LocatorSpec],
    tuning: &mut Tuning,
    settings: &Settings,
    progress: &dyn Progress,
) {
    let mut merits = Vec::new();
    // Static locators go first, as the Kalman filters take their jitter.
    for is_static in [true, false] {
        folds.iter_mut().for_each(|fold| fold.map.tuning = tuning.clone());
        // A receiver that stands at a held-out point would make our trackers' radii far too wide.
        let can_learn =
            |spec: &&LocatorSpec| is_static || tuning.tracker.is_fitted || !spec.uses(Layer::Field);
        let now: Vec<_> = locators
            .iter()
            .copied()
            .filter(|spec| spec.is_static() == is_static)
            .filter(can_learn)
            .collect();
        let own: Vec<_> = now.iter().copied().filter(|spec| spec.uses(Layer::Field)).collect();
        let all = try_on(folds, now, CALIBRATION_SCANS, settings, progress);
        let more_of_own = try_on(folds, own, OWN_CALIBRATION_SCANS, settings, &Silent);
        for (spec, outcomes) in all.outcomes().chain(more_of_own.outcomes()) {
            tuning.radii.extend(radii::radii(outcomes).map(|radii| (spec.name.to_owned(), radii)));
            tuning.jitter_m2.extend(
                radii::jitter_m2(outcomes)
                    .filter(|_| is_static)
                    .map(|m2| (spec.name.to_owned(), m2)),
            );
        }
        merits.extend(all.merits());
    }
    // Trips that stand still or have no times say nothing about following one that moves.
    merits.retain(|(spec, _)| spec.is_static() || tuning.tracker.is_fitted);
    tuning.ranking = validate::rank(merits);
}
