//! Which way the survey's trips went on from each arc.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::map::Turn;
use crate::roads::{Grid, Outgoing};
use crate::survey::{ArcId, PointId, Survey, Trip};

/// Between scans farther apart, the way taken is anyone's guess.
const LONGEST_STEP_S: f64 = 30.0;
const LONGEST_STEP_LINKS: f64 = 20.0;

pub fn count(survey: &Survey, grid: &Grid) -> Vec<Turn> {
    let outgoing = grid.outgoing(|_| true);
    let of_trips: Vec<_> =
        survey.trips.par_iter().map(|trip| turns_of(trip, grid, &outgoing)).collect();
    let mut trips: BTreeMap<(ArcId, ArcId), u32> = BTreeMap::new();
    of_trips.into_iter().flatten().for_each(|turn| *trips.entry(turn).or_default() += 1);
    trips.into_iter().map(|((from, to), trips)| Turn { from, to, trips }).collect()
}

/// Steps back are left out, as a standing receiver's positions wander to and fro.
fn turns_of(trip: &Trip, grid: &Grid, outgoing: &Outgoing) -> BTreeSet<(ArcId, ArcId)> {
    let (mut turns, mut last) = (BTreeSet::new(), None::<ArcId>);
    for step in trip.scans.windows(2).filter(|step| step[0].point != step[1].point) {
        let is_brief =
            step[1].scan.seconds_since(&step[0].scan).is_some_and(|s| s <= LONGEST_STEP_S);
        let Some(way) =
            is_brief.then(|| shortest_way(step[0].point, step[1].point, grid, outgoing)).flatten()
        else {
            last = None;
            continue;
        };
        for arc in way {
            turns.extend(
                last.replace(arc).filter(|&last| last != arc.reversed()).map(|last| (last, arc)),
            );
        }
    }
    turns
}

fn shortest_way(
    from: PointId,
    to: PointId,
    grid: &Grid,
    outgoing: &Outgoing,
) -> Option<Vec<ArcId>> {
    let straight_m = grid.at(from).horizontal_m(grid.at(to));
    let limit_m =
        (2.0 * straight_m + 3.0 * grid.spacing_m).min(LONGEST_STEP_LINKS * grid.spacing_m);
    let mut arrivals: FxHashMap<PointId, Option<ArcId>> = FxHashMap::default();
    // Lengths are never negative, so their bits sort as they do.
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
