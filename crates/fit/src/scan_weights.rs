//! Computes the weight of each survey scan in the `field` layer.

use runtime::survey::{PointId, Survey, SurveyScan};
use rustc_hash::FxHashMap;

/// The n scans of one trip at one point have a total weight of n^(1 - `REPEAT_DISCOUNT`).
const REPEAT_DISCOUNT: f32 = 0.7;
const DOUBTFUL_WEIGHT: f32 = 0.25;

/// A scan and its weight.
pub type Weighted<'a> = (&'a SurveyScan, f32);

/// Returns the non-empty scans with their weights.
pub fn weights(survey: &Survey) -> impl Iterator<Item = Weighted<'_>> {
    survey.trips.iter().flat_map(|trip| {
        let mut repeats: FxHashMap<PointId, f32> = FxHashMap::default();
        trip.scans.iter().for_each(|at| *repeats.entry(at.point).or_default() += 1.0);
        let reliability =
            |at: &SurveyScan| if at.is_doubtful || at.is_outdated { DOUBTFUL_WEIGHT } else { 1.0 };
        let non_empty = trip.scans.iter().filter(|at| !at.scan.readings().is_empty());
        non_empty.map(move |at| (at, repeats[&at.point].powf(-REPEAT_DISCOUNT) * reliability(at)))
    })
}
