//! Counts how many of the survey's trips continued from each arc to each following arc.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use runtime::map::Turn;
use runtime::survey::{ArcId, Survey, Trip};
use runtime::walkable::{Grid, Outgoing};

pub fn count(survey: &Survey, grid: &Grid) -> Vec<Turn> {
    let outgoing = grid.outgoing(|_| true);
    let by_trip: Vec<_> =
        survey.trips.par_iter().map(|trip| turns_of(trip, grid, &outgoing)).collect();
    let mut trips: BTreeMap<(ArcId, ArcId), u32> = BTreeMap::new();
    by_trip.into_iter().flatten().for_each(|turn| *trips.entry(turn).or_default() += 1);
    trips.into_iter().map(|((from, to), trips)| Turn { from, to, trips }).collect()
}

/// Returns a trip's turns. U-turns are omitted, because a stationary receiver's position jitters.
fn turns_of(trip: &Trip, grid: &Grid, outgoing: &Outgoing) -> BTreeSet<(ArcId, ArcId)> {
    let (mut turns, mut last) = (BTreeSet::new(), None::<ArcId>);
    for step in trip.scans.windows(2).filter(|step| step[0].point != step[1].point) {
        let Some(way) = grid.route_between(&step[0], &step[1], outgoing) else {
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
