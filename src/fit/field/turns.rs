//! Which way the survey's trips went on from each arc.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;

use crate::map::Turn;
use crate::roads::{Grid, Outgoing};
use crate::survey::{ArcId, Survey, Trip};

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
        let Some(way) = grid.way_between(&step[0], &step[1], outgoing) else {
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
