//! The rules that hold for every locator, and a helper for the likelihoods' tests.

use fixtures::{engine, heard_at, run, scan, street, three_points, x_of};
use runtime::frame::Position;
use runtime::locate::{LocatorSpec, ModelTrip, Query, TimeScope, Trips};
use runtime::map::{Map, Radii};
use runtime::survey::Scan;

use crate::LOCATORS;
use crate::common::likelihood::Likelihood;

pub fn ln_likelihoods(likelihood: &dyn Likelihood, map: &Map, scan: Scan) -> Vec<f64> {
    let query = Query::new(scan);
    let scores = likelihood.score(&query);
    (0..map.model.grid.points.len()).map(|point| likelihood.at(&query, &scores, point)).collect()
}

/// Returns all radio locators but `lpm-classical`, which favours points that share no emitter.
fn accurate_locators() -> impl Iterator<Item = &'static str> {
    radio_locators().map(|spec| spec.name).filter(|&name| name != "lpm-classical")
}

fn radio_locators() -> impl Iterator<Item = &'static LocatorSpec> {
    LOCATORS.iter().filter(|spec| !spec.needs_pseudoranges())
}

#[track_caller]
fn assert_ends_near(map: &Map, scans: &[Scan], x: f64) {
    for name in accurate_locators() {
        let last =
            run(name, map, scans).pop().unwrap().unwrap_or_else(|| panic!("{name} has no fix"));
        assert!(last.position.horizontal_m(&Position::flat(x, 0.0)) < 80.0, "{name}: {last:?}");
        assert!(0.0 < last.r68_m && last.r68_m < last.r95_m, "{name}: {last:?}");
    }
}

#[test]
fn every_locator_follows_a_trip_with_uneven_steps_or_without_times() {
    let times = [0.0, 0.2, 3.0, 3.0, 4.0, 11.0, 12.0, 14.0, 15.0, 16.0, 20.0];
    let map = street();
    assert_ends_near(&map, &times.map(|t| heard_at(300.0 + 5.0 * t, Some(t))), 400.0);
    assert_ends_near(&map, &times.map(|t| heard_at(300.0 + 2.0 * t, None)), 340.0);
}

#[test]
fn every_locator_restarts_after_a_long_gap() {
    let scans =
        [heard_at(100.0, Some(0.0)), heard_at(105.0, Some(1.0)), heard_at(850.0, Some(900.0))];
    assert_ends_near(&street(), &scans, 850.0);
}

#[test]
fn every_locator_recovers_when_its_trip_jumps_across_the_map() {
    let at = |t: i32| heard_at(if t < 10 { 100.0 } else { 850.0 }, Some(f64::from(t)));
    assert_ends_near(&street(), &(0..40).map(at).collect::<Vec<_>>(), 850.0);
}

#[test]
fn only_tracker_and_smoother_locate_a_scan_of_unknown_emitters_and_all_locators_recover() {
    let map = street();
    let scans = [
        scan(&[]),
        scan(&[(99, -50.0)]),
        heard_at(500.0, None),
        scan(&[(99, -50.0)]),
        heard_at(500.0, None),
    ];
    for spec in radio_locators() {
        let fixes = run(spec.name, &map, &scans);
        let answers = [fixes[1].is_some(), fixes[3].is_some()];
        let expected = match spec.name {
            "tracker" => [false, true],
            "smoother" => [true, true],
            _ => [false, false],
        };
        assert_eq!(answers, expected, "{}", spec.name);
    }
    assert_ends_near(&map, &scans, 500.0);
}

#[test]
fn locating_scan_by_scan_matches_locating_the_whole_trip() {
    let map = street();
    let scans = [0.0, 1.0, 2.0, 500.0, 501.0].map(|t| heard_at(200.0 + t, Some(t)));
    for spec in radio_locators().filter(|spec| spec.sees <= TimeScope::TripSoFar) {
        let mut live = ModelTrip::new(&engine(&map), spec).unwrap();
        let fed: Vec<_> =
            scans.iter().map(|scan| live.next(scan, &map.model.emitters).ok()).collect();
        assert_eq!(fed, run(spec.name, &map, &scans), "{}", spec.name);
    }
}

#[test]
fn locators_give_the_same_fixes_together_as_alone() {
    let map = street();
    let scans: Vec<Scan> = (0..30)
        .map(|t| heard_at(f64::from(200 + 7 * t), Some(f64::from(t + t / 20 * 500))))
        .collect();
    let trips = Trips { scans: &[scans.iter().collect()], emitters: &map.model.emitters };
    let engine = engine(&map);
    let locators: Vec<_> =
        radio_locators().skip(1).map(|spec| engine.prepare(spec).unwrap()).collect();
    let together = engine.locate_with_each(&locators, trips, &runtime::progress::Silent);
    for (locator, answers) in locators.iter().zip(together) {
        let fixes: Vec<_> = answers.into_iter().map(Result::ok).collect();
        assert_eq!(fixes, run(locator.spec.name, &map, &scans), "{}", locator.spec.name);
    }
}

#[test]
fn a_setting_that_changes_a_locators_fixes_makes_its_radii_stale() {
    let changes = "locate.estimate=mean locate.estimate=map locate.strongest=1 locate.assumed_period_s=3 \
        locate.max_gap_s=2 nn.p=3 nn.k=2 nn.over=points histograms.kernel_width_db=9 histograms.window_s=0 \
        histograms.inverse_limit_db=2 kalman.over=nn kalman.fix_variance_m2=90 particles.count=11 \
        particles.reach_m=7 lpm.sigma_db=1 lpm.mu=0.01 spots.likelihood=product consecutive.fingerprints=1";
    let mut map = street();
    map.calibration.radii =
        LOCATORS.iter().map(|spec| (spec.name.to_owned(), Radii::GAUSSIAN)).collect();
    let scans = [None, None, Some(1.0), Some(5.0), Some(9.0)]
        .map(|t| heard_at(312.0 + 6.0 * t.unwrap_or(0.0), t));
    for change in changes.split(' ') {
        let (mut changed, (key, value)) = (map.clone(), change.split_once('=').unwrap());
        changed.calibration.settings.set(key, value).unwrap();
        let calibration = LOCATORS.calibration_for(&map.calibration, changed.settings());
        let differs = |name: &&str| run(name, &map, &scans) != run(name, &changed, &scans);
        let differing: Vec<_> =
            radio_locators().skip(1).map(|spec| spec.name).filter(differs).collect();
        assert!(
            !differing.is_empty() && differing.iter().all(|name| !calibration.is_calibrated(name)),
            "{change}: {differing:?}"
        );
        assert!(calibration.is_calibrated("centroid") || key == "locate.strongest");
    }
}

#[test]
fn the_strongest_setting_drops_weaker_emitters() {
    let heard = scan(&[(0, -85.0), (1, -60.0)]);
    assert_eq!(x_of("centroid", &three_points(&[("locate.strongest", "1")]), heard), Some(10.0));
}
