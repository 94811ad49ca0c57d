//! Tests of `map::passes`.

use fixtures::{grid_of, map_of, scan, settings, survey_of};

#[test]
fn points_between_scans_are_passed_and_waiting_is_no_second_pass() {
    let visits = [(0.0, 0), (0.0, 100), (0.0, 200), (30.0, 203), (30.0, 900), (20.0, 901)];
    let survey = survey_of(visits.map(|(x, second)| {
        let mut scan = scan(&[(0, -60.0)]);
        scan.time_ms = Some(second * 1000);
        ([x, 0.0], scan)
    }));
    let roads = grid_of(&[&[[0.0, 0.0], [40.0, 0.0]]]);
    let map = map_of(survey, Some(&roads), &settings(&[("snap.method", "nearest")]));
    let mut counts: Vec<_> = map
        .model
        .grid
        .points
        .iter()
        .zip(map.model.passes())
        .map(|(at, passes)| (at.x as i32, passes.count))
        .collect();
    counts.sort_unstable();
    assert_eq!(counts, [(0, 1), (10, 1), (20, 2), (30, 2), (40, 0)]);
}
