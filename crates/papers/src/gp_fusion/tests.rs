use fixtures::satellites::{ANCHOR, epoch_at};
use fixtures::{heard_at, run, street};
use runtime::frame::Position;
use runtime::locate::{AUTO, LocalFix};
use runtime::map::Map;
use runtime::survey::Scan;

fn anchored(mut map: Map, changes: &[(&str, &str)]) -> Map {
    map.model.frame.anchor = Some(ANCHOR);
    changes.iter().for_each(|(key, value)| map.calibration.settings.set(key, value).unwrap());
    map
}

/// Returns an empty radio scan with a GNSS epoch. The clock drifts by 0.5 ppm.
fn gnss_scan(xy_m: [f64; 2], t: f64, jumps_ms: f64, satellites: usize) -> Scan {
    let epoch = epoch_at(xy_m, t, 150.0 * t + 299_792.458 * jumps_ms, satellites);
    Scan::new(Some(epoch.time_ms), false, Vec::new()).with_epochs(&[epoch])
}

fn error_m(fix: Option<LocalFix>, [x, y]: [f64; 2]) -> f64 {
    fix.unwrap().position.horizontal_m(&Position::flat(x, y))
}

/// The model is linear and Gaussian, so the particle filter must converge to the Kalman filter.
#[test]
fn many_particles_agree_with_the_kalman_filter_when_the_clock_is_never_known() {
    let changes =
        [("particles.count", "20000"), ("gnss.motion", "walking"), ("gnss.likelihood", "gaussian")];
    let map = anchored(Map::default(), &changes);
    let scan = |t: i32| {
        let wobble_m = f64::from(t * 7 % 5);
        let mut epoch = epoch_at([f64::from(t) + wobble_m, -wobble_m], t.into(), 1e4, 6);
        epoch.clock_was_reset = true;
        Scan::new(Some(epoch.time_ms), false, Vec::new()).with_epochs(&[epoch])
    };
    let scans: Vec<Scan> = (0..15).map(scan).collect();
    let [actual, exact] =
        ["pf-gnss", "ekf-fusion"].map(|name| run(name, &map, &scans)[14].unwrap());
    assert!(actual.position.horizontal_m(&exact.position) < 0.15, "{actual:?} {exact:?}");
    assert!((actual.spread_m / exact.spread_m - 1.0).abs() < 0.05, "{actual:?} {exact:?}");
}

#[test]
fn jumps_of_the_clock_do_not_move_the_fix_even_with_few_satellites() {
    let map = anchored(Map::default(), &[("gnss.motion", "walking")]);
    let scan = |t: i32| {
        let satellites = if t < 22 { 7 } else { 1 };
        gnss_scan([0.0; 2], t.into(), f64::from(t / 12), satellites)
    };
    let scans: Vec<Scan> = (0..27).map(scan).collect();
    for name in ["pf-gnss", "ekf-fusion"] {
        assert!(
            run(name, &map, &scans).into_iter().all(|fix| error_m(fix, [0.0; 2]) < 3.0),
            "{name}"
        );
    }
}

/// The receiver stands under open sky, and sets off eastwards just as most satellites vanish.
#[test]
fn one_two_or_three_satellites_are_better_than_none() {
    let map = anchored(street(), &[("gnss.motion", "driving"), ("particles.count", "2000")]);
    let place_m = |t: i32| [500.0 + 5.0 * f64::from((t - 40).max(0)), 0.0];
    for name in ["pf-gnss", "ekf-fusion", "tracker"] {
        let errors_m = [0, 1, 2, 3].map(|few| {
            let scan = |t| gnss_scan(place_m(t), t.into(), 0.0, if t <= 40 { 8 } else { few });
            error_m(run(name, &map, &(0..=48).map(scan).collect::<Vec<_>>())[48], place_m(48))
        });
        assert!(errors_m[1..].iter().all(|m| *m < 0.6 * errors_m[0]), "{name}: {errors_m:?}");
    }
}

#[test]
fn a_trip_is_followed_from_radio_alone_through_both_to_satellites_alone() {
    let map = anchored(street(), &[]);
    let scan = |t: f64| {
        // Each epoch is 0.6 s older than its scan.
        let epoch = epoch_at([300.0 + 5.0 * (t - 0.6), 0.0], t - 0.6, 2e5, 7);
        let scan = heard_at(300.0 + 5.0 * t, Some(t));
        let scan = if t < 40.0 { scan } else { Scan::new(scan.time_ms, true, Vec::new()) };
        if t < 20.0 { scan } else { scan.with_epochs(&[epoch]) }
    };
    let scans: Vec<Scan> = (0..130).map(f64::from).map(scan).collect();
    for name in ["pf-fusion", "ekf-fusion", "tracker", "smoother", AUTO] {
        let fixes = run(name, &map, &scans);
        let mean_m = |times: std::ops::Range<i32>| {
            let each = |t: i32| error_m(fixes[t as usize], [300.0 + 5.0 * f64::from(t), 0.0]);
            times.clone().map(each).sum::<f64>() / times.len() as f64
        };
        assert!(
            mean_m(5..20) < 15.0 && mean_m(30..130) < 3.0,
            "{name}: {} {}",
            mean_m(5..20),
            mean_m(25..130)
        );
    }
    assert_eq!(run("pf-gnss", &map, &scans)[19], None);
    let bare: Vec<Scan> = scans.iter().map(|scan| scan.clone().with_epochs(&[])).collect();
    assert_eq!(run("pf-gp", &map, &scans), run("pf-gp", &map, &bare));
}

#[test]
fn off_the_map_the_trackers_give_the_gnss_only_fix_or_none() {
    let map = anchored(street(), &[]);
    let place_m = |t: i32| [500.0, 20.0 * f64::from(t)];
    let scans: Vec<Scan> = (0..=20)
        .map(|t| gnss_scan(place_m(t), t.into(), 0.0, if t < 20 { 8 } else { 3 }))
        .collect();
    for name in ["tracker", "smoother"] {
        let fixes = run(name, &map, &scans);
        assert!(error_m(fixes[19], place_m(19)) < 1.0 && fixes[20].is_none(), "{name}");
    }
}

#[test]
fn the_filters_recover_after_a_jump_in_position() {
    let map = anchored(street(), &[]);
    let place_m = |t: i32| [if t < 10 { 100.0 } else { 850.0 }, 0.0];
    let scans: Vec<Scan> = (0..40).map(|t| gnss_scan(place_m(t), t.into(), 0.0, 8)).collect();
    for name in ["pf-gnss", "pf-fusion", "ekf-fusion", "tracker"] {
        assert!(error_m(run(name, &map, &scans)[39], place_m(39)) < 10.0, "{name}");
    }
}

#[test]
fn a_reset_that_the_first_epoch_announces_changes_nothing() {
    let map = anchored(street(), &[]);
    let fixes = |is_announced: bool| {
        let scan = |second: i32| {
            let mut epoch = epoch_at([300.0, 0.0], second.into(), 0.0, 8);
            epoch.clock_was_reset = is_announced && second == 0;
            Scan::new(Some(epoch.time_ms), false, Vec::new()).with_epochs(&[epoch])
        };
        run("ekf-fusion", &map, &[0, 1, 2].map(scan))
    };
    assert_eq!(fixes(true), fixes(false));
}
