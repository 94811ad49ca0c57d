//! Wide smoothing whose cost does not grow with its width: values are distributed to the corners of
//! a coarse lattice on each floor, and read back by bilinear interpolation.

use rustc_hash::FxHashMap;

use crate::frame::Position;

/// A point's cell, and its share of each of the cell's corners.
#[derive(Clone, Copy)]
struct Place {
    cell: u32,
    shares: [f32; 4],
}

pub struct Lattice {
    /// The place of each point.
    places: Vec<Place>,
    /// The nodes at the corners of each cell.
    cells: Vec<[u32; 4]>,
    nodes: usize,
}

/// The sums at a lattice's nodes. It can be reused, at a cost that does not grow with the lattice.
#[derive(Default)]
pub struct NodeSums {
    by_node: Vec<f32>,
    /// The sums for each cell's corners, which are zero between uses.
    by_cell: Vec<[f32; 4]>,
    /// The nodes whose sums may not be zero.
    filled: Vec<u32>,
}

impl Lattice {
    pub fn new(points: &[Position], spacing_m: f64) -> Self {
        type Numbers = FxHashMap<(i16, i64, i64), u32>;
        let (mut node_numbers, mut cell_numbers) = (Numbers::default(), Numbers::default());
        let (mut places, mut cells) = (Vec::with_capacity(points.len()), Vec::new());
        for at in points {
            let [x, y] = [at.x, at.y].map(|metres| metres / spacing_m);
            let (floor, column, row) = (at.floor, x.floor() as i64, y.floor() as i64);
            let cell = *cell_numbers.entry((floor, column, row)).or_insert_with(|| {
                cells.push([(0, 0), (1, 0), (0, 1), (1, 1)].map(|(right, up)| {
                    let next = node_numbers.len() as u32;
                    *node_numbers.entry((floor, column + right, row + up)).or_insert(next)
                }));
                cells.len() as u32 - 1
            });
            let [right, up] = [x, y].map(|steps| (steps - steps.floor()) as f32);
            let (left, down) = (1.0 - right, 1.0 - up);
            places.push(Place { cell, shares: [left * down, right * down, left * up, right * up] });
        }
        Self { places, cells, nodes: node_numbers.len() }
    }

    /// Replaces `sums` by the `values` at `points`, each divided among the nodes around its point.
    pub fn distribute(&self, points: &[u32], values: &[f32], sums: &mut NodeSums) {
        let NodeSums { by_node, by_cell, filled } = sums;
        filled.drain(..).for_each(|node| by_node[node as usize] = 0.0);
        by_node.resize(by_node.len().max(self.nodes), 0.0);
        by_cell.resize(by_cell.len().max(self.cells.len()), [0.0; 4]);
        let (mut cells, mut count) = (vec![0; points.len()], 0);
        for (&point, value) in points.iter().zip(values) {
            let Place { cell, shares } = self.places[point as usize];
            let corners = &mut by_cell[cell as usize];
            // Branch-free: a cell that is already listed is overwritten by the next.
            cells[count] = cell;
            count += usize::from(corners[0] == 0.0);
            for corner in 0..4 {
                corners[corner] += value * shares[corner];
            }
        }
        for &cell in &cells[..count] {
            let (nodes, corners) = (self.cells[cell as usize], &mut by_cell[cell as usize]);
            for (node, sum) in nodes.into_iter().zip(std::mem::take(corners)) {
                by_node[node as usize] += sum;
            }
            filled.extend(nodes);
        }
    }

    #[inline(always)]
    pub fn at(&self, point: usize, sums: &NodeSums) -> f32 {
        let Place { cell, shares } = self.places[point];
        let corners = self.cells[cell as usize].into_iter().zip(shares);
        corners.map(|(node, share)| share * sums.by_node[node as usize]).sum()
    }
}
