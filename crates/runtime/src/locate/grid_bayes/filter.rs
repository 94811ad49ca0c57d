//! The forward and backward passes of a hidden Markov model over the states of a [`StateGraph`],
//! each at eight speeds.
//!
//! Only states with some probability are visited, so a step's cost does not grow with the map.

use std::sync::Arc;

use super::clock::ScanTimes;
use super::evidence::LogLikelihoodTerms;
use super::gnss_likelihood::EpochLikelihood;
use super::median::GeometricMedian;
use super::state_graph::StateGraph;
use super::transition::{PerSpeed, StateVector, Transition, sum};
use crate::collections::slots::Slots;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::map::{Model, Motion, TrackerTuning};
use crate::math::kernels::{exp_f32, vectorised};

/// States with a lower probability than this are pruned.
const MIN_STATE_PROBABILITY: f32 = 1e-7;
/// A random jump lands only on points whose log likelihood is within this of the best.
const MAX_LANDING_DEFICIT_NATS: f32 = 8.0;
/// The cap on a point's log likelihood below the best, so that one outlier scan cannot end a track.
const MAX_PENALTY_NATS: f32 = 25.0;

/// The posterior after one scan or epoch, with the data that the backward pass needs.
#[derive(Default)]
pub struct ForwardStep {
    is_scan: bool,
    transition: Transition,
    /// The power to which the measurement's likelihood was raised.
    exponent: f32,
    /// A jump lands on states that score above this, each with probability prior / `landing_total`.
    landing_floor: f32,
    landing_total: f32,
    /// The states that survived pruning. Empty until the first measurement.
    states: Vec<StateLikelihood>,
    /// The probability of each speed in each state, in the order of `states`.
    probabilities: Vec<PerSpeed>,
}

/// The likelihood of the step's measurement in one state.
struct StateLikelihood {
    state: u32,
    measured: PointLikelihood,
}

#[derive(Clone, Copy, Default)]
struct PointLikelihood {
    /// The log likelihood relative to the best point.
    score: f32,
    /// The likelihood raised to the step's exponent.
    tempered: f32,
}

/// A scan's or an epoch's log likelihoods at its candidate points, relative to the best.
struct LogLikelihoods<'a> {
    points: &'a [u32],
    scores: &'a [f32],
    /// The lower bound on the scores, which is also the score of all other points.
    worst: f32,
}

/// One measurement's likelihood at every point, raised to a power below one because consecutive
/// measurements have correlated errors.
struct TemperedLikelihood {
    scores: Slots<f32>,
    /// The tempered likelihoods, in the order of `scores`.
    tempered: Vec<f32>,
    elsewhere: PointLikelihood,
    /// A jump may land on the points that score above this.
    landing_floor: f32,
}

impl TemperedLikelihood {
    fn new(measured: Option<LogLikelihoods<'_>>, exponent: f32) -> Self {
        let LogLikelihoods { points, scores, worst } =
            measured.unwrap_or(LogLikelihoods { points: &[], scores: &[], worst: 0.0 });
        let worst = worst.max(-MAX_PENALTY_NATS);
        let (mut scores, mut tempered) = (scores.to_vec(), vec![0.0; scores.len()]);
        vectorised!(for (score, tempered) in scores.iter_mut().zip(&mut tempered) {
            *score = if *score > worst { *score } else { worst };
            *tempered = exp_f32(exponent * *score);
        });
        Self {
            scores: Slots::new(points.to_vec(), scores),
            tempered,
            elsewhere: PointLikelihood { score: worst, tempered: exp_f32(exponent * worst) },
            landing_floor: worst.max(-MAX_LANDING_DEFICIT_NATS),
        }
    }

    #[inline(always)]
    fn at(&self, point: u32) -> PointLikelihood {
        let place = self.scores.place_of(point as usize);
        match (self.scores.values().get(place), self.tempered.get(place)) {
            (Some(&score), Some(&tempered)) => PointLikelihood { score, tempered },
            _ => self.elsewhere,
        }
    }

    /// Returns the states that a jump may land on, and the sum of their priors.
    fn landing_states(&self, graph: &StateGraph) -> (Vec<u32>, f32) {
        let (mut states, mut total) = (Vec::with_capacity(2 * self.tempered.len()), 0.0);
        for (point, _) in self.scores.iter().filter(|(_, score)| **score > self.landing_floor) {
            for &state in graph.states_at.row(point) {
                states.push(state);
                total += graph.priors[state as usize];
            }
        }
        (states, total)
    }
}

/// The hidden Markov filter and smoother on the grid's links.
#[derive(Clone)]
pub struct GridFilter {
    graph: Arc<StateGraph>,
    median: GeometricMedian,
    motion: Motion,
    pub tuning: TrackerTuning,
}

impl GridFilter {
    pub fn of(context: &LocatorContext) -> Option<Self> {
        let graph = context.tables.try_get("field", || StateGraph::new(&context.model))?;
        Some(Self::new(&context.model, graph, context.calibration.tracker))
    }

    pub fn new(model: &Model, graph: Arc<StateGraph>, tuning: TrackerTuning) -> Self {
        let median = GeometricMedian::new(&model.grid, tuning.softness_links);
        Self { graph, median, motion: model.motion, tuning }
    }

    /// Runs the forward pass, and returns one step for each of `epochs` followed by one for the
    /// scan, which comes `times.elapsed_s` after `last`.
    pub fn forward(
        &self,
        last: &ForwardStep,
        &ScanTimes { elapsed_s, pace, .. }: &ScanTimes,
        epochs: &[EpochLikelihood],
        evidence: Option<&LogLikelihoodTerms>,
    ) -> Vec<Arc<ForwardStep>> {
        let (mut steps, mut remaining_s) = (Vec::<Arc<ForwardStep>>::new(), elapsed_s);
        for EpochLikelihood { elapsed_s, points, scores, worst, exponent } in epochs {
            let measured = LogLikelihoods { points, scores, worst: *worst };
            let before = steps.last().map_or(last, |step| step);
            steps.push(Arc::new(self.step(before, *elapsed_s, pace, Some(measured), *exponent)));
            remaining_s = (remaining_s - elapsed_s).max(0.0);
        }
        let scores = evidence.map(|terms| terms.scores(&self.tuning.weights)).unwrap_or_default();
        // A point that is not a candidate scores one nat below the worst candidate.
        let worst =
            scores.iter().fold(0.0, |worst, &score| if score < worst { score } else { worst })
                - 1.0;
        let measured =
            evidence.map(|terms| LogLikelihoods { points: &terms.points, scores: &scores, worst });
        let exponent = (pace * elapsed_s / self.tuning.time_constant_s).min(1.0) as f32;
        let step = self.step(
            steps.last().map_or(last, |step| step),
            remaining_s,
            pace,
            measured,
            exponent,
        );
        steps.push(Arc::new(ForwardStep { is_scan: true, ..step }));
        steps
    }

    /// Runs one prediction and one measurement update.
    fn step(
        &self,
        last: &ForwardStep,
        elapsed_s: f64,
        pace: f64,
        measured: Option<LogLikelihoods<'_>>,
        exponent: f32,
    ) -> ForwardStep {
        let (graph, is_first) = (&*self.graph, last.states.is_empty());
        let exponent = if is_first { 1.0 } else { exponent };
        let (mut motion, mut tuning) = (self.motion, self.tuning);
        motion.speeds_mps.iter_mut().for_each(|speed_mps| *speed_mps *= pace as f32);
        // The pace is only a rough estimate, so the speed changes and the track jumps more readily.
        (tuning.steady_s, tuning.jump_s) = (tuning.steady_s / pace.sqrt(), tuning.jump_s / pace);
        let mut transition = Transition::new(elapsed_s, &motion, &tuning, graph);
        transition.jump = match measured {
            None => 0.0,
            Some(_) if is_first => 1.0,
            Some(_) => transition.jump,
        };
        let likelihood = TemperedLikelihood::new(measured, exponent);
        let (landing_states, landing_total) = likelihood.landing_states(graph);
        let capacity = 3 * last.states.len() / 2 + landing_states.len();
        let (mut numbers, mut values) =
            (Vec::with_capacity(capacity), Vec::with_capacity(capacity));
        numbers.extend(last.states.iter().map(|entry| entry.state));
        values.extend_from_slice(&last.probabilities);
        let mut belief = StateVector::new(numbers, values);
        vectorised!(transition.forwards(graph, &mut belief, MIN_STATE_PROBABILITY / 10.0));

        let landing =
            PerSpeed::from_array(self.motion.speed_shares) * (transition.jump / landing_total);
        for state in landing_states {
            *belief.entry(state as usize) += landing * graph.priors[state as usize];
        }
        let measured: Vec<_> =
            belief.iter().map(|(state, _)| likelihood.at(graph.points[state])).collect();
        let (mut states, mut kept) =
            (Vec::with_capacity(measured.len()), Vec::with_capacity(measured.len()));
        vectorised! {
            let mut total = 0.0;
            for ((_, speeds), measured) in belief.iter_mut().zip(&measured) {
                *speeds *= measured.tempered;
                total += sum(*speeds);
            }
            for ((state, &speeds), measured) in belief.iter().zip(measured) {
                let speeds = speeds * total.recip();
                if sum(speeds) > MIN_STATE_PROBABILITY {
                    states.push(StateLikelihood { state: state as u32, measured });
                    kept.push(speeds);
                }
            }
        };
        // The smoother keeps hundreds of steps.
        states.shrink_to_fit();
        kept.shrink_to_fit();
        ForwardStep {
            is_scan: false,
            transition,
            exponent,
            landing_floor: likelihood.landing_floor,
            landing_total,
            states,
            probabilities: kept,
        }
    }

    /// Returns the filtered estimate at `step`.
    pub fn estimate(&self, step: &ForwardStep) -> Option<Estimate> {
        // The stored posterior tempers correlated scans; the output may weight the newest more.
        let boost = (self.tuning.boost as f32).min(1.0 - step.exponent).max(0.0);
        let mut by_point = Slots::<(f32, f32)>::with_capacity(step.states.len());
        for (entry, speeds) in step.states.iter().zip(&step.probabilities) {
            let (probability, score) =
                by_point.entry(self.graph.points[entry.state as usize] as usize);
            (*probability, *score) = (*probability + sum(*speeds), entry.measured.score);
        }
        let boosted = |(point, &(probability, score)): (usize, &(f32, f32))| {
            (point as u32, probability * exp_f32(boost * score))
        };
        self.median.of(by_point.iter().map(boosted))
    }

    /// Runs the backward pass, and returns the estimates of the scans in the first `wanted` steps.
    pub fn smooth(&self, steps: &[Arc<ForwardStep>], wanted: usize) -> Vec<Option<Estimate>> {
        let (mut estimates, shares) = (Vec::new(), PerSpeed::from_array(self.motion.speed_shares));
        // The likelihood of the later measurements given a state is `beta` plus `beta_from_jump`.
        let (mut beta, mut beta_from_jump) = (StateVector::default(), 1.0);
        for (number, step) in steps.iter().enumerate().rev() {
            let future = |entry: &StateLikelihood| {
                beta.get(entry.state as usize).copied().unwrap_or_default() + beta_from_jump
            };
            let mut futures: Vec<PerSpeed> = step.states.iter().map(future).collect();
            let mut total: f32 = step
                .probabilities
                .iter()
                .zip(&futures)
                .map(|(speeds, future)| sum(*speeds * *future))
                .sum();
            // No state can explain the later measurements, so the backward pass restarts here.
            if total < 1e-30 {
                futures.fill(PerSpeed::ONE);
                total = 1.0;
            }
            let (mut by_point, mut landed) = (Slots::<f32>::with_capacity(futures.len()), 0.0);
            beta.clear();
            for ((entry, &speeds), future) in
                step.states.iter().zip(&step.probabilities).zip(futures)
            {
                let (state, future) = (entry.state as usize, future * total.recip());
                *by_point.entry(self.graph.points[state] as usize) += sum(speeds * future);
                *beta.entry(state) = future * entry.measured.tempered;
                if entry.measured.score > step.landing_floor {
                    let landing = self.graph.priors[state] / step.landing_total;
                    landed += landing * entry.measured.tempered * sum(shares * future);
                }
            }
            if number < wanted && step.is_scan {
                estimates
                    .push(self.median.of(by_point.iter().map(|(point, p)| (point as u32, *p))));
            }
            beta_from_jump = step.transition.jump * landed;
            vectorised!(step.transition.backwards(&self.graph, &mut beta));
        }
        estimates.reverse();
        estimates
    }
}
