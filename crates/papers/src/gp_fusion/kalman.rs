//! Section 4.3: an extended Kalman filter on pseudoranges and the maximum-likelihood radio fix.
//!
//! The radio fix has the variance of its posterior, not the paper's 0.5 m. Measurements are
//! independent, so updating sequentially equals the joint Kalman update that (43) intends.

use nalgebra::{Matrix2, SMatrix, SVector, Vector2};
use runtime::gnss::{Clock, ClockJumpDetector, CorrectedEpoch, Gaussian, Range};
use runtime::locate::{Estimate, Estimator, Query};
use runtime::math::stats;
use runtime::survey::{Epoch, TIME_SCALES};

use super::FusionContext;
use crate::common::single_scan::SingleScanEstimator;

/// Indices into the state vector, which starts with x and y and ends with the inter-system biases:
/// the offset of each further time scale from the first.
const HEIGHT: usize = 2;
const VELOCITY: usize = 3;
const OFFSET: usize = 5;
const DRIFT: usize = 6;
const STATES: usize = DRIFT + TIME_SCALES;
type Vector = SVector<f64, STATES>;
type Matrix = SMatrix<f64, STATES, STATES>;

const INITIAL_POSITION_VARIANCE_M2: f64 = 1e6;
/// Inter-system biases are receiver delays of up to microseconds, and are nearly constant.
const INITIAL_DELAY_VARIANCE_M2: f64 = 1e6;
const DELAY_M2_PER_S: f64 = 0.01;

#[derive(Clone, Copy)]
struct FusionState {
    mean: Vector,
    covariance: Matrix,
}

impl FusionState {
    fn around(place_m: Vector2<f64>, speed_mps: f64) -> Self {
        let mut variances = Vector::repeat(INITIAL_DELAY_VARIANCE_M2);
        variances.rows_mut(0, 2).fill(INITIAL_POSITION_VARIANCE_M2);
        variances[HEIGHT] = Gaussian::ANY_HEIGHT.variance_m2;
        variances.rows_mut(VELOCITY, 2).fill(speed_mps * speed_mps);
        variances.rows_mut(OFFSET, 2).copy_from_slice(&Clock::UNKNOWN);
        Self { mean: place_m.fixed_resize(0.0), covariance: Matrix::from_diagonal(&variances) }
    }

    /// Propagates a pair of states, of which the second is the rate of the first.
    fn advance(&mut self, pair: [usize; 2], (step, noise): (Matrix2<f64>, Matrix2<f64>)) {
        let (mut transition, mut added) = (Matrix::identity(), Matrix::zeros());
        for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            transition[(pair[i], pair[j])] = step[(i, j)];
            added[(pair[i], pair[j])] = noise[(i, j)];
        }
        self.mean = transition * self.mean;
        self.covariance = transition * self.covariance * transition.transpose() + added;
    }

    /// Applies a scalar update in Joseph form, as the variances span twelve orders of magnitude.
    fn correct(&mut self, row: &Vector, innovation: f64, variance: f64) {
        let cross_covariance = self.covariance * row;
        let gain = cross_covariance / (row.dot(&cross_covariance) + variance);
        let i_minus_kh = Matrix::identity() - gain * row.transpose();
        self.mean += gain * innovation;
        self.covariance = i_minus_kh * self.covariance * i_minus_kh.transpose()
            + variance * gain * gain.transpose();
    }

    /// Returns a range's row of the measurement matrix (37), and its innovation in metres.
    fn innovation(&self, corrected: &CorrectedEpoch, range: &Range) -> (Vector, f64) {
        let mut row: Vector = range.gradient.fixed_resize(0.0);
        row[OFFSET] = 1.0;
        if range.time_scale > 0 {
            row[DRIFT + range.time_scale] = 1.0;
        }
        (row, range.excess_m + range.gradient.dot(&corrected.origin_m) - row.dot(&self.mean))
    }

    /// Returns the median innovation of the ranges (their common clock error), and its variance.
    fn common_innovation(&self, corrected: &CorrectedEpoch) -> Option<Gaussian> {
        let innovations =
            || corrected.ranges.iter().map(|range| (range, self.innovation(corrected, range)));
        let variances = innovations()
            .map(|(range, (row, _))| range.variance_m2 + row.dot(&(self.covariance * row)));
        Some(Gaussian {
            mean_m: stats::median(innovations().map(|(_, (_, innovation_m))| innovation_m))?,
            variance_m2: stats::median(variances)?,
        })
    }

    /// Applies an epoch. With heavy tails, it iterates and reweights each range by its residual.
    fn corrected_by(&self, corrected: &CorrectedEpoch) -> Self {
        (0..corrected.rounds()).fold(*self, |last, round| {
            let mut next = *self;
            for range in &corrected.ranges {
                let residual_m = if round == 0 { 0.0 } else { last.innovation(corrected, range).1 };
                let (row, innovation_m) = next.innovation(corrected, range);
                next.correct(&row, innovation_m, corrected.weight(range, residual_m).recip());
            }
            next
        })
    }
}

#[derive(Clone)]
pub struct ExtendedKalmanFilter {
    context: FusionContext,
    radio: Option<SingleScanEstimator>,
    clock_jumps: ClockJumpDetector,
    has_clock: bool,
    /// The floor of the latest radio fix.
    floor: i16,
    state: Option<FusionState>,
}

impl ExtendedKalmanFilter {
    pub(super) fn new(context: FusionContext, radio: Option<SingleScanEstimator>) -> Self {
        Self {
            context,
            radio,
            clock_jumps: ClockJumpDetector::default(),
            has_clock: false,
            floor: 0,
            state: None,
        }
    }

    fn advance(&mut self, seconds: f64) {
        if let Some(state) = self.state.as_mut().filter(|_| seconds > 0.0) {
            let step = self.context.velocity.step(seconds);
            (0..2).for_each(|axis| state.advance([axis, VELOCITY + axis], step));
            state.covariance[(HEIGHT, HEIGHT)] += self.context.velocity.climb_m2_per_s * seconds;
        }
    }

    fn update_with_epoch(&mut self, epoch: &Epoch) -> Option<()> {
        let corrected =
            self.context.receiver.correct(epoch, self.state.map(|state| state.mean.xyz()))?;
        let fresh =
            || Some(FusionState::around(corrected.fix()?.place_m, self.context.velocity.speed_mps));
        let mut state = self.state.or_else(fresh)?;
        state.advance([OFFSET, DRIFT], Clock::step(corrected.since_s));
        (DRIFT + 1..STATES)
            .for_each(|i| state.covariance[(i, i)] += DELAY_M2_PER_S * corrected.since_s);

        let innovation = state.common_innovation(&corrected)?;
        let is_first_epoch = !std::mem::replace(&mut self.has_clock, true);
        let is_announced = corrected.clock_was_reset || is_first_epoch;
        let reset_states = self.clock_jumps.states_to_reset(innovation, is_announced);
        state.mean[OFFSET] += if reset_states > 0 { innovation.mean_m } else { 0.0 };
        for (index, variance) in (OFFSET..).zip(Clock::UNKNOWN).take(reset_states) {
            state.covariance.row_mut(index).fill(0.0);
            state.covariance.column_mut(index).fill(0.0);
            state.covariance[(index, index)] = variance;
        }
        self.state = Some(state.corrected_by(&corrected));
        Some(())
    }

    fn update_with_scan(&mut self, query: &Query) -> Option<()> {
        let Estimate { position, spread_m, .. } = self.radio.as_mut()?.step(query)?;
        let place_m = Vector2::new(position.x, position.y);
        let state =
            self.state.get_or_insert(FusionState::around(place_m, self.context.velocity.speed_mps));
        // Adds the grid's quantisation error.
        let variance_m2 = (spread_m.powi(2) + (self.context.grid.spacing_m / 2.0).powi(2)) / 2.0;
        for axis in 0..2 {
            state.correct(&Vector::ith(axis, 1.0), place_m[axis] - state.mean[axis], variance_m2);
        }
        self.floor = position.floor;
        Some(())
    }
}

impl Estimator for ExtendedKalmanFilter {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (epochs, rest_s) = query.epoch_steps();
        for (seconds, epoch) in epochs {
            self.advance(seconds);
            self.update_with_epoch(epoch);
        }
        self.advance(rest_s);
        self.update_with_scan(query);
        let FusionState { mean, covariance } = self.state?;
        Some(Estimate::new(
            self.context.position(mean.xy(), self.floor),
            (covariance[(0, 0)] + covariance[(1, 1)]).sqrt() * self.context.receiver.error_factor(),
        ))
    }
}
