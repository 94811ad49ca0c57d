//! The position Kalman filters of Honkavirta et al., section IV-B, over any single-scan locator.

use nalgebra::{Matrix2, RowVector2};
use runtime::frame::Position;
use runtime::locate::{Estimate, Estimator, Query};

#[derive(Clone, Copy, Debug)]
pub enum KalmanDynamics {
    /// Equation (10). The paper's steps all last one second; here the noise grows with the step.
    Stationary { noise_m2_per_s: f64 },
    /// Equation (11). The initial velocity is zero, and its standard deviation is `speed_mps`.
    Velocity { noise_m2_per_s3: f64, speed_mps: f64 },
}

/// The filter's state. The x and y axes share one covariance, so each is a column of `mean`.
#[derive(Clone, Copy)]
struct KalmanState {
    /// Positions in the first row, velocities in the second.
    mean: Matrix2<f64>,
    covariance: Matrix2<f64>,
    /// The last single-scan fix, which supplies the height and the floor.
    last: Position,
}

pub struct PositionKalmanFilter {
    fixes: Box<dyn Estimator>,
    model: KalmanDynamics,
    fix_variance_m2: f64,
    state: Option<KalmanState>,
}

impl PositionKalmanFilter {
    pub fn new(fixes: Box<dyn Estimator>, model: KalmanDynamics, fix_variance_m2: f64) -> Self {
        Self { fixes, model, fix_variance_m2, state: None }
    }

    fn start(&self, at: Position) -> KalmanState {
        let speed_mps = match self.model {
            KalmanDynamics::Stationary { .. } => 0.0,
            KalmanDynamics::Velocity { speed_mps, .. } => speed_mps,
        };
        let covariance = Matrix2::new(self.fix_variance_m2, 0.0, 0.0, speed_mps * speed_mps);
        KalmanState { mean: Matrix2::new(at.x, at.y, 0.0, 0.0), covariance, last: at }
    }

    fn predict(&self, state: KalmanState, t: f64) -> KalmanState {
        let noise = match self.model {
            KalmanDynamics::Stationary { noise_m2_per_s } => {
                Matrix2::new(noise_m2_per_s * t, 0.0, 0.0, 0.0)
            }
            KalmanDynamics::Velocity { noise_m2_per_s3, .. } => {
                noise_m2_per_s3 * Matrix2::new(t * t * t / 3.0, t * t / 2.0, t * t / 2.0, t)
            }
        };
        let transition = Matrix2::new(1.0, t, 0.0, 1.0);
        let covariance = transition * state.covariance * transition.transpose() + noise;
        KalmanState { mean: transition * state.mean, covariance, ..state }
    }

    fn correct(
        &self,
        KalmanState { mean, covariance, .. }: KalmanState,
        at: Position,
    ) -> KalmanState {
        let gain = covariance.column(0) / (covariance[(0, 0)] + self.fix_variance_m2);
        KalmanState {
            mean: mean + gain * (RowVector2::new(at.x, at.y) - mean.row(0)),
            covariance: covariance - gain * covariance.row(0),
            last: at,
        }
    }
}

impl Estimator for PositionKalmanFilter {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let predicted = self.state.map(|state| self.predict(state, query.elapsed_s));
        self.state = match (predicted, self.fixes.step(query)) {
            (Some(state), Some(fix)) => Some(self.correct(state, fix.position)),
            (None, Some(fix)) => Some(self.start(fix.position)),
            (state, None) => state,
        };
        let KalmanState { mean, covariance, last } = self.state?;
        let position = Position { x: mean[(0, 0)], y: mean[(0, 1)], ..last };
        Some(Estimate::new(position, (2.0 * covariance[(0, 0)]).sqrt()))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, run, scan, three_points};

    /// Returns the filtered x of three scans. `nn` puts the first two at x = 0 and x = 10, two
    /// seconds apart, and the third is empty.
    fn filtered(name: &str) -> Vec<f64> {
        let map = three_points(&[("kalman.over", "nn")]);
        let mut scans = [scan(&[(0, -60.0), (1, -70.0)]), scan(&[(0, -80.0)]), scan(&[])];
        scans.iter_mut().zip([0, 2000, 3000]).for_each(|(scan, ms)| scan.time_ms = Some(ms));
        run(name, &map, &scans).iter().map(|fix| fix.unwrap().position.x).collect()
    }

    #[test]
    fn the_stationary_model_matches_a_worked_example() {
        let x = 10.0 * (4.0 + 2.0 * 8.3) / (4.0 + 2.0 * 8.3 + 4.0);
        assert_close(&filtered("kalman-stationary"), &[0.0, x, x]);
    }

    #[test]
    fn the_velocity_model_matches_a_worked_example_and_extrapolates_over_an_empty_scan() {
        let (variance, cross) = (4.0 + 4.0 * 1.96 + 2.0 * 8.0 / 3.0, 2.0 * 1.96 + 2.0 * 2.0);
        let (x, speed) = (10.0 * variance / (variance + 4.0), 10.0 * cross / (variance + 4.0));
        assert_close(&filtered("kalman-velocity"), &[0.0, x, x + speed]);
    }

    #[test]
    fn outdoor_noise_variances_come_from_the_survey_speed_and_the_calibrated_jitter() {
        let mut map = three_points(&[("kalman.over", "nn")]);
        (map.model.motion.is_indoors, map.model.motion.speed_mps) = (false, 7.0);
        map.calibration.jitter_m2.insert("nn".to_owned(), 50.0);
        let scans = [scan(&[(0, -60.0), (1, -70.0)]), scan(&[(0, -80.0)])];
        let predicted = 50.0 + 8.3 * 25.0;
        assert_close(
            &[run("kalman-stationary", &map, &scans)[1].unwrap().position.x],
            &[10.0 * predicted / (predicted + 50.0)],
        );
    }
}
