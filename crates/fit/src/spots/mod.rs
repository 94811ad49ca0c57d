//! Fits the `spots` layer: the hidden Markov model of Bshara et al., "Robust Tracking in Cellular
//! Networks Using HMM Filters and Cell-ID Measurements". Its states are coarse areas, which the
//! paper calls Spots.

mod irregular;
mod transitions;

use std::collections::BTreeMap;

use runtime::collections::rows::Rows;
use runtime::frame::{Cell, Position};
use runtime::map::{Spot, SpotShare, Spots};
use runtime::settings::{SpotSettings, SpotShape};
use runtime::survey::Survey;
use runtime::walkable::Grid;

/// The Spot size that the paper uses, which is the upper limit of the default size.
const PAPER_SIZE_M: f64 = 200.0;

/// The division of the grid into Spots.
struct Partition {
    size_m: f64,
    centres: Vec<Position>,
    /// The Spot of each point.
    spot_of: Vec<Option<u32>>,
}

pub fn fit(survey: &Survey, grid: &Grid, settings: &SpotSettings) -> Spots {
    let default_size_m = (survey.diagonal_m() / 10.0).max(grid.spacing_m).min(PAPER_SIZE_M);
    let size_m = settings.size_m.unwrap_or(default_size_m);
    let partition = match settings.shape {
        SpotShape::Square => squares(survey, grid, size_m),
        SpotShape::Irregular => irregular::cluster(survey, grid, size_m),
    };
    let (transitions, floor_probabilities) = transitions::fit(&partition, survey, grid, settings);
    let spot = |(&centre, floor_probability)| Spot { centre, floor_probability };
    Spots {
        size_m,
        spots: partition.centres.iter().zip(floor_probabilities).map(spot).collect(),
        detections: detections(&partition, survey),
        transitions,
        spot_of: partition.spot_of,
    }
}

/// Returns one Spot for each square that contains a scan.
fn squares(survey: &Survey, grid: &Grid, size_m: f64) -> Partition {
    let heights: BTreeMap<Cell, f64> =
        survey.scans().map(|at| grid.at(at.point)).map(|at| (at.cell(size_m), at.z)).collect();
    let cells: Vec<Cell> = heights.keys().copied().collect();
    let middle = |index: i64| (index as f64 + 0.5) * size_m;
    let centre = |((floor, x, y), z)| Position { x: middle(x), y: middle(y), z, floor };
    let spot_of =
        |at: &Position| cells.binary_search(&at.cell(size_m)).ok().map(|spot| spot as u32);
    Partition {
        size_m,
        spot_of: grid.points.iter().map(spot_of).collect(),
        centres: heights.into_iter().map(centre).collect(),
    }
}

/// Returns the observation matrix H of equation (13): each emitter's detection rate in each Spot.
fn detections(partition: &Partition, survey: &Survey) -> Rows<SpotShare> {
    let mut scans_in = vec![0u32; partition.centres.len()];
    let mut heard = Vec::new();
    for at in survey.scans() {
        let Some(spot) = partition.spot_of[at.point.index()] else { continue };
        scans_in[spot as usize] += 1;
        heard.extend(at.scan.heard().map(|reading| (reading.emitter, spot)));
    }
    let mut heard = Rows::from_pairs(
        survey.emitters.len(),
        heard.into_iter().map(|(emitter, spot)| (emitter.index(), spot)),
    );
    heard.sort_each_by(u32::cmp);
    let share = |equal: &[u32]| SpotShare {
        spot: equal[0],
        probability: equal.len() as f64 / f64::from(scans_in[equal[0] as usize]),
    };
    heard.rows().map(|spots| spots.chunk_by(u32::eq).map(share)).collect()
}

#[cfg(test)]
mod tests {
    use fixtures::{grid_of, map_of, scan, settings, survey_of};

    use super::*;

    /// Returns four Spots in a square, joined by a U-shaped road: 0 - 2 - 3 - 1.
    fn spots_on_a_u(neighbours: &str, change: impl Fn(&mut Grid)) -> Spots {
        let corners = [[50.0, 50.0], [150.0, 50.0], [150.0, 150.0], [50.0, 150.0]];
        let mut roads = grid_of(&[&corners]);
        change(&mut roads);
        let visits = [0, 1, 0, 1, 2, 3].into_iter().zip(0..).map(|(corner, second)| {
            let mut scan = scan(&[(0, -60.0)]);
            scan.time_ms = Some(second * 1000);
            (corners[corner], scan)
        });
        let pairs =
            [("spots.size_m", "100"), ("snap.method", "nearest"), ("spots.neighbours", neighbours)];
        map_of(survey_of(visits), Some(&roads), &settings(&pairs))
            .model
            .layers
            .spots
            .and_then(std::sync::Arc::into_inner)
            .unwrap()
    }

    fn row(spots: &Spots, from: usize) -> Vec<f64> {
        let listed =
            |to| spots.transitions.row(from).iter().find(|share| share.spot as usize == to);
        let entry = |to| listed(to).map_or(spots.spots[from].floor_probability, |s| s.probability);
        (0..spots.spots.len()).map(|to| (entry(to) * 1e6).round() / 1e6).collect()
    }

    #[test]
    fn a_column_of_h_holds_shares_of_scans_and_need_not_sum_to_one() {
        let both = ([0.0, 0.0], scan(&[(0, -60.0), (1, -70.0)]));
        let survey =
            survey_of([both.clone(), both.clone(), both, ([0.0, 0.0], scan(&[(0, -61.0)]))]);
        let spots = map_of(survey, None, &settings(&[])).model.layers.spots.unwrap();
        let column: Vec<f64> = spots.detections.items().iter().map(|h| h.probability).collect();
        assert_eq!(column, [1.0, 0.75]);
        assert_eq!(row(&spots, 0), [1.0]);
    }

    #[test]
    fn roads_make_neighbours_and_every_other_spot_keeps_a_floor_above_zero() {
        let spots = spots_on_a_u("roads", |_| {});
        assert_eq!(row(&spots, 0), [0.9, 0.0005, 0.099, 0.0005]);
        assert_eq!(row(&spots, 2), [0.0495, 0.001, 0.9, 0.0495]);
    }

    #[test]
    fn a_one_way_makes_a_neighbour_in_its_direction_only() {
        let spots =
            spots_on_a_u("roads", |grid| grid.links.iter_mut().for_each(|l| l.one_way = true));
        assert_eq!(row(&spots, 2), [0.0005, 0.0005, 0.9, 0.099]);
    }

    #[test]
    fn a_row_sums_to_one_if_all_spots_are_neighbours_though_equation_12_divides_by_zero() {
        let spots = spots_on_a_u("proximity", |_| {});
        assert_eq!(row(&spots, 0), [0.9, 0.033333, 0.033333, 0.033333]);
        assert_eq!(spots.spots[0].floor_probability, 0.0);
    }

    #[test]
    fn observed_moves_weight_the_neighbours() {
        // Spot 3 was left once for Spot 1, and never for Spot 2: weights 1 + 1 and 1 + 0.
        assert_eq!(row(&spots_on_a_u("observed", |_| {}), 3), [0.001, 0.066, 0.033, 0.9]);
    }

    #[test]
    fn irregular_spots_split_where_the_emitters_change() {
        let roads = grid_of(&[&[[0.0, 0.0], [200.0, 0.0]]]);
        let scans =
            (0..=20).map(|i| ([f64::from(i) * 10.0, 0.0], scan(&[(u32::from(i > 6), -60.0)])));
        let settings = settings(&[("spots.shape", "irregular"), ("spots.size_m", "100")]);
        let spots = map_of(survey_of(scans), Some(&roads), &settings).model.layers.spots.unwrap();
        let centres: Vec<f64> = spots.spots.iter().map(|spot| spot.centre.x.round()).collect();
        assert_eq!(centres, [30.0, 135.0]);
    }
}
