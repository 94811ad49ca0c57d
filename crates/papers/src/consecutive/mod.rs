//! The locators of the Vienna paper on consecutive fingerprints. A Bayesian network's posteriors
//! for the last few scans are combined by the mobility model (8) to (16) and the blend (17).
//!
//! Each posterior is represented by its mean and covariance, which suffice to compute the gain and
//! the exact mean of the blend. `consecutive` therefore always returns a mean, whereas `bayes-net`
//! by default returns the most likely point.

mod bayes_net;

use std::collections::VecDeque;

use nalgebra::{Matrix2, Vector2};
use runtime::frame::Position;
use runtime::locate::{Estimate, Estimator, EstimatorFactory, LocatorContext, Query, each_trip};
use runtime::settings::{ConsecutiveSettings, PointEstimate};

use crate::common::single_scan::SingleScanEstimator;
use crate::consecutive::bayes_net::BayesNet;

// These parameters are from the paper's Table I.
const ALPHA_PER_S: f64 = 5.0;
const MAX_CHANGE_MPS: f64 = 1.5;
const MAX_CHANGE_PROBABILITY: f64 = 0.1;
const NO_CHANGE_PROBABILITY: f64 = 0.6;
const MOVING_VARIANCE: f64 = 0.25;
const STANDING_VARIANCE: f64 = 0.0025;
const STANDING_SHARE: f64 = 0.1;

fn rank_likelihood(context: &LocatorContext) -> Option<SingleScanEstimator> {
    SingleScanEstimator::shared(context, "bayes-net", || BayesNet::new(&context.model))
}

pub fn bayes_net(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(rank_likelihood(context)?.with_default_estimate(context, PointEstimate::Map))
}

pub fn consecutive(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(ConsecutiveScanFilter {
        single: rank_likelihood(context)?,
        settings: context.settings.consecutive.clone(),
        now_s: 0.0,
        past: VecDeque::new(),
    })
}

#[derive(Clone, Copy, Debug)]
struct TimedGaussian {
    time_s: f64,
    mean: Position,
    covariance: Matrix2<f64>,
}

/// Returns the variance, along one axis, of the displacement in `t` seconds.
fn travel_variance_m2(speed_mps: f64, t: f64) -> f64 {
    // This is Singer's variance (6). The paper prints the term 4 P_max with the wrong sign.
    let change =
        MAX_CHANGE_MPS.powi(2) / 3.0 * (1.0 + 4.0 * MAX_CHANGE_PROBABILITY - NO_CHANGE_PROBABILITY);
    let decay = (-ALPHA_PER_S * t).exp();
    let p11 =
        (4.0 * decay - decay * decay - 3.0 + 2.0 * ALPHA_PER_S * t) / (2.0 * ALPHA_PER_S.powi(3));
    let desired = (1.0 - STANDING_SHARE) * (speed_mps * speed_mps + MOVING_VARIANCE)
        + STANDING_SHARE * STANDING_VARIANCE;
    desired * t * t + 2.0 * ALPHA_PER_S * change * p11
}

impl TimedGaussian {
    fn at(self, time_s: f64, speed_mps: f64) -> Self {
        let growth = Matrix2::identity() * travel_variance_m2(speed_mps, time_s - self.time_s);
        Self { time_s, covariance: self.covariance + growth, ..self }
    }

    /// Applies (17) with the minimum-variance gain, P'(P' + P)^-1. The printed gain (21) is not
    /// used because it depends on the origin.
    fn blended_with(self, new: Self) -> Self {
        let Some(inverse) = (self.covariance + new.covariance).try_inverse() else { return new };
        let gain = self.covariance * inverse;
        let shift = gain * Vector2::new(new.mean.x - self.mean.x, new.mean.y - self.mean.y);
        let mean = Position { x: self.mean.x + shift.x, y: self.mean.y + shift.y, ..new.mean };
        Self { mean, covariance: self.covariance - gain * self.covariance, ..new }
    }
}

#[derive(Clone)]
struct ConsecutiveScanFilter {
    single: SingleScanEstimator,
    settings: ConsecutiveSettings,
    now_s: f64,
    /// The posteriors of single scans, newest first.
    past: VecDeque<TimedGaussian>,
}

impl Estimator for ConsecutiveScanFilter {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        self.now_s += query.elapsed_s;
        if let Some(posterior) = &self.single.score(query).posterior {
            // Add the variance of a uniform distribution over one grid cell.
            let cell = Matrix2::identity() * self.single.grid.spacing_m.powi(2) / 12.0;
            let (mean, covariance) = (posterior.mean()?, posterior.covariance() + cell);
            self.past.push_front(TimedGaussian { time_s: self.now_s, mean, covariance });
        }
        // Loggers' scan times jitter, so 0.9 of a period counts as a whole one.
        let (mut chosen, mut due_s) = (Vec::new(), f64::INFINITY);
        for (number, belief) in self.past.iter().enumerate() {
            if belief.time_s <= due_s && chosen.len() < self.settings.fingerprints {
                chosen.push(number);
                due_s = belief.time_s - 0.9 * self.settings.period_s;
            }
        }
        if chosen.len() == self.settings.fingerprints {
            self.past.truncate(chosen.last()? + 1);
        }
        let speed_mps = self.settings.speed_mps;
        let oldest_first = chosen.iter().rev().map(|&number| self.past[number]);
        let joined =
            oldest_first.reduce(|old, new| old.at(new.time_s, speed_mps).blended_with(new))?;
        let now = joined.at(self.now_s, speed_mps);
        Some(Estimate::new(now.mean, now.covariance.trace().max(0.0).sqrt()))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, run, scan, three_points};

    use super::*;

    /// As printed, (6) is zero with Table I's values, and the second term vanishes.
    #[test]
    fn the_variance_of_three_seconds_of_walking_matches_a_worked_example() {
        let (desired, change) = (0.9 * (2.25 + 0.25) + 0.1 * 0.0025, 0.75 * 0.8);
        assert_close(
            &[travel_variance_m2(1.5, 3.0)],
            &[9.0 * desired + 10.0 * change * 27.0 / 250.0],
        );
    }

    #[test]
    fn the_blend_weights_by_variance_and_does_not_depend_on_the_origin() {
        for origin in [0.0, 5e6] {
            let belief = |x: f64, variance: f64| TimedGaussian {
                time_s: 0.0,
                mean: Position::flat(origin + x, origin),
                covariance: Matrix2::identity() * variance,
            };
            let blend = belief(0.0, 30.0).blended_with(belief(8.0, 10.0));
            assert_close(&[blend.mean.x - origin, blend.covariance[(0, 0)]], &[6.0, 7.5]);
        }
    }

    #[test]
    fn only_the_last_three_fingerprints_a_period_apart_count() {
        let last_x = |changed: usize| {
            let mut scans = vec![scan(&[(2, -90.0)]); 10];
            scans[changed] = scan(&[(0, -80.0)]);
            run("consecutive", &three_points(&[]), &scans)[9].unwrap().position.x
        };
        let counted: Vec<usize> = (0..10).filter(|&changed| last_x(changed) < 20.0).collect();
        assert_eq!(counted, [3, 6, 9]);
    }

    #[test]
    fn blending_two_fingerprints_matches_a_worked_example() {
        // Emitter 2 is detected only at x = 20. The likelihood of emitter 0 is 13/18 at x = 0 and
        // 15/18 at x = 10.
        let mut map = three_points(&[("consecutive.fingerprints", "2")]);
        std::sync::Arc::make_mut(&mut map.model.grid).spacing_m = 6.0;
        let mut scans = [scan(&[(2, -90.0)]), scan(&[(0, -80.0)])];
        scans.iter_mut().zip([0, 3000]).for_each(|(scan, ms)| scan.time_ms = Some(ms));
        let (mean, variance) = (10.0 * 15.0 / 28.0, 100.0 * 13.0 * 15.0 / 784.0 + 3.0);
        let carried = 3.0 + travel_variance_m2(1.5, 3.0);
        let expected = 20.0 + carried / (carried + variance) * (mean - 20.0);
        assert_close(&[run("consecutive", &map, &scans)[1].unwrap().position.x], &[expected]);
    }
}
