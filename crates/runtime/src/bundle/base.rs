//! Reads and writes the tables of every map: `points`, `links`, `emitters` and optional `streets`.

use std::io;
use std::sync::Arc;

use super::Damage;
use super::archive::{FIRST_TABLE, Reader, Writer};
use super::columns::{positions, with_positions};
use crate::frame::Position;
use crate::map::{Calibration, Coverage, Layers, Map, Model, Record};
use crate::parallel;
use crate::survey::{Code, Emitter, EmitterId, Emitters, PointId};
use crate::table::Table;
use crate::walkable::{Grid, Link, Structure};

const STREETS: &str = "streets";
/// The trackers store every turn from one link into another. Real maps have up to 16 for each link.
const MAX_TURNS_PER_LINK: u64 = 200;

pub fn required(value: Option<f64>, name: &str) -> Result<f64, Damage> {
    value.ok_or_else(|| format!("the manifest lacks `{name}`"))
}

pub fn write(model: &Model, writer: &mut Writer<'_>) -> io::Result<()> {
    let Grid { points, links, road_points, streets, .. } = &*model.grid;
    let table = with_positions(Table::default(), points.iter().copied())
        .with("on_road", (0..points.len()).map(|point| point < *road_points))
        .with("scans", model.scans_at.iter().copied());
    writer.add(FIRST_TABLE, table)?;

    let table = Table::default()
        .with("from_point", links.iter().map(|link| link.from.0))
        .with("to_point", links.iter().map(|link| link.to.0))
        .with("length_m", links.iter().map(|link| link.length_m))
        .with("one_way", links.iter().map(|link| link.one_way))
        .with("no_cars", links.iter().map(|link| link.no_cars))
        .with("bridge", links.iter().map(|link| link.structure == Structure::Bridge))
        .with("tunnel", links.iter().map(|link| link.structure == Structure::Tunnel))
        .with_optional("edge", links.iter().map(|link| link.edge))
        .with_optional("street", links.iter().map(|link| link.street));
    if !streets.is_empty() {
        writer.add(STREETS, Table::default().with("name", streets.iter().cloned()))?;
    }
    writer.add("links", table)?;

    let codes =
        || (0..model.emitters.len()).map(|emitter| model.emitters.code(EmitterId::new(emitter)));
    let (names, coverage) = (model.emitters.names(), &model.coverage);
    let table = Table::default()
        .with("radio", names.iter().map(|name| name.radio.clone()))
        .with("name", names.iter().map(|name| name.id.clone()))
        .with_optional("code", codes().map(|code| Some(u32::from(code?.number))))
        .with_optional("channel", codes().map(|code| code?.channel))
        .with("scans", coverage.iter().map(|covered| covered.scans));
    let table = with_positions(table, coverage.iter().map(|covered| covered.centre))
        .with("spread_m", coverage.iter().map(|covered| covered.spread_m))
        .with_optional("tower_x", coverage.iter().map(|covered| Some(covered.tower?.x)))
        .with_optional("tower_y", coverage.iter().map(|covered| Some(covered.tower?.y)));
    writer.add("emitters", table)?;
    super::floor_plan::write(&model.plan, writer)
}

/// Reads the map without its layers.
pub fn read(reader: &Reader) -> Result<Map, Damage> {
    let manifest = reader.manifest.clone();
    manifest.settings.check().map_err(|error| error.to_string())?;
    let mut speeds = manifest
        .motion
        .speeds_mps
        .iter()
        .map(|&speed| f64::from(speed))
        .chain([manifest.motion.speed_mps]);
    if manifest.spacing_m < 0.1 || speeds.any(|speed| !(0.0..=300.0).contains(&speed)) {
        return Err("its point spacing or speed is out of range".to_owned());
    }
    let (points, on_road, scans_at) = reader.table(FIRST_TABLE, |table| {
        Ok((positions(table)?, table.get::<bool>("on_road")?, table.get::<u32>("scans")?))
    })?;
    let streets: Vec<String> = match manifest.tables.contains_key(STREETS) {
        true => reader.table(STREETS, |table| table.get("name"))?,
        false => Vec::new(),
    };
    let (links, emitters) = parallel::join(
        || reader.table("links", |table| links(table, points.len(), streets.len())),
        || reader.table("emitters", emitters),
    );
    let (links, (emitters, coverage)) = (links?, emitters?);
    if !on_road.is_sorted_by_key(|on_road| !on_road)
        || !links.is_sorted_by_key(|link| link.edge.is_none())
    {
        return Err("road points and links are not stored before the off-road ones".to_owned());
    }
    let road_points = on_road.partition_point(|&on_road| on_road);
    if links.iter().any(|link| link.edge.is_some() && link.from.max(link.to).index() >= road_points)
    {
        return Err("a road link ends at an off-road point".to_owned());
    }
    if count_turns(&links, points.len()) > MAX_TURNS_PER_LINK * links.len() as u64 {
        return Err("its points have too many links each".to_owned());
    }
    let model = Model {
        frame: manifest.frame,
        grid: Arc::new(Grid { spacing_m: manifest.spacing_m, points, road_points, links, streets }),
        scans_at: scans_at.into(),
        emitters: Arc::new(emitters),
        coverage: coverage.into(),
        motion: manifest.motion,
        plan: Arc::new(super::floor_plan::read(reader)?),
        layers: Layers::default(),
    };
    Ok(Map {
        model,
        calibration: Calibration { settings: manifest.settings, ..manifest.tuning },
        record: Record {
            provenance: manifest.provenance,
            validation: manifest.validation,
            ..Record::default()
        },
    })
}

fn count_turns(links: &[Link], points: usize) -> u64 {
    let mut degrees = vec![0u64; points];
    for end in links.iter().flat_map(|link| [link.from, link.to]) {
        degrees[end.index()] += 1;
    }
    degrees.iter().map(|degree| degree * degree).sum()
}

fn links(table: &Table, points: usize, streets: usize) -> Result<Vec<Link>, Damage> {
    let (from, to) =
        (table.get_indices("from_point", points)?, table.get_indices("to_point", points)?);
    let (length_m, one_way) = (table.get("length_m")?, table.get("one_way")?);
    let (bridge, tunnel) = (table.get("bridge")?, table.get("tunnel")?);
    let no_cars = table.get("no_cars")?;
    let edge = table.get_optional_indices("edge", table.rows)?;
    let street = match streets {
        0 => vec![None; table.rows],
        _ => table.get_optional_indices("street", streets)?,
    };
    let link = |i: usize| Link {
        from: PointId::new(from[i]),
        to: PointId::new(to[i]),
        length_m: length_m[i],
        one_way: one_way[i],
        no_cars: no_cars[i],
        structure: match (bridge[i], tunnel[i]) {
            (true, _) => Structure::Bridge,
            (_, true) => Structure::Tunnel,
            _ => Structure::Ground,
        },
        edge: edge[i].map(|edge| edge as u32),
        street: street[i].map(|street| street as u32),
    };
    Ok((0..table.rows).map(link).collect())
}

fn emitters(table: &Table) -> Result<(Emitters, Vec<Coverage>), Damage> {
    let names = table.get("radio")?.into_iter().zip(table.get("name")?);
    let mut emitters: Emitters = names.map(|(radio, id)| Emitter { radio, id }).collect();
    if emitters.len() != table.rows || !emitters.names().is_sorted() {
        return Err("the emitters are not distinct and in order".to_owned());
    }
    let codes = table
        .get_optional_indices("code", 1 << 16)?
        .into_iter()
        .zip(table.get_optional("channel")?);
    for (emitter, (number, channel)) in codes.enumerate() {
        number.into_iter().for_each(|number| {
            emitters.note_code(EmitterId::new(emitter), Code { number: number as u16, channel })
        });
    }
    let (scans, centre, spread_m) =
        (table.get("scans")?, positions(table)?, table.get("spread_m")?);
    let (x, y) = (table.get_optional::<f64>("tower_x")?, table.get_optional::<f64>("tower_y")?);
    let coverage = |i: usize| Coverage {
        scans: scans[i],
        centre: centre[i],
        spread_m: spread_m[i],
        tower: x[i].zip(y[i]).map(|(x, y)| Position { x, y, ..centre[i] }),
    };
    Ok((emitters, (0..table.rows).map(coverage).collect()))
}
