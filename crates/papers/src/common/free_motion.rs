//! Motion models in the plane, without roads. A particle keeps its floor until its filter restarts.

use runtime::frame::Position;
use runtime::math::random::{Random, gaussian};
use runtime::survey::PointId;

use crate::common::particle_filter::MotionModel;

#[derive(Clone, Copy)]
pub struct PlaneParticle {
    at: Position,
    velocity_mps: [f64; 2],
}

impl PlaneParticle {
    fn around(at: &Position, spread_m: f64, speed_mps: f64, random: &mut Random) -> Self {
        let [x, y] = [at.x, at.y].map(|centre| centre + spread_m * gaussian(random));
        Self {
            at: Position { x, y, ..*at },
            velocity_mps: [(); 2].map(|()| speed_mps * gaussian(random)),
        }
    }

    fn axes(&mut self) -> impl Iterator<Item = (&mut f64, &mut f64)> {
        [&mut self.at.x, &mut self.at.y].into_iter().zip(&mut self.velocity_mps)
    }
}

/// Nearly constant velocity: equation (36) of the LPM paper.
pub struct OffRoad {
    pub acceleration_mps2: f64,
    /// The standard deviations of the initial particles' positions and velocities.
    pub spread_m: f64,
    pub speed_mps: f64,
}

impl MotionModel for OffRoad {
    type Particle = PlaneParticle;

    fn spawn(&self, around: &Position, random: &mut Random) -> PlaneParticle {
        PlaneParticle::around(around, self.spread_m, self.speed_mps, random)
    }

    fn advance(&self, particle: &mut PlaneParticle, seconds: f64, random: &mut Random) {
        for (position, velocity) in particle.axes() {
            let change = self.acceleration_mps2 * gaussian(random) * seconds;
            *position += (*velocity + change / 2.0) * seconds;
            *velocity += change;
        }
    }

    fn place(&self, particle: &PlaneParticle) -> (Position, Option<PointId>) {
        (particle.at, None)
    }
}

/// An Ornstein-Uhlenbeck velocity: equations (18) and (19) of Richter and Toledano-Ayala.
pub struct Langevin {
    pub rate_per_s: f64,
    pub rms_speed_mps: f64,
    pub spread_m: f64,
}

impl MotionModel for Langevin {
    type Particle = PlaneParticle;

    fn spawn(&self, around: &Position, random: &mut Random) -> PlaneParticle {
        PlaneParticle::around(around, self.spread_m, 0.0, random)
    }

    fn advance(&self, particle: &mut PlaneParticle, seconds: f64, random: &mut Random) {
        let decay = (-self.rate_per_s * seconds).exp();
        let noise_mps = self.rms_speed_mps * (1.0 - decay * decay).sqrt();
        for (position, velocity) in particle.axes() {
            *velocity = decay * *velocity + noise_mps * gaussian(random);
            *position += *velocity * seconds;
        }
    }

    fn place(&self, particle: &PlaneParticle) -> (Position, Option<PointId>) {
        (particle.at, None)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{Matrix2, Vector2};

    use super::*;
    use crate::common::particle_filter::tests::assert_matches_kalman;

    #[test]
    fn off_road_motion_matches_the_kalman_filter_of_equation_36() {
        let motion = OffRoad { acceleration_mps2: 2.0, spread_m: 10.0, speed_mps: 4.0 };
        let model = |t: f64| (Matrix2::new(1.0, t, 0.0, 1.0), 2.0 * Vector2::new(t * t / 2.0, t));
        assert_matches_kalman(motion, 1.0, [10.0, 4.0], model);
    }

    /// As printed, (21) applies b to the position and b dT to the velocity; (18) implies the
    /// reverse.
    #[test]
    fn langevin_motion_matches_the_kalman_filter_of_corrected_equation_21() {
        let motion = Langevin { rate_per_s: 0.5, rms_speed_mps: 3.0, spread_m: 10.0 };
        let model = |t: f64| {
            let a = (-0.5 * t).exp();
            (Matrix2::new(1.0, a * t, 0.0, a), 3.0 * (1.0 - a * a).sqrt() * Vector2::new(t, 1.0))
        };
        assert_matches_kalman(motion, 2.0 / 3.0, [10.0, 0.0], model);
    }
}
