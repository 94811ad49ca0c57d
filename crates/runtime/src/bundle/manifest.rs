//! The contents of a map file's `manifest.json`, and the check of its format version.

use std::collections::BTreeMap;
use std::path::Path;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::frame::Frame;
use crate::map::{Calibration, Map, Motion, Provenance, Validation};
use crate::settings::Settings;

pub const FORMAT: &str = "radiomap";
pub const FORMAT_VERSION: u32 = 2;

/// Rejects a manifest of a newer format. It takes untyped JSON, because the structure may differ.
pub fn require_supported_version(manifest: &serde_json::Value, path: &Path) -> Result<(), Error> {
    match manifest["format_version"].as_u64() {
        Some(version) if version > FORMAT_VERSION.into() => {
            let problem = format!(
                "the map is newer than this program: it has format version {version}, and \
                 this reads up to {FORMAT_VERSION}. Upgrade radiomap"
            );
            Err(Error::input(path, problem))
        }
        _ => Ok(()),
    }
}

/// The `manifest.json` of a map file.
#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Manifest {
    /// Always `radiomap`.
    pub format: String,
    /// The version of the file format. A reader must reject a version newer than it supports.
    pub format_version: u32,
    /// The program that wrote the file.
    pub writer: String,
    pub frame: Frame,
    pub layers: Vec<String>,
    /// The maximum distance between neighbouring road points, and the lattice spacing off the
    /// roads.
    #[schemars(range(min = 0.1))]
    pub spacing_m: f64,
    /// The minimum RSSI (y_min) of the `lpm` layer.
    pub min_level_dbm: Option<f64>,
    /// The exponent of the `path-loss` layer, shared by all emitters.
    pub path_loss_exponent: Option<f64>,
    /// The width of a Spot in the `spots` layer.
    pub spot_size_m: Option<f64>,
    /// The bandwidth of fingerprint similarity in the `field` layer.
    pub field_bandwidth_m: Option<f64>,
    /// The bandwidth with which the `field` layer smoothed detections, indexed by network.
    pub network_bandwidths_m: Vec<f64>,
    pub motion: Motion,
    #[serde(with = "crate::map::migration")]
    #[schemars(with = "Calibration")]
    pub tuning: Calibration,
    pub settings: Settings,
    // Parsing these two takes much code, and the WebAssembly must stay small.
    #[cfg_attr(feature = "toolchain", serde(flatten))]
    #[cfg_attr(not(feature = "toolchain"), serde(skip))]
    pub provenance: Provenance,
    #[cfg_attr(not(feature = "toolchain"), serde(skip))]
    pub validation: Option<Validation>,
    /// The row count and checksum of each table, by name. Each is stored as `NAME.parquet`.
    pub tables: BTreeMap<String, TableStamp>,
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct TableStamp {
    pub rows: usize,
    /// The SHA-256 of the Parquet file, in hexadecimal.
    pub sha256: String,
}

impl TableStamp {
    pub fn check(&self, name: &str, sha256: &[u8]) -> Result<(), String> {
        let is_intact = crate::text::hex(sha256) == self.sha256;
        if is_intact { Ok(()) } else { Err(format!("table `{name}` fails its checksum")) }
    }
}

impl Manifest {
    /// Builds the manifest of `map`. `tables` is left empty until the tables have been written.
    pub fn of(map: &Map) -> Self {
        Self {
            format: FORMAT.to_owned(),
            format_version: FORMAT_VERSION,
            writer: format!("radiomap {}", env!("CARGO_PKG_VERSION")),
            frame: map.model.frame,
            layers: map.layer_names(),
            spacing_m: map.model.grid.spacing_m,
            min_level_dbm: map.model.layers.lpm.as_deref().map(|lpm| lpm.min_level_dbm),
            path_loss_exponent: map.model.layers.path_loss.as_deref().map(|model| model.exponent),
            spot_size_m: map.model.layers.spots.as_deref().map(|spots| spots.size_m),
            field_bandwidth_m: map.model.layers.field.as_deref().map(|field| field.bandwidth_m),
            network_bandwidths_m: map
                .model
                .layers
                .field
                .iter()
                .flat_map(|field| field.network_bandwidths_m.clone())
                .collect(),
            motion: map.model.motion,
            tuning: map.calibration.clone(),
            settings: map.settings().clone(),
            provenance: map.record.provenance.clone(),
            validation: map.record.validation.clone(),
            tables: BTreeMap::new(),
        }
    }

    pub fn has(&self, layer: &str) -> bool {
        self.layers.iter().any(|name| name == layer)
    }
}
