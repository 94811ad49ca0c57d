//! What a survey's positions tell of how it was made, where it has no times.

use super::{Survey, Trip};

const LARGEST_BUILDING_M: f64 = 300.0;

impl Survey {
    pub fn may_be_indoors(&self) -> bool {
        self.frame.has_floors || self.diagonal_m() < LARGEST_BUILDING_M
    }
}

impl Trip {
    /// The straight distances from each `steps`th scan to the next such.
    pub fn spans_m(&self, steps: usize) -> impl Iterator<Item = f64> {
        let windows = self.scans.windows(steps + 1).step_by(steps);
        windows.map(move |window| window[0].position.horizontal_m(&window[steps].position))
    }

    /// Whether its scans are in the order of a journey. In a random order, five steps would span no
    /// more than one.
    pub fn moves_on(&self) -> bool {
        const LEAST_STRAIGHTNESS: f64 = 0.6;
        self.spans_m(5).sum::<f64>() > LEAST_STRAIGHTNESS * self.spans_m(1).sum::<f64>()
    }
}
