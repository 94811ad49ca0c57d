//! The data types of a map. `fit` makes its model, `tune` its calibration, and `bundle` stores it.

mod atlas;
mod calibration;
mod cut;
mod errors;
mod field;
mod layers;
mod left_out;
pub(crate) mod migration;
mod model;
mod motion;
mod passes;
mod pooled;
mod ranges;
mod record;
mod scale;
mod signal_figures;
mod terms;
mod tuning;
mod validation;

pub use atlas::{AtlasIndex, Tile};
pub use calibration::*;
pub use cut::Selection;
pub use errors::*;
pub use field::*;
pub use layers::*;
pub use left_out::LeftOut;
pub use model::*;
pub use motion::*;
pub use passes::Passes;
pub use pooled::{PooledNetwork, PooledNumbers};
pub use ranges::*;
pub use record::*;
pub use scale::Scale;
pub use signal_figures::*;
pub use terms::{TERMS, Terms, Weights};
pub use tuning::*;
pub use validation::*;

use crate::settings::Settings;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Map {
    pub model: Model,
    pub calibration: Calibration,
    pub record: Record,
}

impl Map {
    /// Returns the settings that the map was built with.
    pub fn settings(&self) -> &Settings {
        &self.calibration.settings
    }

    /// Returns the map's settings without those that applied only to its build: the folds, the
    /// validated locators and strict reading.
    pub fn settings_for_a_job(&self) -> Settings {
        let mut settings = Settings { validation: Default::default(), ..self.settings().clone() };
        settings.ingest.strict = false;
        settings
    }

    /// Returns the layer names as the manifest lists them, including the record's `errors`.
    pub fn layer_names(&self) -> Vec<String> {
        let names = self.model.contents().layers.into_iter().map(Layer::name);
        names.chain(self.record.errors.as_ref().map(|_| ERRORS_LAYER)).map(str::to_owned).collect()
    }
}
