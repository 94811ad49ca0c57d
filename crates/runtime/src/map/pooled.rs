//! The parameters that all tiles of an atlas share.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Hyperparameters, Motion};
use crate::survey::Emitter;

/// Parameters fitted on a sample of the survey. A tile fits only those that are missing here.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PooledNumbers {
    pub spacing_m: f64,
    /// The diagonal of the bounding box of the sample's surveyed points.
    pub diagonal_m: f64,
    pub motion: Motion,
    /// The networks, most often heard first.
    pub networks: Vec<PooledNetwork>,
    /// The fallback hyperparameters of each radio, for emitters with too few readings to fit them.
    pub hyperparameters: BTreeMap<String, Hyperparameters>,
    pub path_loss_exponent: Option<f64>,
    pub min_level_dbm: Option<f64>,
    pub spot_size_m: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct PooledNetwork {
    pub radio: String,
    /// The operator as `MCC-MNC`, if the cell identities contain it.
    pub operator: Option<String>,
    pub bandwidth_m: f64,
    pub weakest_dbm: f32,
}

impl PooledNumbers {
    /// Returns the emitter's network, or else the most often heard network of its radio.
    pub fn network_of(&self, emitter: &Emitter) -> Option<&PooledNetwork> {
        let same_radio = || self.networks.iter().filter(|network| network.radio == emitter.radio);
        same_radio()
            .find(|network| network.operator.as_deref() == emitter.operator())
            .or(same_radio().next())
    }
}
