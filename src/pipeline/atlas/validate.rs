//! Tests an atlas on separate test logs, routing scans to tiles in the same way as `locate`.

use std::collections::BTreeMap;
use std::sync::Arc;

use ingest::{Coordinates, Log, LogSource, Reach};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::{Frame, Position};
use runtime::locate::{LocatorSpec, ModelEngine, TimeScope, Trips};
use runtime::map::{HeldOut, Layer, Model, Provenance};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::{Scan, Survey, SurveyScan, Trip};
use runtime::text::count;
use runtime::tiles::{self, LeadIn, TileBatch, TileCache};

use super::read::convert_to_degrees;
use super::testing;
use crate::pipeline::known_scans::KnownScans;
use crate::pipeline::opening;
use crate::pipeline::test_logs::TestLogs;
use crate::store::atlas::Atlas;
use crate::validate::{Findings, Trial, WorldTrial, from_world, to_world};

/// Assembles a survey with positions as [`to_world`] returns them. The logs must be in degrees.
pub fn world_survey(logs: &[Log], frame: Frame) -> Result<Survey> {
    let locate = |at: Coordinates| {
        Ok(to_world(
            at.degrees().ok_or("an atlas needs latitude and longitude")?,
            &Position::default(),
        ))
    };
    ingest::assemble_with(logs, frame, locate)
}

/// Returns the validation results, and the test logs with their warnings.
pub fn validate(
    atlas: &Arc<Atlas>,
    provenance: &Provenance,
    source: &LogSource,
    locators: &[&'static LocatorSpec],
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<(Findings, TestLogs)> {
    let assemble = |logs: &mut [Log]| {
        logs.iter_mut().try_for_each(|log| convert_to_degrees(log, settings))?;
        world_survey(logs, atlas.index.frame)
    };
    let mut test = TestLogs::read_with(source, Reach::Atlas, assemble, settings, progress)?;
    let head = opening::engine_on(&atlas.index.head(), atlas.index.contents(), settings);
    test.warnings.extend(opening::stale_radii_warnings(&head, locators));

    let tiles = TileCache::new(LOCATORS, atlas.clone(), locators, test.survey.sensors(), settings);
    let tiles = tiles.also_reading(&[Layer::Survey]);
    let files: Vec<String> = test.logs.logs.iter().map(Log::name).collect();
    let mut are_known = vec![false; test.survey.scan_count()];
    let recognise = |model: &Model, part: &Survey, numbers: &[Option<usize>]| {
        let verdicts =
            model.layers.survey.iter().flat_map(|known| KnownScans::new(known).recognise(part));
        for (is_known, number) in verdicts.zip(numbers) {
            number.iter().for_each(|&number| are_known[number] |= is_known);
        }
    };
    progress.begin("validating", 2 * test.survey.scan_count());
    let trial = trial_of(&tiles, &test.survey, &files, locators, recognise, progress)?;
    progress.end(&count(test.survey.scan_count(), "scan"));
    let description = test.describe(Some(&are_known), provenance);
    Ok((
        testing::findings(trial, locators, HeldOut::TestLogs, description, &atlas.index, settings),
        test,
    ))
}

/// Runs `locators` on `test`, a [`world_survey`]. Calls `inspect` with each tile's model, the scans
/// sent to that tile, and the index in `test` of each (`None` for lead-in and lead-out scans).
pub fn trial_of(
    tiles: &TileCache,
    test: &Survey,
    files: &[String],
    locators: &[&'static LocatorSpec],
    mut inspect: impl FnMut(&Model, &Survey, &[Option<usize>]),
    progress: &dyn Progress,
) -> Result<WorldTrial> {
    let scans: Vec<Vec<&Scan>> = test.trips.iter().map(Trip::without_positions).collect();
    let trips = Trips { scans: &scans, emitters: &test.emitters };
    let (static_locators, trip_locators): (Vec<_>, Vec<_>) =
        locators.iter().partition(|spec| spec.is_static());
    let mut by_tile: BTreeMap<usize, Vec<(TileBatch, &[&'static LocatorSpec])>> = BTreeMap::new();
    for (sees, group) in
        [(TimeScope::Scan, &static_locators), (TimeScope::WholeTrip, &trip_locators)]
    {
        for (tile, batch) in tiles::batches(&*tiles.atlas, trips, |_| sees)?
            .into_iter()
            .filter(|_| !group.is_empty())
        {
            by_tile.entry(tile).or_default().push((batch, group));
        }
    }
    // A scan whose emitters are in no tile may still lie in a surveyed area.
    let mut by_truth: BTreeMap<usize, Vec<(usize, Position)>> = BTreeMap::new();
    for (number, at) in test.positions().enumerate() {
        if let Some(tile) = tiles.atlas.index().tile_at(from_world(&at)) {
            by_truth.entry(tile).or_default().push((number, at));
            by_tile.entry(tile).or_default();
        }
    }
    let mut trial = WorldTrial::without_fixes(test, files, |at| Some(*at));
    for (tile, batches) in by_tile {
        let engine = tiles.engine(tile)?;
        let model = &engine.context.model;
        let (numbers, scans): (Vec<_>, Vec<_>) = (by_truth.remove(&tile).into_iter().flatten())
            .map(|(number, at)| {
                (
                    Some(number),
                    SurveyScan { position: in_frame(&at, model), ..SurveyScan::default() },
                )
            })
            .unzip();
        let truths = Survey {
            trips: vec![Trip { scans, ..Trip::default() }],
            ..empty_survey_in(test, model)
        };
        trial.fill(&Trial::new(model, truths), &numbers);
        for (mut batch, locators) in batches {
            batch.extend(trips, &LeadIn::new(tiles.atlas.index(), tile, model));
            let (part, numbers) = survey_of_batch(test, trips, &batch, &engine);
            inspect(model, &part, &numbers);
            trial.fill(&Trial::of(&engine, part, locators, &Quiet(progress))?, &numbers);
            progress.advance(numbers.iter().flatten().count());
        }
    }
    Ok(trial)
}

/// Returns an empty survey in the tile's frame.
fn empty_survey_in(test: &Survey, tile: &Model) -> Survey {
    Survey { frame: Frame { anchor: tile.frame.anchor, ..test.frame }, ..Survey::default() }
}

fn in_frame(at: &Position, tile: &Model) -> Position {
    let local = tile.frame.projection().expect("a tile is on the Earth").to_local(from_world(at));
    Position { x: local.x, y: local.y, ..*at }
}

/// Returns the batch's visits as trips in the tile's frame, and the index in `test` of each scan
/// that the tile answers.
fn survey_of_batch(
    test: &Survey,
    trips: Trips<'_>,
    batch: &TileBatch,
    engine: &ModelEngine,
) -> (Survey, Vec<Option<usize>>) {
    let (model, (scans, emitters)) = (&engine.context.model, batch.scans(trips));
    let mut trip_starts = vec![0];
    test.trips
        .iter()
        .for_each(|trip| trip_starts.push(trip_starts[trip_starts.len() - 1] + trip.scans.len()));
    let (mut part, mut numbers) =
        (Survey { emitters: Arc::new(emitters), ..empty_survey_in(test, model) }, Vec::new());
    for (visit, scans) in batch.visits.iter().zip(scans) {
        let trip = &test.trips[visit.trip];
        let placed = |(scan, &number): (Scan, &usize)| SurveyScan {
            scan,
            position: in_frame(&trip.scans[number].position, model),
            ..SurveyScan::default()
        };
        part.trips.push(trip.with_scans(scans.into_iter().zip(&visit.given).map(placed).collect()));
        let answered = |(place, number)| {
            visit.answered.contains(&place).then_some(trip_starts[visit.trip] + number)
        };
        numbers.extend(visit.given.iter().copied().enumerate().map(answered));
    }
    (part, numbers)
}
