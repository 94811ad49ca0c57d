use crate::{Scratch, columns, row_of, street};

#[test]
fn build_validates_every_locator_on_whole_days_and_stores_everything() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..3));
    let built = scratch.json("build survey.csv -o map --set particles.count=100");
    let validation = &built["validation"];
    assert_eq!((&validation["held_out"], &built["scans"]), (&"days".into(), &360.into()));
    assert_eq!(
        validation["locators"].as_array().unwrap().len(),
        scratch.ok("locators --json").lines().count()
    );
    assert_eq!(row_of(validation, "nn")["scans"], 360);
    assert!(row_of(validation, "nn")["p50_m"].as_f64().unwrap() < 10.0);
    assert_eq!(row_of(validation, "pf-road")["skipped"], "the map has no roads");
    assert_eq!(scratch.json("inspect map"), built);
}

#[test]
fn a_held_out_day_is_really_unknown_to_its_map() {
    let scratch = Scratch::new();
    scratch.write("a.csv", street(0..1));
    // Only the second day knows the emitters of its last 30 scans.
    let day = street(1..2);
    let (start, end) = day.split_at(day.find("day1,90,").unwrap());
    scratch.write("b.csv", start.to_owned() + &end.replace(",ap", ",other"));
    let built = scratch.json("build a.csv b.csv -o map --locators nn,centroid");
    assert_eq!(built["validation"]["held_out"], "days");
    let nn = row_of(&built["validation"], "nn");
    assert!(nn["scans"] == 240 && nn["fixes"] == 210 && nn["p95_m"].is_null(), "{nn}");
}

#[test]
fn the_same_inputs_give_the_same_bytes_whatever_their_order_and_the_threads() {
    let scratch = Scratch::new();
    scratch.write("a.csv", street(0..1));
    scratch.write("b.csv", street(1..3));
    scratch.ok("build a.csv b.csv -o one --threads 1 --set particles.count=50");
    scratch.ok("build b.csv a.csv -o two --threads 3 --set particles.count=50");
    assert!(scratch.bytes("one") == scratch.bytes("two"));
}

#[test]
fn a_survey_too_small_to_split_gets_its_map_and_a_note() {
    let scratch = Scratch::new();
    scratch.write("one.csv", "scan,x,y,radio,emitter,rss\n1,2,3,wifi,a,-50\n");
    let built = scratch.json("build one.csv -o map");
    assert!(built["validation"].is_null() && built["radii_calibrated"] == false);
    assert!(built["warnings"].to_string().contains("too small"));
    for locator in built["locators"].as_array().unwrap() {
        let fixes = scratch
            .ok(&format!("locate one.csv --map map --locator {}", locator.as_str().unwrap()));
        let x: f64 = columns(&fixes, &[3]).lines().nth(1).unwrap().parse().unwrap();
        assert!((x - 2.0).abs() < 1.0, "{locator}: {fixes}");
    }
}

#[test]
fn a_survey_without_levels_builds_and_skips_locators_that_need_levels() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", columns(&street(0..3), &[0, 1, 2, 3, 4, 5, 6]));
    let validation = &scratch.json("build survey.csv -o map")["validation"];
    assert_eq!(row_of(validation, "nn")["skipped"], "the survey holds no levels");
    assert!(row_of(validation, "spot-hmm")["p50_m"].as_f64().unwrap() < 50.0);
}

#[test]
fn floors_are_found_and_errors_are_in_three_dimensions() {
    let scratch = Scratch::new();
    let built = scratch
        .json("build @office/survey.csv.gz --test @office/walks.csv.gz --locators wknn -o map");
    let wknn = row_of(&built["validation"], "wknn");
    assert!(wknn["floor_hit_rate"].as_f64().unwrap() > 0.9);
    assert!(
        scratch
            .ok("locate @office/walks.csv.gz --map map")
            .starts_with("trip,scan,time,x,y,z,floor,r68_m,r95_m\n")
    );

    scratch.write("low.csv", "scan,x,y,z,radio,emitter,rss\n1,0,0,0,wifi,a,-50\n");
    scratch.write("high.csv", "scan,x,y,z,radio,emitter,rss\n1,3,0,4,wifi,a,-50\n");
    let built = scratch.json("build low.csv --test high.csv -o tiny");
    assert_eq!(row_of(&built["validation"], "nn")["mean_m"], 5.0);
}

#[test]
fn scans_off_surveyed_ground_are_reported_separately() {
    let scratch = Scratch::with_map();
    scratch.write("test/near.csv", street(3..4));
    scratch.write("test/far.csv", street(4..5).replace(",50.0,", ",50.01,"));
    let validation = scratch.json("validate test --map map --locators nn");
    let nn = row_of(&validation, "nn");
    assert!(nn["scans"] == 240 && nn["surveyed_ground"]["scans"] == 120);
    assert!(
        nn["p95_m"].as_f64().unwrap() > 1000.0
            && nn["surveyed_ground"]["p95_m"].as_f64().unwrap() < 30.0
    );
}

#[test]
fn validating_on_the_training_data_gives_a_warning() {
    assert!(
        Scratch::with_map()
            .ok("validate survey.csv --map map --locators nn")
            .contains("errors are too low")
    );
}

#[test]
fn overwriting_a_map_needs_force_and_an_input_is_never_overwritten() {
    let scratch = Scratch::with_map();
    scratch.refuses("build survey.csv -o map", &["--force"]);
    scratch.refuses("build survey.csv -o survey.csv --force", &["also an input"]);
    scratch.refuses("convert . -o survey.csv", &["also an input"]);
    scratch.refuses("locate survey.csv --map map -o map", &["also an input"]);
    scratch.refuses("build survey.csv -o no/such/map", &["folder does not exist"]);
    scratch.ok("build survey.csv -o map --force --no-validate");
}

#[test]
fn settings_come_from_a_file_and_flags_and_invalid_ones_are_reported() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..1));
    scratch.write("s.toml", "\u{feff}[grid]\r\nspacing_m = 20\r\n");
    let spacing = |more: &str| {
        scratch.json(&format!("build survey.csv -o map --force --no-validate --config s.toml{more}"))["spacing_m"].clone()
    };
    assert_eq!([spacing(""), spacing(" --set grid.spacing_m=30")], [20.0, 30.0]);
    scratch.refuses("build survey.csv -o new --set grid.spacing=5", &["grid.spacing_m"]);
    scratch.refuses("build survey.csv -o new --locators lpm-sof", &["lpm-soft"]);
    scratch.refuses("build survey.csv -o new --set kalman.over=pf-gp", &["kalman.over"]);
}

#[test]
fn redirected_progress_is_plain_text_and_quiet_suppresses_it() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..2));
    let messages =
        String::from_utf8(scratch.run("build survey.csv -o a --locators nn").stderr).unwrap();
    assert!(messages.contains("testing fold 2 of 2") && !messages.contains(['\r', '\u{1b}']));
    assert!(scratch.run("build survey.csv -o b --locators nn --quiet").stderr.is_empty());
}

#[test]
fn a_study_tests_each_value_on_the_same_scans() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..3));
    let study = scratch.json("study survey.csv --vary density=0.05,1 --locators nn");
    let [sparse, dense] = [0, 1].map(|run| row_of(&study["runs"][run]["validation"], "nn"));
    assert_eq!(sparse["scans"], dense["scans"]);
    assert!(sparse["p50_m"].as_f64().unwrap_or(f64::MAX) > 2.0 * dense["p50_m"].as_f64().unwrap());
    assert_eq!(
        dense,
        row_of(&scratch.json("build survey.csv -o map --locators nn")["validation"], "nn")
    );
    scratch.refuses("study survey.csv --vary nn.kk=1,2", &["nn.k"]);
}
