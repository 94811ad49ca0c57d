//! Makes maps without a survey: one of roads alone, for planning the first survey, and one that is
//! predicted from the positions of its emitters.

use std::path::Path;

use fit::FitInputs;
use ingest::{NetworkList, Zone, roads};
use runtime::error::{Error, Result};
use runtime::map::{Calibration, Layer, Map, Model};
use runtime::settings::Settings;
use runtime::survey::Survey;

use super::job::runner::JobRequest;
use super::job::tile_stages::needs_one_file;
use super::site::Site;
use super::steps::work::SiteFile;

pub fn unsurveyed(path: &Path, area: &[Zone], settings: &Settings) -> Result<Map> {
    let (roads, mut frame) = roads::read_within(path, area, settings)?;
    frame.anchor = frame.anchor.or(ingest::origin_of(&settings.ingest)?);
    let scans_at = vec![0; roads.grid.points.len()].into();
    let model = Model { frame, scans_at, grid: roads.grid.into(), ..Model::default() };
    let mut map = Map { model, ..Map::default() };
    map.record.provenance.road_credit = roads.credit.map(str::to_owned);
    Ok(map)
}

/// Predicts a map from the request's towers file.
pub fn around_towers(request: JobRequest<'_>) -> Result<Map> {
    let (JobRequest { sources, progress, .. }, mut settings) = (request, request.settings.clone());
    let refuse = |problem: &str| Err(Error::Unusable(problem.to_owned()));
    let Some(path) = &sources.towers else { return refuse("no log was given") };
    if request.demands_atlas() {
        return Err(needs_one_file());
    } else if sources.roads.is_some() || !settings.privacy.exclude.is_empty() {
        return refuse("roads and excluded areas need logs; give them when you refresh this map");
    }
    settings.grid.around_towers = true;
    let (towers, frame) = ingest::read_all_towers(path, None, &settings.ingest)?;
    let listed = NetworkList::new(&settings.ingest.exclude_networks);
    let places = Vec::from_iter(towers.positions.values().copied());
    let (mut site, mut survey) =
        (Site::new(None, towers.positions, &settings), Survey { frame, ..Survey::default() });
    if !sources.floor_plan.is_empty() {
        site.plan =
            ingest::read_floor_plan(&sources.floor_plan, &frame, &places, &settings.ingest)?.into();
    }
    site.add_towers(&mut survey, |name, _| !listed.has_emitter(name));
    let inputs = FitInputs { layers: &[Layer::Field], ..site.fit_inputs(&survey, &settings) };
    let model = fit::fit(survey, &inputs, progress)?;
    let mut map = Map {
        calibration: Calibration::untuned(&settings, &model.motion, false),
        model,
        ..Map::default()
    };
    map.record.provenance.towers = Some(SiteFile::of(path)?.stamp);
    let warning = "the map is predicted from the emitters' positions, so its error radii are conservative; \
                   refresh it with a survey";
    map.record.provenance.warnings.push(warning.to_owned());
    Ok(map)
}
