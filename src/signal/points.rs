//! The surveyed points of a network, each with its best server and the ground that it stands for.

use rayon::prelude::*;
use runtime::frame::Position;
use runtime::map::Model;
use runtime::math::stats;
use runtime::signal::{LevelModel, Predicted};
use runtime::spatial::PlaceIndex;
use runtime::survey::PointId;

/// A point that was passed counts for a network if one of its scans is within this many spacings.
const SURVEYED_SPACINGS: f64 = 3.0;

#[derive(Clone, Copy)]
pub struct CoveredPoint {
    pub point: PointId,
    /// The length or area that the point stands for.
    pub size: f64,
    pub best: Predicted,
}

impl CoveredPoint {
    /// Returns the points that pass `is_passed` and at which the network was measured.
    pub fn all(
        model: &Model,
        levels: &LevelModel,
        network: usize,
        is_passed: &(dyn Fn(usize) -> bool + Sync),
    ) -> Vec<Self> {
        let (grid, link_m) = (&model.grid, model.grid.typical_link_m());
        let mut road_m = vec![0.0; grid.road_points];
        for link in grid.road_links() {
            for end in [link.from, link.to] {
                road_m[end.index()] += f64::from(link.length_m) / 2.0;
            }
        }
        let index = PlaceIndex::new(grid.points.iter().copied());
        let size_of = |point: usize| {
            let gaps_m =
                adjacent_points(&index, &grid.points[point], link_m).map(|(_, metres)| metres);
            match road_m.get(point) {
                _ if model.frame.site_metres => link_m * link_m,
                Some(&metres) => metres,
                None => stats::mean(gaps_m).unwrap_or(link_m),
            }
        };
        let cover = |point: usize| {
            let at = &grid.points[point];
            let away_m = levels.distance_to_scans_m(network, at)?;
            let is_surveyed = away_m <= SURVEYED_SPACINGS * grid.spacing_m;
            let best = is_surveyed.then(|| levels.of_best_server(network, at))??;
            Some(Self { point: PointId::new(point), size: size_of(point), best })
        };
        (0..grid.points.len())
            .into_par_iter()
            .filter(|&it| is_passed(it))
            .filter_map(cover)
            .collect()
    }
}

/// Returns the two points nearest to the point `at`, with their distances. Without roads these are
/// its neighbours along the track, which may be far apart if the receiver was fast.
pub fn adjacent_points<'a>(
    index: &'a PlaceIndex,
    at: &Position,
    link_m: f64,
) -> impl Iterator<Item = (usize, f64)> + use<'a> {
    const MAX_GAP_LINKS: f64 = 15.0;
    index
        .nearest_first(at)
        .skip(1)
        .take(2)
        .filter(move |(_, metres)| *metres <= MAX_GAP_LINKS * link_m)
}
