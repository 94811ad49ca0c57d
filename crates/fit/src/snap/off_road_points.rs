//! Creates grid points and links from the survey itself, for scans that lie on no road.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::unionfind::UnionFind;
use runtime::frame::{Cell, Position};
use runtime::math::stats;
use runtime::settings::GridSettings;
use runtime::spatial::PlaceIndex;
use runtime::survey::{PointId, Survey};
use runtime::walkable::{DEFAULT_SPACING_M, Grid, Link, Structure};

/// An unsurveyed point is at least this many spacings from every scan.
const MIN_UNSURVEYED_SPACINGS: f64 = 3.0;

/// Completes the grid, and sets the `point` of every scan that has no arc.
///
/// Such scans are grouped by the cells of a lattice, and a cell's point is the mean of its scans.
/// A place that was surveyed standing still therefore keeps its exact position. Those of the
/// `unsurveyed` points that are not next to a scan are added too.
pub fn place_scans(
    survey: &mut Survey,
    roads: Option<&Grid>,
    unsurveyed: &[Position],
    settings: &GridSettings,
) -> Grid {
    let mut grid = roads.cloned().unwrap_or_else(|| Grid {
        spacing_m: settings.spacing_m.unwrap_or_else(|| spacing_for(survey)),
        ..Grid::default()
    });
    let mut cells: BTreeMap<Cell, Vec<Position>> = BTreeMap::new();
    for at in survey.scans().filter(|at| at.arc.is_none()) {
        cells.entry(at.position.cell(grid.spacing_m)).or_default().push(at.position);
    }
    let points: BTreeMap<Cell, PointId> = cells
        .into_iter()
        .filter_map(|(cell, places)| Some((cell, grid.add_point(Position::mean(places)?))))
        .collect();
    for at in survey.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        if at.arc.is_none() {
            at.point = points[&at.position.cell(grid.spacing_m)];
        }
    }
    if survey.frame.has_z {
        take_heights_from(survey, &mut grid);
    }
    if !unsurveyed.is_empty() {
        let surveyed = PlaceIndex::new(survey.positions());
        let z = stats::median(survey.positions().map(|at| at.z)).unwrap_or(0.0);
        let is_apart = |at: &&Position| {
            surveyed.nearest_within(at, MIN_UNSURVEYED_SPACINGS * grid.spacing_m).is_none()
        };
        let added: Vec<_> =
            unsurveyed.iter().filter(is_apart).map(|at| Position { z, ..*at }).collect();
        grid.points.extend(added);
    }
    if grid.points.len() == grid.road_points {
        return grid;
    }
    let index = PlaceIndex::new(grid.points.iter().copied());
    let mut pairs = adjacent_pairs(&grid, &index);
    add_travelled_pairs(survey, &grid, &index, &mut pairs);
    for (from, to) in pairs {
        let length_m = grid.at(from).distance_m(grid.at(to)) as f32;
        let structure = Structure::Ground;
        grid.links.push(Link {
            from,
            to,
            length_m,
            one_way: false,
            no_cars: false,
            structure,
            edge: None,
            street: None,
        });
    }
    grid
}

/// Returns a spacing of about 1/300 of the site's diagonal, but no finer than the accuracy.
fn spacing_for(survey: &Survey) -> f64 {
    let accuracies = survey.scans().filter_map(|at| at.accuracy_m.map(f64::from));
    let spacing_m = (survey.diagonal_m() / 300.0).max(stats::median(accuracies).unwrap_or(0.0));
    stats::round_to(spacing_m.clamp(0.5, DEFAULT_SPACING_M), 1)
}

/// Sets each road point's height to that of the nearest scan, because road files have none.
fn take_heights_from(survey: &Survey, grid: &mut Grid) {
    let places: Vec<Position> = survey.positions().collect();
    let index = PlaceIndex::new(places.iter().copied());
    for point in &mut grid.points[..grid.road_points] {
        point.z = index.nearest(point).map_or(0.0, |(nearest, _)| places[nearest].z);
    }
}

fn ordered(a: PointId, b: PointId) -> (PointId, PointId) {
    (a.min(b), a.max(b))
}

/// Pairs each off-road point with its Gabriel neighbours, which have no third point in between.
fn adjacent_pairs(grid: &Grid, index: &PlaceIndex) -> BTreeSet<(PointId, PointId)> {
    const NEAREST: usize = 8;
    let off_road = grid.road_points..grid.points.len();
    let near: Vec<Vec<(usize, f64)>> = off_road
        .clone()
        .map(|i| index.nearest_first(&grid.points[i]).skip(1).take(NEAREST).collect())
        .collect();
    let typical_m = stats::median(near.iter().filter_map(|neighbours| Some(neighbours.get(1)?.1)));
    let max_m = 3.0 * typical_m.unwrap_or(0.0).max(grid.spacing_m);
    let mut pairs = BTreeSet::new();
    for (point, near) in off_road.zip(&near) {
        for &(other, metres) in near.iter().filter(|neighbour| neighbour.1 <= max_m) {
            let middle = grid.points[point].towards(&grid.points[other], 0.5);
            // The slack keeps both diagonals of an exact square, whatever the rounding.
            let is_between =
                |third: usize| grid.points[third].horizontal_m(&middle) < 0.49 * metres;
            if other != point && !near.iter().any(|third| is_between(third.0)) {
                pairs.insert(ordered(PointId::new(point), PointId::new(other)));
            }
        }
    }
    pairs
}

/// Adds the steps that a receiver took if they change floor, cross a gap in the survey, or join two
/// components of the grid. Other steps would only add shortcuts past linked points.
fn add_travelled_pairs(
    survey: &Survey,
    grid: &Grid,
    index: &PlaceIndex,
    pairs: &mut BTreeSet<(PointId, PointId)>,
) {
    const MAX_STEP_S: f64 = 30.0;
    const MAX_STEP_SPACINGS: f64 = 12.0;
    let mut parts = UnionFind::new(grid.points.len());
    for (a, b) in grid.links.iter().map(|link| (link.from, link.to)).chain(pairs.iter().copied()) {
        parts.union(a.index(), b.index());
    }
    for step in survey.trips.iter().flat_map(|trip| trip.scans.windows(2)) {
        let (from, to) = (step[0].point, step[1].point);
        let (a, b) = (grid.at(from), grid.at(to));
        let is_step = from != to
            && (step[0].arc.is_none() || step[1].arc.is_none())
            && a.horizontal_m(b) < MAX_STEP_SPACINGS * grid.spacing_m
            && step[1].scan.seconds_since(&step[0].scan).is_some_and(|s| s <= MAX_STEP_S);
        let is_over_a_hole =
            || index.nearest_within(&a.towards(b, 0.5), 0.4 * a.horizontal_m(b)).is_none();
        if is_step
            && (parts.union(from.index(), to.index()) || a.floor != b.floor || is_over_a_hole())
        {
            pairs.insert(ordered(from, to));
        }
    }
}

#[cfg(test)]
mod tests {
    use runtime::survey::{SurveyScan, Trip};

    use super::*;

    #[test]
    fn surveyed_places_become_points_linked_to_their_neighbours_on_the_same_floor() {
        let places = [(0.0, 0), (0.0, 0), (2.0, 0), (4.0, 0), (0.0, 1), (2.0, 1)];
        let scan = |(x, floor)| SurveyScan {
            position: Position { x, y: 7.3, z: 0.0, floor },
            ..SurveyScan::default()
        };
        let trip = Trip { scans: places.map(scan).to_vec(), ..Trip::default() };
        let mut survey = Survey { trips: vec![trip], ..Survey::default() };
        let grid = place_scans(&mut survey, None, &[], &GridSettings::default());
        assert_eq!(grid.points.len(), 5);
        assert!(survey.scans().all(|at| *grid.at(at.point) == at.position));
        let links: Vec<_> = grid.links.iter().map(|link| (link.from.0, link.to.0)).collect();
        assert_eq!(links, [(0, 1), (1, 2), (3, 4)]);
    }
}
