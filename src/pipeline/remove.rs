//! Takes logs, trips, emitters and areas out of a map, and returns a map's survey as logs.

use std::collections::{BTreeMap, BTreeSet};

use ingest::{Log, LogSource, Zone, files};
use runtime::error::{Error, Result};
use runtime::map::Layer;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::TileSquare;
use runtime::survey::{Emitter, SurveyScan};
use runtime::text;
use rustc_hash::FxHashSet;

use super::any_map::{AnyMap, TiledMap, lacks_survey};
use super::job::runner::{Execution, JobRequest, Sources};
use super::refresh::update;
use super::steps::work::Removal;
use super::update::obsolete::RemovedTrips;
use super::update::report::RefreshReport;

/// Refitting can place another emitter inside a removed area, so that is checked this many times.
const MAX_ROUNDS: usize = 4;

/// What the user wants taken out of a map, by name.
#[derive(Clone, Debug, Default)]
pub struct Unwanted {
    pub logs: Vec<String>,
    pub trips: Vec<String>,
    pub emitters: Vec<String>,
    pub areas: Vec<String>,
}

/// Returns the map without `unwanted`, and a report. Fails if a name is not in the map.
pub fn remove(
    old: &AnyMap,
    unwanted: &Unwanted,
    settings: &Settings,
    execution: Execution<'_>,
    progress: &dyn Progress,
) -> Result<(AnyMap, RefreshReport)> {
    let (tiled, mut settings) = (with_survey(old)?, settings.clone());
    settings.privacy.exclude.extend(unwanted.areas.iter().cloned());
    let zones = ingest::excluded_zones(&settings.privacy)?;
    let mut removal =
        Removal { trips: find_trips(&tiled, unwanted)?, emitters: emitters_in(&tiled, &zones)? };
    for name in &unwanted.emitters {
        removal.emitters.extend(find_emitter(&tiled, name)?);
    }
    let sources = &Sources::from(LogSource::Paths(Vec::new()));
    let request = JobRequest { sources, settings: &settings, execution, progress };
    let (new, mut report) = update(old, request, false, Some(removal))?;
    let mut new = new.unwrap_or_else(|| old.clone());
    for _ in 1..MAX_ROUNDS {
        let emitters = emitters_in(&new.tiled(), &zones)?;
        if emitters.is_empty() {
            break;
        }
        // The unsaved atlas still uses the working folder beside the output.
        let request = JobRequest { execution: Execution { output: None, ..execution }, ..request };
        let (newer, more) =
            update(&new, request, false, Some(Removal { emitters, ..Removal::default() }))?;
        new = newer.unwrap_or(new);
        if let Some((total, more)) = report.changes.as_mut().zip(more.changes) {
            total.emitters_removed += more.emitters_removed;
        }
    }
    if !zones.is_empty()
        && report.changes.as_ref().is_some_and(|changes| changes.scans_excluded == 0)
    {
        report
            .warnings
            .push("no scan of the map lies in the area; latitude comes first".to_owned());
    }
    Ok((new, report))
}

fn with_survey(map: &AnyMap) -> Result<TiledMap> {
    let problem = "this is a runtime map, without its survey; use the full map";
    let has_survey = map.contents().layers.contains(&Layer::Survey);
    has_survey.then(|| map.tiled()).ok_or_else(|| Error::Unusable(problem.to_owned()))
}

fn not_in_map<'a>(kind: &str, name: &str, known: impl Iterator<Item = &'a str>) -> Error {
    let hint = text::nearest(name, known).map(|nearest| format!("; did you mean `{nearest}`?"));
    Error::Unusable(format!("the map has no {kind} `{name}`{}", hint.unwrap_or_default()))
}

/// A trip is named by its label, or as `FILE/LABEL` if several logs use the label.
fn find_trips(map: &TiledMap, unwanted: &Unwanted) -> Result<RemovedTrips> {
    let (inputs, mut removed) = (&map.whole.map.record.provenance.inputs, RemovedTrips::default());
    for name in &unwanted.logs {
        let named: Vec<_> =
            inputs.iter().filter(|log| log.stamp.file == files::name_of(name.as_ref())).collect();
        if named.is_empty() {
            return Err(not_in_map("log", name, inputs.iter().map(|log| &*log.stamp.file)));
        }
        removed.logs.extend(named.into_iter().map(|log| log.stamp.sha256.clone()));
    }
    // The trips that each name could mean.
    let mut by_name: BTreeMap<String, BTreeSet<(String, String)>> = BTreeMap::new();
    for tile in map.index.tiles.iter().filter(|_| unwanted.logs.len() + unwanted.trips.len() > 0) {
        let tile_map = map.read_tile(tile, &[Layer::Survey])?;
        for trip in tile_map.model.layers.survey.iter().flat_map(|survey| &survey.trips) {
            let Some(log) = tile_map.record.provenance.inputs.get(trip.input as usize) else {
                continue;
            };
            for name in [trip.label.clone(), format!("{}/{}", log.stamp.file, trip.label)] {
                let id = (log.stamp.sha256.clone(), trip.label.clone());
                removed.trips.extend(unwanted.trips.contains(&name).then(|| id.clone()));
                by_name.entry(name).or_default().insert(id);
            }
            removed.squares.extend(removed.contains(log, &trip.label).then_some(tile.square));
        }
    }
    for name in &unwanted.trips {
        match by_name.get(name).map_or(0, BTreeSet::len) {
            0 => return Err(not_in_map("trip", name, by_name.keys().map(String::as_str))),
            1 => {}
            logs => {
                return Err(Error::Unusable(format!(
                    "{logs} logs have a trip `{name}`; name it as FILE/{name}"
                )));
            }
        }
    }
    Ok(removed)
}

/// Returns the keys of the emitters of any radio that have this name.
fn find_emitter(map: &TiledMap, name: &str) -> Result<Vec<u64>> {
    let model = &map.whole.map.model;
    let scans = model.layers.survey.iter().flat_map(|survey| survey.scans());
    let retired: FxHashSet<_> =
        scans.flat_map(|at| &at.retired).map(|reading| &reading.emitter).collect();
    let radios = map.index.pooled.networks.iter().map(|network| &network.radio);
    let radios: BTreeSet<_> =
        radios.chain(model.emitters.names().iter().map(|name| &name.radio)).collect();
    let mut keys = Vec::new();
    for emitter in radios.into_iter().map(|radio| Emitter::new(radio, name)) {
        // The map may store the emitter under an older spelling.
        for stored in emitter.stored_variants().into_iter().chain([emitter]) {
            let is_in_file = model.emitters.find(&stored).is_some() || retired.contains(&stored);
            if is_in_file
                || (map.whole.atlas.is_some() && !map.squares_with(stored.key())?.is_empty())
            {
                keys.push(stored.key());
            }
        }
    }
    if keys.is_empty() { Err(not_in_map("emitter", name, [].into_iter())) } else { Ok(keys) }
}

/// Returns the keys of the emitters that the map places in one of `zones`, by any of its estimates.
fn emitters_in(map: &TiledMap, zones: &[Zone]) -> Result<BTreeSet<u64>> {
    let mut keys = BTreeSet::new();
    for tile in map.index.tiles_near(zones.iter().filter_map(Zone::bounds).collect()) {
        let model = &map.read_tile(tile, &[Layer::PathLoss])?.model;
        for (number, (name, covered)) in
            model.emitters.names().iter().zip(model.coverage.iter()).enumerate()
        {
            let fitted = model.layers.path_loss.as_ref().and_then(|layer| layer.sources[number]);
            let mut places = [Some(covered.centre), covered.tower, fitted.map(|it| it.position)]
                .into_iter()
                .flatten();
            if places.any(|at| Zone::any_contains(zones, &model.frame, &at)) {
                keys.insert(name.key());
            }
        }
    }
    Ok(keys)
}

/// Returns the scans that the map is fitted on, as one log for each that they came from.
pub fn survey_logs(map: &AnyMap) -> Result<Vec<Log>> {
    let (tiled, mut by_hash) = (with_survey(map)?, BTreeMap::<(String, String), Log>::new());
    for tile in &tiled.index.tiles {
        let tile_map = tiled.read_tile(tile, &[Layer::Survey])?;
        let survey = tile_map.model.layers.survey.as_ref().ok_or_else(lacks_survey)?;
        let square = TileSquare::new(tiled.index.grid, tile.square, &survey.frame);
        let stamps = tile_map
            .record
            .provenance
            .inputs
            .iter()
            .map(|log| (log.stamp.file.clone(), log.stamp.sha256.clone()));
        let stamps: Vec<_> = stamps.collect();
        let log_of = |stamp: &(String, String)| {
            by_hash
                .remove(stamp)
                .unwrap_or_else(|| Log { path: stamp.0.clone().into(), ..Log::default() })
        };
        let mut logs: Vec<Log> = stamps.iter().map(log_of).collect();
        let is_in_use = |at: &SurveyScan| at.retired.is_empty() || !at.scan.readings().is_empty();
        ingest::append_survey(&mut logs, survey, |at| {
            is_in_use(at) && square.contains(&at.position)
        });
        by_hash.extend(stamps.into_iter().zip(logs).filter(|(_, log)| !log.trips.is_empty()));
    }
    let mut logs: Vec<Log> = by_hash.into_values().collect();
    for trip in logs.iter_mut().flat_map(|log| &mut log.trips) {
        trip.scans.sort_by_key(|scan| scan.time_ms);
    }
    Ok(logs)
}
