//! The points of a map and the links along which a receiver moves between them.

use rustc_hash::FxHashMap;

use super::{Edge, Structure};
use crate::collections::rows::Rows;
use crate::frame::{Extent, Position};
use crate::math::stats;
use crate::survey::{ArcId, PointId};
use crate::text;

/// The limit on grid points, which allows 200,000 km of road at the default spacing.
const MAX_POINTS: usize = 20_000_000;

/// A direct connection between two neighbouring points.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub from: PointId,
    pub to: PointId,
    /// The length along the road, which exceeds the straight distance in a bend.
    pub length_m: f32,
    pub one_way: bool,
    /// Whether this is a footway or a road that is closed to cars.
    pub no_cars: bool,
    pub structure: Structure,
    /// The index of the junction-to-junction edge that contains the link, or `None` off the roads.
    pub edge: Option<u32>,
    /// The index of the link's name in [`Grid::streets`].
    pub street: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Grid {
    pub spacing_m: f64,
    /// The points, with those on roads first.
    pub points: Vec<Position>,
    pub road_points: usize,
    /// The links, with those on roads first.
    pub links: Vec<Link>,
    /// The distinct street names of the links.
    pub streets: Vec<String>,
}

impl ArcId {
    pub fn along(link: usize) -> Self {
        Self::new(2 * link)
    }

    pub fn link(self) -> usize {
        self.index() / 2
    }

    pub fn is_backward(self) -> bool {
        self.0 % 2 == 1
    }

    pub fn reversed(self) -> Self {
        Self(self.0 ^ 1)
    }
}

/// For each point, the arcs that leave it.
pub type Outgoing = Rows<ArcId>;

/// Checks the grid's size with a trial allocation, because running out of memory would abort.
fn require_memory(points: f64) -> Result<(), String> {
    /// Memory per point, measured on `plan`, with room for vectors that double as they grow.
    const BYTES_PER_POINT: usize = 500;
    let mut trial = Vec::<u8>::new();
    let problem = if points > MAX_POINTS as f64 {
        format!("the grid would exceed {} points", text::grouped(MAX_POINTS))
    } else if trial.try_reserve_exact(points as usize * BYTES_PER_POINT).is_err() {
        format!(
            "there is not enough memory for a grid of {} points",
            text::grouped(points as usize)
        )
    } else {
        std::hint::black_box(&trial);
        return Ok(());
    };
    Err(format!("{problem}; raise `grid.spacing_m`"))
}

impl Grid {
    /// Divides each edge evenly into links of at most `spacing_m`.
    pub fn along(edges: &[Edge], spacing_m: f64) -> Result<Self, String> {
        let segments = edges.iter().flat_map(|edge| edge.vertices.windows(2));
        let length_m: f64 = segments.map(|pair| pair[0].horizontal_m(&pair[1])).sum();
        require_memory(length_m / spacing_m + edges.len() as f64)?;
        let mut grid = Self { spacing_m, ..Self::default() };
        let mut junctions: FxHashMap<usize, PointId> = FxHashMap::default();
        let mut streets: FxHashMap<&str, u32> = FxHashMap::default();
        for (number, edge) in edges.iter().enumerate() {
            let mut reached_m = vec![0.0];
            for pair in edge.vertices.windows(2) {
                reached_m.push(reached_m[reached_m.len() - 1] + pair[0].horizontal_m(&pair[1]));
            }
            let length_m = reached_m[reached_m.len() - 1];
            let min_links = if edge.ends[0] == edge.ends[1] { 3 } else { 1 };
            let links = ((length_m / spacing_m).ceil() as usize).max(min_links);
            let segment_at = |along_m: f64| {
                reached_m.partition_point(|&m| m <= along_m).clamp(1, edge.structures.len()) - 1
            };
            let [first, last] = [0, 1].map(|end| {
                let at = edge.vertices[end * edge.structures.len()];
                *junctions.entry(edge.ends[end]).or_insert_with(|| grid.add_point(at))
            });
            let step_m = length_m / links as f64;
            let mut from = first;
            for step in 1..=links {
                let along_m = step as f64 * step_m;
                let i = segment_at(along_m);
                let share = (along_m - reached_m[i]) / (reached_m[i + 1] - reached_m[i]).max(1e-9);
                let to = match step == links {
                    true => last,
                    false => grid.add_point(edge.vertices[i].towards(&edge.vertices[i + 1], share)),
                };
                let middle = segment_at(along_m - step_m / 2.0);
                let street = edge.streets[middle]
                    .as_deref()
                    .map(|name| *streets.entry(name).or_insert_with(|| grid.add_street(name)));
                grid.links.push(Link {
                    from,
                    to,
                    length_m: step_m as f32,
                    one_way: edge.one_way,
                    no_cars: edge.no_cars[middle],
                    structure: edge.structures[middle],
                    edge: Some(number as u32),
                    street,
                });
                from = to;
            }
        }
        grid.road_points = grid.points.len();
        Ok(grid)
    }

    pub fn add_point(&mut self, at: Position) -> PointId {
        self.points.push(at);
        PointId::new(self.points.len() - 1)
    }

    fn add_street(&mut self, name: &str) -> u32 {
        self.streets.push(name.to_owned());
        self.streets.len() as u32 - 1
    }

    pub fn street_of(&self, link: &Link) -> Option<&str> {
        Some(&self.streets[link.street? as usize])
    }

    /// Copies and renumbers the street names, for a grid whose links still index those of `whole`.
    pub fn with_streets_from(mut self, whole: &Self) -> Self {
        let mut numbers: FxHashMap<u32, u32> = FxHashMap::default();
        for link in 0..self.links.len() {
            let Some(old) = self.links[link].street else { continue };
            let add = || self.add_street(&whole.streets[old as usize]);
            self.links[link].street = Some(*numbers.entry(old).or_insert_with(add));
        }
        self
    }

    pub fn has_roads(&self) -> bool {
        self.road_points > 0
    }

    pub fn road_links(&self) -> &[Link] {
        &self.links[..self.links.partition_point(|link| link.edge.is_some())]
    }

    /// Returns the grid as it was read, without the points and heights that a survey has added.
    pub fn roads_only(&self) -> Self {
        let points =
            self.points[..self.road_points].iter().map(|at| Position { z: 0.0, ..*at }).collect();
        Self { points, links: self.road_links().to_vec(), streets: self.streets.clone(), ..*self }
    }

    /// Returns the median length of a link, but at least half the spacing.
    pub fn typical_link_m(&self) -> f64 {
        let sample = self.links.iter().step_by(self.links.len() / 2000 + 1);
        stats::median(sample.map(|link| f64::from(link.length_m)))
            .unwrap_or(0.0)
            .max(self.spacing_m / 2.0)
    }

    pub fn road_length_m(&self) -> f64 {
        self.road_links().iter().map(|link| f64::from(link.length_m)).sum()
    }

    pub fn at(&self, point: PointId) -> &Position {
        &self.points[point.index()]
    }

    pub fn extent(&self) -> Option<Extent> {
        Extent::of(self.points.iter().copied())
    }

    /// Returns the start and end points of an arc.
    pub fn ends(&self, arc: ArcId) -> (PointId, PointId) {
        let link = &self.links[arc.link()];
        if arc.is_backward() { (link.to, link.from) } else { (link.from, link.to) }
    }

    /// Returns an arc's length, which is never zero so that a walk along arcs always advances.
    pub fn length_m(&self, arc: ArcId) -> f64 {
        f64::from(self.links[arc.link()].length_m).max(0.01)
    }

    pub fn is_wrong_way(&self, arc: ArcId) -> bool {
        arc.is_backward() && self.links[arc.link()].one_way
    }

    /// Returns the position at the fraction `share` along an arc.
    pub fn place_on(&self, arc: ArcId, share: f64) -> Position {
        let (from, to) = self.ends(arc);
        self.at(from).towards(self.at(to), share)
    }

    /// Returns the fraction of an arc, from 0 to 1, at which it is nearest to `at`.
    pub fn share_along(&self, arc: ArcId, at: &Position) -> f64 {
        let (from, to) = self.ends(arc);
        at.share_along(self.at(from), self.at(to))
    }

    /// Returns the end of an arc that is nearer to the position at the fraction `share` along it.
    pub fn nearer_end(&self, arc: ArcId, share: f64) -> PointId {
        let (from, to) = self.ends(arc);
        if share < 0.5 { from } else { to }
    }

    pub fn arcs(&self) -> impl Iterator<Item = ArcId> + use<> {
        (0..2 * self.links.len()).map(ArcId::new)
    }

    pub fn outgoing(&self, keep: impl Fn(ArcId) -> bool) -> Outgoing {
        let arcs = self.arcs().filter(|&arc| keep(arc));
        Rows::from_pairs(self.points.len(), arcs.map(|arc| (self.ends(arc).0.index(), arc)))
    }
}
