//! Groups the points with a weak best server into holes, and outlines them.

use std::collections::BTreeMap;

use geo::{Area, Buffer, LineString, MultiLineString, Orient, Point, Simplify, orient::Direction};
use petgraph::unionfind::UnionFind;
use runtime::frame::Position;
use runtime::map::Model;
use runtime::math::stats::round_to;
use runtime::spatial::PlaceIndex;
use rustc_hash::FxHashMap;
use schemars::JsonSchema;
use serde::Serialize;

use super::points::{CoveredPoint, adjacent_points};

/// Weak points belong to one hole if they are within this many typical link lengths of each other,
/// or adjacent.
const JOINED_LINKS: f64 = 3.0;
const MAX_STREETS: usize = 3;

/// Connected ground on which the best server's mean level is below the threshold.
#[derive(Serialize, JsonSchema)]
pub struct Hole {
    /// Its length or area.
    pub size: f64,
    /// The mean level at its weakest point.
    pub weakest: f64,
    /// The latitude of that point, if the map is tied to the Earth.
    pub lat: Option<f64>,
    /// Its longitude.
    pub lon: Option<f64>,
    /// Its x coordinate, if the map is a site plan.
    pub x: Option<f64>,
    /// Its y coordinate.
    pub y: Option<f64>,
    /// Its floor, if the map has floors.
    pub floor: Option<i16>,
    /// Up to three streets that run through it, the longest first.
    pub streets: Vec<String>,
    #[serde(skip)]
    weakest_at: Position,
    /// Lines that connect all its points.
    #[serde(skip)]
    lines: Vec<[Position; 2]>,
    #[serde(skip)]
    link_m: f64,
}

/// Returns the holes, largest first.
pub fn find(model: &Model, points: &[CoveredPoint], threshold: f64) -> Vec<Hole> {
    let (grid, frame) = (&model.grid, &model.frame);
    let index = PlaceIndex::new(points.iter().map(|it| *grid.at(it.point)));
    let (link_m, mut sets) = (grid.typical_link_m(), UnionFind::new(points.len()));
    let is_weak = |number: &usize| points[*number].best.value < threshold;
    // The lines by which each point joined others.
    let mut lines = vec![Vec::new(); points.len()];
    for number in (0..points.len()).filter(is_weak) {
        let at = grid.at(points[number].point);
        let adjacent = adjacent_points(&index, at, link_m).map(|(other, _)| other);
        for other in index.within(at, JOINED_LINKS * link_m).chain(adjacent).filter(is_weak) {
            if sets.union(number, other) {
                lines[number].push([*at, *grid.at(points[other].point)]);
            }
        }
    }
    let mut groups: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
    for number in (0..points.len()).filter(is_weak) {
        groups.entry(sets.find_mut(number)).or_default().push(number);
    }
    let mut street_at = FxHashMap::default();
    for link in grid.road_links() {
        street_at.extend(grid.street_of(link).map(|name| (link.from, name)));
    }

    let mut holes = Vec::new();
    for numbers in groups.into_values() {
        let mut members: Vec<&CoveredPoint> = numbers.iter().map(|&it| &points[it]).collect();
        members.sort_by(|a, b| a.best.value.total_cmp(&b.best.value));
        let mut sizes: BTreeMap<&str, f64> = BTreeMap::new();
        for member in &members {
            if let Some(street) = street_at.get(&member.point) {
                *sizes.entry(street).or_default() += member.size;
            }
        }
        let mut streets: Vec<&str> = sizes.keys().copied().collect();
        streets.sort_by(|a, b| sizes[b].total_cmp(&sizes[a]));
        let at = grid.at(members[0].point);
        let degrees = frame.projection().map(|projection| projection.to_degrees(at));
        holes.push(Hole {
            size: round_to(members.iter().map(|member| member.size).sum(), 1),
            weakest: round_to(members[0].best.value, 1),
            lat: degrees.map(|place| round_to(place.lat, 6)),
            lon: degrees.map(|place| round_to(place.lon, 6)),
            x: frame.site_metres.then(|| round_to(at.x, 2)),
            y: frame.site_metres.then(|| round_to(at.y, 2)),
            floor: frame.has_floors.then_some(at.floor),
            streets: streets.into_iter().take(MAX_STREETS).map(str::to_owned).collect(),
            weakest_at: *at,
            lines: numbers.iter().flat_map(|&it| lines[it].clone()).collect(),
            link_m,
        });
    }
    holes.sort_by(|a, b| b.size.total_cmp(&a.size));
    holes
}

impl Hole {
    /// Returns a closed anticlockwise ring around the hole's points.
    pub fn outline(&self) -> Vec<Position> {
        let line =
            |ends: &[Position; 2]| ends.iter().map(|at| (at.x, at.y)).collect::<LineString>();
        let union = match self.lines.is_empty() {
            true => Point::new(self.weakest_at.x, self.weakest_at.y).buffer(self.link_m),
            false => self.lines.iter().map(line).collect::<MultiLineString>().buffer(self.link_m),
        };
        let largest = union.iter().max_by(|a, b| a.unsigned_area().total_cmp(&b.unsigned_area()));
        let Some(largest) = largest else { return Vec::new() };
        let polygon = largest.simplify(0.1 * self.link_m).orient(Direction::Default);
        polygon
            .exterior()
            .coords()
            .map(|at| Position { x: at.x, y: at.y, ..self.weakest_at })
            .collect()
    }
}
