//! Finds road links near a position.

use std::sync::{Arc, PoisonError, RwLock};

use rstar::RTree;
use rstar::primitives::{GeomWithData, Line as Chord};
use rustc_hash::FxHashMap;

use super::{Grid, Link};
use crate::frame::{Cell, Position};
use crate::survey::{ArcId, PointId};

pub struct LinkIndex(RTree<GeomWithData<Chord<[f64; 2]>, ArcId>>);

impl LinkIndex {
    pub fn new(grid: &Grid) -> Self {
        let xy = |point: PointId| [grid.at(point).x, grid.at(point).y];
        let chord = |(number, link): (usize, &Link)| {
            GeomWithData::new(Chord::new(xy(link.from), xy(link.to)), ArcId::along(number))
        };
        Self(RTree::bulk_load(grid.road_links().iter().enumerate().map(chord).collect()))
    }

    /// Returns the forward arc of the nearest link, and its distance in metres.
    pub fn nearest(&self, to: &Position) -> Option<(ArcId, f64)> {
        let (chord, squared) = self.0.nearest_neighbor_with_distance_2([to.x, to.y])?;
        Some((chord.data, squared.sqrt()))
    }

    /// Returns the forward arcs of the links within `radius_m`.
    pub fn within(&self, of: &Position, radius_m: f64) -> impl Iterator<Item = ArcId> + use<'_> {
        self.0.locate_within_distance([of.x, of.y], radius_m * radius_m).map(|chord| chord.data)
    }
}

/// Finds the same link as [`LinkIndex::nearest`], but caches the candidates for each square.
pub struct NearestLinks {
    grid: Arc<Grid>,
    pub index: LinkIndex,
    /// For each square, the links that can be nearest to some position in it.
    candidates: RwLock<FxHashMap<Cell, Box<[ArcId]>>>,
}

impl NearestLinks {
    pub fn new(grid: Arc<Grid>) -> Self {
        Self { index: LinkIndex::new(&grid), grid, candidates: RwLock::default() }
    }

    pub fn to(&self, at: &Position) -> Option<ArcId> {
        let square_m = 2.0 * self.grid.spacing_m;
        let square @ (_, x, y) = at.cell(square_m);
        let cache = self.candidates.read().unwrap_or_else(PoisonError::into_inner);
        let Some(candidates) = cache.get(&square) else {
            drop(cache);
            let middle = Position::flat((x as f64 + 0.5) * square_m, (y as f64 + 0.5) * square_m);
            let reach_m = self.index.nearest(&middle)?.1 + 1.42 * square_m;
            let links = self.index.within(&middle, reach_m).collect();
            self.candidates.write().unwrap_or_else(PoisonError::into_inner).insert(square, links);
            return self.to(at);
        };
        let (mut nearest, mut best_m2, mut second_m2) = (None, f64::INFINITY, f64::INFINITY);
        for &arc in candidates {
            let squared_m2 =
                self.grid.place_on(arc, self.grid.share_along(arc, at)).horizontal_m2(at);
            second_m2 = second_m2.min(best_m2.max(squared_m2));
            (nearest, best_m2) =
                if squared_m2 < best_m2 { (Some(arc), squared_m2) } else { (nearest, best_m2) };
        }
        // Links tie where they meet. The index breaks the tie, so that both methods agree.
        if second_m2 - best_m2 > 1e-4 { nearest } else { Some(self.index.nearest(at)?.0) }
    }
}
