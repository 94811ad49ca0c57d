//! How the tracker's belief moves in some seconds, and the transpose of that for the smoother.

use super::Ways;
use super::per_speed::Lanes;
use crate::map::{Motion, TrackerTuning};
use crate::support::slots::Slots;

/// The mean time between turning round away from a junction, in changes of speed.
const U_TURN_RARITY: f64 = 20.0;
const MAX_MOVES: f32 = 200.0;

/// By state.
pub type Belief = Slots<Lanes>;

/// One step's probabilities. It is made of `moves` moves, in each of which a share of every state
/// passes on to the next states.
#[derive(Clone, Copy)]
pub struct Step {
    moves: u32,
    metres_per_move: Lanes,
    speed_shares: Lanes,
    new_speed: f32,
    u_turn: f32,
    /// Of being anywhere. That belief leaves here, and the filter puts it where the scan allows.
    pub jump: f32,
}

impl Step {
    pub fn new(seconds: f64, motion: &Motion, tuning: &TrackerTuning, ways: &Ways) -> Self {
        let metres = Lanes(motion.speeds_mps) * seconds as f32;
        // The fastest speed is rare, and may fall a little short for the sake of fewer moves.
        let [.., fast_m, fastest_m] = metres.0;
        let moves = (fast_m.midpoint(fastest_m) / ways.usual_length_m).ceil().min(MAX_MOVES);
        let within = |mean_s: f64| -(-seconds / mean_s).exp_m1() as f32;
        Self {
            moves: moves as u32,
            metres_per_move: metres * moves.max(1.0).recip(),
            speed_shares: Lanes(motion.speed_shares),
            new_speed: within(tuning.steady_s),
            u_turn: within(tuning.steady_s * U_TURN_RARITY),
            jump: within(tuning.jump_s),
        }
    }

    #[inline(always)]
    fn leaving(&self, ways: &Ways, state: usize) -> Lanes {
        (self.metres_per_move * ways.per_metre[state]).at_most(1.0)
    }

    /// `passing` is scratch space. States with less than `negligible` stay where they are.
    #[inline(always)]
    pub fn forwards(
        &self,
        ways: &Ways,
        belief: &mut Belief,
        passing: &mut Vec<(usize, Lanes)>,
        negligible: f32,
    ) {
        self.turn_round(ways, belief, passing, |lanes| {
            lanes * (1.0 - self.new_speed) + self.speed_shares * (self.new_speed * lanes.sum())
        });
        for _ in 0..self.moves {
            for (state, lanes) in belief.iter_mut().filter(|(_, lanes)| lanes.sum() > negligible) {
                let leaving = *lanes * self.leaving(ways, state);
                *lanes = *lanes - leaving;
                passing.push((state, leaving));
            }
            for (state, leaving) in passing.drain(..) {
                for &(next, probability) in ways.onward.row(state) {
                    *belief.entry(next as usize) += leaving * probability;
                }
            }
        }
    }

    /// From how well each state explains the scans ahead, to how well each did a step earlier.
    #[inline(always)]
    pub fn backwards(
        &self,
        ways: &Ways,
        explained: &mut Belief,
        passing: &mut Vec<(usize, Lanes)>,
    ) {
        for _ in 0..self.moves {
            for (state, lanes) in explained.iter_mut() {
                passing.push((state, *lanes));
                *lanes = *lanes - *lanes * self.leaving(ways, state);
            }
            for (state, lanes) in passing.drain(..) {
                for &(before, probability) in ways.backward.row(state) {
                    *explained.entry(before as usize) +=
                        lanes * self.leaving(ways, before as usize) * probability;
                }
            }
        }
        self.turn_round(ways, explained, passing, |lanes| {
            lanes * (1.0 - self.new_speed) + self.new_speed * (self.speed_shares * lanes).sum()
        });
    }

    /// Changes speeds, takes away the jump, and turns a share round, which is its own transpose.
    #[inline(always)]
    fn turn_round(
        &self,
        ways: &Ways,
        belief: &mut Belief,
        passing: &mut Vec<(usize, Lanes)>,
        change_speed: impl Fn(Lanes) -> Lanes,
    ) {
        for (state, lanes) in belief.iter_mut() {
            let staying = change_speed(*lanes) * (1.0 - self.jump);
            *lanes = staying * (1.0 - self.u_turn);
            passing.push((ways.opposites[state] as usize, staying * self.u_turn));
        }
        passing.drain(..).for_each(|(state, lanes)| *belief.entry(state) += lanes);
    }
}
