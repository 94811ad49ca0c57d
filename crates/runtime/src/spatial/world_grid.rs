//! The fixed grid on which an atlas's tiles lie.
//!
//! Rows of equal height run from pole to pole. Each row is divided into roughly square columns,
//! counted east from the antimeridian. Each level divides the previous level's squares into four.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::frame::{Degrees, Frame, Position, Projection};

/// The mean length of one degree of latitude.
pub const METRES_PER_DEGREE: f64 = 111_195.0;
const MIN_SIZE_KM: f64 = 0.5;
/// An offset that keeps round coordinates off the borders, where rounding would decide the square.
const NUDGE_DEG: f64 = 1.3e-9;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct WorldGrid {
    /// The maximum height of a square of level 0.
    pub size_km: f64,
}

#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    JsonSchema,
)]
pub struct Square {
    pub level: u8,
    pub row: u32,
    pub column: u32,
}

impl Square {
    /// Packs the level, the row and the column into 8, 28 and 28 bits.
    pub fn key(self) -> u64 {
        u64::from(self.level) << 56 | u64::from(self.row) << 28 | u64::from(self.column)
    }

    pub fn from_key(key: u64) -> Self {
        let bits = |shift: u32| (key >> shift) as u32 & ((1 << 28) - 1);
        Self { level: (key >> 56) as u8, row: bits(28), column: bits(0) }
    }

    /// Returns the square at `level` that contains this one. `level` must not exceed `self.level`.
    pub fn ancestor(self, level: u8) -> Self {
        let steps = self.level - level;
        Self { level, row: self.row >> steps, column: self.column >> steps }
    }

    pub fn contains(self, other: Self) -> bool {
        other.level >= self.level && other.ancestor(self.level) == self
    }

    /// Returns a sort key that keeps nearby squares together.
    pub fn spatial_order(self) -> impl Ord {
        (0..=self.level).map(|level| self.ancestor(level)).collect::<Vec<_>>()
    }
}

impl std::fmt::Display for Square {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}-{}-{}", self.level, self.row, self.column)
    }
}

impl WorldGrid {
    /// The grid of a map file, whose only square contains every place.
    pub const UNBOUNDED: Self = Self { size_km: 100_000.0 };

    pub fn is_unbounded(self) -> bool {
        self == Self::UNBOUNDED
    }

    /// Returns the level of the smallest squares, which are called cells (not radio cells).
    pub fn finest_level(self) -> u8 {
        if self.is_unbounded() { 0 } else { (self.size_km / MIN_SIZE_KM).log2().max(0.0) as u8 }
    }

    fn rows(self, level: u8) -> u32 {
        ((180.0 * METRES_PER_DEGREE / (1000.0 * self.size_km)).ceil() as u32) << level
    }

    fn columns(self, level: u8, row: u32) -> u32 {
        if self.is_unbounded() {
            return 1;
        }
        let rows = f64::from(self.rows(0));
        let lat = 180.0 * (f64::from(row >> level) + 0.5) / rows - 90.0;
        ((2.0 * rows * lat.to_radians().cos()).round().max(1.0) as u32) << level
    }

    fn row_at(self, lat: f64, level: u8) -> u32 {
        let rows = self.rows(level);
        (((lat + 90.0 + NUDGE_DEG) / 180.0 * f64::from(rows)) as u32).min(rows - 1)
    }

    fn column_at(lon: f64, columns: u32) -> u32 {
        let turns = ((lon + 180.0 + NUDGE_DEG) / 360.0).rem_euclid(1.0);
        ((turns * f64::from(columns)) as u32).min(columns - 1)
    }

    pub fn square_at(self, place: Degrees, level: u8) -> Square {
        let row = self.row_at(place.lat, level);
        Square { level, row, column: Self::column_at(place.lon, self.columns(level, row)) }
    }

    /// Returns the square of the finest level that contains `place`.
    pub fn cell_at(self, place: Degrees) -> Square {
        self.square_at(place, self.finest_level())
    }

    pub fn contains(self, square: Square, place: Degrees) -> bool {
        self.square_at(place, square.level) == square
    }

    pub fn is_valid(self, Square { level, row, column }: Square) -> bool {
        level <= self.finest_level() && row < self.rows(level) && column < self.columns(level, row)
    }

    pub fn bounds(self, Square { level, row, column }: Square) -> Bounds {
        let height_deg = 180.0 / f64::from(self.rows(level));
        let width_deg = 360.0 / f64::from(self.columns(level, row));
        let south = f64::from(row) * height_deg - 90.0;
        let west = f64::from(column) * width_deg - 180.0;
        Bounds { south, north: south + height_deg, west, width_deg }
    }

    /// Returns the squares at `level` that overlap `bounds`.
    pub fn squares_over(self, bounds: Bounds, level: u8) -> impl Iterator<Item = Square> {
        let rows = self.row_at(bounds.south, level)..=self.row_at(bounds.north, level);
        rows.flat_map(move |row| {
            let columns = self.columns(level, row);
            let first = Self::column_at(bounds.west, columns);
            let last = Self::column_at(bounds.west + bounds.width_deg, columns);
            let spans_all_columns = bounds.width_deg + 360.0 / f64::from(columns) >= 360.0;
            let count =
                if spans_all_columns { columns } else { (last + columns - first) % columns + 1 };
            (0..count).map(move |step| Square { level, row, column: (first + step) % columns })
        })
    }
}

/// A square with the projection needed to test whether it contains a local position.
#[derive(Clone, Copy)]
pub struct TileSquare {
    pub grid: WorldGrid,
    pub square: Square,
    pub projection: Projection,
}

impl TileSquare {
    /// Only the unbounded grid's square can be used with a `frame` that is not georeferenced.
    pub fn new(grid: WorldGrid, square: Square, frame: &Frame) -> Self {
        Self { grid, square, projection: frame.anchor.unwrap_or_default().projection() }
    }

    pub fn contains(&self, at: &Position) -> bool {
        self.grid.is_unbounded() || self.grid.contains(self.square, self.projection.to_degrees(at))
    }
}

/// A bounding box in degrees, which may cross the antimeridian.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Bounds {
    pub south: f64,
    pub north: f64,
    pub west: f64,
    pub width_deg: f64,
}

impl Bounds {
    pub const WORLD: Self = Self { south: -90.0, north: 90.0, west: -180.0, width_deg: 360.0 };

    pub fn at(place: Degrees) -> Self {
        Self { south: place.lat, north: place.lat, west: place.lon, width_deg: 0.0 }
    }

    /// Returns the bounding box of `places`, which must be within 180° of longitude of the first.
    pub fn around(places: impl IntoIterator<Item = Degrees>) -> Option<Self> {
        let mut places = places.into_iter();
        let first = places.next()?;
        let (mut bounds, mut east) = (Self::at(first), first.lon);
        for place in places {
            let lon = first.lon + place.degrees_east_of(first);
            (bounds.south, bounds.north) =
                (bounds.south.min(place.lat), bounds.north.max(place.lat));
            (bounds.west, east) = (bounds.west.min(lon), east.max(lon));
        }
        Some(Self { width_deg: east - bounds.west, ..bounds })
    }

    pub fn padded(self, margin_m: f64) -> Self {
        let step_deg = margin_m / METRES_PER_DEGREE;
        let (south, north) =
            ((self.south - step_deg).max(-90.0), (self.north + step_deg).min(90.0));
        let wider_deg = (step_deg / south.abs().max(north.abs()).to_radians().cos()).min(180.0);
        let width_deg = (self.width_deg + 2.0 * wider_deg).min(360.0);
        Self { south, north, west: self.west - wider_deg, width_deg }
    }

    pub fn centre(&self) -> Degrees {
        let lon = (self.west + self.width_deg / 2.0 + 180.0).rem_euclid(360.0) - 180.0;
        Degrees { lat: self.south.midpoint(self.north), lon }
    }

    pub fn contains(&self, place: Degrees) -> bool {
        (self.south..=self.north).contains(&place.lat) && self.spans(place.lon)
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.south <= other.north
            && other.south <= self.north
            && (self.spans(other.west) || other.spans(self.west))
    }

    fn spans(&self, lon: f64) -> bool {
        (lon - self.west).rem_euclid(360.0) <= self.width_deg
    }
}

#[cfg(test)]
mod tests {
    use geographiclib_rs::{DirectGeodesic, Geodesic};
    use rand::RngExt;

    use super::*;
    use crate::math::random::seeded;

    #[test]
    fn the_square_at_a_place_matches_a_worked_example() {
        // There are 626 rows. Row 486 is centred on 49.888°, so it has round(1252 cos) = 807
        // columns.
        let (grid, prague) = (WorldGrid { size_km: 32.0 }, Degrees { lat: 50.0, lon: 14.4 });
        assert_eq!(grid.square_at(prague, 0), Square { level: 0, row: 486, column: 435 });
        assert_eq!(grid.cell_at(prague).level, 6);
    }

    #[test]
    fn padded_bounds_contain_the_margin_even_at_the_antimeridian_and_the_poles() {
        let mut random = seeded(1);
        for case in 0..3000 {
            let grid = WorldGrid { size_km: [0.5, 3.0, 32.0][case % 3] };
            let lat = [random.random_range(-89.0..89.0), 89.999, -90.0, 0.0][case % 4];
            let lon = [random.random_range(-180.0..180.0), 179.999, -180.0, 180.0, 0.0][case % 5];
            let (place, level) =
                (Degrees { lat, lon }, random.random_range(0..=grid.finest_level()));
            let square = grid.square_at(place, level);
            assert!(grid.is_valid(square) && square.contains(grid.cell_at(place)));
            assert_eq!(Square::from_key(square.key()), square);

            let bearing = random.random_range(0.0..360.0);
            let (lat, lon) = Geodesic::wgs84().direct(lat, lon, bearing, 990.0);
            let (near, padded_bounds) = (Degrees { lat, lon }, grid.bounds(square).padded(1000.0));
            assert!(padded_bounds.contains(near), "{place:?} {near:?}");
            assert!(padded_bounds.overlaps(&grid.bounds(grid.cell_at(near))));
            assert!(
                grid.squares_over(padded_bounds, level)
                    .any(|candidate| grid.contains(candidate, near))
            );
        }
    }
}
