//! Divides a survey into areas, such as towns and long roads, that the report lists separately.

use std::collections::BTreeMap;

use runtime::frame::{Extent, Position};
use runtime::map::Map;
use runtime::math::stats;
use serde::Serialize;

/// Width of a square in grid spacings. Adjacent surveyed squares are grouped into one area.
const SQUARE_SPACINGS: f64 = 50.0;
/// A town extends along isolated roads for this many squares from its busiest square. It extends
/// over densely surveyed ground without limit.
const REACH_SQUARES: i64 = 8;
const DENSE_NEIGHBOURS: usize = 6;
/// A square with this many times the median number of scans also counts as part of a town.
const BUSY_FACTOR: f64 = 3.0;
const MIN_TEST_SCANS: usize = 30;
const MAX_AREAS: usize = 40;

/// The column and row of a square.
type SquareIndex = (i64, i64);

#[derive(Serialize)]
pub struct Area {
    /// The street with the most scans.
    street: Option<String>,
    /// The label of the trip with the most scans.
    trip: Option<String>,
    /// The west, south, east and north bounds, in the map's local metres.
    bounds: [f64; 4],
    scan_share: f64,
    test_scans: usize,
    /// The number of test scans on surveyed ground. It is unknown in a map of format 1.
    on_ground_scans: Option<usize>,
    /// The best locator's median error, on surveyed ground if that is known. `None` if there are
    /// too few test scans.
    median_m: Option<f64>,
}

/// The totals accumulated over one area.
#[derive(Default)]
struct Totals<'a> {
    places: Vec<Position>,
    squares: usize,
    scans: u64,
    scans_by_street: BTreeMap<u32, u64>,
    scans_by_trip: BTreeMap<&'a str, u64>,
    test_scans: usize,
    on_ground_scans: Option<usize>,
    /// The error of each test scan, which is infinite if it got no fix.
    errors_m: Vec<f64>,
}

/// Returns the main areas, in descending order of scan count but with long roads last.
pub fn of(map: &Map) -> Vec<Area> {
    let model = &map.model;
    let square_m = SQUARE_SPACINGS * model.grid.spacing_m;
    let square_of = |at: &Position| {
        let (_, column, row) = at.cell(square_m);
        (column, row)
    };
    let mut scans = BTreeMap::<SquareIndex, u64>::new();
    for (point, at) in model.surveyed_points() {
        *scans.entry(square_of(&at)).or_default() += u64::from(model.scans_at[point.index()]);
    }
    let numbers = assign_areas(&scans);
    let area_at = |at: &Position| numbers.get(&square_of(at)).copied();
    let mut totals = BTreeMap::<usize, Totals<'_>>::new();
    for (point, at) in model.surveyed_points() {
        let area_totals = totals.entry(numbers[&square_of(&at)]).or_default();
        area_totals.places.push(at);
        area_totals.scans += u64::from(model.scans_at[point.index()]);
    }
    numbers.values().for_each(|&area| totals.entry(area).or_default().squares += 1);
    for link in model.grid.road_links() {
        let scans = u64::from(model.scans_at[link.from.index()]);
        if let Some((street, area)) =
            link.street.filter(|_| scans > 0).zip(area_at(model.grid.at(link.from)))
        {
            *totals.entry(area).or_default().scans_by_street.entry(street).or_default() += scans;
        }
    }
    for trip in model.layers.survey.iter().flat_map(|survey| &survey.trips) {
        for area in trip.scans.iter().filter_map(|at| area_at(model.grid.at(at.point))) {
            *totals.entry(area).or_default().scans_by_trip.entry(&trip.label).or_default() += 1;
        }
    }
    if let Some(errors) = &map.record.errors {
        for (scan, error_m) in errors.finalists.first().into_iter().flat_map(|best| errors.of(best))
        {
            if let Some(area) = area_at(&scan.truth) {
                totals.entry(area).or_default().add_test(scan.is_on_surveyed_ground, error_m);
            }
        }
    }
    let mut totals = Vec::from_iter(totals.into_values());
    totals.sort_by_cached_key(|area_totals| {
        (area_totals.is_long_road(square_m), std::cmp::Reverse(area_totals.scans))
    });
    totals.truncate(MAX_AREAS);
    let total_scans = scans.values().sum();
    totals
        .into_iter()
        .map(|area_totals| area_totals.into_area(&model.grid.streets, total_scans))
        .collect()
}

/// Assigns an area number to each square by flood fill, given the scan count of each square.
fn assign_areas(scans: &BTreeMap<SquareIndex, u64>) -> BTreeMap<SquareIndex, usize> {
    let neighbours = |(column, row): SquareIndex| {
        let around =
            (-1..=1).flat_map(move |east| (-1..=1).map(move |north| (column + east, row + north)));
        around.filter(move |square| *square != (column, row) && scans.contains_key(square))
    };
    let mut seeds = Vec::from_iter(scans.keys().copied());
    let busy_scans =
        BUSY_FACTOR * stats::median(scans.values().map(|&count| count as f64)).unwrap_or(0.0);
    let is_dense = |square: SquareIndex| neighbours(square).count() >= DENSE_NEIGHBOURS;
    let is_town = |square: SquareIndex| is_dense(square) || scans[&square] as f64 >= busy_scans;
    seeds.sort_by_cached_key(|&square| std::cmp::Reverse((is_town(square), scans[&square])));
    let mut numbers = BTreeMap::new();
    for (number, seed) in seeds.into_iter().enumerate() {
        let mut pending = vec![seed];
        while let Some(square) = pending.pop() {
            if numbers.contains_key(&square) {
                continue;
            }
            numbers.insert(square, number);
            let is_near = (square.0 - seed.0).abs().max((square.1 - seed.1).abs()) < REACH_SQUARES;
            if is_near || is_dense(square) || !is_town(seed) {
                pending.extend(neighbours(square));
            }
        }
    }
    numbers
}

impl Totals<'_> {
    fn is_long_road(&self, square_m: f64) -> bool {
        let diagonal_m =
            Extent::of(self.places.iter().copied()).map_or(0.0, |extent| extent.diagonal_m());
        let length = diagonal_m / square_m;
        length > 3.0 * REACH_SQUARES as f64 && (self.squares as f64) < 4.0 * length
    }

    fn add_test(&mut self, is_on_ground: Option<bool>, error_m: Option<f64>) {
        self.test_scans += 1;
        if let Some(is_on_ground) = is_on_ground {
            *self.on_ground_scans.get_or_insert(0) += usize::from(is_on_ground);
        }
        if is_on_ground != Some(false) {
            self.errors_m.push(error_m.unwrap_or(f64::INFINITY));
        }
    }

    fn into_area(self, streets: &[String], total_scans: u64) -> Area {
        let Extent { min, max } = Extent::of(self.places).expect("an area has a surveyed point");
        let street = self.scans_by_street.iter().max_by_key(|(_, scans)| **scans);
        let trip = self.scans_by_trip.iter().max_by_key(|(_, scans)| **scans);
        let is_tested = self.errors_m.len() >= MIN_TEST_SCANS;
        let median_m = stats::quantile_of_sorted(&stats::sorted(self.errors_m), 0.5);
        Area {
            street: street.map(|(&street, _)| streets[street as usize].clone()),
            trip: trip.map(|(label, _)| (*label).to_owned()),
            bounds: [min.x, min.y, max.x, max.y].map(|metres| stats::round_to(metres, 1)),
            scan_share: self.scans as f64 / total_scans as f64,
            test_scans: self.test_scans,
            on_ground_scans: self.on_ground_scans,
            median_m: median_m.filter(|metres| is_tested && metres.is_finite()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_town_stays_whole_and_a_road_does_not_join_it_to_the_next() {
        let town = |west: i64, size: i64| {
            (0..size).flat_map(move |x| (0..size).map(move |y| ((west + x, y), 10)))
        };
        let road = (30..100).map(|x| ((x, 1), 1));
        let numbers = assign_areas(&town(0, 30).chain(road).chain(town(100, 3)).collect());
        assert!(town(0, 30).all(|(square, _)| numbers[&square] == numbers[&(0, 0)]));
        assert!(town(100, 3).all(|(square, _)| numbers[&square] == numbers[&(100, 0)]));
        assert_eq!(numbers[&(40, 1)], numbers[&(90, 1)]);
        assert!(numbers[&(0, 0)] != numbers[&(60, 1)] && numbers[&(60, 1)] != numbers[&(100, 0)]);
    }
}
