//! The receiver's motion model: an Ornstein-Uhlenbeck (Langevin) velocity, as in equations (18) and
//! (19) of the GP fusion paper that `docs/locators.md` cites.
//!
//! The paper's discretisation holds only for its step of one second. Here epochs and scans come at
//! any time, so the process is integrated exactly. The paper's velocity decorrelates within that
//! second; ours has the time constant `correlation_time_s`. The height is a random walk.

use nalgebra::Matrix2;

use crate::map::Model;
use crate::settings::{GnssSettings, Movement};

#[derive(Clone, Copy, Debug)]
pub struct VelocityModel {
    /// The root-mean-square speed along one axis.
    pub speed_mps: f64,
    pub correlation_time_s: f64,
    pub climb_m2_per_s: f64,
}

impl VelocityModel {
    pub fn new(model: &Model, settings: &GnssSettings) -> Self {
        let is_walked = !model.grid.points.is_empty() && model.motion.is_walking();
        let default_movement = if is_walked { Movement::Walking } else { Movement::Driving };
        let (speed_mps, correlation_time_s, climb_m2_per_s) =
            match settings.motion.unwrap_or(default_movement) {
                Movement::Standing => (0.05, 1.0, 0.005),
                Movement::Walking => (1.5, 10.0, 0.05),
                Movement::Driving => (12.0, 60.0, 0.5),
            };
        Self {
            speed_mps: settings.speed_mps.unwrap_or(speed_mps),
            correlation_time_s: settings.steady_s.unwrap_or(correlation_time_s),
            climb_m2_per_s,
        }
    }

    /// Returns the transition matrix and process noise of one axis's position and velocity.
    pub fn step(&self, seconds: f64) -> (Matrix2<f64>, Matrix2<f64>) {
        let (dt_over_tau, correlation_time_s) =
            (seconds / self.correlation_time_s, self.correlation_time_s);
        let one_minus_decay = -(-dt_over_tau).exp_m1();
        let position = correlation_time_s
            * correlation_time_s
            * (2.0 * (dt_over_tau - one_minus_decay) - one_minus_decay * one_minus_decay).max(0.0);
        let cross_covariance = correlation_time_s * one_minus_decay * one_minus_decay;
        (
            Matrix2::new(1.0, correlation_time_s * one_minus_decay, 0.0, 1.0 - one_minus_decay),
            self.speed_mps.powi(2)
                * Matrix2::new(
                    position,
                    cross_covariance,
                    cross_covariance,
                    one_minus_decay * (2.0 - one_minus_decay),
                ),
        )
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::Vector2;

    use super::*;

    #[test]
    fn one_step_is_the_limit_of_many_small_steps_of_equation_18() {
        let (velocity, t) = (
            VelocityModel { speed_mps: 3.0, correlation_time_s: 4.0, climb_m2_per_s: 0.0 },
            1e-4f64,
        );
        let a = (-t / 4.0).exp();
        let (small, kick) =
            (Matrix2::new(1.0, a * t, 0.0, a), 3.0 * (1.0 - a * a).sqrt() * Vector2::new(t, 1.0));
        let (mut transition, mut noise) = (Matrix2::identity(), Matrix2::zeros());
        for _ in 0..25_000 {
            transition = small * transition;
            noise = small * noise * small.transpose() + kick * kick.transpose();
        }
        let actual = velocity.step(2.5);
        assert!((actual.0 - transition).amax() < 1e-3 && (actual.1 - noise).amax() < 2e-3);
    }
}
