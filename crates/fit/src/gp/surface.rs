//! Rebuilds an emitter's stored Gaussian process, to predict at any position within its reach.

use runtime::frame::{Extent, Position};
use runtime::map::{Hyperparameters, Map};

use super::regression::Regression;
use super::training::Training;

pub struct Surface {
    training: Training,
    hyperparameters: Hyperparameters,
    reach_m: f64,
}

impl Surface {
    /// Returns `None` if the map lacks the emitter's process or the histograms it was fitted to.
    pub fn of(map: &Map, emitter: usize) -> Option<Self> {
        let hyperparameters = map.model.layers.gp.as_deref()?.models[emitter]?.hyperparameters;
        let moments = map.model.layers.histograms.as_deref()?.moments.row(emitter);
        let training =
            Training::new(moments, &map.model.grid, map.settings().gp.max_training_points);
        Some(Self {
            reach_m: training.reach_m(hyperparameters.length_m),
            training,
            hyperparameters,
        })
    }

    pub fn extent(&self) -> Option<Extent> {
        Some(Extent::of(self.training.places.iter().copied())?.padded(self.reach_m))
    }

    pub fn reaches(&self, at: &Position) -> bool {
        self.training.places.iter().any(|place| place.radio_distance_m(at) <= self.reach_m)
    }

    /// Returns the mean and the variance of the noise-free RSSI at each position.
    pub fn predict(&self, places: &[Position]) -> Option<Vec<(f64, f64)>> {
        Some(Regression::new(&self.training, self.hyperparameters)?.predict(places))
    }
}
