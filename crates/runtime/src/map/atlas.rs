//! The index of an atlas: its tiles and the data that they share.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Calibration, Contents, Layer, Map, Model, PooledNumbers};
use crate::frame::{Degrees, Frame};
use crate::settings::Settings;
use crate::spatial::{Bounds, Square, WorldGrid};
use crate::walkable::Grid;

/// The index of an atlas. File paths are relative to the atlas's folder.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct AtlasIndex {
    pub grid: WorldGrid,
    /// The frame of the sample that was used for tuning. Each tile has a separate frame.
    pub frame: Frame,
    /// The layers that at least one tile has.
    pub layers: Vec<String>,
    pub emitters: usize,
    pub pooled: PooledNumbers,
    /// The calibration of all tiles, which overrides the one stored in each tile.
    #[serde(with = "super::migration")]
    #[schemars(with = "Calibration")]
    pub tuning: Calibration,
    pub settings: Settings,
    /// The path of a map without points that stores the provenance, validation and opt-outs.
    pub record: String,
    /// The tiles, sorted by square.
    pub tiles: Vec<Tile>,
}

/// An ordinary map of a square and its margin. The counts are of the square alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Tile {
    pub square: Square,
    pub margin_m: f64,
    pub file: String,
    /// The path of the part of the emitter directory that lists this tile's emitters.
    pub directory: String,
    /// The number of entries in that part of the directory.
    pub entries: usize,
    pub scans: usize,
    pub scans_off_roads: usize,
    pub readings: usize,
    pub points: usize,
    pub surveyed_points: usize,
    pub road_m: f64,
    /// The earliest and the latest scan time, including the margin.
    pub period_ms: Option<[i64; 2]>,
    /// The time of the middle scan of its newest trip.
    pub newest_trip_ms: Option<i64>,
}

impl AtlasIndex {
    /// Returns a map without points, for code that needs only the frame, calibration or settings.
    pub fn head(&self) -> Map {
        let grid = Grid { spacing_m: self.pooled.spacing_m, ..Grid::default() }.into();
        let model =
            Model { frame: self.frame, grid, motion: self.pooled.motion, ..Model::default() };
        Map { model, calibration: self.calibration(), ..Map::default() }
    }

    pub fn calibration(&self) -> Calibration {
        Calibration { settings: self.settings.clone(), ..self.tuning.clone() }
    }

    pub fn contents(&self) -> Contents {
        let has = |layer: &Layer| self.layers.iter().any(|name| name == layer.name());
        Contents {
            layers: Layer::ALL.iter().copied().filter(has).collect(),
            has_roads: self.tiles.iter().any(|tile| tile.road_m > 0.0),
            is_on_earth: true,
        }
    }

    pub fn number_of(&self, square: Square) -> Option<usize> {
        self.tiles.binary_search_by_key(&square, |tile| tile.square).ok()
    }

    /// Returns the index of the tile that contains all of `square`.
    pub fn holder_of(&self, square: Square) -> Option<usize> {
        (0..=square.level).find_map(|level| self.number_of(square.ancestor(level)))
    }

    pub fn tile_at(&self, place: Degrees) -> Option<usize> {
        self.holder_of(self.grid.cell_at(place))
    }

    /// Returns the bounds of the tile's square, including its margin.
    pub fn ground_of(&self, tile: &Tile) -> Bounds {
        self.grid.bounds(tile.square).padded(tile.margin_m)
    }

    /// Returns the tiles whose squares overlap `bounds`.
    pub fn tiles_within(&self, bounds: Bounds) -> impl Iterator<Item = &Tile> + Clone {
        self.tiles.iter().filter(move |tile| self.grid.bounds(tile.square).overlaps(&bounds))
    }

    /// Returns the tiles whose squares or margins overlap any of `boxes`.
    pub fn tiles_near(&self, boxes: Vec<Bounds>) -> impl Iterator<Item = &Tile> {
        let overlaps = |tile, bounds: &Bounds| {
            self.grid.is_unbounded() || self.ground_of(tile).overlaps(bounds)
        };
        self.tiles.iter().filter(move |tile| boxes.iter().any(|bounds| overlaps(*tile, bounds)))
    }

    pub fn total(&self, count: fn(&Tile) -> usize) -> usize {
        self.tiles.iter().map(count).sum()
    }

    pub fn files(&self) -> impl Iterator<Item = &str> {
        let tile_files = self.tiles.iter().flat_map(|tile| [&*tile.file, &tile.directory]);
        tile_files.chain([&*self.record])
    }
}
