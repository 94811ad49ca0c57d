//! Estimates the floor of a single scan, and of the scans along a trip.
//!
//! The floor is estimated separately from the position. Where a floor was not surveyed, the
//! posterior moves to the floor above or below, which gives the right position but the wrong floor.

use std::sync::Arc;

use super::ages::WeightedReading;
use crate::collections::rows::OnDemand;
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::map::{FloorTuning, SignalModel};

/// An emitter's vote for a floor falls by a factor of e for each such drop in its peak RSSI there.
const PEAK_WIDTH_DB: f32 = 5.0;
const MIN_VOTE_SHARE: f32 = 0.01;
/// The lower bound on a floor's share of the posterior.
const MIN_BELIEF_SHARE: f32 = 1e-12;
/// The probability added to every floor in each scan's observation along a trip.
pub const MIN_PROBABILITY: f32 = 0.02;
/// The bounds on the mean time between changes of floor, and its value if the survey shows none.
const STAY_BOUNDS_S: [f64; 2] = [60.0, 3_600.0];
const DEFAULT_STAY_S: f64 = 300.0;

/// The floors of a map that has several, numbered from 0.
pub struct Floors {
    field: Arc<SignalModel>,
    /// Each floor's number in the survey, and the mean height of its points.
    levels: Vec<(i16, f64)>,
    pub of_point: Vec<u16>,
    /// The share of each emitter's vote that goes to each floor.
    shares: OnDemand<Box<[f32]>>,
    pub stay_s: f64,
}

impl Floors {
    pub fn of(context: &LocatorContext) -> Option<Arc<Self>> {
        context.tables.try_get("floors", || {
            let (points, field) = (&context.model.grid.points, context.model.layers.field.clone()?);
            points.iter().find(|at| at.floor != points[0].floor)?;
            let mut sorted: Vec<&Position> = points.iter().collect();
            sorted.sort_by_key(|at| at.floor);
            let level = |on_floor: &[&Position]| {
                (
                    on_floor[0].floor,
                    on_floor.iter().map(|at| at.z).sum::<f64>() / on_floor.len() as f64,
                )
            };
            let levels: Vec<_> = sorted.chunk_by(|a, b| a.floor == b.floor).map(level).collect();
            let number = |at: &Position| levels.partition_point(|level| level.0 < at.floor) as u16;
            let stay_s = context.model.motion.floor_stay_s.unwrap_or(DEFAULT_STAY_S);
            Some(Self {
                of_point: points.iter().map(number).collect(),
                shares: OnDemand::new(field.sources.len()),
                stay_s: stay_s.clamp(STAY_BOUNDS_S[0], STAY_BOUNDS_S[1]),
                levels,
                field,
            })
        })
    }

    pub fn count(&self) -> usize {
        self.levels.len()
    }

    pub fn number_of(&self, floor: i16) -> Option<usize> {
        self.levels.iter().position(|level| level.0 == floor)
    }

    /// Returns the logarithm of each floor's share of the votes. A reading's vote is weighted by
    /// the square of its strength, so the nearest emitters dominate.
    pub(super) fn votes(&self, readings: &[WeightedReading]) -> Vec<f32> {
        let (mut votes, mut total) = (vec![0.0; self.count()], 0.0);
        for WeightedReading { reading, weight } in readings {
            let emitter = reading.emitter.index();
            let weight = weight * self.field.sources[emitter].strength(reading.level_dbm).powi(2);
            let shares = self.shares.get(emitter, || self.shares_of(emitter));
            votes.iter_mut().zip(shares).for_each(|(vote, share)| *vote += weight * share);
            total += weight;
        }
        votes.into_iter().map(|vote| (vote / total + MIN_VOTE_SHARE).ln()).collect()
    }

    fn shares_of(&self, emitter: usize) -> Box<[f32]> {
        let mut peaks = vec![0.0f32; self.count()];
        for entry in self.field.strengths.row(emitter) {
            let point = self.field.fingerprints[entry.fingerprint as usize].point;
            let peak = &mut peaks[usize::from(self.of_point[point.index()])];
            *peak = peak.max(entry.strength);
        }
        softmax(peaks.into_iter().map(|peak| peak.sqrt() / PEAK_WIDTH_DB).collect()).into()
    }

    /// Returns `at` moved to the likeliest floor. Its height changes only if its floor does.
    pub fn on_likeliest_floor(&self, at: Position, probabilities: &[f32]) -> Position {
        let best = self.levels.iter().zip(probabilities).max_by(|a, b| a.1.total_cmp(b.1));
        match best {
            Some((&(floor, z), _)) if floor != at.floor => Position { floor, z, ..at },
            _ => at,
        }
    }
}

/// Returns one scan's probability of each floor, from the floor's posterior mass and its votes.
pub fn floor_probabilities(beliefs: &[f32], votes: &[f32], tuning: &FloorTuning) -> Vec<f32> {
    let total: f32 = beliefs.iter().sum();
    let score = |(belief, vote): (&f32, &f32)| {
        tuning.belief_weight * (belief / total).max(MIN_BELIEF_SHARE).ln()
            + tuning.vote_weight * vote
    };
    softmax(beliefs.iter().zip(votes).map(score).collect())
}

fn softmax(mut scores: Vec<f32>) -> Vec<f32> {
    let best = scores.iter().copied().fold(f32::MIN, f32::max);
    scores.iter_mut().for_each(|score| *score = (*score - best).exp());
    normalise(&mut scores);
    scores
}

fn normalise(weights: &mut [f32]) {
    let total: f32 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
}

/// A hidden Markov model whose states are the floors.
#[derive(Clone)]
pub struct FloorFilter {
    pub floors: Arc<Floors>,
    time_constant_s: f64,
    /// The probability of each floor. Empty until the first scan with evidence.
    pub belief: Vec<f32>,
}

impl FloorFilter {
    pub fn new(floors: Arc<Floors>, time_constant_s: f64) -> Self {
        Self { floors, time_constant_s, belief: Vec::new() }
    }

    /// Advances the filter. `observed` is one scan's floor probabilities, or empty.
    pub fn step(&mut self, elapsed_s: f64, observed: &[f32]) {
        if self.belief.is_empty() {
            self.belief =
                observed.iter().map(|probability| probability + MIN_PROBABILITY).collect();
        } else {
            self.belief = self.observe(&self.change(&self.belief, elapsed_s), elapsed_s, observed);
        }
        normalise(&mut self.belief);
    }

    /// Returns the smoothed probabilities. Each of `scans` holds the arguments of [`Self::step`].
    pub fn smooth(mut self, scans: &[(f64, &[f32])]) -> Vec<Vec<f32>> {
        let mut beliefs = Vec::new();
        for (elapsed_s, observed) in scans {
            self.step(*elapsed_s, observed);
            beliefs.push(self.belief.clone());
        }
        let mut future = vec![1.0; self.floors.count()];
        for (belief, (elapsed_s, observed)) in beliefs.iter_mut().zip(scans).rev() {
            belief.iter_mut().zip(&future).for_each(|(belief, future)| *belief *= future);
            normalise(belief);
            future = self.change(&self.observe(&future, *elapsed_s, observed), *elapsed_s);
            normalise(&mut future);
        }
        beliefs
    }

    /// Applies the transition matrix, which is symmetric as a change leads to any floor equally.
    fn change(&self, weights: &[f32], elapsed_s: f64) -> Vec<f32> {
        let changed = -(-elapsed_s / self.floors.stay_s).exp_m1() as f32;
        let mean = weights.iter().sum::<f32>() / weights.len() as f32;
        weights.iter().map(|weight| (1.0 - changed) * weight + changed * mean).collect()
    }

    fn observe(&self, weights: &[f32], elapsed_s: f64, observed: &[f32]) -> Vec<f32> {
        let exponent = (elapsed_s / self.time_constant_s).min(1.0) as f32;
        let mut weights = weights.to_vec();
        for (weight, probability) in weights.iter_mut().zip(observed) {
            *weight *= (probability + MIN_PROBABILITY).powf(exponent);
        }
        weights
    }
}
