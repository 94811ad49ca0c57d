//! A cached nearest-neighbour search, for many queries in the same area.

use std::array::from_fn;
use std::hint::select_unpredictable;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::PlaceIndex;
use crate::collections::rows::OnDemand;
use crate::frame::{Cell, Position};

/// The width of a tile, in squares.
const TILE: i64 = 16;

/// The few places that can be nearest to some position in a square.
type Candidates = Box<[FourPlaces]>;

/// Four candidates, so that loops have a fixed length and no branch to mispredict. Unused entries
/// are infinitely far away.
struct FourPlaces {
    xs: [f64; 4],
    ys: [f64; 4],
    numbers: [u32; 4],
}

/// Returns the same results as [`PlaceIndex::nearest_within`], but searches only once per square.
pub struct Nearest {
    places: Box<[Position]>,
    pub index: PlaceIndex,
    reach_m: f64,
    square_m: f64,
    /// The cached candidates, for only the tiles that may be within reach of a place.
    tiles: FxHashMap<Cell, OnceLock<OnDemand<Candidates>>>,
}

impl Nearest {
    /// Creates a search among the `places` whose indices satisfy `is_included`.
    pub fn new(
        places: &[Position],
        is_included: impl Fn(usize) -> bool,
        reach_m: f64,
        spacing_m: f64,
    ) -> Self {
        let numbered = || places.iter().copied().enumerate().filter(|place| is_included(place.0));
        let square_m = spacing_m.max(1.01 * reach_m / TILE as f64);
        let occupied: rustc_hash::FxHashSet<Cell> =
            numbered().map(|(_, at)| at.cell(square_m * TILE as f64)).collect();
        let around = |(floor, x, y): Cell| {
            (0..9).map(move |i| ((floor, x + i % 3 - 1, y + i / 3 - 1), OnceLock::new()))
        };
        Self {
            places: places.into(),
            index: PlaceIndex::numbered(numbered()),
            reach_m,
            square_m,
            tiles: occupied.into_iter().flat_map(around).collect(),
        }
    }

    /// Returns the nearest place to each position. Consecutive positions usually share a tile.
    pub fn find_each<'a>(
        &self,
        positions: impl Iterator<Item = &'a Position>,
    ) -> Vec<Option<usize>> {
        let (mut queries, mut last) = (Vec::with_capacity(positions.size_hint().0), None);
        for at in positions {
            let (floor, x, y) = at.cell(self.square_m);
            let key = (floor, x.div_euclid(TILE), y.div_euclid(TILE));
            let tile = match last {
                Some((known, tile)) if known == key => tile,
                _ => self
                    .tiles
                    .get(&key)
                    .map(|tile| tile.get_or_init(|| OnDemand::new((TILE * TILE) as usize))),
            };
            last = Some((key, tile));
            let square = (x.rem_euclid(TILE) * TILE + y.rem_euclid(TILE)) as usize;
            let candidates = tile.map(|tile| tile.get(square, || self.candidates((floor, x, y))));
            queries.push((at, candidates.map_or(&[][..], |candidates| candidates)));
        }
        // A separate loop lets the memory loads for many positions overlap.
        queries.into_iter().map(|(at, candidates)| self.nearest_of(candidates, at)).collect()
    }

    #[inline(always)]
    fn nearest_of(&self, candidates: &[FourPlaces], at: &Position) -> Option<usize> {
        let (mut min_m2, mut nearest) = (self.reach_m * self.reach_m, u32::MAX);
        for FourPlaces { xs, ys, numbers } in candidates {
            for i in 0..4 {
                let squared_m2 = (xs[i] - at.x).powi(2) + (ys[i] - at.y).powi(2);
                nearest = select_unpredictable(squared_m2 <= min_m2, numbers[i], nearest);
                min_m2 = if squared_m2 < min_m2 { squared_m2 } else { min_m2 };
            }
        }
        (nearest != u32::MAX).then_some(nearest as usize)
    }

    fn candidates(&self, (floor, x, y): Cell) -> Candidates {
        let [x, y] = [x, y].map(|index| (index as f64 + 0.5) * self.square_m);
        let (middle, corner_m) = (Position { x, y, z: 0.0, floor }, 0.71 * self.square_m);
        let Some((nearest, nearest_m)) = self.index.nearest(&middle) else { return Box::default() };
        // A place that is farther than `nearest` from all four corners is farther from every
        // position in the square.
        let half_m = 0.501 * self.square_m;
        let corners = [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)]
            .map(|(i, j)| Position::flat(x + i * half_m, y + j * half_m));
        let may_be_nearest = |&number: &usize| {
            corners.iter().any(|at| {
                at.horizontal_m2(&self.places[number]) <= at.horizontal_m2(&self.places[nearest])
            })
        };
        let near = self.index.within(&middle, (nearest_m + corner_m).min(self.reach_m) + corner_m);
        let four = |numbers: &[usize]| {
            let place = |i: usize| numbers.get(i).map(|&number| self.places[number]);
            FourPlaces {
                xs: from_fn(|i| place(i).map_or(f64::INFINITY, |at| at.x)),
                ys: from_fn(|i| place(i).map_or(f64::INFINITY, |at| at.y)),
                numbers: from_fn(|i| numbers.get(i).map_or(u32::MAX, |&number| number as u32)),
            }
        };
        near.filter(may_be_nearest).collect::<Vec<_>>().chunks(4).map(four).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::math::random::seeded;

    #[test]
    fn the_cached_search_agrees_with_the_index() {
        let mut random = seeded(1);
        let mut anywhere = |within_m: f64| {
            let [x, y] = [(); 2].map(|()| random.random_range(-within_m..within_m));
            Position { x, y, z: 0.0, floor: random.random_range(0..2) }
        };
        let places: Vec<Position> = (0..300).map(|_| anywhere(300.0)).collect();
        let nearest = Nearest::new(&places, |number| number % 3 > 0, 40.0, 10.0);
        for at in (0..20_000).map(|_| anywhere(500.0)) {
            assert_eq!(nearest.find_each([at].iter())[0], nearest.index.nearest_within(&at, 40.0));
        }
    }
}
