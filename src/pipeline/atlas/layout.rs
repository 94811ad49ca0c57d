//! Chooses the squares of the tiles, the district to tune on, and the tiles to test.

use std::collections::BTreeMap;

use runtime::error::Result;
use runtime::frame::{Anchor, Degrees, Position};
use runtime::map::Tile;
use runtime::math::stats;
use runtime::settings::Settings;
use runtime::spatial::{Bounds, Square, WorldGrid};

const DEFAULT_TILE_KM: f64 = 32.0;
/// A refresh splits a tile only when it exceeds a build's limit on readings by this factor.
const GROWTH_BEFORE_SPLIT: usize = 2;
/// Maximum radius of a district, which must fit in one local frame.
const MAX_DISTRICT_RADIUS_M: f64 = 200_000.0;

/// Squares, each with its number of readings.
pub type Readings = Vec<(Square, usize)>;

pub fn grid_for(settings: &Settings) -> WorldGrid {
    WorldGrid { size_km: settings.atlas.tile_km.unwrap_or(DEFAULT_TILE_KM) }
}

/// Splits squares of the world grid in four until each has at most `max_readings` readings.
pub struct Divider<'a> {
    pub grid: WorldGrid,
    pub max_readings: usize,
    /// Returns the number of readings in each cell of an old tile that must be split.
    pub cells_of: &'a dyn Fn(&Tile) -> Result<Readings>,
}

impl Divider<'_> {
    /// Returns the sorted squares that cover the `old` tiles and the new `cells`.
    pub fn squares(&self, cells: Readings, old: &[Tile]) -> Result<Vec<Square>> {
        let mut squares = Vec::new();
        self.divide(0, cells, old.iter().collect(), &mut squares)?;
        squares.sort();
        Ok(squares)
    }

    fn divide(
        &self,
        level: u8,
        cells: Readings,
        old: Vec<&Tile>,
        squares: &mut Vec<Square>,
    ) -> Result<()> {
        let mut parts: BTreeMap<Square, (Readings, Vec<&Tile>)> = BTreeMap::new();
        cells
            .into_iter()
            .for_each(|cell| parts.entry(cell.0.ancestor(level)).or_default().0.push(cell));
        old.into_iter()
            .for_each(|tile| parts.entry(tile.square.ancestor(level)).or_default().1.push(tile));
        for (square, (mut cells, mut old)) in parts {
            let readings: usize = cells.iter().map(|cell| cell.1).sum();
            let existing = old.iter().copied().find(|tile| tile.square == square);
            let fits = match existing {
                Some(tile) => {
                    cells.is_empty()
                        || tile.readings + readings
                            <= self.max_readings.saturating_mul(GROWTH_BEFORE_SPLIT)
                }
                None => old.is_empty() && readings <= self.max_readings,
            };
            if fits || level == self.grid.finest_level() {
                squares.push(square);
                continue;
            }
            if let Some(tile) = existing {
                cells.extend((self.cells_of)(tile)?);
                old.clear();
            }
            self.divide(level + 1, cells, old, squares)?;
        }
        Ok(())
    }
}

/// Returns a box in the middle of the most surveyed region that holds about `max_readings`
/// readings, or the whole region if it has fewer.
pub fn district(
    grid: WorldGrid,
    squares: &[(Square, usize)],
    max_readings: usize,
) -> Option<Bounds> {
    if grid.is_unbounded() {
        return Some(Bounds::WORLD);
    }
    let centre = |square: Square| grid.bounds(square).centre();
    let mut regions: BTreeMap<Square, usize> = BTreeMap::new();
    squares.iter().for_each(|&(square, readings)| {
        *regions.entry(square.ancestor(0)).or_default() += readings
    });
    let region = *regions.iter().max_by_key(|(_, readings)| **readings)?.0;
    let plane = Anchor::centred_on([centre(region)])?.projection();
    let mut near: Vec<(Square, Position, f64)> = Vec::new();
    for &(square, readings) in squares {
        let at = plane.to_local(centre(square));
        if at.horizontal_m(&Position::default()) <= MAX_DISTRICT_RADIUS_M {
            near.push((square, at, readings.max(1) as f64));
        }
    }
    let quantile = |value: &dyn Fn(&Position) -> f64, share: f64| {
        let mut weighted: Vec<_> =
            near.iter().map(|(_, at, weight)| (value(at), *weight)).collect();
        stats::weighted_quantile(&mut weighted, share)
    };
    let medians = Position::flat(quantile(&|at| at.x, 0.5)?, quantile(&|at| at.y, 0.5)?);
    let places = near.iter().map(|(_, at, _)| *at);
    let middle =
        places.min_by(|a, b| a.horizontal_m2(&medians).total_cmp(&b.horizontal_m2(&medians)))?;
    let distance_m = |at: &Position| (at.x - middle.x).abs().max((at.y - middle.y).abs());
    near.sort_by(|a, b| distance_m(&a.1).total_cmp(&distance_m(&b.1)));
    let (mut corners, mut readings) = (Vec::new(), 0.0);
    for (square, _, weight) in near {
        // Add the square if at least half of it fits, as the enclosing box holds other squares too.
        if readings > 0.0 && readings + weight / 2.0 > max_readings as f64 {
            break;
        }
        let Bounds { south, north, west, width_deg } = grid.bounds(square);
        corners.extend([
            Degrees { lat: south, lon: west },
            Degrees { lat: north, lon: west + width_deg },
        ]);
        readings += weight;
    }
    Bounds::around(corners)
}

/// A tile that could be tested.
#[derive(Clone, Copy)]
pub struct Candidate {
    /// Number of new scans in the tile's square.
    pub scans: usize,
    /// Number of readings that fitting the tile uses, including its margin.
    pub readings: usize,
}

/// Returns each candidate's share of the test scans. To stay within about `max_readings`, tiles are
/// sampled systematically in proportion to their scans, so the pooled figures are representative.
pub fn test_shares(candidates: &[Candidate], max_readings: usize) -> Vec<f64> {
    const MIN_DRAWS: usize = 6;
    let total = candidates.iter().map(|candidate| candidate.scans).sum::<usize>().max(1) as f64;
    let cost = |shares: &[f64]| {
        candidates
            .iter()
            .zip(shares)
            .filter(|(_, share)| **share > 0.0)
            .map(|(candidate, _)| candidate.readings)
            .sum::<usize>()
    };
    let mut shares: Vec<f64> =
        candidates.iter().map(|candidate| candidate.scans as f64 / total).collect();
    let mut draws = candidates.len();
    while cost(&shares) > max_readings && draws > MIN_DRAWS {
        draws = (draws * 3 / 4).max(MIN_DRAWS);
        let (mut scans, mut drawn) = (0, 0.0);
        for (share, candidate) in shares.iter_mut().zip(candidates) {
            scans += candidate.scans;
            let drawn_so_far = (draws as f64 * scans as f64 / total).round();
            (*share, drawn) = ((drawn_so_far - drawn) / draws as f64, drawn_so_far);
        }
    }
    shares
}

#[cfg(test)]
mod tests {
    use super::*;

    fn square(level: u8, row: u32, column: u32) -> Square {
        Square { level, row, column }
    }

    #[test]
    fn dense_squares_split_and_new_areas_get_the_largest_free_square() {
        let old_cells = |_: &Tile| Ok(vec![(square(2, 40, 40), 150)]);
        let divider =
            Divider { grid: WorldGrid { size_km: 2.0 }, max_readings: 100, cells_of: &old_cells };
        let cells = vec![
            (square(2, 4, 4), 70),
            (square(2, 4, 5), 70),
            (square(2, 7, 7), 5),
            (square(2, 8, 8), 99),
        ];
        let expected = [square(0, 2, 2), square(1, 3, 3), square(2, 4, 4), square(2, 4, 5)];
        assert_eq!(divider.squares(cells, &[]).unwrap(), expected);

        let tile = |square, readings| Tile { square, readings, ..Tile::default() };
        let old =
            [tile(square(0, 9, 9), 150), tile(square(0, 10, 10), 150), tile(square(2, 4, 4), 70)];
        let cells = vec![(square(2, 6, 6), 1), (square(2, 36, 36), 50), (square(2, 42, 42), 51)];
        let expected = [
            square(0, 9, 9),
            square(1, 3, 3),
            square(1, 21, 21),
            square(2, 4, 4),
            square(2, 40, 40),
        ];
        assert_eq!(divider.squares(cells, &old).unwrap(), expected);
    }

    #[test]
    fn tiles_are_drawn_in_proportion_to_their_scans() {
        let mut candidates = vec![Candidate { scans: 10, readings: 100 }; 50];
        candidates.push(Candidate { scans: 500, readings: 100 });
        assert_eq!(test_shares(&candidates, 10_000)[0], 0.01);
        let shares = test_shares(&candidates, 400);
        assert_eq!(shares[50], 0.5);
        assert_eq!(shares.iter().filter(|&&share| share > 0.0).count(), 4);
    }
}
