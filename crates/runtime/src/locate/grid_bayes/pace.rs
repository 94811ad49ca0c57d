//! Detects that a receiver moves faster than the survey did, such as a tram on a map made on foot.
//!
//! The *pace* is a factor on the filters' speeds. It also scales the rate at which errors
//! decorrelate, because that depends on the distance travelled.

use std::collections::VecDeque;

use crate::locate::estimate::Estimate;
use crate::map::{Motion, SPEEDS};

/// The speed is measured over two consecutive legs of each of these durations.
const LEGS_S: [f64; 4] = [5.0, 10.0, 20.0, 40.0];
/// The measured speed is a lower bound, so its excess over the model's is multiplied by this.
const EXCESS_FACTOR: f64 = 4.0;
/// The time constants with which the pace rises and falls. A vehicle that stops will soon move on.
const RISE_S: f64 = 5.0;
const FALL_S: f64 = 120.0;
/// The limits on the filters' fastest speed, on a map made outdoors and indoors.
const MAX_SPEED_MPS: f64 = 60.0;
const MAX_INDOOR_SPEED_MPS: f64 = 8.0;

#[derive(Clone, Copy)]
struct TimedFix {
    time_s: f64,
    fix: Estimate,
}

impl TimedFix {
    /// Returns the speed towards `later` that the errors of the two fixes cannot explain.
    fn proven_speed_mps(&self, later: &Self) -> f64 {
        let distance_m = self.fix.position.horizontal_m(&later.fix.position);
        (distance_m - self.fix.spread_m.hypot(later.fix.spread_m)) / (later.time_s - self.time_s)
    }
}

#[derive(Clone)]
pub struct PaceEstimator {
    /// The recent single-scan fixes, oldest first.
    recent: VecDeque<TimedFix>,
    now_s: f64,
    /// The highest speed of the map's motion model.
    modelled_mps: f64,
    max_pace: f64,
    ln_pace: f64,
}

impl PaceEstimator {
    pub fn new(motion: &Motion) -> Self {
        let modelled_mps = f64::from(motion.speeds_mps[SPEEDS - 1]);
        let max_mps = if motion.is_indoors { MAX_INDOOR_SPEED_MPS } else { MAX_SPEED_MPS };
        let max_pace = (max_mps / modelled_mps).max(1.0);
        Self { recent: VecDeque::new(), now_s: 0.0, modelled_mps, max_pace, ln_pace: 0.0 }
    }

    /// Advances by one scan with its single-scan fix, and returns the pace. It is at least one.
    pub fn next(&mut self, elapsed_s: f64, fix: Option<&Estimate>) -> f64 {
        self.now_s += elapsed_s;
        let Some(&fix) = fix else { return self.ln_pace.exp() };
        let last = TimedFix { time_s: self.now_s, fix };
        let speeds_mps = LEGS_S.iter().filter_map(|&leg_s| self.proven_speed_mps(&last, leg_s));
        let excess = (speeds_mps.fold(0.0, f64::max) / self.modelled_mps - 1.0).max(0.0);
        let ln_target = (1.0 + EXCESS_FACTOR * excess).min(self.max_pace).ln();
        let time_constant_s = if ln_target > self.ln_pace { RISE_S } else { FALL_S };
        self.ln_pace += (ln_target - self.ln_pace) * -(-elapsed_s / time_constant_s).exp_m1();

        if elapsed_s > 0.0 || self.recent.is_empty() {
            self.recent.push_back(last);
        }
        let oldest_needed_s = self.now_s - 3.0 * LEGS_S[LEGS_S.len() - 1];
        while self.recent.get(1).is_some_and(|second| second.time_s < oldest_needed_s) {
            self.recent.pop_front();
        }
        self.ln_pace.exp()
    }

    /// Returns a lower bound on the speed over the two legs that end at `last`. Both legs must show
    /// it, so a jump between two places with similar signals does not count.
    fn proven_speed_mps(&self, last: &TimedFix, leg_s: f64) -> Option<f64> {
        let one_leg_before = |later: &TimedFix| {
            let count = self.recent.partition_point(|fix| fix.time_s <= later.time_s - leg_s);
            self.recent.get(count.checked_sub(1)?)
        };
        let middle = one_leg_before(last)?;
        let first = one_leg_before(middle)?;
        let legs_mps = first.proven_speed_mps(middle).min(middle.proven_speed_mps(last));
        Some(legs_mps.min(first.proven_speed_mps(last)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::frame::Position;

    /// Returns the highest pace in two minutes, on a map whose fastest speed is 2 m/s.
    fn highest_pace(is_indoors: bool, x_at: impl Fn(f64) -> f64) -> f64 {
        let motion = Motion { speeds_mps: [2.0; SPEEDS], is_indoors, ..Motion::default() };
        let mut estimator = PaceEstimator::new(&motion);
        let fix = |second: i32| Estimate::new(Position::flat(x_at(second.into()), 0.0), 10.0);
        (0..120).map(|second| estimator.next(1.0, Some(&fix(second)))).fold(0.0, f64::max)
    }

    #[test]
    fn the_pace_covers_a_sustained_speed_up_to_the_limit() {
        assert!(2.0 * highest_pace(false, |seconds| 10.0 * seconds) > 10.0);
        assert!((highest_pace(true, |seconds| 10.0 * seconds) - 4.0).abs() < 1e-6);
    }

    #[test]
    fn walking_a_jump_and_an_outlier_leave_the_pace_at_one() {
        assert_eq!(highest_pace(false, |seconds| 2.0 * seconds), 1.0);
        assert_eq!(highest_pace(false, |seconds| if seconds < 90.0 { 0.0 } else { 900.0 }), 1.0);
        assert_eq!(highest_pace(false, |seconds| if seconds == 90.0 { 900.0 } else { 0.0 }), 1.0);
    }
}
