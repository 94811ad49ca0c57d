//! An exact filter and smoother over the states of [`Ways`], each at eight speeds.
//!
//! Only states with some probability are visited, so a step's cost does not grow with the map.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::sync::Arc;

use nalgebra::SVector;

use super::{Evidence, Ways, geometric_median};
use crate::locate::estimate::Estimate;
use crate::map::{RadioMap, SPEEDS, TrackerTuning};
use crate::support::slots::Slots;

/// One number for each speed.
type Lanes = SVector<f32, SPEEDS>;

/// The mean time between turning round away from a junction.
const U_TURN_S: f64 = 1000.0;
/// States with less probability are forgotten.
const FORGET_BELOW: f32 = 1e-9;
/// A jump lands only on points within this many nats of the scan's best.
const LANDING_NATS: f32 = 12.0;
/// No scan counts against a point by more than this, so one wild scan cannot end a track.
const WORST_NATS: f32 = 25.0;
const MAX_MOVES: f32 = 200.0;
/// The smoother answers this many scans at a time, looking at least so many further ahead.
const BLOCK_SCANS: usize = 300;
const LOOK_AHEAD_SCANS: usize = 150;

/// How belief moves in some seconds.
#[derive(Clone, Copy)]
struct Step {
    moves: u32,
    metres_per_move: Lanes,
    new_speed: f32,
    u_turn: f32,
    jump: f32,
}

/// What the backward pass needs of one scan.
struct Trace {
    step: Step,
    /// For each state that is held after the scan: its belief, the scan's likelihood, and the
    /// probability that a jump lands on it.
    states: Vec<(u32, Lanes, f32, f32)>,
}

#[derive(Clone, Copy, Default)]
struct Verdict {
    /// Above the worst.
    score: f32,
    likelihood: f32,
}

#[derive(Clone)]
pub struct Filter<'m> {
    map: &'m RadioMap,
    ways: Arc<Ways>,
    tuning: TrackerTuning,
    shares: Lanes,
    belief: Slots<Lanes>,
    scratch: Slots<Lanes>,
    verdicts: Slots<Verdict>,
    by_point: Slots<f32>,
    /// The prior of all states that the last scan let a jump land on.
    landing_total: f32,
    /// The likelihood of a point that the last scan gave no verdict on, and the best score.
    least_likelihood: f32,
    best_score: f32,
}

impl<'m> Filter<'m> {
    pub fn new(map: &'m RadioMap, ways: Arc<Ways>, tuning: TrackerTuning) -> Self {
        let (belief, scratch, verdicts, by_point) = Default::default();
        let shares = Lanes::from(map.motion.speed_shares);
        Self {
            map,
            ways,
            tuning,
            shares,
            belief,
            scratch,
            verdicts,
            by_point,
            landing_total: 0.0,
            least_likelihood: 1.0,
            best_score: 0.0,
        }
    }

    /// The fix from the trip so far.
    pub fn step(&mut self, elapsed_s: f64, evidence: Option<&Evidence>) -> Option<Estimate> {
        let (_, counted) = self.advance(elapsed_s, evidence);
        // The memory must not count a lasting error twice, but for this one fix there is no twice.
        let boost = (self.tuning.boost as f32).min(1.0 - counted).max(0.0);
        self.by_point.clear();
        for (state, lanes) in self.belief.iter() {
            *self.by_point.entry(self.ways.points[state] as usize) += lanes.sum();
        }
        let boosted = self.by_point.iter().map(|(point, probability)| {
            let score = self.verdicts.get(point).map_or(0.0, |verdict| verdict.score);
            (point as u32, probability * (boost * (score - self.best_score)).exp())
        });
        geometric_median(&self.map.grid, boosted)
    }

    /// The fix for each scan from the whole trip, or from as much of it ahead as still matters.
    pub fn smooth<E: Borrow<Evidence>>(
        &mut self,
        scans: impl Iterator<Item = (f64, Option<E>)>,
    ) -> Vec<Option<Estimate>> {
        let (mut estimates, mut traces) = (Vec::new(), VecDeque::new());
        for (elapsed_s, evidence) in scans {
            let (step, _) = self.advance(elapsed_s, evidence.as_ref().map(Borrow::borrow));
            let trace = |(state, lanes): (usize, &Lanes)| {
                (state as u32, *lanes, self.likelihood(state), self.landing(state))
            };
            traces.push_back(Trace { step, states: self.belief.iter().map(trace).collect() });
            if traces.len() == BLOCK_SCANS + LOOK_AHEAD_SCANS {
                estimates.extend(self.look_back(&traces, BLOCK_SCANS));
                traces.drain(..BLOCK_SCANS);
            }
        }
        estimates.extend(self.look_back(&traces, traces.len()));
        estimates
    }

    fn plan(&self, seconds: f64) -> Step {
        let speeds = Lanes::from(self.map.motion.speeds_mps) * seconds as f32;
        let moves = (speeds.max() / self.ways.usual_length_m).ceil().min(MAX_MOVES);
        let within = |mean_s: f64| -(-seconds / mean_s).exp_m1() as f32;
        Step {
            moves: moves as u32,
            metres_per_move: speeds / moves.max(1.0),
            new_speed: within(self.tuning.steady_s),
            u_turn: within(U_TURN_S),
            jump: within(self.tuning.jump_s),
        }
    }

    /// The share of a state's belief that one move carries on.
    #[inline]
    fn leaving(&self, state: usize, step: &Step) -> Lanes {
        (step.metres_per_move * self.ways.per_metre[state]).map(|share| share.min(1.0))
    }

    fn likelihood(&self, state: usize) -> f32 {
        self.verdicts
            .get(self.ways.points[state] as usize)
            .map_or(self.least_likelihood, |verdict| verdict.likelihood)
    }

    fn landing(&self, state: usize) -> f32 {
        let verdict = self.verdicts.get(self.ways.points[state] as usize);
        let may_land =
            verdict.is_some_and(|verdict| verdict.score > self.best_score - LANDING_NATS);
        if may_land { self.ways.priors[state] / self.landing_total } else { 0.0 }
    }

    /// Predicts and corrects. Gives the step taken, and how much of a scan this one counted for.
    fn advance(&mut self, elapsed_s: f64, evidence: Option<&Evidence>) -> (Step, f32) {
        let (mut step, is_first) = (self.plan(elapsed_s), self.belief.iter().len() == 0);
        let counted =
            if is_first { 1.0 } else { (elapsed_s / self.tuning.time_constant_s).min(1.0) as f32 };
        step.jump = if evidence.is_none() {
            0.0
        } else if is_first {
            1.0
        } else {
            step.jump
        };
        self.predict(&step);
        self.judge(evidence, counted);
        for (point, _) in self
            .verdicts
            .iter()
            .filter(|(_, verdict)| verdict.score > self.best_score - LANDING_NATS)
        {
            for &state in self.ways.states_at.row(point) {
                let landing = step.jump * self.ways.priors[state as usize] / self.landing_total;
                *self.belief.entry(state as usize) += self.shares * landing;
            }
        }

        let total: f32 =
            self.belief.iter().map(|(state, lanes)| lanes.sum() * self.likelihood(state)).sum();
        let mut kept = std::mem::take(&mut self.scratch);
        kept.clear();
        for (state, lanes) in self.belief.iter() {
            let lanes = lanes * (self.likelihood(state) / total);
            if lanes.sum() > FORGET_BELOW {
                *kept.entry(state) = lanes;
            }
        }
        self.scratch = std::mem::replace(&mut self.belief, kept);
        (step, counted)
    }

    fn judge(&mut self, evidence: Option<&Evidence>, counted: f32) {
        self.verdicts.clear();
        (self.landing_total, self.least_likelihood, self.best_score) = (0.0, 1.0, 0.0);
        let Some(evidence) = evidence else { return };
        let scores = evidence.scores(&self.tuning.weights);
        // A point that is no candidate is as bad as the worst that is, and then some.
        let worst = (scores.iter().copied().fold(0.0, f32::min) - 1.0).max(-WORST_NATS);
        (self.least_likelihood, self.best_score) = ((counted * worst).exp(), -worst);
        for (&point, &score) in
            evidence.points.iter().zip(&scores).filter(|(_, score)| **score > worst)
        {
            let verdict = Verdict { score: score - worst, likelihood: (counted * score).exp() };
            *self.verdicts.entry(point as usize) = verdict;
            if verdict.score > self.best_score - LANDING_NATS {
                let states = self.ways.states_at.row(point as usize).iter();
                self.landing_total +=
                    states.map(|&state| self.ways.priors[state as usize]).sum::<f32>();
            }
        }
    }

    fn predict(&mut self, step: &Step) {
        let (mut from, mut to) =
            (std::mem::take(&mut self.belief), std::mem::take(&mut self.scratch));
        to.clear();
        for (state, lanes) in from.iter() {
            let lanes = (lanes * (1.0 - step.new_speed)
                + self.shares * (step.new_speed * lanes.sum()))
                * (1.0 - step.jump);
            *to.entry(state) += lanes * (1.0 - step.u_turn);
            *to.entry(self.ways.opposites[state] as usize) += lanes * step.u_turn;
        }
        for _ in 0..step.moves {
            std::mem::swap(&mut from, &mut to);
            to.clear();
            for (state, lanes) in from.iter().filter(|(_, lanes)| lanes.sum() > FORGET_BELOW * 1e-3)
            {
                let leaving = lanes.component_mul(&self.leaving(state, step));
                *to.entry(state) += lanes - leaving;
                for &(next, probability) in self.ways.onward.row(state) {
                    *to.entry(next as usize) += leaving * probability;
                }
            }
        }
        (self.belief, self.scratch) = (to, from);
    }

    /// The backward pass over `traces`, with the fixes of the first `wanted`.
    fn look_back(&mut self, traces: &VecDeque<Trace>, wanted: usize) -> Vec<Option<Estimate>> {
        let mut estimates = vec![None; wanted];
        // How well each state explains the scans after it: `ahead`, plus `by_jump` for any state.
        let (mut ahead, mut spare, mut by_jump) =
            (Slots::<Lanes>::default(), Slots::<Lanes>::default(), 1.0);
        for (number, Trace { step, states }) in traces.iter().enumerate().rev() {
            let future = |state: u32| {
                ahead.get(state as usize).copied().unwrap_or_default().add_scalar(by_jump)
            };
            let mut total: f32 =
                states.iter().map(|(state, belief, ..)| belief.dot(&future(*state))).sum();
            // Nothing held now leads to what follows: the scans ahead are another story.
            let is_cut = total < 1e-30;
            let future = |state: u32| if is_cut { Lanes::repeat(1.0) } else { future(state) };
            total = if is_cut { 1.0 } else { total };
            if number < wanted {
                self.by_point.clear();
                for (state, belief, ..) in states {
                    *self.by_point.entry(self.ways.points[*state as usize] as usize) +=
                        belief.dot(&future(*state)) / total;
                }
                estimates[number] = geometric_median(
                    &self.map.grid,
                    self.by_point.iter().map(|(point, p)| (point as u32, *p)),
                );
            }
            spare.clear();
            let mut landed = 0.0;
            for &(state, _, likelihood, landing) in states {
                let explained = future(state) * (likelihood / total);
                landed += landing * self.shares.dot(&explained);
                *spare.entry(state as usize) = explained;
            }
            by_jump = step.jump * landed;
            self.retrodict(step, &mut spare, &mut ahead);
        }
        estimates
    }

    /// The transpose of [`Filter::predict`]. It takes `from` and leaves the result in `to`.
    fn retrodict(&self, step: &Step, from: &mut Slots<Lanes>, to: &mut Slots<Lanes>) {
        for _ in 0..step.moves {
            to.clear();
            for (state, lanes) in from.iter() {
                *to.entry(state) += lanes - lanes.component_mul(&self.leaving(state, step));
                for &(before, probability) in self.ways.backward.row(state) {
                    *to.entry(before as usize) +=
                        lanes.component_mul(&self.leaving(before as usize, step)) * probability;
                }
            }
            std::mem::swap(from, to);
        }
        to.clear();
        for (state, lanes) in from.iter() {
            let lanes = (lanes * (1.0 - step.new_speed))
                .add_scalar(step.new_speed * self.shares.dot(lanes))
                * (1.0 - step.jump);
            *to.entry(state) += lanes * (1.0 - step.u_turn);
            *to.entry(self.ways.opposites[state] as usize) += lanes * step.u_turn;
        }
    }
}
