//! Finds a route with a high gain for its length. This is the orienteering problem, which is
//! NP-hard, so a greedy heuristic repeatedly appends the path with the highest gain per metre. The
//! best of several randomised attempts is kept.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use petgraph::algo::{dijkstra, kosaraju_scc};
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::{EdgeRef, Reversed};
use rand::RngExt;
use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::collections::slots::Slots;
use runtime::math::random::{Random, seeded};
use runtime::walkable::Grid;

use super::{Leg, PlanRequest, Road};

const MAX_ATTEMPTS: f64 = 64.0;
/// Approximate total length of all attempts, so that long routes get fewer attempts.
const TOTAL_ATTEMPT_LENGTH_M: f64 = 4e6;
/// Extra cost of a U-turn in the search. It does not count against the budget.
const U_TURN_PENALTY_M: f64 = 80.0;
/// The search for the next path stops this many legs after the first leg with any gain.
const MAX_SEARCH_LEGS: usize = 300;

struct Streets<'a> {
    roads: &'a [Road],
    /// The outgoing legs of each point.
    leaving: Rows<Leg>,
}

/// The cheapest path to the end of a leg.
#[derive(Clone, Copy, Default)]
struct PathEnd {
    before: Option<Leg>,
    length_m: f64,
    gain_m: f64,
}

/// Returns the best route found, which is empty if no road with a gain is within the budget.
pub(super) fn best(roads: &[Road], grid: &Grid, request: &PlanRequest) -> Vec<Leg> {
    let ends = |leg: Leg| [0, 1].map(|end| roads[leg / 2].ends[end ^ (leg % 2)].index());
    let legs: Vec<Leg> =
        (0..2 * roads.len()).filter(|leg| leg % 2 == 0 || !roads[leg / 2].one_way).collect();
    let leaving = Rows::from_pairs(grid.points.len(), legs.iter().map(|&leg| (ends(leg)[0], leg)));
    let streets = Streets { roads, leaving };

    // Start in a strongly connected component with a high gain. A one-way road that leaves the
    // component, as at the edge of a road file, would end the route.
    let graph = DiGraph::<(), f64>::from_edges(
        legs.iter().map(|&leg| (ends(leg)[0] as u32, ends(leg)[1] as u32, roads[leg / 2].length_m)),
    );
    let mut component_of = vec![0; grid.points.len()];
    for (component, points) in kosaraju_scc(&graph).into_iter().enumerate() {
        points.into_iter().for_each(|point| component_of[point.index()] = component);
    }
    let inner = || {
        legs.iter().copied().filter(|&leg| component_of[ends(leg)[0]] == component_of[ends(leg)[1]])
    };
    let mut component_gains_m = vec![0.0; grid.points.len()];
    inner()
        .for_each(|leg| component_gains_m[component_of[ends(leg)[0]]] += roads[leg / 2].gain_m());
    let max_component_gain_m = component_gains_m.iter().copied().fold(0.0, f64::max);
    let mut first_legs: Vec<Leg> = legs
        .iter()
        .copied()
        .filter(|&leg| component_gains_m[component_of[ends(leg)[0]]] >= max_component_gain_m / 2.0)
        .collect();
    match request.start {
        Some(start) => {
            let distance_m = |leg: &Leg| grid.points[ends(*leg)[0]].horizontal_m(&start);
            first_legs = first_legs
                .into_iter()
                .min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)))
                .into_iter()
                .collect();
        }
        None => {
            let density = |leg: &Leg| roads[leg / 2].gain_m() / roads[leg / 2].length_m;
            first_legs.sort_by(|a, b| density(b).total_cmp(&density(a)));
            first_legs.truncate(
                first_legs.partition_point(|leg| density(leg) >= 0.7 * density(&first_legs[0])),
            );
        }
    }

    let longest_m = request.budget_m.min(2.0 * roads.iter().map(|road| road.length_m).sum::<f64>());
    let attempt = |seed: u64| {
        let mut random = seeded(seed);
        let start = ends(first_legs[random.random_range(0..first_legs.len())])[0];
        // The shortest distance from each point back to the start.
        let mut home_m = vec![f64::INFINITY; grid.points.len()];
        for (point, metres) in
            dijkstra(Reversed(&graph), NodeIndex::new(start), None, |leg| *leg.weight())
        {
            home_m[point.index()] = metres;
        }
        let route = streets.greedy_route(start, &home_m, request, &mut random);
        let mut taken: Vec<usize> = route.iter().map(|leg| leg / 2).collect();
        taken.sort_unstable();
        taken.dedup();
        // The small length penalty breaks ties in favour of the shorter route.
        let length_m: f64 = route.iter().map(|leg| roads[leg / 2].length_m).sum();
        (taken.into_iter().map(|road| roads[road].gain_m()).sum::<f64>() - 1e-3 * length_m, route)
    };
    let attempts = if first_legs.is_empty() {
        0
    } else {
        (TOTAL_ATTEMPT_LENGTH_M / longest_m).clamp(2.0, MAX_ATTEMPTS) as u64
    };
    let routes: Vec<_> =
        (0..attempts).into_par_iter().map(attempt).filter(|scored| !scored.1.is_empty()).collect();
    routes.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map_or(Vec::new(), |best| best.1)
}

impl Streets<'_> {
    fn end_of(&self, leg: Leg) -> usize {
        self.roads[leg / 2].ends[1 - leg % 2].index()
    }

    fn greedy_route(
        &self,
        start: usize,
        home_m: &[f64],
        request: &PlanRequest,
        random: &mut Random,
    ) -> Vec<Leg> {
        // Random noise on the gains makes the attempts differ.
        let mut gains_m: Vec<f64> =
            self.roads.iter().map(|road| road.gain_m() * random.random_range(0.9..1.1)).collect();
        let (mut route, mut left_m, mut path_ends) =
            (Vec::<Leg>::new(), request.budget_m, Slots::default());
        // First visit only points from which the start is reachable. Then, unless this is a round
        // trip, visit any point.
        for must_be_able_to_return in [true, request.is_round_trip] {
            loop {
                let can_end = |point: usize, length_m: f64| match request.is_round_trip {
                    true => length_m + home_m[point] <= left_m,
                    false => {
                        length_m <= left_m && (!must_be_able_to_return || home_m[point].is_finite())
                    }
                };
                let path = self.best_next_path(
                    start,
                    route.last().copied(),
                    &gains_m,
                    can_end,
                    &mut path_ends,
                );
                if path.is_empty() {
                    break;
                }
                for leg in path {
                    (gains_m[leg / 2], left_m) = (0.0, left_m - self.roads[leg / 2].length_m);
                    route.push(leg);
                }
            }
        }
        while let Some(point) = route
            .last()
            .map(|&leg| self.end_of(leg))
            .filter(|&end| request.is_round_trip && end != start)
        {
            let via_m = |leg: &&Leg| self.roads[**leg / 2].length_m + home_m[self.end_of(**leg)];
            route.push(
                *self
                    .leaving
                    .row(point)
                    .iter()
                    .min_by(|a, b| via_m(a).total_cmp(&via_m(b)))
                    .expect("it has a way home"),
            );
        }
        route
    }

    /// Returns the path with the highest gain per metre among the shortest paths that continue from
    /// the leg `last`, or from `start` if there is none.
    fn best_next_path(
        &self,
        start: usize,
        last: Option<Leg>,
        gains_m: &[f64],
        can_end: impl Fn(usize, f64) -> bool,
        path_ends: &mut Slots<PathEnd>,
    ) -> Vec<Leg> {
        path_ends.clear();
        let onward = |from: Option<Leg>, before: Option<Leg>, cost_m: f64| {
            self.leaving.row(from.map_or(start, |leg| self.end_of(leg))).iter().map(move |&leg| {
                let turn_m = if from == Some(leg ^ 1) { U_TURN_PENALTY_M } else { 0.0 };
                Reverse(((cost_m + self.roads[leg / 2].length_m + turn_m).to_bits(), leg, before))
            })
        };
        let mut frontier: BinaryHeap<_> = onward(last, None, 0.0).collect();
        let (mut best, mut best_ratio, mut since_first) = (None, 0.0, 0);
        while let Some(Reverse((bits, leg, before))) =
            frontier.pop().filter(|_| since_first < MAX_SEARCH_LEGS)
        {
            let so_far =
                before.and_then(|before| path_ends.get(before).copied()).unwrap_or_default();
            let length_m = so_far.length_m + self.roads[leg / 2].length_m;
            if path_ends.get(leg).is_some() || !can_end(self.end_of(leg), length_m) {
                continue;
            }
            let gain_m =
                so_far.gain_m + if before == Some(leg ^ 1) { 0.0 } else { gains_m[leg / 2] };
            *path_ends.entry(leg) = PathEnd { before, length_m, gain_m };
            // The exponent slightly favours short paths, so that nearby roads are not left out.
            let ratio = gain_m / f64::from_bits(bits).powf(1.05);
            if ratio > best_ratio {
                (best, best_ratio) = (Some(leg), ratio);
            }
            since_first += usize::from(best.is_some());
            frontier.extend(onward(Some(leg), Some(leg), f64::from_bits(bits)));
        }
        let mut path: Vec<Leg> =
            std::iter::successors(best, |&leg| path_ends.get(leg)?.before).collect();
        path.reverse();
        path
    }
}

#[cfg(test)]
mod tests {
    use fixtures::grid_of;
    use runtime::frame::Position;
    use runtime::map::{Map, Model};

    use super::*;
    use crate::plan::Plan;

    /// Returns a lattice of 6 by 6 junctions, 100 m apart, with random one-way roads.
    fn town(seed: u64) -> Map {
        let corner = |i: i32, j: i32| [f64::from(100 * i), f64::from(100 * j)];
        let sides: Vec<[[f64; 2]; 2]> = (0..30)
            .flat_map(|n| {
                [
                    [corner(n / 6, n % 6), corner(n / 6 + 1, n % 6)],
                    [corner(n % 6, n / 6), corner(n % 6, n / 6 + 1)],
                ]
            })
            .collect();
        let mut grid = grid_of(&sides.iter().map(|side| &side[..]).collect::<Vec<_>>());
        let mut random = seeded(seed);
        for links in grid.links.chunk_by_mut(|a, b| a.edge == b.edge) {
            let one_way = seed > 0 && random.random_bool(0.3);
            links.iter_mut().for_each(|link| link.one_way = one_way);
        }
        let scans_at = vec![0; grid.points.len()].into();
        Map { model: Model { scans_at, grid: grid.into(), ..Model::default() }, ..Map::default() }
    }

    fn request(budget_m: f64) -> PlanRequest {
        PlanRequest {
            area: Vec::new(),
            budget_m,
            start: None,
            is_round_trip: false,
            is_on_foot: false,
        }
    }

    #[test]
    fn a_route_is_connected_legal_and_within_its_budget_and_can_return_to_its_start() {
        for seed in 0..12 {
            let (map, is_round_trip) = (town(seed), seed % 2 == 1);
            let start = is_round_trip.then_some(Position::flat(205.0, 300.0));
            let Plan { roads, route, .. } =
                Plan::new(&map, &PlanRequest { start, is_round_trip, ..request(2500.0) }).unwrap();
            let ends = |leg: Leg| [0, 1].map(|end| roads[leg / 2].ends[end ^ (leg % 2)]);
            assert!(route.windows(2).all(|pair| ends(pair[0])[1] == ends(pair[1])[0]));
            assert!(route.iter().all(
                |leg| leg % 2 == 0 || !map.model.grid.links[roads[leg / 2].links.start].one_way
            ));
            assert!(
                (2200.0..=2500.0)
                    .contains(&route.iter().map(|leg| roads[leg / 2].length_m).sum::<f64>())
            );
            if is_round_trip {
                let both = [ends(route[0])[0], ends(route[route.len() - 1])[1]];
                assert_eq!(
                    both.map(|point| *map.model.grid.at(point)),
                    [Position::flat(200.0, 300.0); 2]
                );
            }
        }
    }

    /// The lattice has 6 km of road and 16 three-way junctions. The shortest open route that covers
    /// it repeats 7 roads to pair up 14 of those junctions, so it is 6.7 km long.
    #[test]
    fn a_first_survey_covers_every_road_with_a_nearly_shortest_route() {
        let map = town(0);
        let Plan { roads, route, .. } = Plan::new(&map, &request(1e6)).unwrap();
        assert!((0..roads.len()).all(|road| route.iter().any(|leg| leg / 2 == road)));
        assert!(route.iter().map(|leg| roads[leg / 2].length_m).sum::<f64>() < 1.15 * 6700.0);
    }
}
