//! Fits the transition matrix between Spots: Algorithm 2 of the Cell-ID paper.

use std::collections::BTreeMap;

use runtime::collections::rows::Rows;
use runtime::frame::Position;
use runtime::map::SpotShare;
use runtime::settings::{SpotNeighbours, SpotSettings};
use runtime::spatial::PlaceIndex;
use runtime::survey::{PointId, Survey};
use runtime::walkable::Grid;

use super::Partition;

/// The fraction of the probability of leaving a Spot that goes to non-neighbouring Spots.
const FAR_SHARE: f64 = 0.01;
/// The maximum interval between two scans that count as an observed move.
const MAX_MOVE_S: f64 = 30.0;

/// Returns each row's explicit entries, and the floor probability of the row's other entries.
pub fn fit(
    partition: &Partition,
    survey: &Survey,
    grid: &Grid,
    settings: &SpotSettings,
) -> (Rows<SpotShare>, Vec<f64>) {
    let default_rule =
        if grid.has_roads() { SpotNeighbours::Roads } else { SpotNeighbours::Proximity };
    let rule = settings.neighbours.unwrap_or(default_rule);
    let crossing = |(from, to): (PointId, PointId)| {
        partition.spot_of[from.index()].zip(partition.spot_of[to.index()])
    };
    let pairs: Vec<(u32, u32)> =
        match if rule == SpotNeighbours::Observed { default_rule } else { rule } {
            SpotNeighbours::Proximity => near_pairs(partition),
            _ => {
                let arcs = grid.arcs().filter(|&arc| !grid.is_wrong_way(arc));
                arcs.filter_map(|arc| crossing(grid.ends(arc))).collect()
            }
        };
    let mut weights: Vec<BTreeMap<u32, f64>> = vec![BTreeMap::new(); partition.centres.len()];
    for (from, to) in pairs {
        weights[from as usize].insert(to, 1.0);
    }
    if rule == SpotNeighbours::Observed {
        let steps = survey.trips.iter().flat_map(|trip| trip.scans.windows(2));
        let moves = steps.filter(|step| {
            step[1].scan.seconds_since(&step[0].scan).is_some_and(|s| s <= MAX_MOVE_S)
        });
        for (from, to) in moves.filter_map(|step| crossing((step[0].point, step[1].point))) {
            *weights[from as usize].entry(to).or_default() += 1.0;
        }
    }
    let spots = weights.len();
    let rows = (0..).zip(weights).map(|(spot, weights)| row(spot, weights, spots, settings));
    let (rows, floors): (Vec<_>, _) = rows.unzip();
    (rows.into_iter().collect(), floors)
}

/// Pairs each Spot with the eight around it, and with those directly above and below it.
fn near_pairs(partition: &Partition) -> Vec<(u32, u32)> {
    let index = PlaceIndex::new(partition.centres.iter().copied());
    let mut pairs = Vec::new();
    for (spot, centre) in (0..).zip(&partition.centres) {
        for (floors, sizes) in [(0, 1.5), (-1, 0.5), (1, 0.5)] {
            let middle = Position { floor: centre.floor + floors, ..*centre };
            let near = index.within(&middle, sizes * partition.size_m);
            pairs.extend(near.map(|other| (spot, other as u32)));
        }
    }
    pairs
}

fn row(
    spot: u32,
    mut weights: BTreeMap<u32, f64>,
    spots: usize,
    settings: &SpotSettings,
) -> (Vec<SpotShare>, f64) {
    weights.remove(&spot);
    let far_spots = spots - 1 - weights.len();
    let leaving = if spots == 1 { 0.0 } else { 1.0 - settings.stay_probability };
    let to_far = match (far_spots, weights.len()) {
        (0, _) => 0.0,
        (_, 0) => leaving,
        _ => leaving * FAR_SHARE,
    };
    let total: f64 = weights.values().sum();
    weights.values_mut().for_each(|weight| *weight *= (leaving - to_far) / total);
    weights.insert(spot, 1.0 - leaving);
    let listed = weights.into_iter().map(|(spot, probability)| SpotShare { spot, probability });
    (listed.collect(), to_far / far_spots.max(1) as f64)
}
