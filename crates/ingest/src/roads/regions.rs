//! Roads for an atlas: lines in degrees, read once for all tiles or recovered from tile grids.

use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame, Position, Projection};
use runtime::settings::Settings;
use runtime::survey::PointId;
use runtime::walkable::Grid;

use super::area::Area;
use super::line::{self, Direction, Line, Lines, Vertex};
use super::{DEFAULT_SPACING_M, graph, osm};

/// Reads the lines of a road file. Parts that fail `is_near` may be left out.
pub fn read_where(
    path: &Path,
    is_near: impl Fn(Degrees) -> bool,
    settings: &Settings,
) -> Result<Lines> {
    let lines = match osm::Encoding::of(path)? {
        Some(encoding) => osm::read(path, encoding, is_near, settings.roads.classes)?,
        None => super::read_lines(path, None, settings)?,
    };
    match lines.in_degrees {
        true => Ok(lines),
        false => Err(Error::input(path, "an atlas needs roads that are tied to the Earth")),
    }
}

/// Returns the grid of the lines near `places`, or `None` if there are none.
pub fn grid_near(
    lines: Vec<Line>,
    join_by_place: bool,
    places: &[Position],
    frame: &Frame,
    settings: &Settings,
) -> Result<Option<Grid>> {
    if lines.is_empty() || places.is_empty() {
        return Ok(None);
    }
    let area = Area::around(places.iter().copied(), frame, settings.roads.margin_m);
    let lines = Lines { lines, join_by_place, in_degrees: true, ..Lines::default() };
    let spacing_m = settings.grid.spacing_m.unwrap_or(DEFAULT_SPACING_M);
    let edges = graph::edges(lines, frame, Some(&area));
    let mut grid = Grid::along(&edges, spacing_m).map_err(Error::Unusable)?;
    super::put_on_ground_floor(&mut grid, places.iter().copied());
    Ok(grid.has_roads().then_some(grid))
}

/// Converts the road links with an end that passes `keep` back to lines. The lines of adjacent
/// tiles therefore overlap at the border, and can be joined by position.
pub fn lines_of(grid: &Grid, projection: Projection, keep: impl Fn(Degrees) -> bool) -> Vec<Line> {
    let places: Vec<Degrees> =
        grid.points[..grid.road_points].iter().map(|at| projection.to_degrees(at)).collect();
    let vertex = |point: PointId| {
        let Degrees { lat, lon } = places[point.index()];
        Vertex { node: None, xy: [lon, lat] }
    };
    let (mut lines, mut expected) = (Vec::<Line>::new(), None);
    for link in grid.road_links() {
        if ![link.from, link.to].into_iter().any(|end| keep(places[end.index()])) {
            continue;
        }
        let kind = (link.edge, link.structure, link.no_cars, link.street);
        let follows = expected.replace((link.to, kind)) == Some((link.from, kind));
        match lines.last_mut().filter(|_| follows) {
            Some(last) => last.vertices.push(vertex(link.to)),
            None => lines.push(Line {
                vertices: vec![vertex(link.from), vertex(link.to)],
                direction: if link.one_way { Direction::Forward } else { Direction::Both },
                structure: link.structure,
                no_cars: link.no_cars,
                street: grid.street_of(link).map(str::to_owned),
            }),
        }
    }
    lines
}

impl Line {
    /// Returns the vertices of a line whose coordinates are in degrees.
    pub fn places(&self) -> impl Iterator<Item = Degrees> {
        self.vertices.iter().map(|vertex| line::degrees(vertex.xy))
    }
}
