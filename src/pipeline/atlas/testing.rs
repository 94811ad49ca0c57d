//! The steps that test a tile on held-out scans, and the pooling of their results.

use std::collections::BTreeMap;

use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::Degrees;
use runtime::locate::{self, LocatorSpec, ModelEngine};
use runtime::map::{AtlasIndex, HeldOut, Layer, TileResult};
use runtime::math::stats::round_to;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::{Square, TileSquare};
use runtime::survey::Survey;
use serde::{Deserialize, Serialize};

use super::builder::{self, TileBuilder, TilePlan};
use super::load::AreaLogs;
use super::pool::SharedParameters;
use super::split::{self, FoldParts, SplitSummary};
use super::work::Work;
use crate::pipeline::refresh::{checks, tested_locators};
use crate::store::sections::{self, Sections};
use crate::validate::metrics::{self, Outcome};
use crate::validate::{self, Findings, PooledTrials, Trial, WorldTrial, from_world, gates};

const TRIALS: &str = "trials";
/// Number of scans outside the square that a tracker gets before entering it and after leaving it.
const LEAD_SCANS: usize = 40;
const WORST_TILES: usize = 5;

/// The fixes of the new map, and in a refresh those of the old one for the same scans.
#[derive(Default, Serialize, Deserialize)]
pub struct Trials {
    pub new: WorldTrial,
    pub old: WorldTrial,
}

impl Trials {
    pub fn write(&self, work: &Work, step: &str) -> Result<()> {
        Sections::write_all([self], &work.file(step, TRIALS))
    }

    pub fn of_steps(work: &Work, steps: impl Iterator<Item = String>) -> Result<Self> {
        let mut combined = Self::default();
        for step in steps {
            for Self { new, old } in sections::read(&work.file(&step, TRIALS), |_| true)? {
                combined.new.append(new);
                combined.old.append(old);
            }
        }
        Ok(combined)
    }
}

/// Returns the locators that the job validates.
pub fn locators_of(work: &Work) -> Result<Vec<&'static LocatorSpec>> {
    match work.old {
        Some(_) => tested_locators(&work.job.settings),
        None => validate::chosen_locators(&work.job.settings),
    }
}

/// Fits the tile without the fold's test scans, and locates about `scans` of them in the square.
pub fn on_held_out(
    work: &Work,
    plan: &TilePlan,
    fold: usize,
    scans: usize,
    progress: &dyn Progress,
) -> Result<Trials> {
    let (settings, frame) = (&work.job.settings, plan.frame(work));
    let FoldParts { building, test, files } = FoldParts::of(work, &plan.area, frame, fold)?;
    let test = sample(&test, TileSquare::new(work.job.grid, plan.square, &frame), scans);
    if test.trips.is_empty() {
        return Ok(Trials::default());
    }
    let (pool, locators) = (SharedParameters::of(work, Some(fold))?, locators_of(work)?);
    let (old, map) =
        builder::with_builder(work, plan, &pool, &[&building, &test], progress, |builder| {
            match builder {
                TileBuilder::FromScratch(_) if building.reading_count() == 0 => Ok((None, None)),
                TileBuilder::FromScratch(site) => {
                    let map = builder::fit_from_scratch(
                        building.clone(),
                        &site,
                        &pool.calibration,
                        &pool.numbers,
                        Layer::ALL,
                        Some(plan.ground()),
                        progress,
                    )?;
                    Ok((None, Some(map)))
                }
                TileBuilder::Refreshing(update) => {
                    let held_out = work
                        .summary::<Option<SplitSummary>>(split::NAME)?
                        .map_or(HeldOut::Days, |summary| summary.held_out);
                    let (old, map) = checks::old_trial_and_new_map(
                        &update,
                        held_out,
                        building.clone(),
                        &test,
                        progress,
                    )?;
                    Ok((Some(old), map))
                }
            }
        })?;
    let run_locators = |map: runtime::map::Map| {
        Trial::of(
            &ModelEngine::new(LOCATORS, &map.model, &map.calibration, settings),
            test.clone(),
            &locators,
            progress,
        )
    };
    let in_square = |trial: Option<Trial>| {
        let trial = trial.unwrap_or_else(|| Trial::new(&Default::default(), test.clone()));
        WorldTrial::of(&trial, &files, |place| work.job.grid.contains(plan.square, place))
    };
    Ok(Trials { new: in_square(map.map(run_locators).transpose()?), old: in_square(old) })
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

/// Runs a refresh's gate locator on some old trips, on maps with and without the new scans.
pub fn on_earlier_trips(work: &Work, plan: &TilePlan, progress: &dyn Progress) -> Result<Trials> {
    let new = ingest::assemble(&AreaLogs::cleaned(work, &plan.area, None)?.logs, plan.frame(work))?;
    builder::with_builder(
        work,
        plan,
        &SharedParameters::of(work, None)?,
        &[&new],
        progress,
        |builder| {
            let TileBuilder::Refreshing(update) = builder else { return Ok(Trials::default()) };
            let trials = checks::earlier_trials(&update, &new, progress)?.unwrap_or_default();
            let inputs = &update.old.record.provenance.inputs;
            let files: Vec<String> = inputs.iter().map(|log| log.stamp.file.clone()).collect();
            let in_square = |trial: Trial| {
                WorldTrial::of(&trial, &files, |place| work.job.grid.contains(plan.square, place))
            };
            Ok(match (trials.now, trials.then) {
                (Some(now), Some(then)) => Trials { new: in_square(now), old: in_square(then) },
                _ => Trials::default(),
            })
        },
    )
}

/// Converts an atlas's fixes to one trial, with an entry for each of `locators`.
pub fn pooled(
    mut trial: WorldTrial,
    locators: &[&'static LocatorSpec],
    held_out: HeldOut,
    index: &AtlasIndex,
) -> Trial {
    for spec in locators {
        let lacks_input = spec.needs_pseudoranges().then(|| locate::NO_PSEUDORANGES.to_owned());
        trial.add_untried(spec.name, lacks_input.or_else(|| spec.unmet_by(&index.contents())));
    }
    trial.pooled(index.frame, index.pooled.diagonal_m, held_out == HeldOut::TimeBlocks)
}

/// Returns the error statistics pooled over all tiles, and the worst tiles.
pub fn findings(
    trial: WorldTrial,
    locators: &[&'static LocatorSpec],
    held_out: HeldOut,
    description: String,
    index: &AtlasIndex,
    settings: &Settings,
) -> Findings {
    let trials = [pooled(trial, locators, held_out, index)];
    let mut findings = Findings::new(&trials, locators, held_out, description, settings);
    let ranking = findings.ranking.clone();
    let preferred = [&settings.gate.locator]
        .into_iter()
        .chain(&ranking)
        .filter_map(|name| LOCATORS.find(name).ok());
    let mut ran = preferred
        .filter_map(|spec| Some((spec, PooledTrials(vec![&trials[0]]).outcomes(spec).ok()?)));
    let Some((spec, outcomes)) = ran.next() else { return findings };
    let mut by_tile: BTreeMap<Square, Vec<Outcome>> = BTreeMap::new();
    for outcome in outcomes {
        let tile = index.tile_at(from_world(&outcome.truth));
        tile.into_iter()
            .for_each(|tile| by_tile.entry(index.tiles[tile].square).or_default().push(outcome));
    }
    let result = |(square, tile_outcomes): (Square, Vec<Outcome>)| {
        let Degrees { lat, lon } = from_world(&tile_outcomes[tile_outcomes.len() / 2].truth);
        (tile_outcomes.len() >= gates::MIN_SCANS).then(|| TileResult {
            tile: square.to_string(),
            lat: round_to(lat, 5),
            lon: round_to(lon, 5),
            locator: spec.name.to_owned(),
            figures: metrics::figures(tile_outcomes.iter(), false, settings.seed),
        })
    };
    let mut results: Vec<TileResult> = by_tile.into_iter().filter_map(result).collect();
    let error_rank = |tile: &TileResult| {
        (tile.figures.p50_m.unwrap_or(f64::INFINITY), tile.figures.scans - tile.figures.fixes)
    };
    results.sort_by(|a, b| {
        error_rank(b).partial_cmp(&error_rank(a)).unwrap_or(std::cmp::Ordering::Equal)
    });
    results.truncate(WORST_TILES);
    findings.validation.worst_tiles = results;
    findings
}
