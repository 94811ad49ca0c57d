//! Finds the route that a receiver took from one scan to the next.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::{Grid, Outgoing};
use crate::survey::{ArcId, PointId, SurveyScan};

/// The route between scans is too uncertain beyond this time, or beyond `MAX_STEP_LINKS`.
const MAX_STEP_S: f64 = 30.0;
const MAX_STEP_LINKS: f64 = 20.0;

impl Grid {
    /// Returns the shortest route between two scans' points, if they are close in time and space.
    pub fn route_between(
        &self,
        from: &SurveyScan,
        to: &SurveyScan,
        outgoing: &Outgoing,
    ) -> Option<Vec<ArcId>> {
        let is_brief = to.scan.seconds_since(&from.scan)? <= MAX_STEP_S;
        is_brief.then(|| shortest_route(from.point, to.point, self, outgoing))?
    }
}

fn shortest_route(
    from: PointId,
    to: PointId,
    grid: &Grid,
    outgoing: &Outgoing,
) -> Option<Vec<ArcId>> {
    let straight_m = grid.at(from).horizontal_m(grid.at(to));
    let limit_m = (2.0 * straight_m + 3.0 * grid.spacing_m).min(MAX_STEP_LINKS * grid.spacing_m);
    let mut arrivals: FxHashMap<PointId, Option<ArcId>> = FxHashMap::default();
    // Lengths are never negative, so their bit patterns sort in numeric order.
    let mut frontier = BinaryHeap::from([Reverse((0, from, None))]);
    while !arrivals.contains_key(&to) {
        let Reverse((bits, point, arrival)) = frontier.pop()?;
        if let std::collections::hash_map::Entry::Vacant(slot) = arrivals.entry(point) {
            slot.insert(arrival);
            let onward = outgoing
                .row(point.index())
                .iter()
                .map(|&arc| (f64::from_bits(bits) + grid.length_m(arc), arc));
            frontier.extend(
                onward
                    .filter(|way| way.0 <= limit_m)
                    .map(|(m, arc)| Reverse((m.to_bits(), grid.ends(arc).1, Some(arc)))),
            );
        }
    }
    let mut way: Vec<ArcId> =
        std::iter::successors(arrivals[&to], |&arc| arrivals[&grid.ends(arc).0]).collect();
    way.reverse();
    Some(way)
}
