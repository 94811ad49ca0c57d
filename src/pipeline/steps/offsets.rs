//! The step that compares a batch's logged positions with the old map's fixes. Shifted logs are
//! self-consistent, so only the old map can reveal the shift.

use ingest::Log;
use papers::LOCATORS;
use runtime::error::Result;
use runtime::map::{Gate, Layer, Model};
use runtime::progress::{Progress, Quiet};
use runtime::spatial::{Bounds, PlaceIndex};
use runtime::survey::{Sensors, Survey};
use runtime::text::count;

use super::load::{Area, AreaLogs};
use super::work::Work;
use crate::pipeline::trials::{test_engine, test_survey, trial_on};
use crate::pipeline::update::checks;
use crate::validate::PooledTrials;

pub fn name(batch: u32) -> String {
    format!("offsets-{batch}")
}

/// Locates a sample of about `scans` scans, with some from every trip, and returns the offset gates
/// of each log and of all together.
pub fn measure(
    work: &Work,
    batch: u32,
    scans: usize,
    progress: &dyn Progress,
) -> Result<Vec<Gate>> {
    let Some(old) = &work.old else { return Ok(Vec::new()) };
    progress.begin("checking the positions against the map", 0);
    let area = Area { boxes: vec![Bounds::WORLD], batches: vec![batch] };
    let logs = AreaLogs::uncleaned(work, &area)?.logs;
    let test = checks::thinned(&test_survey(&logs, old.index.frame, old.index.grid)?, scans);
    let (locators, mut settings) = ([LOCATORS.find("posterior")?], work.job.settings.clone());
    // Each tile is needed only once, so do not cache any.
    settings.atlas.memory_mb = 1;
    let engine =
        test_engine(&old.whole, &locators, Sensors::RADIO, &[Layer::Histograms], &settings);
    let [mut matches_old_map, mut is_on_ground] = [(); 2].map(|()| vec![false; test.scan_count()]);
    let classify_scans = |model: &Model, part: &Survey, numbers: &[Option<usize>]| {
        let ground = PlaceIndex::new(model.surveyed_points().map(|(_, at)| at));
        for (at, number) in part.scans().zip(numbers) {
            let Some(number) = *number else { continue };
            matches_old_map[number] = checks::matches_old_map(at, part, model);
            is_on_ground[number] = checks::is_on_ground(at, &ground, model);
        }
    };
    let trial = trial_on(&engine, &test, &locators, classify_scans, &Quiet(progress))?;
    let outcomes = PooledTrials(vec![&trial]).outcomes(locators[0]).unwrap_or_default();
    let (mut by_log, mut first) = (vec![Vec::new(); logs.len()], 0);
    for trip in &test.trips {
        let familiar = (first..first + trip.scans.len()).filter(|&scan| matches_old_map[scan]);
        let is_new_ground = checks::is_new_ground(familiar.clone().count(), trip);
        let counted = familiar.filter(|&scan| is_on_ground[scan] || !is_new_ground);
        by_log[trip.input as usize].extend(counted.filter_map(|scan| outcomes.get(scan).copied()));
        first += trip.scans.len();
    }
    progress.end(&count(test.scan_count(), "scan"));
    let names = logs.iter().map(Log::name).chain(["the new logs".to_owned()]);
    let gate = |(name, outcomes): (String, &Vec<_>)| {
        checks::offset_gate(&name, outcomes, old.index.pooled.spacing_m, &settings)
    };
    Ok(names.zip(by_log.iter().chain([&by_log.concat()])).filter_map(gate).collect())
}
