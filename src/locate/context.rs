//! What every locator of one engine is made from.

use std::sync::Arc;

use crate::map::{Calibration, Model};
use crate::settings::Settings;
use crate::spatial::PlaceIndex;
use crate::support::memo::Memo;

pub struct LocatorContext {
    pub model: Model,
    pub calibration: Calibration,
    /// Those to locate with, which may differ from the calibration's.
    pub settings: Settings,
    /// What several locators share, each prepared when it is first needed. None depends on the
    /// calibration.
    pub tables: Arc<Memo>,
    /// Shared tables that depend on the calibration.
    pub tuned_tables: Memo,
}

impl LocatorContext {
    pub fn point_index(&self) -> Arc<PlaceIndex> {
        self.tables.get("points", || PlaceIndex::new(self.model.grid.points.iter().copied()))
    }
}
