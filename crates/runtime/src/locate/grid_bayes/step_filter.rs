//! A Bayes filter and smoother whose control input is a pedestrian's steps.
//!
//! The belief is a window that the steps carry along. The single-scan fixes and the floor plan
//! weight its cells, so the shape of the path must fit the corridors. The filter refines the
//! *radio estimate*, which is the trackers' estimate without steps, and takes its floor and spread.

use std::collections::VecDeque;
use std::sync::Arc;

use super::blend::Observation;
use super::stride::{Planar, Stride};
use super::window::{self, CELLS, Placement};
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::map::{Radii, StepTuning};
use crate::math::kernels::{exp_f32, ln_f32, vectorised};
use crate::survey::{Aids, Step};
use crate::walkable::LikelyArea;

/// After this long without a step, the receiver may be on an escalator or in a vehicle.
const MAX_PAUSE_MS: i64 = 10_000;
/// Steps wait until a scan's readings are as late, so those from a wrong clock would pile up.
const MAX_FUTURE_STEPS: usize = 1_000;
/// The cells are at least this fraction of the first fix's error.
const CELL_PER_ERROR: f64 = 1.0 / 6.0;
/// The fixes' errors follow Student's t.
const DEGREES_OF_FREEDOM: f32 = 4.0;
/// The scale of that distribution, times √2, relative to its 68% radius.
const ERROR_PER_R68: f64 = 0.8;
/// A cell deeper in an unlikely area is no less likely. A longer wait for a scan proves no more.
const MAX_DEPTH_M: f32 = 3.0;
const MAX_WALL_TIME_S: f64 = 4.0;
/// The error of dead reckoning between scans, as a fraction of the distance.
const DRIFT_SHARE: f64 = 0.2;
/// The smoother outputs `BLOCK_SCANS` scans at a time, looking `LOOK_AHEAD_SCANS` further.
const BLOCK_SCANS: usize = 600;
const LOOK_AHEAD_SCANS: usize = 200;

#[derive(Clone)]
pub struct StepFilter {
    pub tuning: StepTuning,
    area: Option<Arc<LikelyArea>>,
    spacing_m: f64,
    /// The radii of `posterior`, indexed by [`Aids::index`].
    radii: [Radii; 4],
    stride: Stride,
    /// The steps made after the last scan's readings, each as its time and its displacement.
    pending: VecDeque<(i64, Planar)>,
    last_step_ms: Option<i64>,
    /// The sum of the displacements up to those readings, before the gain.
    path: Planar,
    last: Option<Arc<Update>>,
}

/// The result of one scan, with what the backward pass needs.
struct Update {
    placement: Placement,
    belief: Vec<f32>,
    likelihood: Vec<f32>,
    /// The geometric median of `belief`.
    median: Planar,
    /// The shift and the blur from the previous belief. `None` if the filter started here.
    transition: Option<([isize; 2], f64)>,
    /// The displacement from the time of the readings to that of the scan.
    ahead: Planar,
}

fn planar(at: &Position) -> Planar {
    Planar::new(at.x, at.y)
}

fn moved(radio: Estimate, to: Planar) -> Estimate {
    let position = Position { x: to.re, y: to.im, ..radio.position };
    Estimate { position, aids: Aids { steps: true, ..radio.aids }, ..radio }
}

impl StepFilter {
    pub fn new(context: &LocatorContext) -> Self {
        Self {
            tuning: context.calibration.steps,
            area: context.likely_area(),
            spacing_m: context.model.grid.spacing_m,
            radii: Aids::ALL.map(|aids| context.calibration.radii_of("posterior", aids)),
            stride: Stride::default(),
            pending: VecDeque::new(),
            last_step_ms: None,
            path: Planar::default(),
            last: None,
        }
    }

    /// Advances by one scan, and returns `radio` moved to where the steps put it, if there are any.
    pub fn step(&mut self, observation: &Observation, radio: Option<Estimate>) -> Option<Estimate> {
        let walked = self.take_steps(observation);
        let previous = self.last.take();
        let (Some(walked), Some(radio)) = (walked.filter(|_| !observation.follows_gnss), radio)
        else {
            return radio;
        };
        let update = self.update(previous.as_deref(), walked, observation, &radio);
        let position = update.median + update.ahead;
        self.last = Some(Arc::new(update));
        Some(moved(radio, position))
    }

    /// Returns `last`, the estimate of the last scan, moved by the steps since.
    pub fn after_steps(&self, last: Estimate, steps: &[Step]) -> Estimate {
        let mut stride = self.stride.clone();
        let walked: Planar =
            steps.iter().map(|step| stride.displacement(step, self.tuning.length_m)).sum();
        let to = planar(&last.position) + stride.gain() * walked;
        let drift_m = last.drift_m.hypot(DRIFT_SHARE * self.tuning.length_m * steps.len() as f64);
        Estimate { aids: last.aids, drift_m, ..moved(last, to) }
    }

    /// Returns the displacement up to the time of the scan's readings, or `None` unless the receiver
    /// is walking.
    fn take_steps(
        &mut self,
        Observation { time_ms, steps, times, .. }: &Observation,
    ) -> Option<Planar> {
        let now_ms = (*time_ms)?;
        for step in steps {
            self.pending
                .push_back((step.time_ms, self.stride.displacement(step, self.tuning.length_m)));
            self.last_step_ms = Some(step.time_ms);
        }
        let measured_ms = now_ms.saturating_sub((1000.0 * times.lag_s) as i64);
        let due = self.pending.iter().take_while(|(time_ms, _)| *time_ms <= measured_ms).count();
        let walked: Planar = self.pending.drain(..due).map(|(_, displacement)| displacement).sum();
        self.pending.truncate(MAX_FUTURE_STEPS);
        self.path += walked;
        (now_ms.saturating_sub(self.last_step_ms?) <= MAX_PAUSE_MS).then_some(walked)
    }

    fn update(
        &mut self,
        previous: Option<&Update>,
        walked: Planar,
        observation: &Observation,
        radio: &Estimate,
    ) -> Update {
        let StepTuning { noise_factor, time_constant_s, wander_m2_per_s, .. } = self.tuning;
        let fix = observation.fix.as_ref().map(|fix| fix.estimate);
        let Estimate { spread_m, mismatch, aids, .. } = fix.unwrap_or(*radio);
        let (r68_m, _) =
            self.radii[aids.index()].of(spread_m.hypot(self.spacing_m / 2.0), mismatch, 0.0);
        let error_m = noise_factor * ERROR_PER_R68 * r68_m;
        let (walked, elapsed_s) = (self.stride.gain() * walked, observation.times.elapsed_s);

        // The window follows the steps exactly, and the belief by whole cells.
        let carried = previous.map(|Update { placement, median, belief, .. }| {
            let cells = (median - placement.centre) / placement.cell_m;
            let shift = [cells.re, cells.im].map(|cells| cells.round() as isize);
            let centre = placement.centre
                + walked
                + Planar::new(shift[0] as f64, shift[1] as f64) * placement.cell_m;
            let variance = wander_m2_per_s * elapsed_s / placement.cell_m.powi(2);
            let mut belief = window::shifted(belief, shift);
            window::blur(&mut belief, variance);
            (Placement { centre, ..*placement }, belief, Some((shift, variance)))
        });
        let (placement, mut belief, transition) = carried
            .filter(|(placement, ..)| placement.contains(planar(&radio.position)))
            .unwrap_or_else(|| {
                let cell_m = self.spacing_m.max(CELL_PER_ERROR * error_m);
                (Placement { centre: planar(&radio.position), cell_m }, vec![1.0; CELLS], None)
            });

        // A new belief starts from the radio estimate, which sums up the earlier scans.
        let (measured, exponent, wall_time_s) = match transition {
            Some(_) => {
                (fix, (elapsed_s / time_constant_s).min(1.0), elapsed_s.min(MAX_WALL_TIME_S))
            }
            None => (Some(*radio), 1.0, MAX_WALL_TIME_S / 2.0),
        };
        let mut scores = self.wall_scores(&placement, radio.position.floor, wall_time_s);
        if let Some(measured) = measured.map(|fix| planar(&fix.position)) {
            let power = exponent as f32 * (DEGREES_OF_FREEDOM / 2.0 + 1.0);
            let per_m2 = 2.0 / (DEGREES_OF_FREEDOM * error_m.powi(2) as f32);
            vectorised!(for (cell, score) in scores.iter_mut().enumerate() {
                *score -= power
                    * ln_f32(
                        1.0 + per_m2 * (placement.position(cell) - measured).norm_sqr() as f32,
                    );
            });
            self.stride.add_fix(measured, self.path, exponent / error_m.powi(2), elapsed_s);
        }
        let best = scores.iter().copied().fold(f32::MIN, f32::max);
        let likelihood: Vec<f32> = scores.iter().map(|score| exp_f32(score - best)).collect();
        window::multiply(&mut belief, &likelihood);
        let ahead = self.stride.gain()
            * self.pending.iter().map(|(_, displacement)| displacement).sum::<Planar>();
        Update {
            median: placement.median(&belief),
            placement,
            belief,
            likelihood,
            transition,
            ahead,
        }
    }

    /// Returns each cell's log likelihood under the floor plan, for a stay of `seconds`.
    fn wall_scores(&self, placement: &Placement, floor: i16, seconds: f64) -> Vec<f32> {
        let Some(raster) = self.area.as_ref().and_then(|area| area.floor(floor)) else {
            return vec![0.0; CELLS];
        };
        let per_m = (self.tuning.wall_weight * seconds) as f32;
        let score = |at: Planar| -per_m * raster.depth_m(at.re, at.im).min(MAX_DEPTH_M);
        (0..CELLS).map(|cell| score(placement.position(cell))).collect()
    }

    /// Refines the smoothed radio estimates of a whole trip.
    pub fn smooth(mut self, observations: &[Observation], estimates: &mut [Option<Estimate>]) {
        let (mut updates, mut first) = (Vec::new(), 0);
        for (scan, observation) in observations.iter().enumerate() {
            self.step(observation, estimates[scan]);
            updates.push(self.last.clone());
            if updates.len() == BLOCK_SCANS + LOOK_AHEAD_SCANS {
                backward(&updates, &mut estimates[first..][..BLOCK_SCANS]);
                updates.drain(..BLOCK_SCANS);
                first += BLOCK_SCANS;
            }
        }
        backward(&updates, &mut estimates[first..]);
    }
}

/// Runs the backward pass over `updates`, and moves the `estimates` of the first of them.
fn backward(updates: &[Option<Arc<Update>>], estimates: &mut [Option<Estimate>]) {
    // The likelihood of the later scans at each cell. `None` if no later scan depends on this one.
    let mut future: Option<Vec<f32>> = None;
    for (scan, update) in updates.iter().enumerate().rev() {
        let Some(update) = update else { continue };
        let mut later = future.take().unwrap_or_else(|| vec![1.0; CELLS]);
        if let Some(Some(estimate)) = estimates.get_mut(scan) {
            let mut smoothed = later.clone();
            window::multiply(&mut smoothed, &update.belief);
            *estimate = moved(*estimate, update.placement.median(&smoothed) + update.ahead);
        }
        future = update.transition.map(|(shift, variance)| {
            window::multiply(&mut later, &update.likelihood);
            window::blur(&mut later, variance);
            window::shifted(&later, shift.map(|cells| -cells))
        });
    }
}
