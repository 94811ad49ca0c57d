//! Finds the route that a trip travelled: Viterbi's algorithm on a hidden Markov model whose
//! states are arcs, plus one state for "off the roads".
//!
//! A step's cost grows with the length of road that it covers. Being linear in that length, the
//! best predecessor of every state comes from one Dijkstra search for each scan. Costs are in nats.
//!
//! There is no term that compares a step's length with the receiver's displacement: it puts 1% more
//! simulated scans on the true road, but makes the errors on a real survey 1% larger.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use runtime::frame::Position;
use runtime::math::stats;
use runtime::settings::SnapSettings;
use runtime::survey::{ArcId, Trip};
use runtime::walkable::{Grid, LinkIndex, Outgoing, Structure};
use rustc_hash::FxHashMap;

/// The cost of travelling a road length of one standard deviation of the GPS error.
const COST_PER_DEVIATION: f64 = 0.4;
const U_TURN_COST: f64 = 3.0;
/// Wrong-way travel is penalised but allowed, because of pedestrians and outdated maps.
const WRONG_WAY_FACTOR: f64 = 3.0;
/// The cost of leaving the roads, and again of returning to them.
const EXCURSION_COST: f64 = 4.0;
/// The cost of moving to a road without a route to it.
const JUMP_COST: f64 = 12.0;
/// The cost of a tunnel state, because a receiver seldom has a fix underground.
const TUNNEL_COST: f64 = 1.0;
/// Degrees of freedom of the Student t distribution of GPS errors.
const DEGREES_OF_FREEDOM: f64 = 8.0;
/// The beam width: states that cost this much more than the best are pruned.
const BEAM_WIDTH: f64 = 20.0;

#[derive(Clone, Copy)]
struct State {
    arc: Option<ArcId>,
    cost: f64,
    /// The index of the best predecessor among the previous scan's states.
    previous: usize,
}

pub struct Matcher<'a> {
    grid: &'a Grid,
    index: &'a LinkIndex,
    outgoing: &'a Outgoing,
    settings: &'a SnapSettings,
    deviation_m: f64,
    reached: FxHashMap<ArcId, (f64, usize)>,
    frontier: BinaryHeap<Reverse<(u64, ArcId, usize)>>,
}

impl<'a> Matcher<'a> {
    pub fn new(
        grid: &'a Grid,
        index: &'a LinkIndex,
        outgoing: &'a Outgoing,
        settings: &'a SnapSettings,
        trip: &Trip,
    ) -> Self {
        // The trip's distances from the roads estimate the combined GPS and road map error.
        let sample = trip.scans.iter().step_by(trip.scans.len() / 200 + 1);
        let distances = sample.filter_map(|at| Some(index.nearest(&at.position)?.1));
        let median_m = stats::median(distances.filter(|&m| m <= settings.max_distance_m));
        let (min_m, max_m) = (settings.max_distance_m / 10.0, settings.max_distance_m / 3.0);
        let deviation_m = (median_m.unwrap_or(0.0) / 0.6745).clamp(min_m, max_m);
        let (reached, frontier) = Default::default();
        Self { grid, index, outgoing, settings, deviation_m, reached, frontier }
    }

    /// Returns each scan's arc, or `None` where the trip was off the roads.
    pub fn run(mut self, trip: &Trip) -> Vec<Option<ArcId>> {
        let mut steps: Vec<Vec<State>> = Vec::with_capacity(trip.scans.len());
        for (number, at) in trip.scans.iter().enumerate() {
            let mut states = self.candidates(&at.position);
            if let Some(earlier) = steps.last() {
                let before = &trip.scans[number - 1];
                let is_gap = at
                    .scan
                    .seconds_since(&before.scan)
                    .is_some_and(|s| s > self.settings.max_gap_s);
                let moved_m = (!is_gap).then(|| before.position.horizontal_m(&at.position));
                self.add_cheapest_steps(earlier, &mut states, moved_m);
            }
            let best = states[cheapest(&states)].cost;
            states.retain(|state| state.cost < best + BEAM_WIDTH);
            states.iter_mut().for_each(|state| state.cost -= best);
            steps.push(states);
        }
        let mut chosen = steps.last().map_or(0, |last| cheapest(last));
        let mut arcs = vec![None; steps.len()];
        for (arc, states) in arcs.iter_mut().zip(&steps).rev() {
            (*arc, chosen) = (states[chosen].arc, states[chosen].previous);
        }
        arcs
    }

    /// Returns the candidate states for a position, each with its emission cost.
    fn candidates(&self, at: &Position) -> Vec<State> {
        let misfit = |metres: f64| {
            (DEGREES_OF_FREEDOM + 2.0) / 2.0
                * ((metres / self.deviation_m).powi(2) / DEGREES_OF_FREEDOM).ln_1p()
        };
        let state = |arc, cost| State { arc, cost, previous: 0 };
        let mut states = vec![state(None, misfit(0.75 * self.settings.max_distance_m))];
        for arc in self.index.within(at, self.settings.max_distance_m) {
            let foot = self.grid.place_on(arc, self.grid.share_along(arc, at));
            let is_tunnel = self.grid.links[arc.link()].structure == Structure::Tunnel;
            let cost = misfit(foot.horizontal_m(at)) + if is_tunnel { TUNNEL_COST } else { 0.0 };
            states.extend([arc, arc.reversed()].map(|arc| state(Some(arc), cost)));
        }
        states
    }

    /// Adds the cheapest transition to each state. `moved_m` is `None` across a time gap, where any
    /// state may follow any other.
    fn add_cheapest_steps(
        &mut self,
        earlier: &[State],
        states: &mut [State],
        moved_m: Option<f64>,
    ) {
        let best = cheapest(earlier);
        let Some(moved_m) = moved_m else {
            return states.iter_mut().for_each(|state| state.previous = best);
        };
        // Off-road steps are charged for their straight length, or they would be cheaper than
        // roads.
        let straight = COST_PER_DEVIATION * moved_m / self.deviation_m;
        let off_road = earlier.iter().position(|state| state.arc.is_none());
        let from_off_road = |extra| off_road.map(|i| (earlier[i].cost + straight + extra, i));
        let jump = (JUMP_COST + 1.5 * straight, best);
        self.search(earlier, jump.0, moved_m);
        for state in states {
            let options = match state.arc {
                Some(arc) => [self.reached.get(&arc).copied(), from_off_road(EXCURSION_COST)],
                None => [from_off_road(0.0), Some((straight + EXCURSION_COST, best))],
            };
            let cheaper = |a: (f64, usize), b: (f64, usize)| if b.0 < a.0 { b } else { a };
            let (cost, previous) = options.into_iter().flatten().fold(jump, cheaper);
            (state.cost, state.previous) = (state.cost + cost, previous);
        }
    }

    /// Finds the cheapest path from any earlier state to each arc that costs less than `limit`.
    fn search(&mut self, earlier: &[State], limit: f64, moved_m: f64) {
        self.reached.clear();
        // A step this long is a position error or an untimed jump, not travel.
        if moved_m > 50.0 * self.settings.max_distance_m {
            return;
        }
        // Costs are never negative, so their bit patterns sort in numeric order.
        let entry = |cost: f64, arc, origin| Reverse((cost.to_bits(), arc, origin));
        let origins = earlier.iter().enumerate();
        self.frontier
            .extend(origins.filter_map(|(i, state)| Some(entry(state.cost, state.arc?, i))));
        while let Some(Reverse((bits, arc, origin))) = self.frontier.pop() {
            if self.reached.contains_key(&arc) {
                continue;
            }
            self.reached.insert(arc, (f64::from_bits(bits), origin));
            for &next in self.outgoing.row(self.grid.ends(arc).1.index()) {
                let cost = f64::from_bits(bits) + self.step_cost(arc, next);
                if cost < limit && !self.reached.contains_key(&next) {
                    self.frontier.push(entry(cost, next, origin));
                }
            }
        }
    }

    fn step_cost(&self, from: ArcId, to: ArcId) -> f64 {
        let factor = if self.grid.is_wrong_way(to) { WRONG_WAY_FACTOR } else { 1.0 };
        let turn = if to == from.reversed() { U_TURN_COST } else { 0.0 };
        factor * COST_PER_DEVIATION * self.grid.length_m(to) / self.deviation_m + turn
    }
}

fn cheapest(states: &[State]) -> usize {
    (0..states.len()).min_by(|&a, &b| states[a].cost.total_cmp(&states[b].cost)).unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use fixtures::grid_of;
    use runtime::survey::{Scan, SurveyScan};

    use super::*;

    /// Matches a track of one position per second, with a pause before index `gap_at`.
    fn matched(grid: &Grid, track: &[[f64; 2]], gap_at: usize) -> Vec<Option<Position>> {
        let scan = |(i, &[x, y]): (usize, &[f64; 2])| SurveyScan {
            scan: Scan::new(Some(i as i64 * 1000 + i64::from(i >= gap_at) * 600_000), true, vec![]),
            position: Position::flat(x, y),
            ..SurveyScan::default()
        };
        let trip = Trip { scans: track.iter().enumerate().map(scan).collect(), ..Trip::default() };
        let (index, outgoing) = (LinkIndex::new(grid), grid.outgoing(|_| true));
        let arcs =
            Matcher::new(grid, &index, &outgoing, &SnapSettings::default(), &trip).run(&trip);
        let foot = |arc, at: &SurveyScan| grid.place_on(arc, grid.share_along(arc, &at.position));
        arcs.into_iter().zip(&trip.scans).map(|(arc, at)| Some(foot(arc?, at))).collect()
    }

    fn eastwards(y: f64) -> Vec<[f64; 2]> {
        (0..30).map(|i| [f64::from(i) * 10.0, y]).collect()
    }

    #[test]
    fn a_scan_nearer_a_parallel_street_stays_on_the_one_travelled() {
        let grid = grid_of(&[&[[0.0, 0.0], [300.0, 0.0]], &[[0.0, 25.0], [300.0, 25.0]]]);
        let mut track = eastwards(2.0);
        (track[14][1], track[15][1]) = (18.0, 17.0);
        assert!(matched(&grid, &track, 99).iter().all(|at| at.unwrap().y == 0.0));
    }

    #[test]
    fn a_scan_under_a_bridge_stays_off_it() {
        let grid = grid_of(&[&[[0.0, 0.0], [300.0, 0.0]], &[[150.0, -99.0], [150.0, 99.0]]]);
        assert!(matched(&grid, &eastwards(7.0), 99).iter().all(|at| at.unwrap().y == 0.0));
    }

    #[test]
    fn an_out_and_back_run_reaches_its_turning_point() {
        let grid = grid_of(&[&[[0.0, 0.0], [300.0, 0.0]], &[[150.0, 0.0], [150.0, 200.0]]]);
        let mut track = eastwards(0.0);
        let spur = [10.0, 20.0, 30.0, 40.0, 50.0, 40.0, 30.0, 20.0, 10.0, 0.0];
        track.splice(16..16, spur.map(|y| [150.0, y]));
        for (at, [x, y]) in matched(&grid, &track, 99).into_iter().zip(track) {
            assert!(at.unwrap().horizontal_m(&Position::flat(x, y)) <= 10.0);
        }
    }

    #[test]
    fn an_excursion_leaves_the_roads_and_the_trip_goes_on() {
        let grid = grid_of(&[&[[0.0, 0.0], [300.0, 0.0]]]);
        let mut track = eastwards(0.0);
        track[10..15].iter_mut().for_each(|at| at[1] = 90.0);
        let on_road: Vec<bool> = matched(&grid, &track, 99).iter().map(Option::is_some).collect();
        assert_eq!(on_road, (0..30).map(|i| !(10..15).contains(&i)).collect::<Vec<_>>());
    }

    #[test]
    fn after_a_gap_the_trip_may_go_on_along_an_unconnected_road() {
        let grid = grid_of(&[&[[0.0, 0.0], [300.0, 0.0]], &[[0.0, 15.0], [300.0, 15.0]]]);
        let mut track = eastwards(0.0);
        track[29][1] = 15.0;
        assert_eq!(matched(&grid, &track, 99)[29].unwrap().y, 0.0);
        assert_eq!(matched(&grid, &track, 29)[29].unwrap().y, 15.0);
    }
}
