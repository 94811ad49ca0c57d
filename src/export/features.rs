//! Converts a map to layers of GIS features, for the GeoJSON and GeoPackage writers.

use runtime::collections::rows::Rows;
use runtime::error::Result;
use runtime::frame::{Extent, Position};
use runtime::map::{Layer, Map, Model};
use runtime::math::stats::{self, round_to};
use runtime::settings::SpotShape;
use runtime::table::{Table, TimeMs};

use super::excerpt::{Excerpt, choose};

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Point,
    Line,
    /// One closed ring, anticlockwise.
    Polygon,
}

pub struct Features {
    pub name: &'static str,
    pub shape: Shape,
    /// The vertices, with one row per feature.
    pub vertices: Rows<Position>,
    pub fields: Table,
}

impl Features {
    fn of_points(
        name: &'static str,
        places: impl Iterator<Item = Position>,
        fields: Table,
    ) -> Self {
        Self { name, shape: Shape::Point, vertices: places.map(|at| [at]).collect(), fields }
    }
}

/// Returns the layers listed in `names`, or all available layers if `names` is empty.
pub fn of(excerpt: &Excerpt<'_>, names: &[String]) -> Result<Vec<Features>> {
    let map = excerpt.map(&[Layer::Spots, Layer::PathLoss]);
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
    let points = Features::of_points("points", positions(), fields);
    let available = [
        Some(points),
        roads(&map.model, &counts),
        spots(&map),
        Some(emitters(excerpt, &map)),
        errors(excerpt),
    ];
    let mut available: Vec<Features> = available.into_iter().flatten().collect();
    let chosen =
        choose(names, &available.iter().map(|layer| layer.name).collect::<Vec<_>>(), |name| name)?;
    available.retain(|layer| chosen.contains(&layer.name));
    Ok(available)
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

fn emitters(excerpt: &Excerpt<'_>, map: &Map) -> Features {
    let place = |emitter: usize| {
        let covered = &map.model.coverage[emitter];
        let modelled =
            map.model.layers.path_loss.as_deref().and_then(|model| model.sources[emitter]);
        let known = covered
            .tower
            .map(|at| (at, "tower"))
            .or(modelled.map(|source| (source.position, "path-loss")));
        known.unwrap_or((covered.centre, "coverage"))
    };
    let places = (0..map.model.emitters.len()).map(place);
    let fields = Table::default()
        .with("emitter", excerpt.selection.emitters.old.iter().map(|&emitter| emitter as u32))
        .with("radio", map.model.emitters.names().iter().map(|name| name.radio.clone()))
        .with("name", map.model.emitters.names().iter().map(|name| name.id.clone()))
        .with("floor", places.clone().map(|place| place.0.floor))
        .with("placed_by", places.clone().map(|place| place.1.to_owned()))
        .with("scans", map.model.coverage.iter().map(|covered| covered.scans))
        .with("spread_m", map.model.coverage.iter().map(|covered| round_to(covered.spread_m, 1)));
    Features::of_points("emitters", places.map(|place| place.0), fields)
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
