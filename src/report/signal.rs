//! The report's drawing data for the signal view: each network's best server, holes and masts.

use std::collections::BTreeMap;

use rayon::prelude::*;
use runtime::map::{Model, Passes};
use runtime::math::stats::round_to;
use runtime::signal::{LevelModel, Quantity};
use runtime::survey::{EmitterId, is_cellular};
use serde::Serialize;

use super::ground::{Places, Units};
use crate::signal::{CoveredPoint, NetworkCoverage, Placer};

const MAX_NETWORKS: usize = 8;
/// The limits for one network. A larger map shows evenly sampled points and its most heard sites.
const MAX_POINTS: usize = 20_000;
const MAX_SITES: usize = 100;
const MAX_HOLES: usize = 5;

#[derive(Serialize)]
pub struct DrawnNetwork {
    name: String,
    /// The usual thresholds, from strong to weak.
    thresholds: [f64; 4],
    /// The threshold of `holes`.
    threshold: f64,
    warning: Option<String>,
    /// One point in this many is drawn.
    stride: usize,
    /// The columns below are indexed like these places.
    places: Places,
    size: Vec<f64>,
    level: Vec<f64>,
    deviation: Vec<f64>,
    /// The index of the best server in `servers`.
    server: Vec<usize>,
    servers: Vec<String>,
    size_unit: &'static str,
    holes: Vec<DrawnHole>,
    masts: Vec<DrawnMast>,
}

#[derive(Serialize)]
struct DrawnHole {
    size: f64,
    street: Option<String>,
    floor: i16,
    outline: Vec<[f64; 2]>,
}

#[derive(Serialize)]
struct DrawnMast {
    x: f64,
    y: f64,
    floor: i16,
    name: String,
    r68_m: Option<f64>,
    /// The azimuths of its cells, clockwise from the y axis.
    azimuths_deg: Vec<f64>,
}

/// Returns nothing for a map without levels. With `hides_devices`, emitters other than cells are
/// numbered instead of named, and their positions are left out.
pub fn of(model: &Model, passes: &[Passes], hides_devices: bool) -> Vec<DrawnNetwork> {
    let Ok(levels) = LevelModel::new(model, Quantity::Rss) else { return Vec::new() };
    let placer = Placer::new(model);
    let stride = passes.iter().filter(|passes| passes.count > 0).count() / MAX_POINTS + 1;
    let is_drawn = |point: usize| passes[point].count > 0 && point.is_multiple_of(stride);
    let mut drawn = Vec::new();
    for (number, network) in levels.networks.iter().enumerate().take(MAX_NETWORKS) {
        let is_hidden = hides_devices && !is_cellular(&network.radio);
        let points = CoveredPoint::all(model, &levels, number, &is_drawn);
        let coverage = NetworkCoverage::new(model, &levels, number, points, None);
        let points = || coverage.points.iter();
        let (mut numbers, mut servers) = (BTreeMap::new(), Vec::new());
        let mut number_of = |emitter: EmitterId| {
            *numbers.entry(emitter).or_insert_with(|| {
                let anonymous = is_hidden.then(|| format!("emitter {}", servers.len() + 1));
                servers.push(anonymous.unwrap_or(model.emitters.name(emitter).id.clone()));
                servers.len() - 1
            })
        };
        let server = points().map(|it| number_of(it.best.emitter)).collect();
        // Sampled points are too far apart to be joined into holes.
        let holes = coverage.holes.iter().take(if stride == 1 { MAX_HOLES } else { 0 });
        let holes = holes.map(|hole| DrawnHole {
            size: hole.size,
            street: hole.streets.first().cloned(),
            floor: hole.floor.unwrap_or(0),
            outline: hole.outline().iter().map(|at| [at.x, at.y].map(|m| round_to(m, 1))).collect(),
        });
        let sites = placer.sites.iter().filter(|site| levels.network_of(site[0]) == Some(number));
        let sites: Vec<_> = sites.take(if is_hidden { 0 } else { MAX_SITES }).collect();
        drawn.push(DrawnNetwork {
            name: network.to_string(),
            thresholds: levels.usual_thresholds(number),
            threshold: coverage.threshold,
            warning: levels.partial_scan_warning(number),
            stride,
            places: Units::of_model(model).places(points().map(|it| *model.grid.at(it.point))),
            size: points().map(|it| round_to(it.size, 2)).collect(),
            level: points().map(|it| round_to(it.best.value, 1)).collect(),
            deviation: points().map(|it| round_to(it.best.deviation_db, 1)).collect(),
            server,
            servers,
            size_unit: coverage.size_unit,
            holes: holes.collect(),
            masts: sites.par_iter().map(|site| mast(model, &placer, site)).collect(),
        });
    }
    drawn.retain(|network| !network.level.is_empty());
    drawn
}

fn mast(model: &Model, placer: &Placer<'_>, site: &[EmitterId]) -> DrawnMast {
    let cells = placer.place_site(site, true);
    let bearing_deg = model.frame.anchor.map_or(0.0, |anchor| anchor.bearing_deg);
    let (first, at) = (&cells[0], cells[0].position);
    DrawnMast {
        x: round_to(at.x, 1),
        y: round_to(at.y, 1),
        floor: at.floor,
        name: first.site.clone().unwrap_or(model.emitters.name(first.emitter).id.clone()),
        r68_m: first.radii_m.map(|[r68_m, _]| round_to(r68_m, 1)),
        azimuths_deg: cells
            .iter()
            .filter_map(|cell| Some(cell.azimuth_deg? - bearing_deg))
            .collect(),
    }
}
