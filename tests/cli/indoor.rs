//! Ranges, steps, floor plans and maps without a survey, on the simulated clinic.

use radiomap::{Engine, Scan, Step};
use serde_json::Value;

use crate::{Scratch, columns, row_of, sample, unpacked};

const QUICK: &str = "--locators posterior,tracker,smoother";
/// The columns of the clinic's logs, without the last one, `range_m`.
const LEVEL_COLUMNS: [usize; 7] = [0, 1, 2, 3, 4, 5, 6];

fn clinic(name: &str) -> String {
    unpacked(&format!("clinic/{name}.csv.gz"))
}

/// With `survey.csv`, `walks.csv` and `steps.csv`.
fn with_logs(has_ranges: bool) -> Scratch {
    let scratch = Scratch::new();
    for name in ["survey", "walks"] {
        let table = if has_ranges { clinic(name) } else { columns(&clinic(name), &LEVEL_COLUMNS) };
        scratch.write(&format!("{name}.csv"), table);
    }
    scratch.write("steps.csv", clinic("steps"));
    scratch
}

/// Returns `table` with only the rows whose fields pass `keep`.
fn rows_where(table: &str, keep: impl Fn(&[&str]) -> bool) -> String {
    let is_kept = |line: &&str| line.starts_with("trip,") || keep(&Vec::from_iter(line.split(',')));
    table.lines().filter(is_kept).map(|line| format!("{line}\n")).collect()
}

/// Returns `table` with each number in its last column multiplied by `factor`.
fn last_column_times(table: &str, factor: f64) -> String {
    let scaled = |line: &str| {
        let (start, last) = line.rsplit_once(',').unwrap();
        let value = last.parse::<f64>().map_or(last.to_owned(), |it| format!("{:.3}", it * factor));
        format!("{start},{value}\n")
    };
    table.lines().map(scaled).collect()
}

/// Returns `table` with each time, which is in its second column, rewritten.
fn with_times(table: &str, rewrite: impl Fn(&str) -> String) -> String {
    let row = |line: &str| {
        let time = line.split(',').nth(1).unwrap();
        if time == "time" { format!("{line}\n") } else { line.replace(time, &rewrite(time)) + "\n" }
    };
    table.lines().map(row).collect()
}

fn figure(validation: &Value, locator: &str, name: &str) -> f64 {
    row_of(validation, locator)[name].as_f64().unwrap()
}

fn unaided_mean_m(validation: &Value, locator: &str) -> f64 {
    let rows = validation["unaided"].as_array().unwrap();
    rows.iter().find(|row| row["name"] == locator).unwrap()["mean_m"].as_f64().unwrap()
}

#[test]
fn ranges_halve_the_error_and_place_the_access_points() {
    let scratch = with_logs(true);
    scratch.ok(&format!("build survey.csv -o map --no-validate --no-report {QUICK}"));
    let validation = scratch.json(&format!("validate walks.csv --map map {QUICK}"));
    let mean_m = figure(&validation, "posterior", "mean_m");
    assert!(mean_m < 0.5 * unaided_mean_m(&validation, "posterior"), "{mean_m}");
    assert!(figure(&validation, "posterior", "within_r95") > 0.9);

    scratch.ok("emitters --map map -o emitters.csv");
    let placed = scratch.text("emitters.csv");
    let header: Vec<&str> = placed.lines().next().unwrap().split(',').collect();
    for tower in std::fs::read_to_string(sample("clinic/towers.csv")).unwrap().lines().skip(1) {
        let tower: Vec<&str> = tower.split(',').collect();
        let row = placed.lines().find(|line| line.contains(tower[1])).unwrap();
        let [dx_m, dy_m] = [("x", tower[2]), ("y", tower[3])].map(|(name, truth)| {
            let field = row.split(',').nth(header.iter().position(|&it| it == name).unwrap());
            field.unwrap().parse::<f64>().unwrap() - truth.parse::<f64>().unwrap()
        });
        assert!(dx_m.hypot(dy_m) < 2.0, "{row}");
    }

    scratch.ok("export --map map --format runtime --compact -o phone");
    let compact = scratch.json("validate walks.csv --map phone --locators posterior");
    assert!(figure(&compact, "posterior", "mean_m") < 1.2 * mean_m);
}

#[test]
fn ranges_from_beyond_the_survey_get_wide_radii() {
    let scratch = with_logs(true);
    let x_m = |fields: &[&str]| fields[2].parse::<f64>().unwrap();
    scratch.write("west.csv", rows_where(&clinic("survey"), |fields| x_m(fields) < 30.0));
    scratch.write("east.csv", rows_where(&clinic("walks"), |fields| x_m(fields) > 36.0));
    scratch.ok(&format!("build west.csv -o map --no-validate --no-report {QUICK}"));
    let validation = scratch.json(&format!("validate east.csv --map map {QUICK}"));
    for locator in ["posterior", "tracker"] {
        let share = figure(&validation, locator, "within_r95");
        assert!(share > 0.85, "{locator}: {share}");
    }
}

#[test]
fn steps_lower_the_trackers_errors_and_move_a_live_fix_between_scans() {
    let scratch = with_logs(false);
    scratch.ok(&format!(
        "build survey.csv --steps steps.csv -o map --no-validate --no-report {QUICK}"
    ));
    let with = scratch.json(&format!("validate walks.csv --steps steps.csv --map map {QUICK}"));
    let without = scratch.json(&format!("validate walks.csv --map map {QUICK}"));
    for locator in ["tracker", "smoother"] {
        let unaided_m = figure(&without, locator, "mean_m");
        assert_eq!(unaided_mean_m(&with, locator), unaided_m);
        assert!(figure(&with, locator, "mean_m") < 0.9 * unaided_m, "{locator}");
    }

    let day_number = |time: &str| {
        let part = |range: std::ops::Range<usize>| time[range].parse::<f64>().unwrap();
        let seconds = 3600.0 * part(11..13) + 60.0 * part(14..16) + part(17..23);
        // In a spreadsheet, 30 April 2024 is day 45,412.
        format!("{:.10}", 45_412.0 + part(8..10) + seconds / 86_400.0)
    };
    scratch.write("days.csv", with_times(&clinic("steps"), day_number));
    let fixes = |steps| scratch.ok(&format!("locate walks.csv --steps {steps} --map map"));
    assert_eq!(fixes("days.csv"), fixes("steps.csv"));
    scratch.refuses("locate walks.csv --map map --exclude 5,10,8", &["--exclude", "convert"]);

    let walks = clinic("walks");
    let rows = walks.lines().skip(1).map(|line| Vec::from_iter(line.split(',')));
    let first_time = rows.clone().next().unwrap()[1];
    let scan = rows.filter(|row| row[1] == first_time).fold(Scan::new().at_ms(0), |scan, row| {
        scan.heard("wifi", row[5], row[6].parse::<f64>().unwrap())
    });
    let engine = Engine::open(scratch.path("map"), ["tracker"]).unwrap();
    let mut trip = engine.start_trip("tracker").unwrap();
    let start = trip.locate(&scan).unwrap();
    let east = |time_ms| Step { time_ms, heading_deg: 90.0, length_m: Some(0.7), bounce: None };
    trip.step(east(500)).unwrap();
    let moved = trip.step(east(1000)).unwrap();
    assert!((moved.xy_m.0 - start.xy_m.0 - 1.4).abs() < 0.01);
    assert!((moved.xy_m.1 - start.xy_m.1).abs() < 0.01 && moved.r95_m > start.r95_m);
}

#[test]
fn a_plan_names_the_rooms_survives_a_refresh_and_shows_where_to_walk() {
    let scratch = with_logs(true);
    let is_west = |fields: &[&str]| fields[2].parse::<f64>().unwrap() < 30.0;
    scratch.write("west.csv", rows_where(&clinic("survey"), is_west));
    let options = format!("--no-validate --no-report {QUICK}");
    scratch.ok(&format!("build west.csv --floor-plan @clinic/plan.geojson -o map {options}"));
    let floor = &scratch.json("plan --map map -o walk.geojson")["floors"][0];
    // The corridor is 3 m wide, and 25 m of it are more than 5 m from the survey.
    assert!((20.0..60.0).contains(&floor["length_m"].as_f64().unwrap()), "{floor}");
    assert_eq!(floor["unentered_rooms"].as_array().unwrap().len(), 17, "{floor}");

    scratch.write("east.csv", rows_where(&clinic("survey"), |fields| !is_west(fields)));
    scratch.ok(&format!("refresh east.csv --map map {options}"));
    let fixes = scratch.ok("locate walks.csv --map map --locator smoother");
    let mut rooms: Vec<&str> = fixes.lines().map(|line| line.rsplit(',').next().unwrap()).collect();
    assert_eq!(rooms.remove(0), "room");
    let public = ["Corridor", "Room 2", "Room 5", "Room 9", "Room 13", "Room 16", "Room 18"];
    assert!(rooms.iter().all(|room| public.contains(room)), "{rooms:?}");
    assert!(public.iter().filter(|room| rooms.contains(room)).count() >= 5);
}

#[test]
fn towers_alone_give_a_map_with_conservative_radii_that_a_survey_refines() {
    let scratch = with_logs(true);
    scratch.ok("build --towers @clinic/towers.csv -o map");
    let validate = || scratch.json("validate walks.csv --map map --locators posterior");
    let before = validate();
    assert_eq!(scratch.ok("emitters --map map").matches("tower").count(), 6);
    scratch.ok("export --map map --format runtime --compact -o phone");
    let compact = scratch.json("validate walks.csv --map phone --locators posterior");
    assert!(figure(&compact, "posterior", "mean_m") < 3.0);
    assert!(figure(&before, "posterior", "mean_m") < 3.0);
    assert!(figure(&before, "posterior", "within_r95") > 0.95);
    scratch.ok(&format!("refresh survey.csv --map map --no-validate --no-report {QUICK}"));
    assert!(figure(&validate(), "posterior", "mean_m") < figure(&before, "posterior", "mean_m"));
}

#[test]
fn convert_keeps_ranges_in_any_unit_and_inspect_names_unused_columns() {
    let scratch = Scratch::new();
    let walks = clinic("walks");
    scratch.write("m.csv", &walks);
    scratch.write("mm.csv", last_column_times(&walks, 1000.0).replace("range_m", "Distance (mm)"));
    scratch.ok("convert m.csv -o from-m.csv");
    scratch.ok("convert mm.csv -o from-mm.csv");
    assert!(scratch.text("from-m.csv").lines().next().unwrap().contains("range_m"));
    assert_eq!(scratch.text("from-m.csv"), scratch.text("from-mm.csv"));

    scratch.write("other.csv", walks.replace("range_m", "battery"));
    assert!(scratch.ok("inspect other.csv").contains("columns that are not used: battery"));
    assert!(!scratch.ok("inspect m.csv").contains("not used"));
}

#[test]
fn ranges_steps_and_plans_that_do_not_fit_are_refused_with_the_cause() {
    let scratch = with_logs(true);
    scratch.write("mm.csv", last_column_times(&clinic("survey"), 1000.0));
    scratch.refuses("build mm.csv -o map", &["mm.csv", "range_mm"]);

    let steps = clinic("steps");
    for (wrong, cause) in [
        (steps.replace("walk-", "round-"), "same `trip` labels"),
        (steps.replace("2024-", "2023-"), "same clock"),
        (last_column_times(&steps, 1_f64.to_radians()), "radians"),
        (last_column_times(&steps, -1.0), "clockwise from north"),
        (with_times(&steps, |time| time[..16].to_owned()), "seconds"),
        (steps.replace("heading", "yaw"), "`heading`"),
    ] {
        scratch.write("wrong.csv", wrong);
        scratch.refuses("build survey.csv --steps wrong.csv -o map", &["wrong.csv", cause]);
    }

    let square = r#"{"type":"Polygon","coordinates":[[[8,50],[8.001,50],[8.001,50.001],[8,50]]]}"#;
    let in_feet = r#"{"type":"Feature","properties":{"indoor":"corridor"},"geometry":
        {"type":"Polygon","coordinates":[[[0,29.5],[197,29.5],[197,39.4],[0,39.4],[0,29.5]]]}}"#;
    let outline = r#"{"type":"Feature","properties":{},"geometry":
        {"type":"Polygon","coordinates":[[[0,0],[197,0],[197,69],[0,69],[0,0]]]}}"#;
    let in_feet = format!(r#"{{"type":"FeatureCollection","features":[{outline},{in_feet}]}}"#);
    for (name, content, cause) in [
        ("large.geojson", in_feet.as_str(), "feet"),
        ("degrees.geojson", square, "--origin"),
        ("point.geojson", r#"{"type":"Point","coordinates":[1,2]}"#, "no polygons"),
        ("plan.png", "", "--image-scale"),
    ] {
        scratch.write(name, content);
        scratch.refuses(&format!("build survey.csv --floor-plan {name} -o map"), &[name, cause]);
    }
    assert!(!scratch.path("map").exists());
}
