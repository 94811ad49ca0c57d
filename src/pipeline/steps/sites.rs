//! Reads the road file and the towers file once. For an atlas, steps sort their contents by place.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use ingest::Coordinates;
use ingest::roads::{self, Line, Roads, regions};
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Position};
use runtime::progress::Progress;
use runtime::spatial::{Bounds, Square, WorldGrid};
use runtime::survey::Survey;
use runtime::text::count;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::work::Work;
use crate::pipeline::site::Site;
use crate::store::working::Sections;

pub const ROADS: &str = "roads";
pub const TOWERS: &str = "towers";
const SORTED: &str = "sorted";
const ROAD_GRID: WorldGrid = WorldGrid { size_km: 2.0 };
const TOWER_GRID: WorldGrid = WorldGrid { size_km: 20.0 };
/// The longest range of a GSM cell.
const TOWER_REACH_M: f64 = 35_000.0;

#[derive(Serialize, Deserialize)]
pub struct RoadsSummary {
    pub lines: usize,
    pub credit: Option<String>,
    join_by_place: bool,
}

fn squares_near(grid: WorldGrid, boxes: &[Bounds], reach_m: f64) -> FxHashSet<Square> {
    boxes.iter().flat_map(|bounds| grid.squares_over(bounds.padded(reach_m), 0)).collect()
}

/// Reads the road file and stores the roads near `boxes` in the working folder.
pub fn read_roads(work: &Work, boxes: &[Bounds]) -> Result<RoadsSummary> {
    let (settings, file) =
        (&work.job.settings, work.job.roads.as_ref().expect("the job has roads"));
    let path = work.path_of(&file.path);
    let near = squares_near(ROAD_GRID, boxes, settings.roads.margin_m);
    let in_reach = squares_near(ROAD_GRID, boxes, settings.roads.margin_m + roads::MAX_SEGMENT_M);
    let is_near =
        |place: Degrees| place.is_on_earth() && in_reach.contains(&ROAD_GRID.square_at(place, 0));
    let source = regions::read_where(&path, is_near, settings)?;
    let (mut sorted, mut lines) = (Sections::default(), 0);
    for line in source.lines.iter().filter(|line| line.places().any(is_near)) {
        let segments = line.places().zip(line.places().skip(1));
        let segments = segments.filter(|&(from, to)| is_near(from) || is_near(to));
        let squares = segments.filter_map(|(from, to)| Bounds::around([from, to]));
        let squares = squares.flat_map(|segment| ROAD_GRID.squares_over(segment, 0));
        let squares: BTreeSet<Square> = squares.filter(|square| near.contains(square)).collect();
        squares.iter().for_each(|square| sorted.push(square.key(), &(lines, line)));
        lines += usize::from(!squares.is_empty());
    }
    if lines == 0 && !boxes.is_empty() {
        let problem = "the logs and the roads do not overlap; check the area, the order of \
                       latitude and longitude, and `roads.classes`";
        return Err(Error::input(&path, problem));
    }
    work.write(ROADS, SORTED, sorted)?;
    Ok(RoadsSummary {
        lines,
        credit: source.credit.map(str::to_owned),
        join_by_place: source.join_by_place,
    })
}

/// Reads the towers file and stores the towers near `boxes` in the working folder.
pub fn read_towers(work: &Work, boxes: &[Bounds]) -> Result<ingest::TowerCounts> {
    let (settings, file) =
        (&work.job.settings.ingest, work.job.towers.as_ref().expect("the job has towers"));
    let (near, origin) =
        (squares_near(TOWER_GRID, boxes, TOWER_REACH_M), ingest::origin_of(settings)?);
    let mut sorted = Sections::default();
    let counts = ingest::each_tower(&work.path_of(&file.path), settings, |name, at| {
        let place = match at {
            Coordinates::Degrees(place) => Some(place),
            Coordinates::Site([x, y]) => {
                origin.map(|anchor| anchor.projection().to_degrees(&Position::flat(x, y)))
            }
        };
        let square = place
            .map(|place| TOWER_GRID.square_at(place, 0))
            .filter(|square| near.contains(square));
        square
            .zip(place)
            .into_iter()
            .for_each(|(square, place)| sorted.push(square.key(), &(name.key(), place)));
    })?;
    work.write(TOWERS, SORTED, sorted)?;
    Ok(counts)
}

/// Reads the roads, towers and floor plan of a map file's `survey` into `work`. Returns the warnings
/// about the towers.
pub fn read_site(
    work: &mut Work,
    survey: &Survey,
    floor_plan: &[PathBuf],
    progress: &dyn Progress,
) -> Result<Vec<String>> {
    let (settings, mut roads, mut towers) = (&work.job.settings, None, ingest::Towers::default());
    if let Some(file) = &work.job.roads {
        progress.begin("reading roads", 0);
        let Roads { grid, credit, .. } = roads::read_near(file.path.as_ref(), survey, settings)?;
        let km = grid.road_length_m() / 1000.0;
        progress.end(&format!("{km:.1} km, {}", count(grid.points.len(), "point")));
        (roads, work.ledger.road_credit) = (Some(grid), credit.map(str::to_owned));
    }
    if let Some(file) = &work.job.towers {
        progress.begin("reading towers", 0);
        towers = match settings.grid.around_towers {
            true => {
                ingest::read_all_towers(file.path.as_ref(), Some(survey.frame), &settings.ingest)?.0
            }
            false => ingest::read_towers(file.path.as_ref(), survey, &settings.ingest)?,
        };
        let placed = count(towers.positions.len(), "emitter");
        progress.end(&format!("{placed} placed from {}", count(towers.rows, "row")));
    }
    work.site = Site::new(roads, towers.positions, settings);
    if !floor_plan.is_empty() {
        let places = Vec::from_iter(survey.positions());
        let places = match &work.old {
            Some(old) if places.is_empty() => &old.whole.map.model.grid.points,
            _ => &places,
        };
        work.site.plan =
            ingest::read_floor_plan(floor_plan, &survey.frame, places, &settings.ingest)?.into();
    }
    Ok(towers.warnings)
}

/// Loads the job's roads and towers for `surveys`, which must lie in `bounds` and share one frame.
pub fn load_site(work: &Work, bounds: Bounds, surveys: &[&Survey]) -> Result<Site> {
    if work.is_one_file() {
        return Ok(work.site.clone());
    }
    let (settings, frame) = (&work.job.settings, surveys[0].frame);
    let is_within = |grid, reach_m| {
        let squares = squares_near(grid, &[bounds], reach_m);
        move |key| squares.contains(&Square::from_key(key))
    };
    let mut roads = None;
    if work.job.roads.is_some() {
        let wanted = is_within(ROAD_GRID, settings.roads.margin_m);
        let lines: BTreeMap<usize, Line> = work.read(ROADS, SORTED, wanted)?.into_iter().collect();
        let RoadsSummary { join_by_place, .. } = work.summary(ROADS)?;
        let places: Vec<Position> = surveys.iter().flat_map(|survey| survey.positions()).collect();
        roads = regions::grid_near(
            lines.into_values().collect(),
            join_by_place,
            &places,
            &frame,
            settings,
        )?;
    }
    let mut towers = BTreeMap::new();
    if let Some(projection) = frame.projection().filter(|_| work.job.towers.is_some()) {
        let rows = work.read(TOWERS, SORTED, is_within(TOWER_GRID, TOWER_REACH_M))?;
        let places: FxHashMap<u64, Degrees> = rows.into_iter().rev().collect();
        for name in surveys.iter().flat_map(|survey| survey.emitters.names()) {
            towers.extend(
                places.get(&name.key()).map(|&place| (name.clone(), projection.to_local(place))),
            );
        }
    }
    Ok(Site::new(roads, towers, settings))
}
