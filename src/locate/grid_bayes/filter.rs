//! An exact filter and smoother over the states of [`StateGraph`], each at eight speeds.
//!
//! Only states with some probability are visited, so a step's cost does not grow with the map.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::sync::Arc;

use super::gnss_likelihood::EpochLikelihood;
use super::per_speed::PerSpeed;
use super::transition::{Belief, Transition};
use super::{Evidence, GeometricMedian, StateGraph};
use crate::locate::estimate::Estimate;
use crate::map::{RadioMap, TrackerTuning};
use crate::support::kernels::{exp_f32, vectorised};
use crate::support::slots::Slots;

/// States with less probability are forgotten.
const FORGET_BELOW: f32 = 1e-7;
/// A jump lands only on points within this many nats of the scan's best.
const LANDING_NATS: f32 = 8.0;
/// No scan counts against a point by more than this, so one wild scan cannot end a track.
const WORST_NATS: f32 = 25.0;
/// A filter that is wrong is wrong for long, so its fix hedges more than a single scan's.
pub const SOFTNESS_LINKS: f64 = 20.0;
/// The smoother answers this many scans at a time, looking at least so many further ahead.
const BLOCK_SCANS: usize = 400;
const LOOK_AHEAD_SCANS: usize = 200;

/// A scan, and the epochs since the scan before.
pub struct Observation<E> {
    pub elapsed_s: f64,
    /// Each with the part of `elapsed_s` that leads up to it.
    pub epochs: Vec<(f64, EpochLikelihood)>,
    pub evidence: Option<E>,
}

/// What the backward pass needs of one scan or epoch.
struct ForwardStep {
    is_scan: bool,
    step: Transition,
    /// For each state that is held after the scan: its belief, the scan's likelihood, and the
    /// probability that a jump lands on it.
    states: Vec<(u32, PerSpeed, f32, f32)>,
}

/// What either sensor says of its candidates.
struct LogLikelihoods<'a> {
    points: &'a [u32],
    scores: &'a [f32],
    /// The score of all other points, and the lowest that counts.
    worst: f32,
}

/// One scan's say on each point.
#[derive(Clone, Default)]
struct TemperedLikelihood {
    /// Each point's score, less the best, and its tempered likelihood.
    by_point: Slots<(f32, f32)>,
    /// The same for all other points.
    elsewhere: (f32, f32),
    /// The prior of all states that a jump may land on.
    landing_total: f32,
}

impl TemperedLikelihood {
    fn judge(&mut self, scored: Option<LogLikelihoods<'_>>, exponent: f32, graph: &StateGraph) {
        self.by_point.clear();
        (self.elsewhere, self.landing_total) = ((0.0, 1.0), 0.0);
        let Some(LogLikelihoods { points, scores, worst }) = scored else { return };
        let worst = worst.max(-WORST_NATS);
        self.elsewhere = (worst, exp_f32(exponent * worst));
        for (&point, &score) in points.iter().zip(scores).filter(|(_, score)| **score > worst) {
            *self.by_point.entry(point as usize) = (score, exp_f32(exponent * score));
        }
        self.landing_total = self.landing_states(graph).map(|state| graph.priors[state]).sum();
    }

    fn landing_states<'a>(&'a self, graph: &'a StateGraph) -> impl Iterator<Item = usize> + 'a {
        let points = self.by_point.iter().filter(|(_, (score, _))| *score > -LANDING_NATS);
        points.flat_map(|(point, _)| graph.states_at.row(point)).map(|&state| state as usize)
    }

    #[inline(always)]
    fn on(&self, point: u32) -> (f32, f32) {
        self.by_point.get(point as usize).copied().unwrap_or(self.elsewhere)
    }
}

#[derive(Clone)]
pub struct GridFilter<'m> {
    map: &'m RadioMap,
    graph: Arc<StateGraph>,
    median: GeometricMedian<'m>,
    tuning: TrackerTuning,
    belief: Belief,
    tempered: TemperedLikelihood,
    passing: Vec<(usize, PerSpeed)>,
    by_point: Slots<f32>,
}

impl<'m> GridFilter<'m> {
    pub fn new(map: &'m RadioMap, graph: Arc<StateGraph>, tuning: TrackerTuning) -> Self {
        let (belief, tempered, passing, by_point) = Default::default();
        let median = GeometricMedian::new(&map.grid, SOFTNESS_LINKS);
        Self { map, graph, median, tuning, belief, tempered, passing, by_point }
    }

    /// The fix from the trip so far.
    pub fn step(&mut self, elapsed_s: f64, evidence: Option<&Evidence>) -> Option<Estimate> {
        self.follow(&Observation { elapsed_s, epochs: Vec::new(), evidence })
    }

    /// As [`GridFilter::step`], with epochs.
    pub(super) fn follow<E: Borrow<Evidence>>(
        &mut self,
        observation: &Observation<E>,
    ) -> Option<Estimate> {
        let exponent = self.pass(observation, |_, _, _| {});
        // The memory must not count a lasting error twice, but for this one fix there is no twice.
        let boost = (self.tuning.boost as f32).min(1.0 - exponent).max(0.0);
        self.by_point.clear();
        for (state, speeds) in self.belief.iter() {
            *self.by_point.entry(self.graph.points[state] as usize) += speeds.sum();
        }
        let boosted = |(point, probability): (usize, &f32)| {
            (point as u32, probability * exp_f32(boost * self.tempered.on(point as u32).0))
        };
        self.median.of(self.by_point.iter().map(boosted))
    }

    /// The fix for each scan from the whole trip, or from as much of it ahead as still matters.
    pub(super) fn smooth<E: Borrow<Evidence>>(
        &mut self,
        observations: impl Iterator<Item = Observation<E>>,
    ) -> Vec<Option<Estimate>> {
        let (mut estimates, mut traces) = (Vec::new(), VecDeque::new());
        for observation in observations {
            self.pass(&observation, |filter, step, is_scan| {
                traces.push_back(filter.trace(step, is_scan))
            });
            if traces.len() >= BLOCK_SCANS + LOOK_AHEAD_SCANS {
                estimates.extend(self.look_back(&traces, BLOCK_SCANS));
                traces.drain(..BLOCK_SCANS);
            }
        }
        estimates.extend(self.look_back(&traces, traces.len()));
        estimates
    }

    fn trace(&self, step: Transition, is_scan: bool) -> ForwardStep {
        let Self { graph, tempered, .. } = self;
        let trace = |(state, speeds): (usize, &PerSpeed)| {
            let tempered_at = tempered.by_point.get(graph.points[state] as usize);
            let may_land = tempered_at.is_some_and(|(score, _)| *score > -LANDING_NATS);
            let landing = if may_land { graph.priors[state] / tempered.landing_total } else { 0.0 };
            (state as u32, *speeds, tempered_at.unwrap_or(&tempered.elsewhere).1, landing)
        };
        ForwardStep { is_scan, step, states: self.belief.iter().map(trace).collect() }
    }

    /// Takes in the epochs and then the scan, telling `after` of each step and whether it was the
    /// scan's. Gives how much of a scan this one counted for.
    fn pass<E: Borrow<Evidence>>(
        &mut self,
        observation: &Observation<E>,
        mut after: impl FnMut(&Self, Transition, bool),
    ) -> f32 {
        let mut left_s = observation.elapsed_s;
        for (seconds, EpochLikelihood { points, scores, worst, exponent }) in &observation.epochs {
            let exponent = if self.belief.iter().len() == 0 { 1.0 } else { *exponent };
            let step = self.advance(
                *seconds,
                Some(LogLikelihoods { points, scores, worst: *worst }),
                exponent,
            );
            after(self, step, false);
            left_s = (left_s - seconds).max(0.0);
        }
        let exponent = match self.belief.iter().len() {
            0 => 1.0,
            _ => (observation.elapsed_s / self.tuning.time_constant_s).min(1.0) as f32,
        };
        let evidence: Option<&Evidence> = observation.evidence.as_ref().map(Borrow::borrow);
        let scores = evidence.map(|own| own.scores(&self.tuning.weights)).unwrap_or_default();
        // A point that is no candidate is as bad as the worst that is, and then some.
        let worst = scores.iter().copied().fold(0.0, f32::min) - 1.0;
        let scored =
            evidence.map(|own| LogLikelihoods { points: &own.points, scores: &scores, worst });
        let step = self.advance(left_s, scored, exponent);
        after(self, step, true);
        exponent
    }

    /// Predicts and corrects, and gives the step taken.
    fn advance(
        &mut self,
        elapsed_s: f64,
        scored: Option<LogLikelihoods<'_>>,
        exponent: f32,
    ) -> Transition {
        let Self { map, graph, tuning, belief, tempered, passing, .. } = self;
        let mut step = Transition::new(elapsed_s, &map.motion, tuning, graph);
        step.jump = match scored {
            None => 0.0,
            Some(_) if belief.iter().len() == 0 => 1.0,
            Some(_) => step.jump,
        };
        vectorised!(step.forwards(graph, belief, passing, FORGET_BELOW / 10.0));
        tempered.judge(scored, exponent, graph);
        let landing = PerSpeed(map.motion.speed_shares) * (step.jump / tempered.landing_total);
        tempered
            .landing_states(graph)
            .for_each(|state| *belief.entry(state) += landing * graph.priors[state]);
        let mut total = 0.0;
        for (state, speeds) in belief.iter_mut() {
            *speeds = *speeds * tempered.on(graph.points[state]).1;
            total += speeds.sum();
        }
        let scale = total.recip();
        belief.retain(|speeds| {
            *speeds = *speeds * scale;
            speeds.sum() > FORGET_BELOW
        });
        step
    }

    /// The backward pass over `traces`, with the fixes of the scans among the first `wanted`.
    fn look_back(
        &mut self,
        traces: &VecDeque<ForwardStep>,
        wanted: usize,
    ) -> Vec<Option<Estimate>> {
        let (mut estimates, shares) = (Vec::new(), PerSpeed(self.map.motion.speed_shares));
        // How well each state explains the scans after it: `ahead`, plus `by_jump` for any state.
        let (mut ahead, mut by_jump) = (Belief::default(), 1.0);
        for (number, ForwardStep { is_scan, step, states }) in traces.iter().enumerate().rev() {
            let future =
                |state: u32| ahead.get(state as usize).copied().unwrap_or_default() + by_jump;
            let mut futures: Vec<PerSpeed> = states.iter().map(|held| future(held.0)).collect();
            let mut total: f32 =
                states.iter().zip(&futures).map(|(held, future)| (held.1 * *future).sum()).sum();
            // Nothing held now leads to what follows: the scans ahead are another story.
            if total < 1e-30 {
                futures.fill(PerSpeed::all(1.0));
                total = 1.0;
            }
            let mut landed = 0.0;
            self.by_point.clear();
            ahead.clear();
            for (&(state, belief, likelihood, landing), future) in states.iter().zip(futures) {
                let future = future * total.recip();
                *self.by_point.entry(self.graph.points[state as usize] as usize) +=
                    (belief * future).sum();
                *ahead.entry(state as usize) = future * likelihood;
                landed += landing * likelihood * (shares * future).sum();
            }
            if number < wanted && *is_scan {
                estimates.push(
                    self.median.of(self.by_point.iter().map(|(point, p)| (point as u32, *p))),
                );
            }
            by_jump = step.jump * landed;
            vectorised!(step.backwards(&self.graph, &mut ahead, &mut self.passing));
        }
        estimates.reverse();
        estimates
    }
}
