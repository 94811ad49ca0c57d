//! A map file or an atlas, and the view of either as tiles.

use std::path::Path;
use std::sync::Arc;

use runtime::error::{Error, Result};
use runtime::map::{AtlasIndex, Contents, Layer, Map, Model, Record, Tile};
use runtime::spatial::{Square, TileSquare, WorldGrid};
use runtime::survey::Survey;

use super::update::fade;
use crate::store;
use crate::store::access::Access;
use crate::store::atlas::Atlas;

#[derive(Clone, Debug, Default)]
pub struct AnyMap {
    /// The whole map for a map file. For an atlas, only the calibration and the record.
    pub map: Arc<Map>,
    pub atlas: Option<Arc<Atlas>>,
}

impl From<Map> for AnyMap {
    fn from(map: Map) -> Self {
        Self { map: Arc::new(map), atlas: None }
    }
}

impl AnyMap {
    pub fn of_atlas(atlas: Atlas, record: Record) -> Self {
        Self { map: Arc::new(Map { record, ..atlas.index.head() }), atlas: Some(Arc::new(atlas)) }
    }

    pub fn open(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return store::read(path).map(Self::from);
        }
        let atlas = Atlas::open(path)?;
        let record = atlas.read_record()?;
        Ok(Self::of_atlas(atlas, record))
    }

    /// Saves the map with the access of the one that it replaces, or else with `access`. To
    /// overwrite an existing atlas, the caller must hold its lock.
    pub fn save(&self, path: &Path, access: Option<Access>) -> Result<()> {
        let access = store::access_of(path).or(access);
        match &self.atlas {
            Some(atlas) => atlas.save(path, access),
            None => store::write(&self.map, path, access),
        }
    }

    pub fn emitter_count(&self) -> usize {
        self.atlas.as_ref().map_or(self.map.model.emitters.len(), |atlas| atlas.index.emitters)
    }

    pub fn contents(&self) -> Contents {
        self.atlas
            .as_ref()
            .map_or_else(|| self.map.model.contents(), |atlas| atlas.index.contents())
    }

    pub fn grid(&self) -> WorldGrid {
        self.atlas.as_ref().map_or(WorldGrid::UNBOUNDED, |atlas| atlas.index.grid)
    }

    /// Returns the view as tiles. A map file must have its survey.
    pub fn tiled(&self) -> TiledMap {
        let index = self.atlas.as_ref().map(|atlas| atlas.index.clone());
        TiledMap { index: index.unwrap_or_else(|| index_of_file(&self.map)), whole: self.clone() }
    }
}

/// A map with the index of its tiles. A map file is one tile on the unbounded grid.
pub struct TiledMap {
    pub whole: AnyMap,
    pub index: AtlasIndex,
}

impl TiledMap {
    /// Returns a tile with its record and at least these layers.
    pub fn read_tile(&self, tile: &Tile, layers: &[Layer]) -> Result<Arc<Map>> {
        match &self.whole.atlas {
            Some(atlas) => atlas.open_tile(tile)?.read_with_record(layers).map(Arc::new),
            None => Ok(self.whole.map.clone()),
        }
    }

    /// Returns a tile's survey. This is faster than [`TiledMap::read_tile`].
    pub fn read_survey(&self, tile: &Tile) -> Result<Arc<Survey>> {
        let layers = match &self.whole.atlas {
            Some(atlas) => {
                atlas.open_tile(tile)?.read_without_checking_rest(&[Layer::Survey])?.model.layers
            }
            None => self.whole.map.model.layers.clone(),
        };
        layers.survey.ok_or_else(lacks_survey)
    }

    /// Returns the squares of the tiles that contain the emitter with this key.
    pub fn squares_with(&self, key: u64) -> Result<Vec<Square>> {
        match &self.whole.atlas {
            Some(atlas) => Ok(atlas.entries_of(key)?.iter().map(|entry| entry.square).collect()),
            None => Ok(vec![Square::default()]),
        }
    }
}

pub fn lacks_survey() -> Error {
    Error::Unusable("this is a runtime atlas, without its survey; use the full atlas".to_owned())
}

pub fn index_of_file(map: &Map) -> AtlasIndex {
    AtlasIndex {
        grid: WorldGrid::UNBOUNDED,
        frame: map.model.frame,
        layers: map.model.contents().layers.iter().map(|layer| layer.name().to_owned()).collect(),
        emitters: map.model.emitters.len(),
        pooled: fit::pooled_numbers(&map.model),
        tuning: map.calibration.clone(),
        settings: map.settings().clone(),
        record: String::new(),
        tiles: vec![describe_tile(&map.model, WorldGrid::UNBOUNDED, Square::default())],
    }
}

/// Returns the index entry of a tile, without its margin and its files.
pub fn describe_tile(model: &Model, grid: WorldGrid, square: Square) -> Tile {
    let tile_square = TileSquare::new(grid, square, &model.frame);
    let survey = model.layers.survey.as_deref().expect("a fitted model has its survey");
    let mut tile = Tile { square, newest_trip_ms: fade::newest_trip_ms(survey), ..Tile::default() };
    for at in survey.scans().filter(|at| tile_square.contains(&at.position)) {
        tile.scans += 1;
        tile.scans_off_roads += usize::from(at.arc.is_none());
        tile.readings += at.scan.readings().len();
    }
    tile.period_ms = period_ms(survey.scans().filter_map(|at| at.scan.time_ms));
    let is_inside: Vec<bool> =
        model.grid.points.iter().map(|at| tile_square.contains(at)).collect();
    tile.points = is_inside.iter().filter(|&&is_inside| is_inside).count();
    tile.surveyed_points =
        model.surveyed_points().filter(|(point, _)| is_inside[point.index()]).count();
    let links = model.grid.road_links().iter().filter(|link| is_inside[link.from.index()]);
    tile.road_m = links.fold(0.0, |sum, link| sum + f64::from(link.length_m)).round();
    tile
}

/// Returns the earliest and the latest time.
pub fn period_ms(times_ms: impl Iterator<Item = i64>) -> Option<[i64; 2]> {
    times_ms.map(|ms| [ms; 2]).reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
}
