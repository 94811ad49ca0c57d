//! The receiver's clock, in metres: equations (32) to (34) of Richter and Toledano-Ayala.

use std::f64::consts::PI;

use nalgebra::{Matrix2, Vector2};

use super::{Gaussian, LIGHT_MPS};

/// The Allan coefficients h0, h-1 and h-2 of a temperature-compensated crystal.
const ALLAN: [f64; 3] = [2e-19, 7e-21, 2e-20];
/// The jump threshold in standard deviations. It is low as a false alarm costs only one offset.
const JUMP_DEVIATIONS: f64 = 4.0;

/// Distinguishes a jump in the clock offset from a wrong drift estimate.
#[derive(Clone, Copy, Default)]
pub struct ClockJumpDetector {
    jumps_in_a_row: u32,
}

impl ClockJumpDetector {
    /// Returns how many states to reset: 0, 1 (the offset) or 2 (the offset and the drift).
    pub fn states_to_reset(&mut self, innovation: Gaussian, is_announced: bool) -> usize {
        let is_jump = is_announced || is_jump(innovation);
        self.jumps_in_a_row = if is_jump { (self.jumps_in_a_row + 1).min(2) } else { 0 };
        self.jumps_in_a_row as usize
    }
}

fn is_jump(innovation: Gaussian) -> bool {
    innovation.mean_m.abs() > JUMP_DEVIATIONS * innovation.variance_m2.sqrt()
}

/// A Kalman filter on the offsets solved in each epoch, to predict them when they cannot be solved.
#[derive(Clone, Copy)]
pub struct Clock {
    /// The offset and the drift.
    mean: Vector2<f64>,
    covariance: Matrix2<f64>,
    jumps: ClockJumpDetector,
}

impl Default for Clock {
    fn default() -> Self {
        let covariance = Matrix2::from_diagonal(&Self::UNKNOWN.into());
        Self { mean: Vector2::zeros(), covariance, jumps: ClockJumpDetector::default() }
    }
}

impl Clock {
    /// The variances of an offset just after a jump, and of a crystal's drift of 10 ppm.
    pub const UNKNOWN: [f64; 2] = [1e8, 1e7];

    /// Returns the transition matrix and process noise of offset and drift over `t` seconds. As
    /// printed, (33) ends in 0, which would discard the drift.
    pub fn step(t: f64) -> (Matrix2<f64>, Matrix2<f64>) {
        let [white, flicker, walk] = ALLAN.map(|h| h * LIGHT_MPS * LIGHT_MPS);
        let walk = PI * PI * walk;
        let offset = white / 2.0 * t + 2.0 * flicker * t * t + 2.0 / 3.0 * walk * t.powi(3);
        let cross = flicker * t + walk * t * t;
        let drift = white / (2.0 * t.max(1e-3)) + 4.0 * flicker + 8.0 / 3.0 * walk * t;
        (Matrix2::new(1.0, t, 0.0, 1.0), Matrix2::new(offset, cross, cross, drift))
    }

    pub fn advance(&mut self, seconds: f64) {
        let (transition, noise) = Self::step(seconds);
        self.mean = transition * self.mean;
        self.covariance = transition * self.covariance * transition.transpose() + noise;
    }

    fn innovation(&self, offset: Gaussian) -> Gaussian {
        Gaussian {
            mean_m: offset.mean_m - self.mean.x,
            variance_m2: offset.variance_m2 + self.covariance.m11,
        }
    }

    pub fn observe(&mut self, offset: Gaussian, was_reset: bool) {
        for state in 0..self.jumps.states_to_reset(self.innovation(offset), was_reset) {
            self.mean.x = offset.mean_m;
            (self.covariance.m12, self.covariance.m21) = (0.0, 0.0);
            self.covariance[(state, state)] = Self::UNKNOWN[state];
        }
        let innovation = self.innovation(offset);
        let gain = self.covariance.column(0) / innovation.variance_m2;
        self.mean += gain * innovation.mean_m;
        self.covariance -= gain * gain.transpose() * innovation.variance_m2;
    }

    /// Returns the predicted offset, or `None` if it is too uncertain or `rough` reveals a jump.
    pub fn forecast(&mut self, rough: Gaussian, was_reset: bool) -> Option<Gaussian> {
        if was_reset || is_jump(self.innovation(rough)) {
            *self = Self::default();
        }
        let variance_m2 = self.covariance.m11;
        (variance_m2 < 1e6).then_some(Gaussian { mean_m: self.mean.x, variance_m2 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected values for one second are (1e-19 + 1.4e-20 + 1.316e-19) c^2, (7e-21 +
    /// 1.974e-19) c^2 and (1e-19 + 2.8e-20 + 5.264e-19) c^2.
    #[test]
    fn the_process_noise_matches_equation_34_in_metres() {
        assert!(
            (Clock::step(1.0).1 - Matrix2::new(0.02207, 0.01837, 0.01837, 0.05881)).amax() < 1e-5
        );
    }

    #[test]
    fn an_observed_jump_keeps_the_drift_and_an_unobserved_jump_cancels_the_forecast() {
        let offset = |t: f64| Gaussian {
            mean_m: 2e6 + 150.0 * t + if t < 20.0 { 0.0 } else { 299_792.458 },
            variance_m2: 9.0,
        };
        let mut clock = Clock::default();
        for t in 0..=20 {
            clock.observe(offset(f64::from(t)), false);
            clock.advance(1.0);
        }
        let forecast = clock.forecast(offset(21.0), false).unwrap();
        assert!((forecast.mean_m - offset(21.0).mean_m).abs() < 0.1 && forecast.variance_m2 < 12.0);
        assert_eq!(clock.forecast(offset(19.0), false), None);
    }
}
