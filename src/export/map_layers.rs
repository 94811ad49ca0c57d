//! Converts a map to layers of GIS features.

use runtime::collections::rows::Rows;
use runtime::error::Result;
use runtime::frame::{Extent, Position};
use runtime::map::{Layer, Map, Model};
use runtime::math::stats::{self, round_to};
use runtime::settings::SpotShape;
use runtime::signal::{LevelModel, Quantity};
use runtime::table::{Table, TimeMs};

use super::excerpt::{Excerpt, choose};
use super::features::{Features, Shape};
use super::signal;
use crate::signal::Placer;
use rayon::prelude::*;
use runtime::survey::EmitterId;

/// Returns the layers listed in `names`, or all available layers if `names` is empty.
pub fn of(
    excerpt: &Excerpt<'_>,
    names: &[String],
    warnings: &mut Vec<String>,
) -> Result<Vec<Features>> {
    let map = excerpt.map(&[Layer::Spots]);
    let passes = excerpt.selection.points.pick(&excerpt.whole.model.passes());
    let counts: Vec<u32> = passes.iter().map(|passes| passes.count).collect();
    let positions = || map.model.grid.points.iter().copied();
    let fields = Table::default()
        .with("point", excerpt.selection.points.old.iter().map(|&point| point as u32))
        .with("floor", positions().map(|at| at.floor))
        .with("on_road", (0..passes.len()).map(|point| point < map.model.grid.road_points))
        .with("scans", map.model.scans_at.iter().copied())
        .with("passes", counts.iter().copied())
        .with_optional("last_pass", passes.iter().map(|passes| passes.last_ms.map(date_of)));
    let fields = with_best_server(fields, excerpt, &map.model.grid.points, warnings);
    let available = [
        Some(Features::of_points("points", positions(), fields)),
        roads(&map.model, &counts),
        spots(&map),
        Some(emitters(excerpt)),
        errors(excerpt),
    ];
    let mut available: Vec<Features> = available.into_iter().flatten().collect();
    let chosen =
        choose(names, &available.iter().map(|layer| layer.name).collect::<Vec<_>>(), |name| name)?;
    available.retain(|layer| chosen.contains(&layer.name));
    Ok(available)
}

/// Adds the best server of the most surveyed network at each position, if the map has levels.
fn with_best_server(
    fields: Table,
    excerpt: &Excerpt<'_>,
    positions: &[Position],
    warnings: &mut Vec<String>,
) -> Table {
    let model = &excerpt.whole.model;
    let Ok(levels) = LevelModel::new(model, Quantity::Rss) else { return fields };
    let Ok((network, warning)) = excerpt.networks.first_among(&levels.networks) else {
        return fields;
    };
    warnings.extend(warning);
    let best: Vec<_> = positions.par_iter().map(|at| levels.of_best_server(network, at)).collect();
    let names = || best.iter().map(|best| Some(model.emitters.name((*best)?.emitter)));
    fields
        .with_optional("radio", names().map(|name| Some(name?.radio.clone())))
        .with_optional("best_server", names().map(|name| Some(name?.id.clone())))
        .with_optional("rss", best.iter().map(|best| Some(round_to((*best)?.value, 1))))
        .with_optional("rss_sd", best.iter().map(|best| Some(round_to((*best)?.deviation_db, 1))))
}

/// Returns the date in UTC. A time of day would show when the surveyor was where.
fn date_of(time_ms: i64) -> String {
    TimeMs(time_ms).to_string().chars().take_while(|&c| c != 'T').collect()
}

/// Returns the roads as lines, split at junctions and wherever access for cars changes.
fn roads(model: &Model, passes: &[u32]) -> Option<Features> {
    let runs = model
        .grid
        .road_links()
        .chunk_by(|a, b| a.edge == b.edge && a.to == b.from && a.no_cars == b.no_cars);
    let median_passes = |run: &[runtime::walkable::Link]| {
        stats::median(
            run.iter()
                .map(|link| f64::from(passes[link.from.index()].min(passes[link.to.index()]))),
        )
    };
    let fields = Table::default()
        .with(
            "length_m",
            runs.clone()
                .map(|run| round_to(run.iter().map(|link| f64::from(link.length_m)).sum(), 1)),
        )
        .with("one_way", runs.clone().map(|run| run[0].one_way))
        .with("no_cars", runs.clone().map(|run| run[0].no_cars))
        .with("passes", runs.clone().map(|run| median_passes(run).unwrap_or(0.0) as u32));
    let vertices = runs.map(|run| {
        [run[0].from]
            .into_iter()
            .chain(run.iter().map(|link| link.to))
            .map(|point| *model.grid.at(point))
    });
    model.grid.has_roads().then(|| Features {
        name: "roads",
        shape: Shape::Line,
        vertices: vertices.collect(),
        fields,
    })
}

/// Returns the Spots as polygons. An irregular Spot is drawn as the bounding box of its points.
fn spots(map: &Map) -> Option<Features> {
    let layer = map.model.layers.spots.as_deref()?;
    let members = layer
        .spot_of
        .iter()
        .enumerate()
        .filter_map(|(point, spot)| Some(((*spot)? as usize, point)));
    let members = Rows::from_pairs(layer.spots.len(), members);
    let outline = |(spot, points): (&runtime::map::Spot, &[usize])| {
        let centre = Extent { min: spot.centre, max: spot.centre };
        let Extent { min, max } = match map.settings().spots.shape {
            SpotShape::Square => centre.padded(layer.size_m / 2.0),
            SpotShape::Irregular => {
                Extent::of(points.iter().map(|&point| map.model.grid.points[point]))
                    .unwrap_or(centre)
                    .padded(map.model.grid.spacing_m / 2.0)
            }
        };
        [min, Position { x: max.x, ..min }, max, Position { y: max.y, ..min }, min]
    };
    let mut emitters = vec![0u32; layer.spots.len()];
    layer.detections.items().iter().for_each(|share| emitters[share.spot as usize] += 1);
    let fields = Table::default()
        .with("spot", 0..layer.spots.len() as u32)
        .with("floor", layer.spots.iter().map(|spot| spot.centre.floor))
        .with(
            "scans",
            members
                .rows()
                .map(|points| points.iter().map(|&point| map.model.scans_at[point]).sum::<u32>()),
        )
        .with("emitters", emitters);
    let vertices = layer.spots.iter().zip(members.rows()).map(outline).collect();
    Some(Features { name: "spots", shape: Shape::Polygon, vertices, fields })
}

fn emitters(excerpt: &Excerpt<'_>) -> Features {
    let (model, selected) = (&excerpt.whole.model, &excerpt.selection.emitters.old);
    let is_selected = |emitter: EmitterId| selected.binary_search(&emitter.index()).is_ok();
    let placed = Placer::new(model).place(is_selected);
    let names = || placed.iter().map(|it| model.emitters.name(it.emitter));
    let fields = Table::default()
        .with("emitter", placed.iter().map(|it| it.emitter.0))
        .with("radio", names().map(|name| name.radio.clone()))
        .with("name", names().map(|name| name.id.clone()))
        .with(
            "spread_m",
            placed.iter().map(|it| round_to(model.coverage[it.emitter.index()].spread_m, 1)),
        );
    signal::with_placements(fields, model, &placed)
}

/// Returns the errors of the recommended locator, as points at the true positions. Trips are
/// numbered, because their labels often contain times.
fn errors(excerpt: &Excerpt<'_>) -> Option<Features> {
    let errors = excerpt.whole.record.errors.as_ref()?;
    let finalist = errors.finalists.first()?;
    let rows: Vec<_> =
        errors.of(finalist).filter(|(scan, _)| excerpt.contains(&scan.truth)).collect();
    let fields = Table::default()
        .with("trip", rows.iter().map(|(scan, _)| scan.trip))
        .with("floor", rows.iter().map(|(scan, _)| scan.truth.floor))
        .with("locator", rows.iter().map(|_| finalist.locator.clone()))
        .with_optional("error_m", rows.iter().map(|(_, error_m)| Some(round_to((*error_m)?, 2))));
    Some(Features::of_points("errors", rows.iter().map(|(scan, _)| scan.truth), fields))
}
