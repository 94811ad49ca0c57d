//! The data of each layer. Unless noted, `Rows` has one row per emitter, sorted by point.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::collections::rows::Rows;
use crate::frame::Position;
use crate::survey::{EmitterId, PointId};

/// The local power map: the mean RSSI of each emitter at each point where it was heard.
#[derive(Debug, PartialEq)]
pub struct Lpm {
    /// The threshold y_min. Weaker means are omitted.
    pub min_level_dbm: f64,
    pub levels: Rows<Level>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    pub point: PointId,
    pub mean_dbm: f32,
}

/// The distribution of each emitter's RSSI at each point.
#[derive(Debug, PartialEq)]
pub struct Histograms {
    pub moments: Rows<Moments>,
    /// One row per item of `moments`, sorted by RSSI.
    pub bins: Rows<Bin>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moments {
    pub point: PointId,
    pub count: u32,
    pub mean_dbm: f32,
    /// The sample variance; zero for a single reading.
    pub variance_db2: f32,
}

/// The readings that round to one whole dBm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Bin {
    pub level_dbm: i16,
    pub count: u32,
}

impl Bin {
    /// Returns the histogram of these RSSI values.
    pub fn tally(levels_dbm: impl IntoIterator<Item = f32>) -> Vec<Self> {
        let mut levels: Vec<f32> = levels_dbm.into_iter().collect();
        levels.sort_unstable_by(f32::total_cmp);
        Self::of_sorted(&levels, |level| *level).collect()
    }

    /// Returns the histogram of readings that are already sorted by RSSI.
    pub fn of_sorted<T>(readings: &[T], level_dbm: fn(&T) -> f32) -> impl Iterator<Item = Self> {
        let rounded = move |reading: &T| level_dbm(reading).round() as i16;
        let runs = readings.chunk_by(move |a, b| rounded(a) == rounded(b));
        runs.map(move |equal| Self { level_dbm: rounded(&equal[0]), count: equal.len() as u32 })
    }
}

/// Returns the variance of readings about the mean of their point, pooled over all of `moments`.
pub fn pooled_variance_db2(moments: &[Moments]) -> Option<f64> {
    let freedom = |moments: &Moments| f64::from(moments.count.saturating_sub(1));
    let total: f64 = moments.iter().map(freedom).sum();
    let squares: f64 = moments.iter().map(|m| freedom(m) * f64::from(m.variance_db2)).sum();
    (total > 0.0).then(|| squares / total)
}

/// The Okumura-Hata model, in which RSSI falls with the logarithm of the distance.
#[derive(Debug, PartialEq)]
pub struct PathLoss {
    pub exponent: f64,
    /// The fitted source of each emitter, or `None` for an emitter without RSSI.
    pub sources: Vec<Option<Transmitter>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Transmitter {
    pub position: Position,
    pub is_estimated: bool,
    /// The RSSI at one metre.
    pub power_dbm: f64,
    pub variance_db2: f64,
    /// The distance to the farthest point at which the emitter was heard.
    pub range_m: f64,
}

/// Returns ten times the logarithm of the distance, which is clamped to at least one metre.
pub fn distance_db(source: &Position, at: &Position) -> f64 {
    10.0 * source.radio_distance_m(at).max(1.0).log10()
}

impl PathLoss {
    pub fn level_dbm(&self, source: &Transmitter, at: &Position) -> f64 {
        source.power_dbm - self.exponent * distance_db(&source.position, at)
    }
}

/// The states and matrices of the Cell-ID hidden Markov model.
#[derive(Debug, PartialEq)]
pub struct Spots {
    pub size_m: f64,
    pub spots: Vec<Spot>,
    /// The Spot that contains each point, if any.
    pub spot_of: Vec<Option<u32>>,
    /// The matrix H: the fraction of a Spot's scans that heard the emitter.
    pub detections: Rows<SpotShare>,
    /// One row per Spot, with the probabilities of staying and of moving to each neighbour.
    pub transitions: Rows<SpotShare>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    pub centre: Position,
    /// The probability of moving to any one Spot that its row of `transitions` does not list.
    pub floor_probability: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct SpotShare {
    pub spot: u32,
    pub probability: f64,
}

/// A Gaussian process for each emitter, predicted at the points within its reach.
#[derive(Debug, PartialEq)]
pub struct Gp {
    /// The model of each emitter, or `None` for an emitter without RSSI.
    pub models: Vec<Option<GpModel>>,
    pub predictions: Rows<Prediction>,
}

/// A Matérn 3/2 kernel and its noise.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Hyperparameters {
    pub signal_db: f64,
    pub length_m: f64,
    pub noise_db: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct GpModel {
    pub hyperparameters: Hyperparameters,
    /// Whether the emitter has too few readings and uses the pooled hyperparameters of its radio.
    pub is_pooled: bool,
    /// The constant mean, to which predictions return far from the readings.
    pub mean_dbm: f64,
    /// The variance of one scan about the true mean RSSI at its point.
    pub scan_variance_db2: f64,
    pub training_points: u32,
    pub ln_marginal_likelihood: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Prediction {
    pub point: PointId,
    pub mean_dbm: f32,
    /// The variance of the true mean RSSI, which excludes `scan_variance_db2`.
    pub variance_db2: f32,
}

/// Counts of how often an emitter had each rank in a point's scans, and which emitter preceded it.
#[derive(Debug, PartialEq)]
pub struct Ranks {
    pub counts: Rows<RankCount>,
}

/// A measurement report holds the serving cell and six neighbours.
pub const MAX_RANKS: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RankCount {
    pub point: PointId,
    /// The rank within the scan, which is zero for the serving cell.
    pub rank: u8,
    pub previous: Option<EmitterId>,
    pub count: u32,
}
