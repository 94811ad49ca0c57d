//! Joins lines into edges: the stretches of road from one junction or dead end to the next.
//!
//! The result does not depend on how a supplier split its roads into lines, so two formats of the
//! same town produce the same graph.

use std::sync::Arc;

use rstar::RTree;
use rstar::primitives::{GeomWithData, Line as Chord};
use runtime::collections::rows::Rows;
use runtime::frame::{Frame, Position};
use runtime::walkable::{Edge, Structure};
use rustc_hash::FxHashMap;

use super::area::Area;
use super::line::{self, Direction, Lines};

/// Lines without node ids join where they come this close.
const JOIN_M: f64 = 0.25;
/// Longer segments are cut, so that only their part near the survey is kept.
const MAX_PIECE_M: f64 = 1_000.0;

#[derive(Clone)]
struct Segment {
    ends: [usize; 2],
    one_way: bool,
    no_cars: bool,
    structure: Structure,
    street: Option<Arc<str>>,
}

#[derive(Default)]
struct Graph {
    nodes: Vec<Position>,
    segments: Vec<Segment>,
}

/// A node and, if it is an interior vertex of a line, the structure of that line.
type SeenNode = GeomWithData<[f64; 2], (usize, Option<Structure>)>;

/// A line as node indices, in its direction of travel.
struct Path {
    nodes: Vec<usize>,
    one_way: bool,
    no_cars: bool,
    structure: Structure,
    street: Option<Arc<str>>,
}

pub fn edges(lines: Lines, frame: &Frame, area: Option<&Area>) -> Vec<Edge> {
    let mut graph = Graph::default();
    let mut paths = graph.add_nodes(&lines, frame);
    if lines.join_by_place {
        graph.join_by_place(&mut paths);
    }
    graph.add_segments(&paths, area);
    let mut edges = graph.chain();
    edges.sort_by_cached_key(|edge| edge.vertices.iter().map(sort_key).collect::<Vec<_>>());
    edges
}

/// Rounds to centimetres, so that the precision of a format does not change the order.
fn sort_key(at: &Position) -> (i64, i64) {
    ((at.x * 100.0).round() as i64, (at.y * 100.0).round() as i64)
}

impl Graph {
    fn add_node(&mut self, at: Position) -> usize {
        self.nodes.push(at);
        self.nodes.len() - 1
    }

    fn add_nodes(&mut self, lines: &Lines, frame: &Frame) -> Vec<Path> {
        let projection = frame.projection().filter(|_| lines.in_degrees);
        let mut known: FxHashMap<i64, usize> = FxHashMap::default();
        let mut node_of = |vertex: &line::Vertex| {
            let at = match projection {
                Some(projection) => projection.to_local(line::degrees(vertex.xy)),
                None => Position::flat(vertex.xy[0], vertex.xy[1]),
            };
            match vertex.node {
                Some(id) => *known.entry(id).or_insert_with(|| self.add_node(at)),
                None => self.add_node(at),
            }
        };
        let path = |line: &line::Line| {
            let mut nodes: Vec<usize> = line.vertices.iter().map(&mut node_of).collect();
            if line.direction == Direction::Backward {
                nodes.reverse();
            }
            Path {
                nodes,
                one_way: line.direction != Direction::Both,
                no_cars: line.no_cars,
                structure: line.structure,
                street: line.street.as_deref().map(Arc::from),
            }
        };
        lines.lines.iter().map(path).collect()
    }

    /// Joins lines at shared vertices and where one ends on another, but not at a bare crossing.
    fn join_by_place(&mut self, paths: &mut [Path]) {
        let xy = |node: usize| [self.nodes[node].x, self.nodes[node].y];
        // Interior vertices join only on the same kind of structure; line ends join anything.
        let mut seen: RTree<SeenNode> = RTree::new();
        for path in paths.iter_mut() {
            let last = path.nodes.len() - 1;
            for (index, node) in path.nodes.iter_mut().enumerate() {
                let level = (index != 0 && index != last).then_some(path.structure);
                let twin = seen
                    .locate_within_distance(xy(*node), JOIN_M * JOIN_M)
                    .filter(|other| other.data.1.zip(level).is_none_or(|(a, b)| a == b))
                    .map(|other| other.data.0)
                    .min();
                match twin {
                    Some(twin) => *node = twin,
                    None => seen.insert(GeomWithData::new(xy(*node), (*node, level))),
                }
            }
        }
        let chords = paths.iter().flat_map(|path| path.nodes.windows(2)).map(|pair| {
            GeomWithData::new(Chord::new(xy(pair[0]), xy(pair[1])), [pair[0], pair[1]])
        });
        let chords = RTree::bulk_load(chords.collect());
        let mut landings: FxHashMap<[usize; 2], Vec<usize>> = FxHashMap::default();
        for end in paths.iter().flat_map(|path| [path.nodes[0], path.nodes[path.nodes.len() - 1]]) {
            for chord in chords.locate_within_distance(xy(end), JOIN_M * JOIN_M) {
                if !chord.data.contains(&end) {
                    landings.entry(chord.data).or_default().push(end);
                }
            }
        }
        for path in paths.iter_mut().filter(|path| path.structure == Structure::Ground) {
            let mut nodes = vec![path.nodes[0]];
            for pair in path.nodes.windows(2) {
                let mut landed = landings.get(&[pair[0], pair[1]]).cloned().unwrap_or_default();
                let along = |node: &usize| self.nodes[*node].horizontal_m(&self.nodes[pair[0]]);
                landed.sort_by(|a, b| along(a).total_cmp(&along(b)));
                nodes.extend(landed.into_iter().chain([pair[1]]));
            }
            path.nodes = nodes;
        }
    }

    fn add_segments(&mut self, paths: &[Path], area: Option<&Area>) {
        // A road drawn twice, or once in each direction, is one road.
        let mut distinct: Vec<Segment> = Vec::new();
        let mut known: FxHashMap<[usize; 2], usize> = FxHashMap::default();
        for Path { nodes, one_way, no_cars, structure, street } in paths {
            for pair in nodes.windows(2).filter(|pair| pair[0] != pair[1]) {
                let ends = [pair[0], pair[1]];
                let key = [ends[0].min(ends[1]), ends[0].max(ends[1])];
                let index = *known.entry(key).or_insert_with(|| {
                    distinct.push(Segment {
                        ends,
                        one_way: *one_way,
                        no_cars: *no_cars,
                        structure: *structure,
                        street: None,
                    });
                    distinct.len() - 1
                });
                distinct[index].street = distinct[index].street.take().or(street.clone());
                distinct[index].no_cars &= *no_cars;
                distinct[index].one_way &= *one_way && distinct[index].ends == ends;
            }
        }
        for segment in distinct {
            let [start, end] = segment.ends.map(|node| self.nodes[node]);
            let pieces = (start.horizontal_m(&end) / MAX_PIECE_M).ceil().clamp(1.0, 1000.0);
            let mut from = segment.ends[0];
            for piece in 1..=pieces as u32 {
                let to = match piece == pieces as u32 {
                    true => segment.ends[1],
                    false => self.add_node(start.towards(&end, f64::from(piece) / pieces)),
                };
                if area.is_none_or(|area| area.touches(&self.nodes[from], &self.nodes[to])) {
                    self.segments.push(Segment { ends: [from, to], ..segment.clone() });
                }
                from = to;
            }
        }
    }

    fn chain(&self) -> Vec<Edge> {
        let touching = Rows::from_pairs(
            self.nodes.len(),
            self.segments.iter().enumerate().flat_map(|(i, s)| s.ends.map(|node| (node, i))),
        );
        let is_bend = |node: usize| {
            let &[a, b] = touching.row(node) else { return false };
            let (a, b) = (&self.segments[a], &self.segments[b]);
            a.one_way == b.one_way && (!a.one_way || (a.ends[0] == node) != (b.ends[0] == node))
        };
        // Start at junctions. What then remains are rings, which start at their westernmost node.
        let mut starts: Vec<usize> = (0..self.nodes.len()).collect();
        starts.sort_by_cached_key(|&node| (is_bend(node), sort_key(&self.nodes[node])));
        let mut used = vec![false; self.segments.len()];
        let mut edges = Vec::new();
        for start in starts {
            for &first in touching.row(start) {
                let (mut node, mut next) = (start, Some(first).filter(|&first| !used[first]));
                let mut vertices = vec![self.nodes[start]];
                let (mut structures, mut no_cars, mut streets) =
                    (Vec::new(), Vec::new(), Vec::new());
                while let Some(index) = next {
                    let segment = &self.segments[index];
                    used[index] = true;
                    node = segment.ends[usize::from(segment.ends[0] == node)];
                    vertices.push(self.nodes[node]);
                    structures.push(segment.structure);
                    no_cars.push(segment.no_cars);
                    streets.push(segment.street.clone());
                    next = touching.row(node).iter().copied().find(|&i| !used[i] && is_bend(node));
                }
                let Segment { ends, one_way, .. } = self.segments[first];
                if !structures.is_empty() {
                    let edge = Edge {
                        ends: [start, node],
                        vertices,
                        structures,
                        no_cars,
                        streets,
                        one_way,
                    };
                    edges.push(oriented(edge, ends[0] == start));
                }
            }
        }
        edges
    }
}

/// Orients a one-way edge in its direction of travel, and any other edge canonically.
fn oriented(mut edge: Edge, follows_traffic: bool) -> Edge {
    let keys = || edge.vertices.iter().map(sort_key);
    if if edge.one_way { !follows_traffic } else { keys().gt(keys().rev()) } {
        edge.ends.reverse();
        edge.vertices.reverse();
        edge.structures.reverse();
        edge.no_cars.reverse();
        edge.streets.reverse();
    }
    edge
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::roads::line::{Line, Vertex};

    pub fn line(vertices: &[[f64; 2]]) -> Line {
        let vertices = vertices.iter().map(|&xy| Vertex { node: None, xy }).collect();
        Line { vertices, ..Line::default() }
    }

    pub fn join(lines: Vec<Line>) -> Vec<Edge> {
        edges(Lines { lines, join_by_place: true, ..Lines::default() }, &Frame::default(), None)
    }

    #[test]
    fn where_a_road_is_cut_into_lines_does_not_matter() {
        let shape = |edges: Vec<Edge>| edges.into_iter().map(|e| e.vertices).collect::<Vec<_>>();
        let whole = join(vec![line(&[[0.0, 0.0], [50.0, 5.0], [90.0, 0.0]])]);
        let cut = join(vec![line(&[[90.0, 0.0], [50.0, 5.0]]), line(&[[0.0, 0.0], [50.0, 5.0]])]);
        assert_eq!(whole.len(), 1);
        assert_eq!(shape(whole), shape(cut));
    }

    #[test]
    fn a_line_that_ends_on_another_joins_it_and_one_that_crosses_does_not() {
        let street = line(&[[0.0, 0.0], [100.0, 0.0]]);
        assert_eq!(join(vec![street.clone(), line(&[[40.0, 0.1], [40.0, 50.0]])]).len(), 3);
        assert_eq!(join(vec![street, line(&[[40.0, -50.0], [40.0, 50.0]])]).len(), 2);
    }

    #[test]
    fn a_bridge_does_not_join_the_road_under_it_even_at_a_shared_vertex() {
        let street = line(&[[0.0, 0.0], [40.0, 0.0], [100.0, 0.0]]);
        let across = line(&[[40.0, -50.0], [40.0, 0.0], [40.0, 50.0]]);
        assert_eq!(join(vec![street.clone(), across.clone()]).len(), 4);
        assert_eq!(join(vec![street, Line { structure: Structure::Bridge, ..across }]).len(), 2);
    }

    #[test]
    fn one_ways_keep_their_direction_and_two_opposed_ones_are_a_two_way_road() {
        let east = Line { direction: Direction::Forward, ..line(&[[0.0, 0.0], [30.0, 0.0]]) };
        let west = Line { direction: Direction::Backward, ..east.clone() };
        let alone = join(vec![west.clone()]);
        assert!(alone[0].one_way && alone[0].vertices[0].x == 30.0);
        let both = join(vec![east, west]);
        assert!(both.len() == 1 && !both[0].one_way);
    }

    #[test]
    fn a_ring_without_junctions_is_kept() {
        let ring = join(vec![line(&[[0.0, 0.0], [30.0, 0.0], [0.0, 40.0], [0.0, 0.0]])]);
        assert_eq!((ring.len(), ring[0].vertices.len()), (1, 4));
    }
}
