//! The nearest of some places, for very many questions about the same ground.

use std::array::from_fn;
use std::hint::select_unpredictable;
use std::sync::OnceLock;

use rustc_hash::FxHashMap;

use super::PlaceIndex;
use crate::frame::{Cell, Position};
use crate::support::rows::OnDemand;

/// A tile is so many squares wide.
const TILE: i64 = 16;

/// The few places that can be the nearest to anywhere in a square.
type Contenders = Box<[FourPlaces]>;

/// A loop of fixed length has no branch to mispredict. Spare entries lie infinitely far away.
struct FourPlaces {
    xs: [f64; 4],
    ys: [f64; 4],
    numbers: [u32; 4],
}

/// Gives what [`PlaceIndex::nearest_within`] gives, but searches only once for each square.
pub struct Nearest {
    places: Box<[Position]>,
    pub index: PlaceIndex,
    reach_m: f64,
    square_m: f64,
    /// Only those within reach of a place.
    tiles: FxHashMap<Cell, OnceLock<OnDemand<Contenders>>>,
}

impl Nearest {
    /// Among those of `places` for whose numbers `counts` holds.
    pub fn new(
        places: &[Position],
        counts: impl Fn(usize) -> bool,
        reach_m: f64,
        spacing_m: f64,
    ) -> Self {
        let numbered = || places.iter().copied().enumerate().filter(|place| counts(place.0));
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

    /// By position. Positions that follow each other are mostly of one tile.
    pub fn to_each<'a>(&self, positions: impl Iterator<Item = &'a Position>) -> Vec<Option<usize>> {
        let (mut all, mut last) = (Vec::with_capacity(positions.size_hint().0), None);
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
            let contenders = tile.map(|tile| tile.get(square, || self.contenders((floor, x, y))));
            all.push((at, contenders.map_or(&[][..], |contenders| contenders)));
        }
        // In a loop of its own, where the loads of many positions can overlap.
        all.into_iter().map(|(at, contenders)| self.nearest_of(contenders, at)).collect()
    }

    #[inline(always)]
    fn nearest_of(&self, contenders: &[FourPlaces], at: &Position) -> Option<usize> {
        let (mut least_m2, mut nearest) = (self.reach_m * self.reach_m, u32::MAX);
        for FourPlaces { xs, ys, numbers } in contenders {
            for i in 0..4 {
                let squared_m2 = (xs[i] - at.x).powi(2) + (ys[i] - at.y).powi(2);
                nearest = select_unpredictable(squared_m2 <= least_m2, numbers[i], nearest);
                least_m2 = if squared_m2 < least_m2 { squared_m2 } else { least_m2 };
            }
        }
        (nearest != u32::MAX).then_some(nearest as usize)
    }

    fn contenders(&self, (floor, x, y): Cell) -> Contenders {
        let [x, y] = [x, y].map(|index| (index as f64 + 0.5) * self.square_m);
        let (middle, corner_m) = (Position { x, y, z: 0.0, floor }, 0.71 * self.square_m);
        let Some((nearest, nearest_m)) = self.index.nearest(&middle) else { return Box::default() };
        // A place that is farther than that one from all four corners is so from the whole square.
        let half_m = 0.501 * self.square_m;
        let corners = [(-1.0, -1.0), (-1.0, 1.0), (1.0, -1.0), (1.0, 1.0)]
            .map(|(i, j)| Position::flat(x + i * half_m, y + j * half_m));
        let may_win = |&number: &usize| {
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
        near.filter(may_win).collect::<Vec<_>>().chunks(4).map(four).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::support::seeded;

    #[test]
    fn it_finds_what_a_search_finds() {
        let mut random = seeded(1);
        let mut anywhere = |within_m: f64| {
            let [x, y] = [(); 2].map(|()| random.random_range(-within_m..within_m));
            Position { x, y, z: 0.0, floor: random.random_range(0..2) }
        };
        let places: Vec<Position> = (0..300).map(|_| anywhere(300.0)).collect();
        let nearest = Nearest::new(&places, |number| number % 3 > 0, 40.0, 10.0);
        for at in (0..20_000).map(|_| anywhere(500.0)) {
            assert_eq!(nearest.to_each([at].iter())[0], nearest.index.nearest_within(&at, 40.0));
        }
    }
}
