//! The step that compares a batch's logged positions with the old atlas's fixes. Scans are routed
//! to tiles by their emitters, so it also detects logs that are shifted into another tile.

use std::sync::Arc;

use ingest::Log;
use papers::LOCATORS;
use runtime::error::Result;
use runtime::map::{Layer, Model};
use runtime::progress::Progress;
use runtime::spatial::{Bounds, PlaceIndex};
use runtime::survey::{Sensors, Survey};
use runtime::tiles::TileCache;

use super::load::{Area, AreaLogs};
use super::testing::Trials;
use super::validate::{trial_of, world_survey};
use super::work::Work;
use crate::pipeline::refresh::checks;
use crate::store::atlas::Atlas;

pub const LOCATOR: &str = "posterior";

pub fn name(batch: u32) -> String {
    format!("offsets-{batch}")
}

/// Locates a sample of about `scans` scans, with some from every trip, and keeps those that match
/// the old atlas's emitters. Only [`Trials::old`] is filled.
pub fn measure(work: &Work, batch: u32, scans: usize, progress: &dyn Progress) -> Result<Trials> {
    let Some(old) = &work.old else { return Ok(Trials::default()) };
    let old = Arc::new(Atlas::of_index(old.index_name.clone(), old.roots.clone(), Vec::new())?);
    let logs =
        AreaLogs::uncleaned(work, &Area { boxes: vec![Bounds::WORLD], batches: vec![batch] })?.logs;
    let test = checks::thinned(&world_survey(&logs, old.index.frame)?, scans);
    let files: Vec<String> = logs.iter().map(Log::name).collect();

    let (locators, mut settings) = ([LOCATORS.find(LOCATOR)?], work.job.settings.clone());
    // Each tile is needed only once, so do not cache any.
    settings.atlas.memory_mb = 1;
    let tiles = TileCache::new(LOCATORS, old, &locators, Sensors::RADIO, &settings)
        .also_reading(&[Layer::Histograms]);
    let [mut matches_old_map, mut is_on_ground] = [(); 2].map(|()| vec![false; test.scan_count()]);
    let classify_scans = |model: &Model, part: &Survey, numbers: &[Option<usize>]| {
        let ground = PlaceIndex::new(model.surveyed_points().map(|(_, at)| at));
        for (at, number) in
            part.scans().zip(numbers).filter_map(|(at, number)| Some((at, (*number)?)))
        {
            matches_old_map[number] = checks::matches_old_map(at, part, model);
            is_on_ground[number] = checks::is_on_ground(at, &ground, model);
        }
    };
    let mut trial = trial_of(&tiles, &test, &files, &locators, classify_scans, progress)?;
    let mut is_counted = Vec::new();
    for trip in &test.trips {
        let trip_scans = is_counted.len()..is_counted.len() + trip.scans.len();
        let is_new_ground = checks::is_new_ground(
            matches_old_map[trip_scans.clone()].iter().filter(|&&matches| matches).count(),
            trip,
        );
        is_counted.extend(
            trip_scans.map(|scan| matches_old_map[scan] && (is_on_ground[scan] || !is_new_ground)),
        );
    }
    trial.retain(&is_counted);
    Ok(Trials { old: trial, ..Trials::default() })
}
