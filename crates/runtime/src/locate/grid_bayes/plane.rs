//! A Kalman filter and smoother in the plane, over the fixes of single scans.
//!
//! It ignores roads, so unlike the grid filter it can cross ground that was not surveyed. The
//! velocity is an Ornstein-Uhlenbeck process, and both axes share one covariance.

use nalgebra::{Matrix2, RowVector2};

use super::clock::ScanTimes;
use crate::locate::estimate::Estimate;
use crate::locate::velocity::VelocityModel;
use crate::map::PlaneTuning;

/// The typical spread is a running geometric mean over about this many fixes.
const SPREAD_MEMORY: f64 = 50.0;
/// The outlier gate, in standard deviations. Several outliers in a row restart the filter.
const OUTLIER_DEVIATIONS: f64 = 12.0;
const MAX_CONSECUTIVE_OUTLIERS: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub struct PlaneState {
    /// The rows are the position and the velocity, and the columns x and y.
    pub mean: Matrix2<f64>,
    /// The covariance of the position and the velocity along one axis.
    pub covariance: Matrix2<f64>,
    /// The mean squared spread of the fixes behind this state. Their errors are correlated in time,
    /// so averaging does not remove this variance.
    pub correlated_m2: f64,
}

/// One step's results, with what the backward pass needs.
#[derive(Clone, Copy)]
struct Step {
    corrected: PlaneState,
    /// The transition matrix from the previous step and the predicted state. `None` if the filter
    /// started at this step.
    predicted: Option<(Matrix2<f64>, PlaneState)>,
}

#[derive(Clone)]
pub struct PlaneFilter {
    pub tuning: PlaneTuning,
    typical_speed_mps: f64,
    min_spread_m: f64,
    typical_spread_m: f64,
    fixes: f64,
    outliers: u32,
    pub state: Option<PlaneState>,
}

impl PlaneFilter {
    pub fn new(tuning: PlaneTuning, typical_speed_mps: f64, min_spread_m: f64) -> Self {
        let (typical_spread_m, fixes, outliers) = (min_spread_m, 0.0, 0);
        Self {
            tuning,
            typical_speed_mps,
            min_spread_m,
            typical_spread_m,
            fixes,
            outliers,
            state: None,
        }
    }

    pub fn step(&mut self, times: &ScanTimes, fix: Option<&Estimate>) {
        self.advance(times, fix);
    }

    /// Returns the smoothed state at each of `scans`, by the Rauch-Tung-Striebel backward pass.
    pub fn smooth<'a>(
        mut self,
        scans: impl Iterator<Item = (&'a ScanTimes, Option<&'a Estimate>)>,
    ) -> Vec<Option<PlaneState>> {
        let mut steps: Vec<_> = scans.map(|(times, fix)| self.advance(times, fix)).collect();
        for later in (1..steps.len()).rev() {
            let [Some(now), Some(next)] = &mut steps[later - 1..=later] else { continue };
            let Some((transition, predicted)) = next.predicted else { continue };
            let Some(inverse) = predicted.covariance.try_inverse() else { continue };
            let (now, next) = (&mut now.corrected, next.corrected);
            let gain = now.covariance * transition.transpose() * inverse;
            now.mean += gain * (next.mean - predicted.mean);
            now.covariance += gain * (next.covariance - predicted.covariance) * gain.transpose();
            now.correlated_m2 +=
                gain[(0, 0)].clamp(0.0, 1.0) * (next.correlated_m2 - now.correlated_m2);
        }
        steps.into_iter().map(|step| Some(step?.corrected)).collect()
    }

    fn advance(&mut self, times: &ScanTimes, fix: Option<&Estimate>) -> Option<Step> {
        let ScanTimes { elapsed_s, novelty, pace, .. } = *times;
        let mut predicted = self.state.map(|state| self.predict(state, elapsed_s, pace));
        self.state = predicted.map(|(_, state)| state);
        if let Some(fix) = fix {
            let spread_m = fix.spread_m.hypot(self.min_spread_m);
            self.fixes = (self.fixes + 1.0).min(SPREAD_MEMORY);
            self.typical_spread_m *= (spread_m / self.typical_spread_m).powf(self.fixes.recip());
            // One scan's spread predicts its error poorly, so it is averaged with the typical one.
            let (place, noise_m2) =
                (RowVector2::new(fix.position.x, fix.position.y), spread_m * self.typical_spread_m);
            if let Some(state) = self.state.filter(|_| novelty > 0.0) {
                let corrected = correct(state, place, noise_m2 / novelty, spread_m);
                self.outliers = if corrected.is_some() { 0 } else { self.outliers + 1 };
                self.state =
                    corrected.or((self.outliers <= MAX_CONSECUTIVE_OUTLIERS).then_some(state));
            }
            if self.state.is_none() {
                (predicted, self.outliers) = (None, 0);
                self.state = Some(PlaneState {
                    mean: Matrix2::from_rows(&[place, RowVector2::zeros()]),
                    covariance: Matrix2::new(
                        noise_m2,
                        0.0,
                        0.0,
                        self.velocity(pace).speed_mps.powi(2),
                    ),
                    correlated_m2: spread_m * spread_m,
                });
            }
        }
        Some(Step { corrected: self.state?, predicted })
    }

    fn velocity(&self, pace: f64) -> VelocityModel {
        VelocityModel {
            speed_mps: pace * self.tuning.speed_factor * self.typical_speed_mps,
            correlation_time_s: self.tuning.steady_s,
            climb_m2_per_s: 0.0,
        }
    }

    fn predict(&self, state: PlaneState, seconds: f64, pace: f64) -> (Matrix2<f64>, PlaneState) {
        let (transition, mut noise) = self.velocity(pace).step(seconds);
        noise[(0, 0)] += pace * self.tuning.wander_per_s * seconds * self.typical_spread_m.powi(2);
        let covariance = transition * state.covariance * transition.transpose() + noise;
        (transition, PlaneState { mean: transition * state.mean, covariance, ..state })
    }
}

/// Applies the Kalman measurement update. Returns `None` for an outlier.
fn correct(
    state: PlaneState,
    place: RowVector2<f64>,
    noise_m2: f64,
    spread_m: f64,
) -> Option<PlaneState> {
    let (innovation, variance_m2) =
        (place - state.mean.row(0), state.covariance[(0, 0)] + noise_m2);
    let gain = state.covariance.column(0) / variance_m2;
    (innovation.norm_squared() <= OUTLIER_DEVIATIONS.powi(2) * variance_m2).then(|| PlaneState {
        mean: state.mean + gain * innovation,
        covariance: state.covariance - gain * state.covariance.row(0),
        correlated_m2: state.correlated_m2 + gain[0] * (spread_m * spread_m - state.correlated_m2),
    })
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::frame::Position;

    const TUNING: PlaneTuning =
        PlaneTuning { share: 1.0, speed_factor: 0.5, steady_s: 4.0, wander_per_s: 0.1 };
    const SPEED_MPS: f64 = 6.0;
    const SPREAD_M: f64 = 5.0;

    fn fix(x: f64) -> Estimate {
        Estimate::new(Position::flat(x, -x), SPREAD_M)
    }

    fn after(elapsed_s: f64) -> ScanTimes {
        ScanTimes { elapsed_s, novelty: 1.0, ..ScanTimes::START }
    }

    /// Returns the posterior mean at `wanted_s` of a Gaussian process with the same motion model.
    fn regression(times_s: &[f64], xs: &[f64], wanted_s: f64) -> f64 {
        let covariance = |a_s: f64, b_s: f64| {
            let (tau, shared_s) = (TUNING.steady_s, a_s.min(b_s));
            let decay = |seconds: f64| (-seconds.abs() / tau).exp();
            let integral = 2.0 * shared_s / tau - 1.0 + decay(a_s) + decay(b_s) - decay(a_s - b_s);
            let unknown_start_m2 = 1e9;
            unknown_start_m2
                + (TUNING.speed_factor * SPEED_MPS * tau).powi(2) * integral
                + TUNING.wander_per_s * SPREAD_M.powi(2) * shared_s
        };
        let gram = DMatrix::from_fn(xs.len(), xs.len(), |i, j| {
            covariance(times_s[i], times_s[j]) + f64::from(i == j) * SPREAD_M.powi(2)
        });
        let weights = gram.lu().solve(&DVector::from_column_slice(xs)).unwrap();
        times_s
            .iter()
            .zip(&weights)
            .map(|(&at_s, weight)| weight * covariance(at_s, wanted_s))
            .sum()
    }

    #[test]
    fn the_filter_and_the_smoother_agree_with_a_regression_on_all_fixes_at_once() {
        let (times_s, xs) = ([0.0, 1.0, 1.5, 9.0, 10.0, 30.0], [0.0, 7.0, 2.0, 31.0, 40.0, 55.0]);
        let fixes = xs.map(fix);
        let times = [0, 1, 2, 3, 4, 5]
            .map(|scan: usize| after(times_s[scan] - times_s[scan.saturating_sub(1)]));
        let step = |scan: usize| (&times[scan], Some(&fixes[scan]));
        let mut filter = PlaneFilter::new(TUNING, SPEED_MPS, 1e-6);
        let smoothed = filter.clone().smooth((0..xs.len()).map(step));
        for (scan, smoothed) in smoothed.into_iter().enumerate() {
            filter.step(step(scan).0, step(scan).1);
            for (state, seen) in [(filter.state, scan + 1), (smoothed, xs.len())] {
                let expected = regression(&times_s[..seen], &xs[..seen], times_s[scan]);
                let actual = state.unwrap().mean.row(0).into_owned();
                assert!((actual - RowVector2::new(expected, -expected)).norm() < 1e-3, "{scan}");
            }
        }
    }

    #[test]
    fn two_outliers_are_rejected_and_a_third_restarts_the_filter() {
        let mut filter = PlaneFilter::new(TUNING, SPEED_MPS, 1.0);
        let actual = [0.0, 900.0, 900.0, 900.0].map(|x| {
            filter.step(&after(1.0), Some(&fix(x)));
            filter.state.unwrap().mean[(0, 0)]
        });
        assert_eq!(actual, [0.0, 0.0, 0.0, 900.0]);
    }
}
