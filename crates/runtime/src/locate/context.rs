//! The model, calibration and shared tables from which an engine constructs its locators.

use std::sync::Arc;

use crate::collections::memo::Memo;
use crate::map::{Calibration, Model};
use crate::settings::Settings;
use crate::spatial::PlaceIndex;
use crate::walkable::LikelyArea;

pub struct LocatorContext {
    pub model: Model,
    pub calibration: Calibration,
    /// The settings used for locating, which may differ from those of the calibration.
    pub settings: Settings,
    /// Tables that several locators share, each built on first use. None depends on the
    /// calibration.
    pub tables: Arc<Memo>,
    /// Shared tables that depend on the calibration.
    pub tuned_tables: Memo,
}

impl LocatorContext {
    pub fn likely_area(&self) -> Option<Arc<LikelyArea>> {
        self.tables.try_get("likely area", || self.model.likely_area())
    }

    pub fn point_index(&self) -> Arc<PlaceIndex> {
        self.tables.get("points", || PlaceIndex::new(self.model.grid.points.iter().copied()))
    }
}
