//! A least-recently-used cache of the tiles in memory.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::stored::StoredAtlas;
use crate::error::Result;
use crate::locate::{LocatorSpec, ModelEngine, Registry};
use crate::map::{Layer, Model};
use crate::parallel;
use crate::settings::Settings;
use crate::survey::Sensors;

pub struct TileCache {
    registry: Registry,
    pub atlas: Arc<StoredAtlas>,
    /// Each tile is loaded with the layers that these locators need, plus `other_layers`.
    pub locators: Vec<&'static LocatorSpec>,
    pub measured: Sensors,
    other_layers: &'static [Layer],
    settings: Settings,
    /// The cached tiles, with the most recently used last.
    loaded: Mutex<Vec<Loaded>>,
    loading: Mutex<()>,
}

struct Loaded {
    tile: usize,
    engine: ModelEngine,
    bytes: usize,
}

impl TileCache {
    pub fn new(
        registry: Registry,
        atlas: Arc<StoredAtlas>,
        locators: &[&'static LocatorSpec],
        measured: Sensors,
        settings: &Settings,
    ) -> Self {
        Self {
            registry,
            atlas,
            locators: locators.to_vec(),
            measured,
            other_layers: &[],
            settings: settings.clone(),
            loaded: Mutex::default(),
            loading: Mutex::default(),
        }
    }

    pub fn also_reading(self, other_layers: &'static [Layer]) -> Self {
        Self { other_layers, ..self }
    }

    /// Returns the tile's engine, loading it if necessary. The engine stays usable after eviction.
    pub fn engine(&self, tile: usize) -> Result<ModelEngine> {
        if let Some(engine) = self.find(tile) {
            return Ok(engine);
        }
        // Rayon threads skip the lock: loading uses rayon, which could run another caller on the
        // thread that holds it.
        let _guard = parallel::current_thread_index().is_none().then(|| self.loading.lock());
        if let Some(engine) = self.find(tile) {
            return Ok(engine);
        }
        let file = self.atlas.open_tile(&self.atlas.index.tiles[tile])?;
        let (contents, calibration) = (file.contents.clone(), &file.map.calibration);
        let needed =
            self.registry.candidates(&self.locators, &contents, calibration, self.measured);
        let mut layers = self.registry.layers_of(needed, &self.settings);
        layers.extend(self.other_layers);
        let map = file.read_without_checking_rest(&layers)?;
        let engine = ModelEngine::new(self.registry, &map.model, &map.calibration, &self.settings);
        let engine = ModelEngine { contents: Arc::new(contents), ..engine };
        self.insert(Loaded { tile, engine: engine.clone(), bytes: approximate_bytes(&map.model) });
        Ok(engine)
    }

    fn find(&self, tile: usize) -> Option<ModelEngine> {
        let mut loaded = self.loaded();
        let place = loaded.iter().rposition(|entry| entry.tile == tile)?;
        loaded[place..].rotate_left(1);
        loaded.last().map(|entry| entry.engine.clone())
    }

    fn insert(&self, new: Loaded) {
        let mut loaded = self.loaded();
        loaded.retain(|entry| entry.tile != new.tile);
        let mut bytes = new.bytes + loaded.iter().map(|entry| entry.bytes).sum::<usize>();
        let mut evicted = Vec::new();
        while bytes / 1_000_000 >= self.settings.atlas.memory_mb && !loaded.is_empty() {
            bytes -= loaded[0].bytes;
            evicted.push(loaded.remove(0));
        }
        loaded.push(new);
        // Freeing a tile takes too long to hold the lock for.
        drop(loaded);
    }

    fn loaded(&self) -> MutexGuard<'_, Vec<Loaded>> {
        self.loaded.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Estimates the model's memory use, including the tables that the locators derive from it.
fn approximate_bytes(model: &Model) -> usize {
    let layers = &model.layers;
    let field_bytes = |field: &Arc<crate::map::SignalModel>| {
        48 * field.forecasts.items().len() + 8 * field.strengths.items().len()
    };
    400 * model.grid.points.len()
        + 400 * model.emitters.len()
        + layers.field.as_ref().map_or(0, field_bytes)
        + layers.survey.as_ref().map_or(0, |survey| 40 * survey.reading_count())
        + layers.histograms.as_ref().map_or(0, |histograms| 48 * histograms.moments.items().len())
        + layers.lpm.as_ref().map_or(0, |lpm| 16 * lpm.levels.items().len())
        + layers.gp.as_ref().map_or(0, |gp| 24 * gp.predictions.items().len())
        + layers.ranks.as_ref().map_or(0, |ranks| 32 * ranks.counts.items().len())
}
