//! Reads road files, and lays the grid of points along their roads.

mod access;
mod area;
pub mod crs;
mod graph;
#[cfg(feature = "gdal")]
mod layer_tags;
mod line;
mod osm;
pub mod regions;
#[cfg(feature = "gdal")]
mod vector;

use std::path::Path;

use runtime::walkable::{DEFAULT_SPACING_M, Grid};

pub use area::MAX_SEGMENT_M;
pub use graph::edges;
pub use line::{Line, Lines, Vertex};

use runtime::error::{Error, Result};
use runtime::frame::{self, Anchor, Degrees, Frame, Position};
use runtime::settings::Settings;
use runtime::survey::Survey;

use crate::{Zone, stream};
use area::Area;

/// The grid made from a road file, with the file's format and attribution.
#[derive(Debug)]
pub struct Roads {
    pub grid: Grid,
    /// The format name: `osm`, `multinet` or `lines`.
    pub format: &'static str,
    /// The attribution that a map made from these roads must carry.
    pub credit: Option<&'static str>,
}

/// Reads the roads near a survey, in its frame.
pub fn read_near(path: &Path, survey: &Survey, settings: &Settings) -> Result<Roads> {
    let area = Area::around(survey.positions(), &survey.frame, settings.roads.margin_m);
    let lines = read_lines(path, Some(&area), settings)?;
    if lines.in_degrees && survey.frame.anchor.is_none() {
        let problem = "the roads are in degrees but the logs are in x, y; \
                       tie the logs to the Earth with `ingest.crs` or `ingest.origin`";
        return Err(Error::input(path, problem));
    }
    let (extent, in_degrees) = (lines.extent, lines.in_degrees);
    let mut roads = make_grid(path, lines, &survey.frame, Some(&area), settings)?;
    put_on_ground_floor(&mut roads.grid, survey.positions());
    if !roads.grid.links.is_empty() {
        return Ok(roads);
    }
    let roads_extent = match extent {
        Some([min, max]) if in_degrees => {
            frame::describe_degrees(line::degrees(min), line::degrees(max))
        }
        Some([min, max]) => format!("x {} to {}, y {} to {}", min[0], max[0], min[1], max[1]),
        None => "nothing".to_owned(),
    };
    let logs_extent =
        survey.extent().map(|extent| survey.frame.describe(&extent)).unwrap_or_default();
    let problem = format!(
        "the logs and the roads do not overlap: no road of the chosen classes lies within {} m \
         of a scan\n  the logs cover  {logs_extent}\n  the roads cover {roads_extent}\n\
         Check the area, the order of latitude and longitude, and `roads.classes`",
        settings.roads.margin_m
    );
    Err(Error::input(path, problem))
}

/// Puts the roads on the survey's ground floor, whatever its number, as road files have none.
fn put_on_ground_floor(grid: &mut Grid, survey: impl Iterator<Item = Position>) {
    let ground = survey.map(|at| at.floor).min_by_key(|floor| (*floor < 0, floor.abs()));
    grid.points.iter_mut().for_each(|point| point.floor = ground.unwrap_or(0));
}

/// Reads the roads in and around `zones`, or all roads if the zones are absent or not in degrees.
pub fn read_within(path: &Path, zones: &[Zone], settings: &Settings) -> Result<(Roads, Frame)> {
    if let Some((area, frame)) = Area::of_zones(zones, settings.roads.margin_m)
        && let Ok(lines @ Lines { in_degrees: true, .. }) = read_lines(path, Some(&area), settings)
    {
        let roads = make_grid(path, lines, &frame, Some(&area), settings)?;
        return match roads.grid.has_roads() {
            true => Ok((roads, frame)),
            false => Err(Error::input(path, "no road lies in the area; latitude comes first")),
        };
    }
    read_all(path, settings)
}

/// Reads a whole road file, and returns it with a frame chosen for it.
pub fn read_all(path: &Path, settings: &Settings) -> Result<(Roads, Frame)> {
    let lines = read_lines(path, None, settings)?;
    let places = || lines.lines.iter().flat_map(|line| &line.vertices).map(|v| line::degrees(v.xy));
    let anchor = Anchor::centred_on(places()).filter(|_| lines.in_degrees);
    let frame = Frame { anchor, site_metres: anchor.is_none(), ..Frame::default() };
    if let Some(projection) = frame.projection() {
        let reach_m =
            |place: Degrees| projection.to_local(place).horizontal_m(&Position::default());
        if places().any(|place| reach_m(place) > frame::MAX_RADIUS_M) {
            return Err(Error::input(path, "the roads span more than 500 km; cut out a region"));
        }
    }
    let roads = make_grid(path, lines, &frame, None, settings)?;
    if roads.grid.links.is_empty() {
        return Err(Error::input(path, "it holds no road of the classes in `roads.classes`"));
    }
    Ok((roads, frame))
}

fn read_lines(path: &Path, area: Option<&Area>, settings: &Settings) -> Result<Lines> {
    path.metadata().map_err(Error::io(path))?;
    match osm::Encoding::of(path)? {
        Some(encoding) => {
            let is_near = |place| area.is_none_or(|area| area.should_read(place));
            osm::read(path, encoding, is_near, settings.roads.classes)
        }
        #[cfg(feature = "gdal")]
        None => vector::read(path, area, &settings.roads),
        #[cfg(not(feature = "gdal"))]
        None => Err(Error::input(path, format!("not OpenStreetMap, and {}", crs::NEEDS_GDAL))),
    }
}

fn make_grid(
    path: &Path,
    lines: Lines,
    frame: &Frame,
    area: Option<&Area>,
    settings: &Settings,
) -> Result<Roads> {
    let (format, credit) = (lines.format, lines.credit);
    let edges = graph::edges(lines, frame, area);
    let spacing_m = settings.grid.spacing_m.unwrap_or(DEFAULT_SPACING_M);
    let grid = Grid::along(&edges, spacing_m).map_err(|problem| Error::input(path, problem))?;
    Ok(Roads { grid, format, credit })
}

/// Whether the file or folder looks like roads rather than a log.
pub fn looks_like_roads(path: &Path) -> bool {
    const ENDINGS: [&str; 7] = ["shp", "gpkg", "geojson", "fgb", "gml", "tab", "gdb"];
    let has_ending =
        |ending: &str| path.extension().is_some_and(|actual| actual.eq_ignore_ascii_case(ending));
    let head = || {
        let file = std::fs::File::open(path).map(std::io::BufReader::new);
        let head = file.map(|file| stream::peek(Box::new(file), 1 << 16).0).unwrap_or_default();
        String::from_utf8_lossy(&head).into_owned()
    };
    // Wardriving apps also write KML and SQLite, so the content must be checked.
    if has_ending("kml") {
        let head = head();
        return head.contains("<LineString") || !head.contains("<Point");
    } else if has_ending("sqlite") {
        return head().contains("geometry_columns");
    }
    ENDINGS.into_iter().any(has_ending) || matches!(osm::Encoding::of(path), Ok(Some(_)))
}
