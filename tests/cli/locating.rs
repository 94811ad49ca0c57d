use serde_json::Value;

use crate::{HEADER, Scratch, columns, street};

#[test]
fn positions_in_the_log_make_no_difference_to_any_locator() {
    let scratch = Scratch::with_map();
    scratch.write("with.csv", street(3..4));
    scratch.write("without.csv", columns(&street(3..4), &[0, 1, 2, 5, 6, 7]));
    scratch.write("wrong.csv", street(3..4).replace(",50.0,", ",nowhere,"));
    for locator in scratch.json("inspect map")["locators"].as_array().unwrap() {
        let fixes = |log| {
            scratch.ok(&format!("locate {log} --map map --locator {}", locator.as_str().unwrap()))
        };
        assert_eq!(fixes("with.csv").lines().count(), 121);
        assert!(
            fixes("with.csv") == fixes("without.csv") && fixes("with.csv") == fixes("wrong.csv"),
            "{locator}"
        );
    }
}

#[test]
fn every_scan_gets_a_row_in_the_order_of_the_log_with_its_labels() {
    let scratch = Scratch::with_map();
    let rows = [
        "b,007,20,,,wifi,ap3,-50",
        "a,x,5,,,,,",
        "b,008,10,,,wifi,stranger,-50",
        "=1+1,9,30,,,wifi,ap3,loud",
    ];
    scratch.write("log.csv", format!("{HEADER}\n{}\n", rows.join("\n")));
    let fixes = scratch.ok("locate log.csv --map map --locator nn");
    let lines: Vec<&str> = fixes.lines().collect();
    assert_eq!(lines[0], "trip,scan,time,lat,lon,r68_m,r95_m");
    assert!(lines[1].starts_with("b,007,1970-01-01T00:00:20Z,50"));
    let unfixed = [
        "a,x,1970-01-01T00:00:05Z,,,,",
        "b,008,1970-01-01T00:00:10Z,,,,",
        "'=1+1,9,1970-01-01T00:00:30Z,,,,",
    ];
    assert_eq!(lines[2..], unfixed);
}

#[test]
fn the_output_extension_selects_the_format() {
    let scratch = Scratch::with_map();
    scratch.write("log.csv", street(3..4).replace("day3", "<a&b>"));
    for name in ["f.geojson", "f.gpx", "f.parquet"] {
        scratch.ok(&format!("locate log.csv --map map -o {name}"));
    }
    let geojson: Value = serde_json::from_str(&scratch.text("f.geojson")).unwrap();
    let [lon, lat] = [0, 1]
        .map(|axis| geojson["features"][0]["geometry"]["coordinates"][axis].as_f64().unwrap());
    assert!((lon - 8.0).abs() < 1e-3 && (lat - 50.0).abs() < 1e-3);
    assert_eq!(scratch.text("f.gpx").matches("<trkpt").count(), 120);
    assert!(scratch.text("f.gpx").contains("<name>&lt;a&amp;b&gt;</name>"));
    assert!(scratch.bytes("f.parquet").starts_with(b"PAR1"));
}

#[test]
fn site_coordinates_convert_to_degrees_only_with_an_origin() {
    let scratch = Scratch::new();
    scratch.write("site.csv", "scan,x,y,radio,emitter,rss\n1,0,100,wifi,a,-50\n");
    scratch.ok("build site.csv -o loose");
    scratch.refuses("locate site.csv --map loose -o f.gpx", &["degrees", "--origin"]);
    // With the y axis pointing east, y = 100 is 100 m east of the origin.
    scratch.ok("build site.csv -o tied --origin -30,20,90");
    let fixes = scratch.ok("locate site.csv --map tied --locator nn");
    assert_eq!(columns(&fixes, &[3, 4, 5, 6]), "lat,lon,x,y\n-30,20.00103642,0,100\n");
}

#[cfg(feature = "gdal")]
#[test]
fn a_crs_turns_x_and_y_into_degrees() {
    let scratch = Scratch::new();
    scratch.write("utm.csv", "scan,x,y,radio,emitter,rss\n1,500000,0,wifi,a,-50\n");
    scratch.ok("build utm.csv -o map --crs EPSG:32633");
    assert_eq!(columns(&scratch.ok("locate utm.csv --map map"), &[3, 4]), "lat,lon\n0,15\n");
    scratch.refuses("build utm.csv -o other --crs EPSG:1", &["EPSG:1"]);
}

#[test]
fn a_locator_that_cannot_run_says_why() {
    Scratch::with_map().refuses("locate survey.csv --map map --locator pf-road", &["no roads"]);
}

#[test]
fn a_closed_pipe_exits_successfully_without_a_message() {
    let scratch = Scratch::with_map();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_radiomap"));
    command.args(["locate", "survey.csv", "--map", "map", "--quiet"]).current_dir(scratch.path(""));
    let output = command.stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}
