//! Reads and writes a floor plan: the tables `spaces`, `space_corners` and `plan_images`.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use super::columns::{positions, with_positions};
use crate::collections::rows::Rows;
use crate::table::Table;
use crate::walkable::{FloorPlan, PlanImage, Space, SpaceKind};

const SPACES: &str = "spaces";
const CORNERS: &str = "space_corners";
const IMAGES: &str = "plan_images";

#[derive(Clone, Copy)]
struct Corner {
    ring: u32,
    xy: [f64; 2],
}

pub fn write(FloorPlan { spaces, images }: &FloorPlan, writer: &mut Writer<'_>) -> io::Result<()> {
    if !spaces.is_empty() {
        let table = Table::default()
            .with("floor", spaces.iter().map(|space| space.floor))
            .with("kind", spaces.iter().map(|space| space.kind.name().to_owned()))
            .with("name", spaces.iter().map(|space| space.name.clone()));
        writer.add(SPACES, table)?;
        let mut corners = Rows::default();
        for space in spaces {
            let rings = (0..).zip(&space.rings);
            corners
                .push(rings.flat_map(|(ring, xys)| xys.iter().map(move |&xy| Corner { ring, xy })));
        }
        writer.add_rows(CORNERS, "space", &corners, |table, corners| {
            table
                .with("ring", corners.clone().map(|corner| corner.ring))
                .with("x", corners.clone().map(|corner| corner.xy[0]))
                .with("y", corners.map(|corner| corner.xy[1]))
        })?;
    }
    let table = with_positions(Table::default(), images.iter().map(|image| image.corner))
        .with("metres_per_pixel", images.iter().map(|image| image.metres_per_pixel))
        .with("bearing_deg", images.iter().map(|image| image.bearing_deg))
        .with("content", images.iter().map(|image| image.content.clone()));
    if images.is_empty() { Ok(()) } else { writer.add(IMAGES, table) }
}

pub fn read(reader: &Reader) -> Result<FloorPlan, Damage> {
    let (mut plan, has) = (FloorPlan::default(), |name| reader.manifest.tables.contains_key(name));
    if has(SPACES) {
        plan.spaces = reader.table(SPACES, spaces)?;
        let corners = reader.rows(CORNERS, "space", plan.spaces.len(), corners)?;
        for (space, corners) in plan.spaces.iter_mut().zip(corners.rows()) {
            let rings = corners.chunk_by(|a, b| a.ring == b.ring);
            space.rings = rings.map(|ring| ring.iter().map(|corner| corner.xy).collect()).collect();
        }
    }
    if has(IMAGES) {
        plan.images = reader.table(IMAGES, images)?;
    }
    Ok(plan)
}

fn spaces(table: &Table) -> Result<Vec<Space>, Damage> {
    let (floors, kinds) = (table.get("floor")?, table.get::<String>("kind")?);
    let space = |(row, name): (usize, String)| {
        let kind = SpaceKind::ALL.into_iter().find(|kind| kind.name() == kinds[row]);
        let kind = kind.ok_or_else(|| format!("row {row} has an unknown kind"))?;
        Ok(Space { floor: floors[row], kind, name, rings: Vec::new() })
    };
    table.get("name")?.into_iter().enumerate().map(space).collect()
}

fn corners(table: &Table) -> Result<Vec<Corner>, Damage> {
    let (ring, x, y) = (table.get("ring")?, table.get::<f64>("x")?, table.get::<f64>("y")?);
    if !x.iter().chain(&y).all(|metres| metres.abs() < 1e10) {
        return Err("it has an invalid position".to_owned());
    }
    Ok((0..table.rows).map(|row| Corner { ring: ring[row], xy: [x[row], y[row]] }).collect())
}

fn images(table: &Table) -> Result<Vec<PlanImage>, Damage> {
    let (corners, scales) = (positions(table)?, table.get("metres_per_pixel")?);
    let bearings_deg = table.get("bearing_deg")?;
    let image = |(row, content): (usize, String)| PlanImage {
        corner: corners[row],
        metres_per_pixel: scales[row],
        bearing_deg: bearings_deg[row],
        content,
    };
    Ok(table.get("content")?.into_iter().enumerate().map(image).collect())
}
