//! Predicts the receiver's clock offset, for filters that solve for it independently in each epoch.
//!
//! Each satellite system adds one unknown clock offset, so a fix needs one more satellite for it.
//! When an epoch has too few satellites, the offset predicted from earlier epochs is added as a
//! pseudo-measurement.

use nalgebra::{Vector2, Vector3};

use crate::gnss::{Clock, CorrectedEpoch, Gaussian, Range};
use crate::survey::TIME_SCALES;

#[derive(Clone, Default)]
pub struct ClockFilters([Clock; TIME_SCALES]);

impl ClockFilters {
    /// Advances the clocks, and adds their predictions to an epoch that has too few satellites.
    /// Call it once per epoch. `place_m` is the estimated position, and `spread_m` its uncertainty.
    pub fn add_forecasts(
        &mut self,
        corrected: &mut CorrectedEpoch,
        place_m: Vector2<f64>,
        height: Gaussian,
        spread_m: f64,
    ) {
        self.0.iter_mut().for_each(|clock| clock.advance(corrected.since_s));
        if corrected.is_solvable() {
            return;
        }
        let solved = corrected.fit_at(place_m, height).clocks;
        for (time_scale, (clock, solved)) in self.0.iter_mut().zip(solved).enumerate() {
            let Some(mut rough) = solved else { continue };
            rough.variance_m2 += spread_m * spread_m;
            corrected.ranges.extend(clock.forecast(rough, corrected.clock_was_reset).map(
                |offset| Range {
                    time_scale,
                    excess_m: offset.mean_m,
                    gradient: Vector3::zeros(),
                    variance_m2: offset.variance_m2,
                },
            ));
        }
    }

    /// Updates the filters with the offsets solved in this epoch. The epoch must be solvable
    /// without predictions, or a filter would use its own prediction as a measurement.
    pub fn learn(
        &mut self,
        corrected: &CorrectedEpoch,
        place_m: Vector2<f64>,
        height: Gaussian,
        spread_m: f64,
    ) {
        for (clock, solved) in self.0.iter_mut().zip(corrected.fit_at(place_m, height).clocks) {
            if let Some(mut offset) = solved {
                offset.variance_m2 += spread_m * spread_m / 4.0;
                clock.observe(offset, corrected.clock_was_reset);
            }
        }
    }
}
