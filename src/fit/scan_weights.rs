//! How much each scan of a survey counts in the `field` layer.

use rustc_hash::FxHashMap;

use crate::survey::{PointId, Survey, SurveyScan};

/// n scans of one trip at one point count as n to the power of one minus this.
const REPEAT_DISCOUNT: f32 = 0.7;
const DOUBTFUL_WEIGHT: f32 = 0.25;

/// A scan and its weight.
pub type Weighted<'a> = (&'a SurveyScan, f32);

/// The scans that heard anything.
pub fn weights(survey: &Survey) -> impl Iterator<Item = Weighted<'_>> {
    survey.trips.iter().flat_map(|trip| {
        let mut repeats: FxHashMap<PointId, f32> = FxHashMap::default();
        trip.scans.iter().for_each(|at| *repeats.entry(at.point).or_default() += 1.0);
        let trust =
            |at: &SurveyScan| if at.is_doubtful || at.is_outdated { DOUBTFUL_WEIGHT } else { 1.0 };
        let useful = trip.scans.iter().filter(|at| !at.scan.readings().is_empty());
        useful.map(move |at| (at, repeats[&at.point].powf(-REPEAT_DISCOUNT) * trust(at)))
    })
}
