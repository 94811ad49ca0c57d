//! `manifest.json`.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::frame::Frame;
use crate::map::{Layer, Motion, Provenance, RadioMap, Tuning, Validation};
use crate::settings::Settings;

pub const FORMAT: &str = "radiomap";
pub const FORMAT_VERSION: u32 = 1;

/// The `manifest.json` of a map file.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Manifest {
    /// Always `radiomap`.
    pub format: String,
    /// A reader must refuse a version above its own.
    pub format_version: u32,
    /// The program that wrote the file.
    pub writer: String,
    pub frame: Frame,
    pub layers: Vec<String>,
    /// The greatest distance between neighbouring road points, and the lattice size off the roads.
    #[schemars(range(min = 0.1))]
    pub spacing_m: f64,
    /// y_min of the `lpm` layer.
    pub min_level_dbm: Option<f64>,
    /// The one exponent of the `path-loss` layer.
    pub path_loss_exponent: Option<f64>,
    /// The width of a Spot in the `spots` layer.
    pub spot_size_m: Option<f64>,
    /// The bandwidth of likeness in the `field` layer.
    pub field_bandwidth_m: Option<f64>,
    /// By network: the bandwidth over which the `field` layer has smoothed its detections.
    pub network_bandwidths_m: Vec<f64>,
    pub motion: Motion,
    pub tuning: Tuning,
    pub settings: Settings,
    #[serde(flatten)]
    pub provenance: Provenance,
    pub validation: Option<Validation>,
    /// By name; each is stored as `NAME.parquet`.
    pub tables: BTreeMap<String, TableStamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct TableStamp {
    pub rows: usize,
    /// Of the Parquet file's bytes.
    pub sha256: String,
}

impl Manifest {
    /// All but the tables, which are known once they are written.
    pub fn of(map: &RadioMap) -> Self {
        Self {
            format: FORMAT.to_owned(),
            format_version: FORMAT_VERSION,
            writer: format!("radiomap {}", env!("CARGO_PKG_VERSION")),
            frame: map.frame,
            layers: map.layer_names(),
            spacing_m: map.grid.spacing_m,
            min_level_dbm: map.lpm.as_ref().map(|lpm| lpm.min_level_dbm),
            path_loss_exponent: map.path_loss.as_ref().map(|model| model.exponent),
            spot_size_m: map.spots.as_ref().map(|spots| spots.size_m),
            field_bandwidth_m: map.field.as_ref().map(|field| field.bandwidth_m),
            network_bandwidths_m: map
                .field
                .iter()
                .flat_map(|field| field.network_bandwidths_m.clone())
                .collect(),
            motion: map.motion,
            tuning: map.tuning.clone(),
            settings: map.settings.clone(),
            provenance: map.provenance.clone(),
            validation: map.validation.clone(),
            tables: BTreeMap::new(),
        }
    }

    pub fn has(&self, layer: Layer) -> bool {
        self.layers.iter().any(|name| name == layer.name())
    }
}
