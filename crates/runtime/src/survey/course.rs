//! Infers how a survey was recorded from its positions, for surveys without timestamps.

use super::{Survey, Trip};

const MAX_BUILDING_DIAGONAL_M: f64 = 300.0;

impl Survey {
    pub fn may_be_indoors(&self) -> bool {
        self.frame.has_floors || self.diagonal_m() < MAX_BUILDING_DIAGONAL_M
    }
}

impl Trip {
    /// Returns the straight-line distances between scans 0, `steps`, 2 × `steps`, and so on.
    pub fn spans_m(&self, steps: usize) -> impl Iterator<Item = f64> {
        let windows = self.scans.windows(steps + 1).step_by(steps);
        windows.map(move |window| window[0].position.horizontal_m(&window[steps].position))
    }

    /// Whether the scans are in order of travel. In a random order, five steps would span no more
    /// distance than one step.
    pub fn is_in_travel_order(&self) -> bool {
        const MIN_STRAIGHTNESS: f64 = 0.6;
        self.spans_m(5).sum::<f64>() > MIN_STRAIGHTNESS * self.spans_m(1).sum::<f64>()
    }
}
