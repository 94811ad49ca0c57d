use std::sync::Arc;

use fixtures::{grid_of, heard_at, map_of, run, scan, settings, street, survey_of, x_of};
use radiomap_runtime::locate::grid_bayes::median::GeometricMedian;
use radiomap_runtime::locate::grid_bayes::state_graph::StateGraph;
use radiomap_runtime::locate::grid_bayes::{
    ForwardStep, GridFilter, LogLikelihoodTerms, ScanTimes,
};
use radiomap_runtime::map::{Map, SPEEDS, Terms, TrackerTuning};
use radiomap_runtime::math::random::{gaussian, seeded};
use radiomap_runtime::survey::{Reading, Scan};

/// Returns the one-second transition probabilities from one state and speed to all others, written
/// directly from the model's description. The speeds must need only one sub-step.
fn dense_step(
    map: &Map,
    graph: &StateGraph,
    tuning: &TrackerTuning,
    state: usize,
    speed: usize,
) -> Vec<f64> {
    let within = |mean_s: f64| 1.0 - (-1.0 / mean_s).exp();
    let (new_speed, u_turn, jump) =
        (within(tuning.steady_s), within(20.0 * tuning.steady_s), within(tuning.jump_s));
    let priors: f32 = graph.priors.iter().sum();
    let mut to = vec![0.0; graph.points.len() * SPEEDS];
    for next_speed in 0..SPEEDS {
        let share = f64::from(map.model.motion.speed_shares[next_speed]);
        let speed_probability =
            (1.0 - jump) * (new_speed * share + (1.0 - new_speed) * f64::from(next_speed == speed));
        for (facing, facing_probability) in
            [(state, 1.0 - u_turn), (graph.opposites[state] as usize, u_turn)]
        {
            let leaves =
                f64::from(map.model.motion.speeds_mps[next_speed] * graph.per_metre[facing]);
            to[facing * SPEEDS + next_speed] +=
                speed_probability * facing_probability * (1.0 - leaves);
            for &(next, probability) in graph.onward.row(facing) {
                to[next as usize * SPEEDS + next_speed] +=
                    speed_probability * facing_probability * leaves * f64::from(probability);
            }
        }
        for (anywhere, prior) in graph.priors.iter().enumerate() {
            to[anywhere * SPEEDS + next_speed] += jump * share * f64::from(prior / priors);
        }
    }
    to
}

#[test]
fn the_filter_and_the_smoother_agree_with_dense_forward_and_backward_passes() {
    let roads = grid_of(&[&[[0.0, 0.0], [20.0, 0.0], [40.0, 0.0]], &[[20.0, 0.0], [20.0, 20.0]]]);
    let mut map =
        map_of(survey_of([([0.0, 0.0], scan(&[(0, -60.0)]))]), Some(&roads), &settings(&[]));
    map.model.motion.speeds_mps = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 9.0];
    let tuning = TrackerTuning {
        weights: Terms::ones(),
        time_constant_s: 2.0,
        boost: 0.0,
        steady_s: 3.0,
        jump_s: 9.0,
        softness_links: 20.0,
        is_fitted: false,
    };
    let (graph, mut random) = (Arc::new(StateGraph::new(&map.model).unwrap()), seeded(1));
    let mut evidence = |_| LogLikelihoodTerms {
        points: (0..7).collect(),
        terms: Terms {
            levels: (0..7).map(|_| 1.5 * gaussian(&mut random) as f32).collect(),
            ..Terms::default()
        },
        ..Default::default()
    };
    let scans: Vec<LogLikelihoodTerms> = (0..5).map(&mut evidence).collect();

    let size = graph.points.len() * SPEEDS;
    let step: Vec<Vec<f64>> =
        (0..size).map(|i| dense_step(&map, &graph, &tuning, i / SPEEDS, i % SPEEDS)).collect();
    // The first scan has full weight. Later ones come after half a time constant, so have half.
    let likelihood = |k: usize, i: usize| {
        f64::from(
            scans[k].terms.levels[graph.points[i / SPEEDS] as usize]
                * if k == 0 { 1.0 } else { 0.5 },
        )
        .exp()
    };
    let first = (0..size).map(|i| {
        f64::from(graph.priors[i / SPEEDS] * map.model.motion.speed_shares[i % SPEEDS])
            * likelihood(0, i)
    });
    let (mut forward, mut backward) = (vec![first.collect::<Vec<f64>>()], vec![vec![1.0; size]]);
    for k in 1..5 {
        let arrive = |j: usize| {
            likelihood(k, j) * (0..size).map(|i| forward[k - 1][i] * step[i][j]).sum::<f64>()
        };
        forward.push((0..size).map(arrive).collect());
        let explain =
            |i: usize| (0..size).map(|j| step[i][j] * likelihood(5 - k, j) * backward[0][j]).sum();
        backward.insert(0, (0..size).map(explain).collect());
    }

    let (filter, mut steps) =
        (GridFilter::new(&map.model, graph.clone(), tuning), Vec::<Arc<ForwardStep>>::new());
    for scan in &scans {
        let last = steps.last().cloned().unwrap_or_default();
        steps.extend(filter.forward(
            &last,
            &ScanTimes { elapsed_s: 1.0, ..ScanTimes::START },
            &[],
            Some(scan),
        ));
    }
    let smoothed = filter.smooth(&steps, 5);
    for k in 0..5 {
        for (actual, looks_ahead) in [(filter.estimate(&steps[k]), false), (smoothed[k], true)] {
            let mut by_point = [0.0; 7];
            (0..size).for_each(|i| {
                by_point[graph.points[i / SPEEDS] as usize] +=
                    forward[k][i] * if looks_ahead { backward[k][i] } else { 1.0 }
            });
            let expected = GeometricMedian::new(&map.model.grid, tuning.softness_links)
                .of((0..).zip(by_point.map(|p| p as f32)))
                .unwrap();
            assert!(actual.unwrap().position.horizontal_m(&expected.position) < 1e-3, "scan {k}");
        }
    }
}

#[test]
fn on_a_noisy_drive_a_longer_time_scope_gives_a_smaller_error() {
    let (mut map, mut random) = (street(), seeded(2));
    // The noise is independent between scans.
    (map.calibration.tracker.time_constant_s, map.calibration.lpm_sigma_db) = (1.0, Some(7.0));
    let mut noisy = |t: f64| {
        let clean = heard_at(5.0 * t, Some(t));
        let add_noise = |r: &Reading| Reading {
            level_dbm: r
                .level_dbm
                .map(|level| (level + 7.0 * gaussian(&mut random) as f32).max(-87.0)),
            ..*r
        };
        Scan::new(clean.time_ms, true, clean.readings().iter().map(add_noise).collect())
    };
    let scans: Vec<Scan> = (0..200).map(f64::from).map(&mut noisy).collect();
    // A Gaussian process learns the noise from its survey.
    let survey = survey_of((0..=200).map(f64::from).map(|t| ([5.0 * t, 0.0], noisy(t))));
    let noisy_map = map_of(survey, Some(&map.model.grid), &settings(&[("particles.count", "300")]));
    let error_m = |name: &str| {
        let map = if name.contains("gp") { &noisy_map } else { &map };
        let fixes = run(name, map, &scans).into_iter().zip(0..).skip(10);
        fixes
            .map(|(fix, t)| {
                fix.unwrap()
                    .position
                    .horizontal_m(&radiomap_runtime::frame::Position::flat(5.0 * f64::from(t), 0.0))
            })
            .sum::<f64>()
            / 190.0
    };
    for names in [
        ["posterior", "tracker"],
        ["tracker", "smoother"],
        ["lpm-soft", "pf-road"],
        ["gp-ml", "pf-gp"],
        ["kernel", "kalman-velocity"],
    ] {
        let [plain, filtered] = names.map(error_m);
        assert!(filtered < plain && plain < 30.0, "{names:?}: {plain} {filtered}");
    }
}

#[test]
fn one_moved_access_point_does_not_drag_the_fix() {
    let (map, clean) = (street(), heard_at(220.0, None));
    let moved = Reading::new(radiomap_runtime::survey::EmitterId(17), Some(-45.0));
    let with_it = Scan::new(None, true, [clean.readings(), &[moved]].concat());
    assert!((x_of("centroid", &map, with_it.clone()).unwrap() - 220.0).abs() > 100.0);
    assert!((x_of("posterior", &map, with_it).unwrap() - 220.0).abs() < 15.0);
}

#[test]
fn one_known_emitter_among_many_unknown_gives_no_fix_unless_the_scan_is_partial() {
    let map = street();
    let mut elsewhere =
        scan(&[(3, -60.0), (90, -50.0), (91, -55.0), (92, -60.0), (93, -70.0), (94, -80.0)]);
    for name in ["posterior", "tracker", "smoother", "auto"] {
        assert_eq!(x_of(name, &map, elsewhere.clone()), None, "{name}");
    }
    elsewhere.complete = false;
    assert!(x_of("posterior", &map, elsewhere).is_some());
}

#[test]
fn missed_detections_count_only_in_a_complete_scan() {
    let scans = (0..40).map(|i| {
        (
            [f64::from(i) * 5.0, 0.0],
            scan(&[(0, -70.0), (1, -70.0), (2, -70.0)][..if i < 20 { 3 } else { 1 }]),
        )
    });
    let mut map = map_of(survey_of(scans), None, &settings(&[]));
    map.calibration.posterior.weights = Terms { non_detections: 1.0, ..Default::default() };
    let mut heard = scan(&[(0, -70.0)]);
    assert!(x_of("posterior", &map, heard.clone()).unwrap() > 135.0);
    heard.complete = false;
    assert!((x_of("posterior", &map, heard).unwrap() - 97.5).abs() < 1.0);
}

#[test]
fn auto_takes_the_best_locator_that_the_trip_allows() {
    let mut map = street();
    map.calibration.ranking =
        ["smoother", "pf-road", "tracker", "kernel", "posterior"].map(str::to_owned).to_vec();
    let trip =
        |is_timed: bool| [0.0, 1.0, 2.0].map(|t| heard_at(300.0 + 4.0 * t, is_timed.then_some(t)));
    assert_eq!(run("auto", &map, &trip(true)), run("smoother", &map, &trip(true)));
    assert_eq!(run("auto", &map, &trip(false)), run("kernel", &map, &trip(false)));
    let identities = |scan: Scan| {
        Scan::new(
            None,
            true,
            scan.readings().iter().map(|r| Reading { level_dbm: None, ..*r }).collect(),
        )
    };
    assert_eq!(
        run("auto", &map, &trip(false).map(identities)),
        run("posterior", &map, &trip(false).map(identities))
    );
}

/// Returns an eastward drive at 5 m/s that hears only an unknown emitter during `unknown`.
fn drive_with_gap(seconds: i32, unknown: std::ops::Range<i32>) -> Vec<Scan> {
    let at = |t: i32| {
        let known = heard_at(100.0 + 5.0 * f64::from(t), Some(t.into()));
        let unknown_readings = scan(&[(99, -50.0)]).readings().to_vec();
        if unknown.contains(&t) { Scan::new(known.time_ms, true, unknown_readings) } else { known }
    };
    (0..seconds).map(at).collect()
}

#[test]
fn the_trackers_coast_through_a_gap_with_growing_radii_that_cover_the_error() {
    let (map, scans) = (street(), drive_with_gap(70, 30..50));
    assert_eq!(run("posterior", &map, &scans)[30..50], [None; 20]);
    for (name, widest) in [("tracker", 49), ("smoother", 40)] {
        let fixes: Vec<_> = run(name, &map, &scans).into_iter().map(Option::unwrap).collect();
        for (t, fix) in fixes.iter().enumerate().skip(10) {
            assert!((fix.position.x - 100.0 - 5.0 * t as f64).abs() < fix.r95_m, "{name} {t}");
        }
        assert!(fixes[30..widest].is_sorted_by(|a, b| a.r68_m < b.r68_m), "{name}");
        assert!(fixes[widest].r68_m > 2.0 * fixes[29].r68_m.max(fixes[60].r68_m), "{name}");
    }
}

#[test]
fn a_trip_that_has_plausibly_left_the_map_gets_no_fixes_until_it_is_back() {
    let mut map = street();
    map.calibration.settings.locate.max_gap_s = 10.0;
    let missing = |name| -> Vec<usize> {
        let fixes = run(name, &map, &drive_with_gap(100, 20..80));
        (0..100).filter(|&t| fixes[t].is_none()).collect()
    };
    // At 5 m/s the coasting limit is 8/5 of the setting.
    assert_eq!(missing("tracker"), Vec::from_iter(36..80));
    assert_eq!(missing("smoother"), Vec::from_iter(36..64));
}

fn aged(scan: &Scan, time_s: i32, age_s: i32) -> Scan {
    let readings = scan.readings().iter().map(|r| Reading { age_ms: 1000 * age_s, ..*r });
    Scan::new(Some(1000 * i64::from(time_s)), true, readings.collect())
}

#[test]
fn fresh_readings_outweigh_cached_ones_from_elsewhere() {
    let (map, here, before) = (street(), heard_at(600.0, None), heard_at(250.0, None));
    let x = |ages_s: [i32; 2]| {
        let parts = [aged(&here, 0, ages_s[0]), aged(&before, 0, ages_s[1])];
        let both = Scan::new(None, true, [parts[0].readings(), parts[1].readings()].concat());
        x_of("posterior", &map, both).unwrap()
    };
    assert!((x([0, 70]) - 600.0).abs() < 10.0 && (x([70, 0]) - 250.0).abs() < 10.0);
}

#[test]
fn the_smoother_puts_late_readings_where_they_were_made() {
    let late = |t: i32| aged(&heard_at(100.0 + 5.0 * f64::from(t - 8), None), t, 8);
    let (map, scans) = (street(), (0..80).map(late).collect::<Vec<_>>());
    let behind_m = |name| 100.0 + 5.0 * 50.0 - run(name, &map, &scans)[50].unwrap().position.x;
    assert!((behind_m("posterior") - 40.0).abs() < 8.0);
    assert!(behind_m("tracker") < behind_m("posterior") - 5.0);
    assert!(behind_m("smoother").abs() < 8.0);
}

#[test]
fn a_cached_scan_counts_once_however_often_it_is_logged() {
    let (map, first, cached) = (street(), heard_at(300.0, Some(0.0)), heard_at(310.0, None));
    let last_fix = |repeats: &[i32]| {
        let mut scans = vec![first.clone()];
        scans.extend(repeats.iter().map(|&t| aged(&cached, t, t - 2)));
        scans.push(heard_at(360.0, Some(12.0)));
        run("tracker", &map, &scans).pop().unwrap().unwrap().position
    };
    assert!(last_fix(&[2]).horizontal_m(&last_fix(&[2, 3, 4, 5, 6, 7, 8, 9, 10, 11])) < 0.5);
}
