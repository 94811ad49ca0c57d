//! The tracker's hidden states and the transitions between them.
//!
//! A state is a point together with the arc by which it was reached, which gives its direction. A
//! point without links is a state by itself.

use rustc_hash::FxHashMap;

use crate::collections::rows::Rows;
use crate::map::Model;
use crate::survey::ArcId;

/// The weight with which a survey trip also counts for the opposite direction.
const REVERSE_SHARE: f32 = 0.3;
/// The prior count of trips on every arc.
const UNTRAVELLED_TRIPS: f32 = 0.1;
/// The penalties on a U-turn at a junction and on going against a one-way.
const U_TURN_FACTOR: f32 = 1e-4;
const WRONG_WAY_FACTOR: f32 = 0.02;

pub struct StateGraph {
    /// The point of each state.
    pub points: Vec<u32>,
    /// The reciprocal of each state's arc length, or zero for a point without links.
    pub per_metre: Vec<f32>,
    /// The unnormalised prior probability of each state.
    pub priors: Vec<f32>,
    /// The state of the opposite direction, for each state.
    pub opposites: Vec<u32>,
    /// Each state's successors and predecessors, with the transition probabilities.
    pub onward: Rows<(u32, f32)>,
    pub backward: Rows<(u32, f32)>,
    /// The states at each point.
    pub states_at: Rows<u32>,
    pub median_link_m: f32,
}

impl StateGraph {
    pub fn new(model: &Model) -> Option<Self> {
        let grid = &model.grid;
        let mut turns: FxHashMap<(ArcId, ArcId), f32> = FxHashMap::default();
        let mut traffic = vec![UNTRAVELLED_TRIPS; 2 * grid.links.len()];
        for turn in &model.layers.field.as_ref()?.turns {
            for (from, to, share) in [
                (turn.from, turn.to, 1.0),
                (turn.to.reversed(), turn.from.reversed(), REVERSE_SHARE),
            ] {
                let trips =
                    share * turn.trips as f32 * f32::from(share == 1.0 || !grid.is_wrong_way(to));
                *turns.entry((from, to)).or_default() += trips;
                traffic[to.index()] += trips;
            }
        }
        let prior = |arc: ArcId| {
            traffic[arc.index()].sqrt()
                * if grid.is_wrong_way(arc) { WRONG_WAY_FACTOR } else { 1.0 }
        };
        let heading = |arc| {
            let (from, to) = grid.ends(arc);
            nalgebra::Vector2::new(grid.at(to).x - grid.at(from).x, grid.at(to).y - grid.at(from).y)
                .try_normalize(1e-9)
                .unwrap_or_default()
        };
        let outgoing = grid.outgoing(|_| true);
        // Transition probabilities come from the survey's turn counts, plus a prior of one trip
        // that favours straight and busy roads.
        let moves = |arc: ArcId| {
            let choices = outgoing.row(grid.ends(arc).1.index());
            let preference = |next: ArcId| {
                (heading(arc).dot(&heading(next)) as f32).exp()
                    * prior(next)
                    * if next == arc.reversed() { U_TURN_FACTOR } else { 1.0 }
            };
            let preferences: f32 = choices.iter().map(|&next| preference(next)).sum();
            let trips =
                |next| turns.get(&(arc, next)).unwrap_or(&0.0) + preference(next) / preferences;
            let total: f32 = choices.iter().map(|&next| trips(next)).sum();
            choices.iter().map(|&next| (next.0, trips(next) / total)).collect::<Vec<_>>()
        };
        let isolated: Vec<u32> = (0..grid.points.len() as u32)
            .filter(|&point| outgoing.row(point as usize).is_empty())
            .collect();
        let isolated_states = || (traffic.len() as u32..).take(isolated.len());
        let points: Vec<u32> =
            grid.arcs().map(|arc| grid.ends(arc).1.0).chain(isolated.iter().copied()).collect();
        let onward: Rows<(u32, f32)> = grid
            .arcs()
            .map(moves)
            .chain(isolated_states().map(|state| vec![(state, 1.0)]))
            .collect();
        Some(Self {
            per_metre: grid
                .arcs()
                .map(|arc| grid.length_m(arc).recip() as f32)
                .chain(isolated_states().map(|_| 0.0))
                .collect(),
            priors: grid.arcs().map(prior).chain(isolated_states().map(|_| 1.0)).collect(),
            opposites: grid.arcs().map(|arc| arc.reversed().0).chain(isolated_states()).collect(),
            backward: Rows::from_pairs(
                points.len(),
                onward.pairs().map(|(from, &(to, p))| (to as usize, (from as u32, p))),
            ),
            states_at: Rows::from_pairs(
                grid.points.len(),
                (0..).zip(&points).map(|(state, &point)| (point as usize, state)),
            ),
            median_link_m: grid.typical_link_m() as f32,
            points,
            onward,
        })
    }
}
