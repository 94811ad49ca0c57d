//! Makes a map that has only roads, for planning the first survey.

use std::path::Path;

use ingest::{Zone, roads};
use runtime::error::Result;
use runtime::map::{Map, Model};
use runtime::settings::Settings;

pub fn unsurveyed(path: &Path, area: &[Zone], settings: &Settings) -> Result<Map> {
    let (roads, mut frame) = roads::read_within(path, area, settings)?;
    frame.anchor = frame.anchor.or(ingest::origin_of(&settings.ingest)?);
    let scans_at = vec![0; roads.grid.points.len()].into();
    let model = Model { frame, scans_at, grid: roads.grid.into(), ..Model::default() };
    let mut map = Map { model, ..Map::default() };
    map.record.provenance.road_credit = roads.credit.map(str::to_owned);
    Ok(map)
}
