//! The steps that test a tile on held-out scans.

use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{HeldOut, Map, Model};
use runtime::progress::{Progress, Quiet};
use runtime::spatial::{PlaceIndex, Square, TileSquare};
use runtime::survey::{Emitter, Scan, Survey, SurveyScan};
use runtime::text::count;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::load::AreaLogs;
use super::parameters::parameters_for;
use super::split::{self, AreaFolds, SplitSummary};
use super::tile_builder::{TileBuilder, TilePlan};
use super::work::Work;
use crate::pipeline::update::comparison::worsening_locator;
use crate::pipeline::update::merge::Merged;
use crate::pipeline::update::obsolete::Update;
use crate::store::working::Sections;
use crate::validate::{Role, Split, Trial, gates};

const TRIALS: &str = "trials";
/// Number of scans outside the square that a tracker gets before entering it and after leaving it.
const LEAD_SCANS: usize = 40;
const EARLIER_TEST_SCANS: usize = 800;

/// The trials on the new map and, in a refresh, those of the same scans on the old map.
#[derive(Default, Serialize, Deserialize)]
pub struct Trials {
    pub new: Vec<Trial>,
    pub old: Vec<Trial>,
}

impl Trials {
    pub fn write(&self, work: &Work, step: &str) -> Result<()> {
        work.write(step, TRIALS, Sections::of([self]))
    }

    pub fn of_steps(work: &Work, steps: &[String]) -> Result<Self> {
        let mut combined = Self::default();
        for step in steps {
            for Self { new, old } in work.read(step, TRIALS, |_| true)? {
                combined.new.extend(new.into_iter().filter(|trial| !trial.scans.is_empty()));
                combined.old.extend(old.into_iter().filter(|trial| !trial.scans.is_empty()));
            }
        }
        Ok(combined)
    }
}

/// Prepares a trial for pooling. An atlas keeps the scans in `square`, if given, at world positions.
pub fn placed(work: &Work, trial: Trial, square: Option<Square>) -> Trial {
    let is_kept = |place| square.is_none_or(|square| work.job.grid.contains(square, place));
    if work.is_one_file() { trial } else { trial.in_world(is_kept) }
}

/// Runs `locators` on `test`, and returns the trial of the tile. Without a map there are no fixes.
fn tile_trial(
    work: &Work,
    plan: &TilePlan,
    map: Option<&Map>,
    test: &Survey,
    locators: &[&'static LocatorSpec],
    tests_levels: bool,
    progress: &dyn Progress,
) -> Result<Trial> {
    let mut trial = Trial::new(map.map_or(&Model::default(), |map| &map.model), test.clone());
    if let Some(Map { model, calibration, .. }) = map {
        let engine = ModelEngine::new(LOCATORS, model, calibration, &work.job.settings);
        trial.run(&engine, locators, progress)?;
        if tests_levels {
            trial.predict_levels(model);
        }
    }
    Ok(placed(work, trial, Some(plan.square)))
}

/// Fits the tile without the fold's test scans, and locates about `scans` of them in the square.
pub fn on_held_out(
    work: &Work,
    plan: &TilePlan,
    fold: usize,
    scans: usize,
    progress: &dyn Progress,
) -> Result<Trials> {
    let (split, frame) = (work.summary::<SplitSummary>(split::NAME)?, plan.frame(work));
    let (name, quiet) = (format!("fold {} of {}", fold + 1, split.folds), &Quiet(progress));
    let [training, test] = AreaFolds::load(work, &plan.area, frame)?.parts(fold)?;
    let test = sample(&test, TileSquare::new(work.job.grid, plan.square, &frame), scans);
    if test.trips.is_empty() {
        return Ok(Trials::default());
    }
    progress.begin(&format!("building {name}"), 0);
    let builder =
        TileBuilder::new(work, Some(plan.square), &plan.area, &[&training, &test], quiet)?;
    let (mut trials, mut old_part) = (Trials::default(), None);
    let gate_locator = LOCATORS.find(&work.job.settings.gate.locator)?;
    if let Some(Update { old, old_survey, .. }) = &builder.update {
        // A held-out point would leave a gap only in the new scans, which would bias fixes away
        // from it. The old scans at that point are therefore removed too.
        old_part = (split.held_out == HeldOut::Points)
            .then(|| without_places(old_survey, &test, &training, old.model.grid.typical_link_m()))
            .filter(|part| part.reading_count() > 0);
        let refitted = old_part.clone().map(|part| builder.refit_old(part, &[gate_locator], quiet));
        let refitted = refitted.transpose()?;
        let old = Some(refitted.as_ref().unwrap_or(old));
        trials.old.push(tile_trial(work, plan, old, &test, &[gate_locator], false, quiet)?);
    } else if work.old.is_some() {
        trials.old.push(tile_trial(work, plan, None, &test, &[], false, quiet)?);
    }
    let locators = work.tested_locators()?;
    let survey = builder.merge(old_part.as_ref(), training, Vec::new(), quiet).survey;
    let (built, parameters) =
        (count(survey.scan_count(), "scan"), parameters_for(work, Some(fold))?);
    let has_readings = survey.reading_count() > 0;
    let map = has_readings.then(|| builder.fit(survey, parameters.as_ref(), &locators, quiet));
    let map = map.transpose()?;
    progress.end(&built);
    progress.begin(&format!("testing {name}"), locators.len() * test.scan_count());
    trials.new.push(tile_trial(work, plan, map.as_ref(), &test, &locators, true, progress)?);
    progress.end(&count(test.scan_count(), "scan"));
    Ok(trials)
}

/// Returns the old scans, except those within `reach_m` of `test` and nearer to it than to
/// `training`.
fn without_places(old: &Survey, test: &Survey, training: &Survey, reach_m: f64) -> Survey {
    let [test, training] = [test, training].map(|part| PlaceIndex::new(part.positions()));
    let away_m =
        |index: &PlaceIndex, at| index.nearest(&at).map_or(f64::INFINITY, |nearest| nearest.1);
    let stays = |at| away_m(&test, at) >= away_m(&training, at).min(reach_m);
    let stays: Vec<bool> = old.positions().map(stays).collect();
    old.part(|scan| stays[scan])
}

/// Samples trip segments with about `scans` scans in the square, plus the adjacent scans outside.
fn sample(test: &Survey, square: TileSquare, scans: usize) -> Survey {
    let mut is_near = Vec::new();
    let mut inside = 0;
    for trip in &test.trips {
        let is_inside: Vec<bool> =
            trip.scans.iter().map(|at| square.contains(&at.position)).collect();
        let around = |scan: usize| {
            &is_inside[scan.saturating_sub(LEAD_SCANS)..is_inside.len().min(scan + LEAD_SCANS + 1)]
        };
        is_near.extend((0..is_inside.len()).map(|scan| around(scan).contains(&true)));
        inside += is_inside.iter().filter(|&&is_inside| is_inside).count();
    }
    let near = test.part(|scan| is_near[scan]);
    if inside <= scans { near } else { near.sample(near.scan_count() * scans / inside) }
}

/// Refits the old and the new tile without some old trips, preferably near the new logs, and runs
/// the gate locator on those trips.
pub fn on_earlier_trips(work: &Work, plan: &TilePlan, progress: &dyn Progress) -> Result<Trials> {
    const NEAR_M: f64 = 300.0;
    let (settings, quiet) = (&work.job.settings, &Quiet(progress));
    let new = ingest::assemble(&AreaLogs::cleaned(work, &plan.area, None)?.logs, plan.frame(work))?;
    let builder = TileBuilder::new(work, Some(plan.square), &plan.area, &[&new], quiet)?;
    let Some(update @ Update { old_survey: old, .. }) = &builder.update else {
        return Ok(Trials::default());
    };
    let Some(split) = Split::new(old, 5, settings.seed) else { return Ok(Trials::default()) };
    progress.begin("testing on earlier trips", 0);
    // Use the fold of the latest day or trip, whose emitters are the most up to date.
    let (fold, index) = (split.last_fold(), PlaceIndex::new(new.positions()));
    let is_near: Vec<bool> =
        old.positions().map(|at| index.nearest_within(&at, NEAR_M).is_some()).collect();
    let is_held_near = |&scan: &usize| is_near[scan] && split.role(fold, scan) == Role::Test;
    let has_enough_near = (0..is_near.len()).filter(is_held_near).count() >= 5 * gates::MIN_SCANS;
    let role = |scan: usize| match is_near[scan] || !has_enough_near {
        true => split.role(fold, scan),
        false => Role::Train,
    };
    let [training, test] =
        [Role::Train, Role::Test].map(|wanted| old.part(|scan| role(scan) == wanted));
    // Losing an area that the user has excluded does not count as worsening.
    let is_excluded: Vec<bool> = test.positions().map(|at| update.is_excluded(&at)).collect();
    let test = test.part(|scan| !is_excluded[scan]);
    let merged = builder.merge(Some(&training), new, Vec::new(), quiet);
    let test = still_valid(&test, &merged).sample(EARLIER_TEST_SCANS);
    let (locator, mut trials) = (LOCATORS.find(&settings.gate.locator)?, Trials::default());
    let mut locators = vec![locator, worsening_locator(locator)?];
    locators.dedup_by_key(|locator| locator.name);
    if merged.survey.reading_count().min(training.reading_count()).min(test.scan_count()) > 0 {
        let now =
            builder.fit(merged.survey, parameters_for(work, None)?.as_ref(), &locators, quiet)?;
        trials.new.push(tile_trial(work, plan, Some(&now), &test, &locators, false, quiet)?);
        drop(now);
        let then = builder.refit_old(training, &locators, quiet)?;
        trials.old.push(tile_trial(work, plan, Some(&then), &test, &locators, false, quiet)?);
    }
    progress.end(&count(test.scan_count(), "scan"));
    Ok(trials)
}

/// Removes changed emitters and expired scans from `test`, since following a real change is not a
/// worsening. The scans are marked as partial, because they cannot have heard newer emitters.
fn still_valid(test: &Survey, Merged { survey, changes, .. }: &Merged) -> Survey {
    let names = changes.emitters.iter();
    let names =
        names.map(|changed| Emitter { radio: changed.radio.clone(), id: changed.name.clone() });
    let changed: FxHashSet<_> = names.filter_map(|name| test.emitters.find(&name)).collect();
    let oldest_ms =
        survey.scans().filter_map(|at| at.scan.time_ms).min().filter(|_| changes.scans_expired > 0);
    let scan = |at: &SurveyScan| {
        let readings: Vec<_> =
            at.scan.readings().iter().filter(|r| !changed.contains(&r.emitter)).copied().collect();
        let is_valid = !readings.is_empty()
            && at.scan.time_ms.zip(oldest_ms).is_none_or(|(ms, oldest)| ms >= oldest);
        is_valid
            .then(|| SurveyScan { scan: Scan::new(at.scan.time_ms, false, readings), ..at.clone() })
    };
    test.with_trips(
        test.trips.iter().map(|trip| trip.with_scans(trip.scans.iter().filter_map(scan).collect())),
    )
}
