//! Puts each scan of a survey on a road, or marks it as far from all.

use rayon::prelude::*;

use super::grid::{Grid, LinkIndex};
use super::map_match::Matcher;
use crate::settings::{SnapMethod, SnapSettings};
use crate::support::progress::Progress;
use crate::survey::Survey;

/// Sets each scan's `arc`, and its `point` where it has an arc.
pub fn snap_to_roads(
    survey: &mut Survey,
    grid: &Grid,
    settings: &SnapSettings,
    progress: &dyn Progress,
) {
    let (index, outgoing) = (LinkIndex::new(grid), grid.outgoing(|_| true));
    survey.trips.par_iter_mut().for_each(|trip| {
        let arcs = match settings.method {
            SnapMethod::Hmm => Matcher::new(grid, &index, &outgoing, settings, trip).run(trip),
            SnapMethod::Nearest => {
                let nearest = trip.scans.iter().map(|at| index.nearest(&at.position));
                let near = |(arc, metres)| (metres <= settings.max_distance_m).then_some(arc);
                nearest.map(|found| found.and_then(near)).collect()
            }
        };
        for (at, arc) in trip.scans.iter_mut().zip(arcs) {
            at.arc = arc.filter(|&arc| grid.place_on(arc, 0.0).floor == at.position.floor);
            if let Some(arc) = at.arc {
                at.point = grid.nearer_end(arc, grid.share_along(arc, &at.position));
            }
        }
        progress.advance(trip.scans.len());
    });
}
