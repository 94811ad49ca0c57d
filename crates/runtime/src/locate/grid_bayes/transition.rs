//! The tracker's state transition over a time step, and its transpose for the smoother.

use wide::f32x8;

use super::state_graph::StateGraph;
use crate::collections::slots::Slots;
use crate::map::{Motion, TrackerTuning};

/// U-turns away from junctions are this many times rarer than changes of speed.
const U_TURN_RARITY: f64 = 20.0;
const MAX_MOVES: f32 = 200.0;

/// One number for each of the tracker's speeds.
pub type PerSpeed = f32x8;

/// Sums the lanes in a fixed order. The order of `f32x8`'s built-in sum varies between processors.
#[inline(always)]
pub fn sum(speeds: PerSpeed) -> f32 {
    let [a, b, c, d, e, f, g, h] = speeds.to_array();
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// A sparse vector over the states: the forward probabilities, or the backward message beta.
pub type StateVector = Slots<PerSpeed>;

/// The transition probabilities of one time step. The step is split into `moves` sub-steps, in each
/// of which a fraction of every state's probability moves to its successors.
#[derive(Clone, Copy, Default)]
pub struct Transition {
    moves: u32,
    metres_per_move: PerSpeed,
    speed_shares: PerSpeed,
    speed_change: f32,
    u_turn: f32,
    /// The probability of a random jump to any state. The transition removes this mass, and the
    /// filter adds it back where the measurement allows.
    pub jump: f32,
}

impl Transition {
    pub fn new(seconds: f64, motion: &Motion, tuning: &TrackerTuning, graph: &StateGraph) -> Self {
        let metres = PerSpeed::from_array(motion.speeds_mps) * seconds as f32;
        // The fastest speed is rare, so it may be truncated slightly to save sub-steps.
        let [.., fast_m, fastest_m] = metres.to_array();
        let moves = (fast_m.midpoint(fastest_m) / graph.median_link_m).ceil().min(MAX_MOVES);
        let within = |mean_s: f64| -(-seconds / mean_s).exp_m1() as f32;
        Self {
            moves: moves as u32,
            metres_per_move: metres * moves.max(1.0).recip(),
            speed_shares: PerSpeed::from_array(motion.speed_shares),
            speed_change: within(tuning.steady_s),
            u_turn: within(tuning.steady_s * U_TURN_RARITY),
            jump: within(tuning.jump_s),
        }
    }

    #[inline(always)]
    fn leaving(&self, graph: &StateGraph, state: usize) -> PerSpeed {
        (self.metres_per_move * graph.per_metre[state]).fast_min(PerSpeed::ONE)
    }

    /// Applies the transition to `belief`. States with less probability than `negligible` stay put.
    #[inline(always)]
    pub fn forwards(&self, graph: &StateGraph, belief: &mut StateVector, negligible: f32) {
        let passing = &mut Vec::with_capacity(2 * belief.iter().len());
        self.change_speed_and_direction(graph, belief, |speeds| {
            speeds * (1.0 - self.speed_change)
                + self.speed_shares * (self.speed_change * sum(speeds))
        });
        for _ in 0..self.moves {
            for (state, speeds) in
                belief.iter_mut().filter(|(_, speeds)| sum(**speeds) > negligible)
            {
                let leaving = *speeds * self.leaving(graph, state);
                *speeds -= leaving;
                passing.push((state, leaving));
            }
            for (state, leaving) in passing.drain(..) {
                for &(next, probability) in graph.onward.row(state) {
                    *belief.entry(next as usize) += leaving * probability;
                }
            }
        }
    }

    /// Applies the transpose of [`Transition::forwards`] to the likelihood of later measurements.
    #[inline(always)]
    pub fn backwards(&self, graph: &StateGraph, beta: &mut StateVector) {
        let passing = &mut Vec::with_capacity(2 * beta.iter().len());
        for _ in 0..self.moves {
            passing.clear();
            passing.extend_from_slice(beta.values());
            for (state, speeds) in beta.iter_mut() {
                *speeds = *speeds - *speeds * self.leaving(graph, state);
            }
            for (place, &speeds) in passing.iter().enumerate() {
                let state = beta.number_at(place);
                for &(before, probability) in graph.backward.row(state) {
                    *beta.entry(before as usize) +=
                        speeds * self.leaving(graph, before as usize) * probability;
                }
            }
        }
        self.change_speed_and_direction(graph, beta, |speeds| {
            speeds * (1.0 - self.speed_change) + self.speed_change * sum(self.speed_shares * speeds)
        });
    }

    /// Applies changes of speed, the jump's loss and U-turns. The U-turn matrix is symmetric.
    #[inline(always)]
    fn change_speed_and_direction(
        &self,
        graph: &StateGraph,
        belief: &mut StateVector,
        change_speed: impl Fn(PerSpeed) -> PerSpeed,
    ) {
        let mut turning = Vec::with_capacity(belief.iter().len());
        for (_, speeds) in belief.iter_mut() {
            let staying = change_speed(*speeds) * (1.0 - self.jump);
            *speeds = staying * (1.0 - self.u_turn);
            turning.push(staying * self.u_turn);
        }
        for (place, speeds) in turning.into_iter().enumerate() {
            *belief.entry(graph.opposites[belief.number_at(place)] as usize) += speeds;
        }
    }
}
