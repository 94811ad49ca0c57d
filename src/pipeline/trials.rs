//! Runs locators on test scans, on a map file or on an atlas. An atlas routes the scans to tiles in
//! the same way as for `locate`.

use std::collections::BTreeMap;
use std::sync::Arc;

use ingest::{Coordinates, Log};
use papers::LOCATORS;
use runtime::Engine;
use runtime::error::Result;
use runtime::frame::{Frame, Position};
use runtime::locate::{self, LocatorSpec, ModelEngine, TimeScope, Trips};
use runtime::map::{Layer, Model};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::WorldGrid;
use runtime::survey::{Scan, Sensors, Survey, SurveyScan, Trip};
use runtime::tiles::{self, LeadIn, TileBatch, TileCache};

use super::any_map::AnyMap;
use super::opening;
use crate::store::atlas::Atlas;
use crate::validate::{Trial, from_world, to_world};

/// Assembles a survey to test a map with this `frame` and `grid` on. For an atlas the logs must be
/// in degrees, and the survey has world positions.
pub fn test_survey(logs: &[Log], frame: Frame, grid: WorldGrid) -> Result<Survey> {
    let on_world = |at: Coordinates| {
        let place = at.degrees().ok_or("an atlas needs latitude and longitude")?;
        Ok(to_world(place, &Position::default()))
    };
    match grid.is_unbounded() {
        true => ingest::assemble(logs, frame),
        false => ingest::assemble_with(logs, frame, on_world),
    }
}

/// Returns an engine whose models also have `other_layers`. No locator is prepared or checked.
pub fn test_engine(
    map: &AnyMap,
    locators: &[&'static LocatorSpec],
    measured: Sensors,
    other_layers: &'static [Layer],
    settings: &Settings,
) -> Engine {
    let cache = |atlas: Arc<Atlas>| {
        let tiles = TileCache::new(LOCATORS, atlas.stored.clone(), locators, measured, settings);
        Arc::new(tiles.also_reading(other_layers))
    };
    let head = opening::engine_on(&map.map, map.contents(), settings);
    Engine { head, tiles: map.atlas.clone().map(cache) }
}

/// Runs `locators` on `test`, a [`test_survey`]. Calls `inspect` with each tile's model, the scans
/// sent to that tile, and the index in `test` of each (`None` for lead-in and lead-out scans).
pub fn trial_on(
    engine: &Engine,
    test: &Survey,
    locators: &[&'static LocatorSpec],
    mut inspect: impl FnMut(&Model, &Survey, &[Option<usize>]),
    progress: &dyn Progress,
) -> Result<Trial> {
    let Some(tiles) = &engine.tiles else {
        inspect(
            &engine.head.context.model,
            test,
            &Vec::from_iter((0..test.scan_count()).map(Some)),
        );
        let mut trial = Trial::of(&engine.head, test.clone(), locators, progress)?;
        trial.predict_levels(&engine.head.context.model);
        return Ok(trial);
    };
    let scans: Vec<Vec<&Scan>> = test.trips.iter().map(Trip::without_positions).collect();
    let trips = Trips { scans: &scans, emitters: &test.emitters };
    let (static_locators, trip_locators): (Vec<_>, Vec<_>) =
        locators.iter().partition(|spec| spec.is_static());
    let mut by_tile: BTreeMap<usize, Vec<(TileBatch, &[&'static LocatorSpec])>> = BTreeMap::new();
    for (sees, group) in
        [(TimeScope::Scan, &static_locators), (TimeScope::WholeTrip, &trip_locators)]
    {
        for (tile, batch) in
            tiles::batches(&tiles.atlas, trips, |_| sees)?.into_iter().filter(|_| !group.is_empty())
        {
            by_tile.entry(tile).or_default().push((batch, group));
        }
    }
    // A scan whose emitters are in no tile may still lie in a surveyed area.
    let mut by_truth: BTreeMap<usize, Vec<(usize, Position)>> = BTreeMap::new();
    for (number, at) in test.positions().enumerate() {
        if let Some(tile) = tiles.atlas.index.tile_at(from_world(&at)) {
            by_truth.entry(tile).or_default().push((number, at));
            by_tile.entry(tile).or_default();
        }
    }
    let mut trial = Trial::new(&Model::default(), test.clone());
    trial.surveyed_diagonal_m = tiles.atlas.index.pooled.diagonal_m;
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
            batch.extend(trips, &LeadIn::new(&tiles.atlas.index, tile, model));
            let (part, numbers) = survey_of_batch(test, trips, &batch, &engine);
            inspect(model, &part, &numbers);
            let mut of_batch = Trial::of(&engine, part, locators, &Quiet(progress))?;
            of_batch.predict_levels(model);
            trial.fill(&of_batch, &numbers);
            progress.advance(locators.len() * numbers.iter().flatten().count());
        }
    }
    for spec in locators {
        let lacks_input = spec.needs_pseudoranges().then(|| locate::NO_PSEUDORANGES.to_owned());
        trial.add_untried(spec.name, lacks_input.or_else(|| spec.unmet_by(&engine.head.contents)));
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
