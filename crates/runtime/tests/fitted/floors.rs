//! Tests of `locate::grid_bayes::floors`.

use fixtures::{engine, map_of, run, scan, settings, survey_of};
use radiomap_runtime::locate::grid_bayes::floors::*;
use radiomap_runtime::map::Map;

/// Returns a map of a corridor on three floors. Each floor has one access point, whose RSSI
/// drops by 15 dB per floor.
fn building() -> Map {
    let mut survey = survey_of((0..30).map(|i| ([f64::from(i % 10) * 3.0, 0.0], heard(i / 10))));
    survey.frame.has_floors = true;
    for (i, at) in survey.trips[0].scans.iter_mut().enumerate() {
        (at.position.floor, at.position.z) = ((i / 10) as i16, 4.0 * (i / 10) as f64);
    }
    map_of(survey, None, &settings(&[]))
}

fn heard(floor: u32) -> radiomap_runtime::survey::Scan {
    scan(&[0, 1, 2].map(|ap: u32| (ap, -50.0 - 15.0 * ap.abs_diff(floor) as f32)))
}

#[test]
fn the_smoother_agrees_with_a_sum_over_all_paths() {
    let floors = Floors::of(&engine(&building()).context).unwrap();
    let scans: [(f64, &[f32]); 4] =
        [(1.0, &[0.7, 0.2, 0.1]), (40.0, &[]), (90.0, &[0.1, 0.1, 0.8]), (1.0, &[0.0, 1.0, 0.0])];
    let mut expected = [[0.0; 3]; 4];
    for number in 0..81 {
        let path = [1, 3, 9, 27].map(|place| number / place % 3);
        let mut weight = f64::from(scans[0].1[path[0]] + MIN_PROBABILITY);
        for (step, (elapsed_s, observed)) in scans.iter().enumerate().skip(1) {
            let stays = (-elapsed_s / floors.stay_s).exp();
            weight *= (1.0 - stays) / 3.0 + stays * f64::from(path[step] == path[step - 1]);
            if let Some(probability) = observed.get(path[step]) {
                let exponent = (elapsed_s / 2.0).min(1.0);
                weight *= f64::from(probability + MIN_PROBABILITY).powf(exponent);
            }
        }
        (0..4).for_each(|step| expected[step][path[step]] += weight);
    }
    let total: f64 = expected[0].iter().sum();
    let actual = FloorFilter::new(floors, 2.0).smooth(&scans);
    for (actual, expected) in actual.iter().flatten().zip(expected.as_flattened()) {
        assert!((f64::from(*actual) - expected / total).abs() < 1e-5);
    }
}

#[test]
fn a_trip_ignores_one_scan_of_another_floor_and_follows_a_lasting_change() {
    let logged = [[0; 5], [0, 0, 1, 0, 0], [0; 5], [2; 5], [2; 5], [2; 5]].concat();
    let scans: Vec<_> = logged.iter().map(|&floor| heard(floor)).collect();
    let map = building();
    let floors = |name| -> Vec<u32> {
        run(name, &map, &scans).iter().map(|fix| fix.unwrap().position.floor as u32).collect()
    };
    assert_eq!(floors("posterior"), logged);
    assert_eq!(floors("smoother"), [[0; 15], [2; 15]].concat());
    assert!(floors("tracker")[..15] == [0; 15] && floors("tracker")[22..] == [2; 8]);
}
