//! Converts coverage and placed emitters to layers of features.

use runtime::map::Model;
use runtime::math::stats::round_to;
use runtime::table::Table;

use super::features::{Features, Shape};
use crate::signal::{NetworkCoverage, PlacedEmitter};

/// Returns the layer `signal`, with a feature for each network at each point that it was surveyed at.
pub fn points(model: &Model, networks: &[NetworkCoverage]) -> Features {
    let rows = || networks.iter().flat_map(|it| it.points.iter().map(move |point| (it, point)));
    let quantity = networks.first().map(|it| it.quantity).unwrap_or_default().name();
    let fields = Table::default()
        .with("floor", rows().map(|(_, it)| model.grid.at(it.point).floor))
        .with("radio", rows().map(|(of, _)| of.network.radio.clone()))
        .with_optional("operator", rows().map(|(of, _)| of.network.operator.clone()))
        .with("best_server", rows().map(|(_, it)| model.emitters.name(it.best.emitter).id.clone()))
        .with(quantity, rows().map(|(_, it)| round_to(it.best.value, 1)))
        .with(&format!("{quantity}_sd"), rows().map(|(_, it)| round_to(it.best.deviation_db, 1)));
    Features::of_points("signal", rows().map(|(_, it)| *model.grid.at(it.point)), fields)
}

pub fn holes(networks: &[NetworkCoverage]) -> Features {
    let rows = || networks.iter().flat_map(|it| it.holes.iter().map(move |hole| (it, hole)));
    let size = format!("size_{}", networks.first().map_or("m", |it| it.size_unit));
    let fields = Table::default()
        .with("floor", rows().map(|(_, hole)| hole.floor.unwrap_or(0)))
        .with("radio", rows().map(|(of, _)| of.network.radio.clone()))
        .with_optional("operator", rows().map(|(of, _)| of.network.operator.clone()))
        .with("rank", networks.iter().flat_map(|it| 1..=it.holes.len() as u32))
        .with(&size, rows().map(|(_, hole)| hole.size))
        .with("threshold", rows().map(|(of, _)| of.threshold))
        .with("weakest", rows().map(|(_, hole)| hole.weakest))
        .with("streets", rows().map(|(_, hole)| hole.streets.join("; ")));
    let vertices = rows().map(|(_, hole)| hole.outline()).collect();
    Features { name: "holes", shape: Shape::Polygon, vertices, fields }
}

/// Returns the layer of `radiomap emitters`.
pub fn emitters(model: &Model, placed: &[PlacedEmitter]) -> Features {
    let names = || placed.iter().map(|it| model.emitters.name(it.emitter));
    let fields = Table::default()
        .with("radio", names().map(|name| name.radio.clone()))
        .with("emitter", names().map(|name| name.id.clone()));
    with_placements(fields, model, placed)
}

/// Returns the layer `emitters`, with `fields` followed by those that describe each placement.
pub fn with_placements(fields: Table, model: &Model, placed: &[PlacedEmitter]) -> Features {
    let radius = |which: usize| placed.iter().map(move |it| Some(round_to(it.radii_m?[which], 1)));
    let fields = fields
        .with_optional("site", placed.iter().map(|it| it.site.clone()))
        .with("floor", placed.iter().map(|it| it.position.floor))
        .with_optional("r68_m", radius(0))
        .with_optional("r95_m", radius(1))
        .with_optional("azimuth", placed.iter().map(|it| it.azimuth_deg))
        .with("scans", placed.iter().map(|it| model.coverage[it.emitter.index()].scans))
        .with("placed_by", placed.iter().map(|it| it.placed_by().to_owned()));
    Features::of_points("emitters", placed.iter().map(|it| it.position), fields)
}
