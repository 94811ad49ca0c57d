//! Wide smoothing whose cost does not grow with its width: values are distributed to the corners of
//! a coarse lattice on each floor, and read back by bilinear interpolation.

use rustc_hash::FxHashMap;

use crate::frame::Position;

#[derive(Clone, Copy)]
struct Corners {
    nodes: [u32; 4],
    shares: [f32; 4],
}

pub struct Lattice {
    /// The corners of each point's lattice cell.
    corners: Vec<Corners>,
    pub nodes: usize,
}

impl Lattice {
    pub fn new(points: &[Position], spacing_m: f64) -> Self {
        let mut numbers: FxHashMap<(i16, i64, i64), u32> = FxHashMap::default();
        let (mut corners, mut last_cell, mut nodes) = (Vec::new(), None, [0; 4]);
        for at in points {
            let [x, y] = [at.x, at.y].map(|metres| metres / spacing_m);
            let (floor, column, row) = (at.floor, x.floor() as i64, y.floor() as i64);
            // Consecutive points are mostly in one cell.
            if last_cell.replace((floor, column, row)) != Some((floor, column, row)) {
                nodes = [(0, 0), (1, 0), (0, 1), (1, 1)].map(|(right, up)| {
                    let next = numbers.len() as u32;
                    *numbers.entry((floor, column + right, row + up)).or_insert(next)
                });
            }
            let [right, up] = [x, y].map(|steps| (steps - steps.floor()) as f32);
            let (left, down) = (1.0 - right, 1.0 - up);
            corners.push(Corners {
                nodes,
                shares: [left * down, right * down, left * up, right * up],
            });
        }
        Self { corners, nodes: numbers.len() }
    }

    /// Returns the four nodes around a point, each with its share of `value`.
    #[inline(always)]
    pub fn distribute(&self, point: usize, value: f32) -> impl Iterator<Item = (u32, f32)> {
        let Corners { nodes, shares } = self.corners[point];
        nodes.into_iter().zip(shares.map(|share| share * value))
    }

    #[inline(always)]
    pub fn at(&self, point: usize, by_node: &[f32]) -> f32 {
        self.distribute(point, 1.0).map(|(node, share)| share * by_node[node as usize]).sum()
    }
}
