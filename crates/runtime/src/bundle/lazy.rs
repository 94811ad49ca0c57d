//! A map whose layers are read when they are first needed.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::MapFile;
use crate::error::Result;
use crate::frame::Anchor;
use crate::map::{Layer, Map};

/// Keeps its file open, so it still reads the same map after the file is replaced on disk.
pub struct LazyMap {
    pub file: MapFile,
    /// The map with the layers that have been read so far.
    partial: Mutex<Arc<Map>>,
    whole: OnceLock<Arc<Map>>,
}

impl LazyMap {
    pub fn new(file: MapFile) -> Self {
        Self { partial: Mutex::new(Arc::new(file.map.clone())), file, whole: OnceLock::new() }
    }

    /// Georeferences a site plan at `origin`, unless the map already has an anchor.
    pub fn tied_to(mut self, origin: Option<Anchor>) -> Self {
        let anchor = &mut self.file.map.model.frame.anchor;
        *anchor = anchor.or(origin);
        self.file.contents.is_on_earth = anchor.is_some();
        Self::new(self.file)
    }

    /// Returns the map with at least the `wanted` layers that the file contains.
    pub fn with_layers(&self, wanted: &[Layer]) -> Result<Arc<Map>> {
        let loaded = self.partial().clone();
        let mut missing = self.file.contents.layers.clone();
        missing.retain(|&layer| wanted.contains(&layer) && !loaded.model.layers.has(layer));
        if missing.is_empty() {
            return Ok(loaded);
        }
        // Hold no lock while reading: rayon could run another caller on this thread and deadlock.
        let read = self.file.layers(&missing)?;
        let mut partial = self.partial();
        Arc::make_mut(&mut partial).model.layers.add_missing(read);
        Ok(partial.clone())
    }

    pub fn whole(&self) -> Result<Arc<Map>> {
        if let Some(whole) = self.whole.get() {
            return Ok(whole.clone());
        }
        let map =
            Map { record: self.file.record()?, ..Map::clone(&*self.with_layers(Layer::ALL)?) };
        Ok(self.whole.get_or_init(|| Arc::new(map)).clone())
    }

    fn partial(&self) -> MutexGuard<'_, Arc<Map>> {
        self.partial.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Debug for LazyMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LazyMap").field("path", &self.file.path).finish_non_exhaustive()
    }
}
