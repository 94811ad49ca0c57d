//! The named terms of a scan's log likelihood, and their weights.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The number of terms.
pub const TERMS: usize = 8;
/// A stored list has at least this many weights. Those missing from its end are zero.
const MIN_STORED_TERMS: usize = 6;

/// One value for each term of the log likelihood.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms<T> {
    /// How well the RSSI matches the prediction.
    pub levels: T,
    /// The probability of detecting the emitters that were heard.
    pub detections: T,
    /// The probability of the serving cell.
    pub serving: T,
    /// The probability of missing the emitters that were not heard.
    pub non_detections: T,
    /// The similarity to the survey's scans.
    pub similarity: T,
    /// The prior from how often the survey passed a place.
    pub traffic: T,
    /// The similarity with more weight on rarely heard emitters.
    pub rare_similarity: T,
    /// Whether the place is within the range of each rarely heard emitter.
    pub coverage: T,
}

pub type Weights = Terms<f32>;

impl<T> Terms<T> {
    /// Takes the values in the order of [`Terms::each_ref`].
    #[rustfmt::skip]
    pub fn from_array(values: [T; TERMS]) -> Self {
        let [levels, detections, serving, non_detections, similarity, traffic, rare_similarity, coverage] = values;
        Self { levels, detections, serving, non_detections, similarity, traffic, rare_similarity, coverage }
    }

    /// Returns the values in the order in which maps store them and optimisers index them.
    #[rustfmt::skip]
    pub fn each_ref(&self) -> [&T; TERMS] {
        let Self { levels, detections, serving, non_detections, similarity, traffic, rare_similarity, coverage } = self;
        [levels, detections, serving, non_detections, similarity, traffic, rare_similarity, coverage]
    }
}

impl Weights {
    pub fn ones() -> Self {
        Self::from_array([1.0; TERMS])
    }

    /// Multiplies each weight by the factor of its term.
    pub fn scaled_by(self, factors: Self) -> Self {
        let (weights, factors) = (self.each_ref(), factors.each_ref());
        Self::from_array(std::array::from_fn(|term| weights[term] * factors[term]))
    }
}

impl Serialize for Weights {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let weights = self.each_ref();
        let is_short = weights[MIN_STORED_TERMS..].iter().all(|&&weight| weight == 0.0);
        to.collect_seq(&weights[..if is_short { MIN_STORED_TERMS } else { TERMS }])
    }
}

impl<'de> Deserialize<'de> for Weights {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let listed = Vec::<f32>::deserialize(from)?;
        if !(MIN_STORED_TERMS..=TERMS).contains(&listed.len()) {
            return Err(D::Error::invalid_length(listed.len(), &"6 to 8 weights"));
        }
        Ok(Self::from_array(std::array::from_fn(|term| listed.get(term).copied().unwrap_or(0.0))))
    }
}
