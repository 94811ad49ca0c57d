//! Plans a walk through the corridors and halls of a building that lack survey data.
//!
//! On each floor, the walk goes by the shortest way to the nearest place that still lacks data.

use std::collections::{BTreeSet, VecDeque};

use geo::{LineString, Simplify};
use ingest::Zone;
use runtime::frame::{Extent, Position};
use runtime::map::Model;
use runtime::spatial::PlaceIndex;
use runtime::walkable::{FloorRaster, Space};
use rustc_hash::{FxHashMap, FxHashSet};

/// A scan describes the ground within this distance.
const REACH_M: f64 = 5.0;
const SPACING_M: f64 = 1.0;
/// A larger floor gets a wider spacing.
const MAX_NODES_PER_SIDE: f64 = 1000.0;
const NEIGHBOURS: [Node; 8] =
    [[1, 0], [-1, 0], [0, 1], [0, -1], [1, 1], [1, -1], [-1, 1], [-1, -1]];

/// A point of the lattice, as its column and row.
type Node = [i64; 2];

/// The plan for one floor.
pub struct FloorWalks {
    pub floor: i16,
    /// One line for each connected part of the floor.
    pub lines: Vec<Vec<Position>>,
    /// The area of the corridors and halls that lack data, and the part of it that the lines cover.
    pub lacking_m2: f64,
    pub covered_m2: f64,
    /// The names of the rooms that the survey never entered. A plan shows no doors to route through.
    pub unentered_rooms: Vec<String>,
}

impl FloorWalks {
    pub fn length_m(&self) -> f64 {
        self.lines
            .iter()
            .flat_map(|line| line.windows(2))
            .fold(0.0, |sum, pair| sum + pair[0].horizontal_m(&pair[1]))
    }
}

/// The places of one floor that are wide enough to walk in.
struct Lattice {
    floor: i16,
    spacing_m: f64,
    nodes: FxHashSet<Node>,
    /// The nodes that lack data.
    lacking: BTreeSet<Node>,
}

/// Plans the floors that lack the most data first, until `budget_m` is spent. If `area` has any
/// zones, only they count.
pub fn walks(model: &Model, area: &[Zone], mut budget_m: f64) -> Vec<FloorWalks> {
    let Some(likely) = model.likely_area() else { return Vec::new() };
    let surveyed = PlaceIndex::new(model.surveyed_points().map(|(_, at)| at));
    let lacks_data = |at: &Position| {
        surveyed.nearest_within(at, REACH_M).is_none() && Zone::any_contains(area, &model.frame, at)
    };
    let floor_of = |floor| {
        Some((Lattice::new(model, floor, likely.floor(floor)?, lacks_data)?, likely.floor(floor)?))
    };
    let mut floors: Vec<_> = model.plan.floors().into_iter().filter_map(floor_of).collect();
    floors.sort_by(|a, b| b.0.lacking_m2().total_cmp(&a.0.lacking_m2()));
    let mut planned = Vec::new();
    for (mut lattice, raster) in floors {
        let (lacking_m2, lines) = (lattice.lacking_m2(), lattice.cover(&mut budget_m));
        let names = raster.unentered.iter().map(|&room| model.plan.spaces[room].name.clone());
        planned.push(FloorWalks {
            floor: lattice.floor,
            lines,
            lacking_m2,
            covered_m2: lacking_m2 - lattice.lacking_m2(),
            unentered_rooms: names.filter(|name| !name.is_empty()).collect(),
        });
    }
    planned.sort_by_key(|walks| walks.floor);
    planned
}

impl Lattice {
    fn new(
        model: &Model,
        floor: i16,
        raster: &FloorRaster,
        lacks_data: impl Fn(&Position) -> bool,
    ) -> Option<Self> {
        let Extent { min, max } = Extent::of(model.plan.on_floor(floor).flat_map(Space::corners))?;
        let spacing_m = SPACING_M.max((max.x - min.x).max(max.y - min.y) / MAX_NODES_PER_SIDE);
        let mut lattice =
            Self { floor, spacing_m, nodes: FxHashSet::default(), lacking: BTreeSet::new() };
        let ((_, left, bottom), (_, right, top)) = (min.cell(spacing_m), max.cell(spacing_m));
        for node in (left..=right).flat_map(|column| (bottom..=top).map(move |row| [column, row])) {
            let at = lattice.position(node);
            let is_free = |[x, y]: &Node| {
                raster.depth_m(at.x + 0.45 * *x as f64, at.y + 0.45 * *y as f64) == 0.0
            };
            if NEIGHBOURS.iter().all(is_free)
                && model.plan.on_floor(floor).any(|space| space.contains(&at))
            {
                lattice.nodes.insert(node);
                lattice.lacking.extend(lacks_data(&at).then_some(node));
            }
        }
        Some(lattice)
    }

    fn position(&self, node: Node) -> Position {
        let [x, y] = node.map(|index| (index as f64 + 0.5) * self.spacing_m);
        Position { x, y, z: 0.0, floor: self.floor }
    }

    fn lacking_m2(&self) -> f64 {
        self.lacking.len() as f64 * self.spacing_m.powi(2)
    }

    /// Returns the lines that cover the nodes that lack data, and deducts their length from the budget.
    fn cover(&mut self, budget_m: &mut f64) -> Vec<Vec<Position>> {
        let mut lines = Vec::new();
        while let Some(&start) = self.lacking.first().filter(|_| *budget_m > 0.0) {
            let (mut line, mut path) = (vec![start], vec![start]);
            while !path.is_empty() && *budget_m > 0.0 {
                for node in path {
                    *budget_m -=
                        self.position(node).horizontal_m(&self.position(line[line.len() - 1]));
                    if *budget_m >= 0.0 {
                        self.visit(node);
                        line.push(node);
                    }
                }
                path = self.path_to_lacking(line[line.len() - 1]);
            }
            let line: LineString =
                line.iter().map(|&node| self.position(node)).map(|at| [at.x, at.y]).collect();
            let corners = line.simplify(self.spacing_m / 2.0).into_iter();
            lines.push(
                corners
                    .map(|at| Position { x: at.x, y: at.y, z: 0.0, floor: self.floor })
                    .collect(),
            );
        }
        lines
    }

    fn visit(&mut self, [column, row]: Node) {
        let reach = (REACH_M / self.spacing_m) as i64;
        for [x, y] in (-reach..=reach).flat_map(|x| (-reach..=reach).map(move |y| [x, y])) {
            if x * x + y * y <= reach * reach {
                self.lacking.remove(&[column + x, row + y]);
            }
        }
    }

    /// Returns the nodes after `start` on the way to the nearest one that lacks data, if any.
    fn path_to_lacking(&self, start: Node) -> Vec<Node> {
        let (mut before, mut queue) =
            (FxHashMap::from_iter([(start, start)]), VecDeque::from([start]));
        while let Some(node) = queue.pop_front() {
            if self.lacking.contains(&node) {
                let back = std::iter::successors(Some(node), |node| Some(before[node]));
                let mut path: Vec<Node> = back.take_while(|&node| node != start).collect();
                path.reverse();
                return path;
            }
            for next in NEIGHBOURS.map(|[x, y]| [node[0] + x, node[1] + y]) {
                if self.nodes.contains(&next) && !before.contains_key(&next) {
                    before.insert(next, node);
                    queue.push_back(next);
                }
            }
        }
        Vec::new()
    }
}
