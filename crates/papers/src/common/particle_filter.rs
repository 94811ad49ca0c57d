//! The bootstrap particle filter, generic over the motion model and the measurement model.

use std::sync::Arc;

use rand::RngExt;
use runtime::frame::Position;
use runtime::locate::{Estimate, Estimator, PositionMoments, Query};
use runtime::math::kernels::{exp, highest, ln, vectorised};
use runtime::math::random::{Random, seeded};
use runtime::survey::PointId;

/// The position at which one scan is most likely.
#[derive(Clone, Copy)]
pub struct BestMatch {
    pub position: Position,
    /// The highest log likelihood of any candidate.
    pub ln_likelihood: f64,
}

/// The likelihood of a scan as a function of position.
pub trait MeasurementModel: Send + Sync + 'static {
    /// Returns the most likely position, or `None` if the scan has no position information.
    fn best_match(&self, query: &Query) -> Option<BestMatch>;

    /// Returns the log likelihood at each position. A position comes with its grid point, if known.
    fn ln_likelihoods(&self, query: &Query, places: &[(Position, Option<PointId>)]) -> Vec<f64>;
}

/// Defines how particles are initialised and propagated.
pub trait MotionModel: Send + Sync + 'static {
    type Particle: Copy + Send + Sync;
    fn spawn(&self, around: &Position, random: &mut Random) -> Self::Particle;
    fn advance(&self, particle: &mut Self::Particle, seconds: f64, random: &mut Random);
    fn place(&self, particle: &Self::Particle) -> (Position, Option<PointId>);
}

/// Detects filter divergence: for several consecutive scans, the filter's best hypothesis is far
/// less likely than the scan's best match. (Weights computed in log space never all reach zero.)
#[derive(Clone, Copy, Default)]
pub struct DivergenceDetector {
    bad_scans: u32,
}

impl DivergenceDetector {
    const MAX_DEFICIT_NATS: f64 = 5.0;
    const BAD_SCANS_TO_DIVERGE: u32 = 3;

    pub fn is_lost(&mut self, best_score: f64, best_match: &BestMatch) -> bool {
        let is_bad = best_score < best_match.ln_likelihood - Self::MAX_DEFICIT_NATS;
        self.bad_scans = if is_bad { self.bad_scans + 1 } else { 0 };
        let is_lost = !best_score.is_finite() || self.bad_scans == Self::BAD_SCANS_TO_DIVERGE;
        self.bad_scans %= Self::BAD_SCANS_TO_DIVERGE;
        is_lost
    }
}

pub struct ParticleFilter<M: MotionModel, S> {
    motion: Arc<M>,
    sensor: Arc<S>,
    count: usize,
    /// The filter resamples when the effective sample size is below this fraction of `count`.
    resample_below: f64,
    random: Random,
    divergence: DivergenceDetector,
    particles: Vec<M::Particle>,
    /// The particles' weights, which sum to one.
    weights: Vec<f64>,
}

impl<M: MotionModel, S: MeasurementModel> Clone for ParticleFilter<M, S> {
    fn clone(&self) -> Self {
        Self {
            motion: self.motion.clone(),
            sensor: self.sensor.clone(),
            random: self.random.clone(),
            particles: self.particles.clone(),
            weights: self.weights.clone(),
            ..*self
        }
    }
}

impl<M: MotionModel, S: MeasurementModel> ParticleFilter<M, S> {
    pub fn new(
        motion: Arc<M>,
        sensor: Arc<S>,
        count: usize,
        resample_below: f64,
        seed: u64,
    ) -> Self {
        let random = seeded(seed);
        let (divergence, particles, weights) = Default::default();
        Self { motion, sensor, count, resample_below, random, divergence, particles, weights }
    }

    fn places(&self) -> Vec<(Position, Option<PointId>)> {
        self.particles.iter().map(|particle| self.motion.place(particle)).collect()
    }

    /// Applies the measurement update. If the filter has diverged, it first respawns the particles
    /// around `best_match` and updates `places`.
    fn update_weights(
        &mut self,
        query: &Query,
        best_match: &BestMatch,
        places: &mut Vec<(Position, Option<PointId>)>,
    ) {
        let mut scores = self.sensor.ln_likelihoods(query, places);
        if self.divergence.is_lost(highest(&scores, f64::NEG_INFINITY), best_match) {
            let spawn = |_| self.motion.spawn(&best_match.position, &mut self.random);
            self.particles = (0..self.count).map(spawn).collect();
            self.weights = vec![1.0; self.count];
            *places = self.places();
            scores = self.sensor.ln_likelihoods(query, places);
        }
        reweight(&mut self.weights, scores);
    }
}

/// Multiplies the weights by the exponentials of `scores`, and normalises them.
pub fn reweight(weights: &mut Vec<f64>, mut scores: Vec<f64>) {
    // Equal weights cancel out. That is the common case, because resampling makes them equal.
    if weights.iter().any(|&weight| weight != weights[0]) {
        vectorised!(for (score, &weight) in scores.iter_mut().zip(&*weights) {
            *score += if weight > 1e-307 { ln(weight) } else { f64::NEG_INFINITY };
        });
    }
    let best = highest(&scores, f64::NEG_INFINITY);
    vectorised!(for score in &mut scores {
        *score = if best.is_finite() { exp(*score - best) } else { 1.0 };
    });
    *weights = scores;
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
}

/// Resamples systematically if the effective sample size is below the fraction `resample_below` of
/// the particle count.
pub fn resample<P: Copy>(
    particles: &mut Vec<P>,
    weights: &mut [f64],
    resample_below: f64,
    random: &mut Random,
) {
    let count = particles.len();
    let effective = weights.iter().map(|weight| weight * weight).sum::<f64>().recip();
    if count == 0 || effective >= resample_below * count as f64 - 1e-6 {
        return;
    }
    let step = 1.0 / count as f64;
    // Draw k falls at (k + offset) / count. Each particle is marked at the first draw at or after
    // the start of its interval, which avoids branching on the weights.
    let (offset, mut start, mut sources) = (random.random::<f64>(), 0.0, vec![0; count + 1]);
    for (source, weight) in weights.iter().enumerate() {
        sources[((start * count as f64 - offset + 1.0) as usize).min(count)] = source;
        start += weight;
    }
    let mut source = 0;
    let draw = |&marked: &usize| {
        source = marked.max(source);
        particles[source]
    };
    *particles = sources[..count].iter().map(draw).collect();
    weights.fill(step);
}

impl<M: MotionModel, S: MeasurementModel> Estimator for ParticleFilter<M, S> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        for particle in &mut self.particles {
            self.motion.advance(particle, query.elapsed_s, &mut self.random);
        }
        let mut places = self.places();
        if let Some(best_match) = self.sensor.best_match(query) {
            self.update_weights(query, &best_match, &mut places);
        }
        let estimate = places
            .iter()
            .map(|&(at, _)| at)
            .zip(self.weights.iter().copied())
            .collect::<PositionMoments>()
            .estimate()?;
        resample(&mut self.particles, &mut self.weights, self.resample_below, &mut self.random);
        Some(estimate)
    }
}

#[cfg(test)]
pub mod tests {
    use nalgebra::{Matrix2, Vector2};
    use runtime::math::stats::ln_normal;

    use super::*;
    use crate::common::free_motion::OffRoad;

    /// A sensor that measures x with a variance of 25 m². The scan's `time_ms` encodes x in mm.
    pub struct XSensor;

    impl MeasurementModel for XSensor {
        fn best_match(&self, query: &Query) -> Option<BestMatch> {
            let position = Position::flat(query.scan.time_ms? as f64 / 1000.0, 0.0);
            Some(BestMatch { position, ln_likelihood: ln_normal(0.0, 25.0) })
        }

        fn ln_likelihoods(
            &self,
            query: &Query,
            places: &[(Position, Option<PointId>)],
        ) -> Vec<f64> {
            let x = self.best_match(query).unwrap().position.x;
            places.iter().map(|(at, _)| ln_normal(at.x - x, 25.0)).collect()
        }
    }

    fn query_at(x: f64, elapsed_s: f64) -> Query {
        let mut query = Query { elapsed_s, ..Query::default() };
        query.scan.time_ms = Some((x * 1000.0) as i64);
        query
    }

    /// Compares a particle filter with the exact Kalman filter of the same linear model in (x,
    /// speed). `model` returns the transition matrix and noise gain for a step in seconds.
    pub fn assert_matches_kalman(
        motion: impl MotionModel,
        resample_below: f64,
        start_deviations: [f64; 2],
        model: impl Fn(f64) -> (Matrix2<f64>, Vector2<f64>),
    ) {
        let mut filter =
            ParticleFilter::new(Arc::new(motion), Arc::new(XSensor), 40_000, resample_below, 1);
        let mut mean = Vector2::new(500.0, 0.0);
        let mut covariance =
            Matrix2::from_diagonal(&Vector2::from(start_deviations.map(|d| d * d)));
        for (x, seconds) in [(500.0, 0.0), (507.0, 1.0), (512.0, 2.5), (511.0, 0.5), (524.0, 3.0)] {
            let (transition, gain) = model(seconds);
            mean = transition * mean;
            covariance = transition * covariance * transition.transpose() + gain * gain.transpose();
            let kalman_gain = covariance.column(0) / (covariance[(0, 0)] + 25.0);
            mean += kalman_gain * (x - mean.x);
            covariance -= kalman_gain * covariance.row(0).clone_owned();

            let fix = filter.step(&query_at(x, seconds)).unwrap();
            assert!((fix.position.x - mean.x).abs() < 0.2, "{} against {}", fix.position.x, mean.x);
            let places = filter.particles.iter().map(|particle| filter.motion.place(particle).0);
            let moments: PositionMoments = places.zip(filter.weights.iter().copied()).collect();
            assert!((moments.covariance()[(0, 0)] / covariance[(0, 0)] - 1.0).abs() < 0.07);
        }
    }

    fn stationary_filter(resample_below: f64, spread_m: f64) -> ParticleFilter<OffRoad, XSensor> {
        let motion = OffRoad { acceleration_mps2: 0.0, spread_m, speed_mps: 0.0 };
        ParticleFilter::new(Arc::new(motion), Arc::new(XSensor), 500, resample_below, 1)
    }

    /// Richter and Toledano-Ayala write "exceeds", which would resample only when it is not needed.
    #[test]
    fn resampling_happens_when_the_effective_sample_size_falls_below_the_share() {
        let is_resampled = |spread_m| {
            let mut filter = stationary_filter(2.0 / 3.0, spread_m);
            filter.step(&query_at(0.0, 1.0));
            filter.weights.iter().all(|&weight| weight == filter.weights[0])
        };
        assert!(is_resampled(50.0) && !is_resampled(1.0));
    }

    #[test]
    fn a_filter_ignores_one_outlier_and_restarts_after_three_in_a_row() {
        let mut filter = stationary_filter(1.0, 10.0);
        let track = [0.0, 900.0, 0.0, 900.0, 900.0, 900.0];
        let xs = track.map(|x| filter.step(&query_at(x, 1.0)).unwrap().position.x);
        assert!(xs[..5].iter().all(|x| x.abs() < 50.0) && (xs[5] - 900.0).abs() < 5.0);
    }
}
