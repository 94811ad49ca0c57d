//! The forward and backward passes of a hidden Markov model over the states of a [`StateGraph`],
//! each at eight speeds.
//!
//! Only states with some probability are visited, so a step's cost does not grow with the map.

use std::sync::Arc;

use super::evidence::LogLikelihoodTerms;
use super::gnss_likelihood::EpochLikelihood;
use super::median::GeometricMedian;
use super::state_graph::StateGraph;
use super::transition::{PerSpeed, StateVector, Transition, sum};
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::map::{Model, Motion, TrackerTuning};
use crate::support::kernels::{exp_f32, vectorised};
use crate::support::slots::Slots;

/// States with less probability are dropped.
const FORGET_BELOW: f32 = 1e-7;
/// A jump lands only on points whose log likelihood is within this of the best.
const LANDING_NATS: f32 = 8.0;
/// The floor on a point's log likelihood, so that one outlier scan cannot end a track.
const WORST_NATS: f32 = 25.0;

/// The belief after one scan or epoch, with what the backward pass needs of that step.
#[derive(Default)]
pub struct ForwardStep {
    is_scan: bool,
    transition: Transition,
    /// The power to which the measurement's likelihood was raised.
    exponent: f32,
    /// A jump lands on the states that score above this, by their priors over that total.
    landing_floor: f32,
    landing_total: f32,
    /// Empty until the first measurement.
    states: Vec<StateLikelihood>,
    /// By state and speed.
    probabilities: Vec<PerSpeed>,
}

/// What the step's measurement gave one state.
struct StateLikelihood {
    state: u32,
    measured: PointLikelihood,
}

#[derive(Clone, Copy, Default)]
struct PointLikelihood {
    /// The log likelihood, less that of the best point.
    score: f32,
    /// The likelihood raised to the step's exponent.
    tempered: f32,
}

/// A scan's or an epoch's log likelihoods at its candidate points, less the best.
struct LogLikelihoods<'a> {
    points: &'a [u32],
    scores: &'a [f32],
    /// The floor on the scores, which is also the score of all other points.
    worst: f32,
}

/// One measurement's likelihood at every point, raised to a power below one because consecutive
/// measurements have correlated errors.
struct TemperedLikelihood {
    scores: Slots<f32>,
    /// In the order of `scores`.
    tempered: Vec<f32>,
    elsewhere: PointLikelihood,
    /// A jump may land on the points that score above this.
    landing_floor: f32,
}

impl TemperedLikelihood {
    fn new(measured: Option<LogLikelihoods<'_>>, exponent: f32) -> Self {
        let LogLikelihoods { points, scores, worst } =
            measured.unwrap_or(LogLikelihoods { points: &[], scores: &[], worst: 0.0 });
        let worst = worst.max(-WORST_NATS);
        let (mut scores, mut tempered) = (scores.to_vec(), vec![0.0; scores.len()]);
        vectorised!(for (score, tempered) in scores.iter_mut().zip(&mut tempered) {
            *score = if *score > worst { *score } else { worst };
            *tempered = exp_f32(exponent * *score);
        });
        Self {
            scores: Slots::new(points.to_vec(), scores),
            tempered,
            elsewhere: PointLikelihood { score: worst, tempered: exp_f32(exponent * worst) },
            landing_floor: worst.max(-LANDING_NATS),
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

    /// The states that a jump may land on, and the sum of their priors.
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

    pub(super) fn new(model: &Model, graph: Arc<StateGraph>, tuning: TrackerTuning) -> Self {
        let median = GeometricMedian::new(&model.grid, tuning.softness_links);
        Self { graph, median, motion: model.motion, tuning }
    }

    /// One step for each of `epochs`, and then one for the scan that comes `elapsed_s` after
    /// `last`.
    pub fn forward(
        &self,
        last: &ForwardStep,
        elapsed_s: f64,
        epochs: &[EpochLikelihood],
        evidence: Option<&LogLikelihoodTerms>,
    ) -> Vec<Arc<ForwardStep>> {
        let (mut steps, mut left_s) = (Vec::<Arc<ForwardStep>>::new(), elapsed_s);
        for EpochLikelihood { elapsed_s, points, scores, worst, exponent } in epochs {
            let measured = LogLikelihoods { points, scores, worst: *worst };
            let before = steps.last().map_or(last, |step| step);
            steps.push(Arc::new(self.step(before, *elapsed_s, Some(measured), *exponent)));
            left_s = (left_s - elapsed_s).max(0.0);
        }
        let scores = evidence.map(|own| own.scores(&self.tuning.weights)).unwrap_or_default();
        // A point that is no candidate scores one nat below the worst candidate.
        let worst =
            scores.iter().fold(0.0, |worst, &score| if score < worst { score } else { worst })
                - 1.0;
        let measured =
            evidence.map(|own| LogLikelihoods { points: &own.points, scores: &scores, worst });
        let exponent = (elapsed_s / self.tuning.time_constant_s).min(1.0) as f32;
        let step = self.step(steps.last().map_or(last, |step| step), left_s, measured, exponent);
        steps.push(Arc::new(ForwardStep { is_scan: true, ..step }));
        steps
    }

    /// Predicts and corrects.
    fn step(
        &self,
        last: &ForwardStep,
        elapsed_s: f64,
        measured: Option<LogLikelihoods<'_>>,
        exponent: f32,
    ) -> ForwardStep {
        let (graph, is_first) = (&*self.graph, last.states.is_empty());
        let exponent = if is_first { 1.0 } else { exponent };
        let mut transition = Transition::new(elapsed_s, &self.motion, &self.tuning, graph);
        transition.jump = match measured {
            None => 0.0,
            Some(_) if is_first => 1.0,
            Some(_) => transition.jump,
        };
        let likelihood = TemperedLikelihood::new(measured, exponent);
        let (landing_states, landing_total) = likelihood.landing_states(graph);
        let room = 3 * last.states.len() / 2 + landing_states.len();
        let (mut numbers, mut values) = (Vec::with_capacity(room), Vec::with_capacity(room));
        numbers.extend(last.states.iter().map(|held| held.state));
        values.extend_from_slice(&last.probabilities);
        let mut belief = StateVector::new(numbers, values);
        vectorised!(transition.forwards(graph, &mut belief, FORGET_BELOW / 10.0));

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
                if sum(speeds) > FORGET_BELOW {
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

    /// The fix from the trip so far.
    pub fn estimate(&self, step: &ForwardStep) -> Option<Estimate> {
        // The stored belief tempers correlated scans; the output may weigh the newest more.
        let boost = (self.tuning.boost as f32).min(1.0 - step.exponent).max(0.0);
        let mut by_point = Slots::<(f32, f32)>::with_capacity(step.states.len());
        for (held, speeds) in step.states.iter().zip(&step.probabilities) {
            let (probability, score) =
                by_point.entry(self.graph.points[held.state as usize] as usize);
            (*probability, *score) = (*probability + sum(*speeds), held.measured.score);
        }
        let boosted = |(point, &(probability, score)): (usize, &(f32, f32))| {
            (point as u32, probability * exp_f32(boost * score))
        };
        self.median.of(by_point.iter().map(boosted))
    }

    /// The backward pass over `steps`, and the fixes of the scans among the first `wanted`.
    pub fn smooth(&self, steps: &[Arc<ForwardStep>], wanted: usize) -> Vec<Option<Estimate>> {
        let (mut estimates, shares) = (Vec::new(), PerSpeed::from_array(self.motion.speed_shares));
        // The likelihood of the later measurements given a state is `beta` plus `beta_from_jump`.
        let (mut beta, mut beta_from_jump) = (StateVector::default(), 1.0);
        for (number, step) in steps.iter().enumerate().rev() {
            let future = |held: &StateLikelihood| {
                beta.get(held.state as usize).copied().unwrap_or_default() + beta_from_jump
            };
            let mut futures: Vec<PerSpeed> = step.states.iter().map(future).collect();
            let mut total: f32 = step
                .probabilities
                .iter()
                .zip(&futures)
                .map(|(speeds, future)| sum(*speeds * *future))
                .sum();
            // No state leads to the later measurements, so the backward pass starts again here.
            if total < 1e-30 {
                futures.fill(PerSpeed::ONE);
                total = 1.0;
            }
            let (mut by_point, mut landed) = (Slots::<f32>::with_capacity(futures.len()), 0.0);
            beta.clear();
            for ((held, &speeds), future) in
                step.states.iter().zip(&step.probabilities).zip(futures)
            {
                let (state, future) = (held.state as usize, future * total.recip());
                *by_point.entry(self.graph.points[state] as usize) += sum(speeds * future);
                *beta.entry(state) = future * held.measured.tempered;
                if held.measured.score > step.landing_floor {
                    let landing = self.graph.priors[state] / step.landing_total;
                    landed += landing * held.measured.tempered * sum(shares * future);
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
