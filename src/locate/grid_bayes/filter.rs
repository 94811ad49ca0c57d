//! An exact filter and smoother over the states of [`Ways`], each at eight speeds.
//!
//! Only states with some probability are visited, so a step's cost does not grow with the map.

use std::borrow::Borrow;
use std::collections::VecDeque;
use std::sync::Arc;

use super::gnss_likelihood::Sighting;
use super::per_speed::Lanes;
use super::transition::{Belief, Step};
use super::{Evidence, Median, Ways};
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
pub struct Moment<E> {
    pub elapsed_s: f64,
    /// Each with the part of `elapsed_s` that leads up to it.
    pub sightings: Vec<(f64, Sighting)>,
    pub evidence: Option<E>,
}

/// What the backward pass needs of one scan or epoch.
struct Trace {
    is_scan: bool,
    step: Step,
    /// For each state that is held after the scan: its belief, the scan's likelihood, and the
    /// probability that a jump lands on it.
    states: Vec<(u32, Lanes, f32, f32)>,
}

/// What either sensor says of its candidates.
struct Say<'a> {
    points: &'a [u32],
    scores: &'a [f32],
    /// The score of all other points, and the lowest that counts.
    worst: f32,
}

/// One scan's say on each point.
#[derive(Clone, Default)]
struct Verdicts {
    /// Each point's score, less the best, and its tempered likelihood.
    by_point: Slots<(f32, f32)>,
    /// The same for all other points.
    elsewhere: (f32, f32),
    /// The prior of all states that a jump may land on.
    landing_total: f32,
}

impl Verdicts {
    fn judge(&mut self, say: Option<Say<'_>>, counted: f32, ways: &Ways) {
        self.by_point.clear();
        (self.elsewhere, self.landing_total) = ((0.0, 1.0), 0.0);
        let Some(Say { points, scores, worst }) = say else { return };
        let worst = worst.max(-WORST_NATS);
        self.elsewhere = (worst, exp_f32(counted * worst));
        for (&point, &score) in points.iter().zip(scores).filter(|(_, score)| **score > worst) {
            *self.by_point.entry(point as usize) = (score, exp_f32(counted * score));
        }
        self.landing_total = self.landing_states(ways).map(|state| ways.priors[state]).sum();
    }

    fn landing_states<'a>(&'a self, ways: &'a Ways) -> impl Iterator<Item = usize> + 'a {
        let points = self.by_point.iter().filter(|(_, (score, _))| *score > -LANDING_NATS);
        points.flat_map(|(point, _)| ways.states_at.row(point)).map(|&state| state as usize)
    }

    #[inline(always)]
    fn on(&self, point: u32) -> (f32, f32) {
        self.by_point.get(point as usize).copied().unwrap_or(self.elsewhere)
    }
}

#[derive(Clone)]
pub struct Filter<'m> {
    map: &'m RadioMap,
    ways: Arc<Ways>,
    median: Median<'m>,
    tuning: TrackerTuning,
    belief: Belief,
    verdicts: Verdicts,
    passing: Vec<(usize, Lanes)>,
    by_point: Slots<f32>,
}

impl<'m> Filter<'m> {
    pub fn new(map: &'m RadioMap, ways: Arc<Ways>, tuning: TrackerTuning) -> Self {
        let (belief, verdicts, passing, by_point) = Default::default();
        let median = Median::new(&map.grid, SOFTNESS_LINKS);
        Self { map, ways, median, tuning, belief, verdicts, passing, by_point }
    }

    /// The fix from the trip so far.
    pub fn step(&mut self, elapsed_s: f64, evidence: Option<&Evidence>) -> Option<Estimate> {
        self.follow(&Moment { elapsed_s, sightings: Vec::new(), evidence })
    }

    /// As [`Filter::step`], with epochs.
    pub(super) fn follow<E: Borrow<Evidence>>(&mut self, moment: &Moment<E>) -> Option<Estimate> {
        let counted = self.pass(moment, |_, _, _| {});
        // The memory must not count a lasting error twice, but for this one fix there is no twice.
        let boost = (self.tuning.boost as f32).min(1.0 - counted).max(0.0);
        self.by_point.clear();
        for (state, lanes) in self.belief.iter() {
            *self.by_point.entry(self.ways.points[state] as usize) += lanes.sum();
        }
        let boosted = |(point, probability): (usize, &f32)| {
            (point as u32, probability * exp_f32(boost * self.verdicts.on(point as u32).0))
        };
        self.median.of(self.by_point.iter().map(boosted))
    }

    /// The fix for each scan from the whole trip, or from as much of it ahead as still matters.
    pub(super) fn smooth<E: Borrow<Evidence>>(
        &mut self,
        moments: impl Iterator<Item = Moment<E>>,
    ) -> Vec<Option<Estimate>> {
        let (mut estimates, mut traces) = (Vec::new(), VecDeque::new());
        for moment in moments {
            self.pass(&moment, |filter, step, is_scan| {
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

    fn trace(&self, step: Step, is_scan: bool) -> Trace {
        let Self { ways, verdicts, .. } = self;
        let trace = |(state, lanes): (usize, &Lanes)| {
            let verdict = verdicts.by_point.get(ways.points[state] as usize);
            let may_land = verdict.is_some_and(|(score, _)| *score > -LANDING_NATS);
            let landing = if may_land { ways.priors[state] / verdicts.landing_total } else { 0.0 };
            (state as u32, *lanes, verdict.unwrap_or(&verdicts.elsewhere).1, landing)
        };
        Trace { is_scan, step, states: self.belief.iter().map(trace).collect() }
    }

    /// Takes in the epochs and then the scan, telling `after` of each step and whether it was the
    /// scan's. Gives how much of a scan this one counted for.
    fn pass<E: Borrow<Evidence>>(
        &mut self,
        moment: &Moment<E>,
        mut after: impl FnMut(&Self, Step, bool),
    ) -> f32 {
        let mut left_s = moment.elapsed_s;
        for (seconds, Sighting { points, scores, worst, counted }) in &moment.sightings {
            let counted = if self.belief.iter().len() == 0 { 1.0 } else { *counted };
            let step = self.advance(*seconds, Some(Say { points, scores, worst: *worst }), counted);
            after(self, step, false);
            left_s = (left_s - seconds).max(0.0);
        }
        let counted = match self.belief.iter().len() {
            0 => 1.0,
            _ => (moment.elapsed_s / self.tuning.time_constant_s).min(1.0) as f32,
        };
        let evidence: Option<&Evidence> = moment.evidence.as_ref().map(Borrow::borrow);
        let scores = evidence.map(|own| own.scores(&self.tuning.weights)).unwrap_or_default();
        // A point that is no candidate is as bad as the worst that is, and then some.
        let worst = scores.iter().copied().fold(0.0, f32::min) - 1.0;
        let say = evidence.map(|own| Say { points: &own.points, scores: &scores, worst });
        let step = self.advance(left_s, say, counted);
        after(self, step, true);
        counted
    }

    /// Predicts and corrects, and gives the step taken.
    fn advance(&mut self, elapsed_s: f64, say: Option<Say<'_>>, counted: f32) -> Step {
        let Self { map, ways, tuning, belief, verdicts, passing, .. } = self;
        let mut step = Step::new(elapsed_s, &map.motion, tuning, ways);
        step.jump = match say {
            None => 0.0,
            Some(_) if belief.iter().len() == 0 => 1.0,
            Some(_) => step.jump,
        };
        vectorised!(step.forwards(ways, belief, passing, FORGET_BELOW / 10.0));
        verdicts.judge(say, counted, ways);
        let landing = Lanes(map.motion.speed_shares) * (step.jump / verdicts.landing_total);
        verdicts
            .landing_states(ways)
            .for_each(|state| *belief.entry(state) += landing * ways.priors[state]);
        let mut total = 0.0;
        for (state, lanes) in belief.iter_mut() {
            *lanes = *lanes * verdicts.on(ways.points[state]).1;
            total += lanes.sum();
        }
        let scale = total.recip();
        belief.retain(|lanes| {
            *lanes = *lanes * scale;
            lanes.sum() > FORGET_BELOW
        });
        step
    }

    /// The backward pass over `traces`, with the fixes of the scans among the first `wanted`.
    fn look_back(&mut self, traces: &VecDeque<Trace>, wanted: usize) -> Vec<Option<Estimate>> {
        let (mut estimates, shares) = (Vec::new(), Lanes(self.map.motion.speed_shares));
        // How well each state explains the scans after it: `ahead`, plus `by_jump` for any state.
        let (mut ahead, mut by_jump) = (Belief::default(), 1.0);
        for (number, Trace { is_scan, step, states }) in traces.iter().enumerate().rev() {
            let future =
                |state: u32| ahead.get(state as usize).copied().unwrap_or_default() + by_jump;
            let mut futures: Vec<Lanes> = states.iter().map(|held| future(held.0)).collect();
            let mut total: f32 =
                states.iter().zip(&futures).map(|(held, future)| (held.1 * *future).sum()).sum();
            // Nothing held now leads to what follows: the scans ahead are another story.
            if total < 1e-30 {
                futures.fill(Lanes::all(1.0));
                total = 1.0;
            }
            let mut landed = 0.0;
            self.by_point.clear();
            ahead.clear();
            for (&(state, belief, likelihood, landing), future) in states.iter().zip(futures) {
                let future = future * total.recip();
                *self.by_point.entry(self.ways.points[state as usize] as usize) +=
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
            vectorised!(step.backwards(&self.ways, &mut ahead, &mut self.passing));
        }
        estimates.reverse();
        estimates
    }
}
