//! Checks `predict`, `coverage` and `emitters` on a road whose true levels are known.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde_json::json;

use crate::{FILE_AND_ATLAS, Scratch};

const METRES_PER_DEGREE_EAST: f64 = 71_696.0;
/// The two sectors of eNodeB 1000, which face west and east, and another operator's cell.
const CELLS: [&str; 3] = ["262-1-7-256001", "262-1-7-256002", "262-2-9-512001"];

fn lon(east_m: f64) -> f64 {
    8.0 + east_m / METRES_PER_DEGREE_EAST
}

/// The first operator's mast is at 500 m. Between 1,500 and 1,700 m its signal is 20 dB weaker.
fn level_dbm(east_m: f64) -> f64 {
    let shadow_db = if (1500.0..1700.0).contains(&east_m) { 20.0 } else { 0.0 };
    -60.0 - 22.0 * ((east_m - 500.0).hypot(60.0) / 60.0).log10() - shadow_db
}

/// Three days along 2 km of road. The log has each operator's serving cell, a neighbour known only
/// by its code, and a stronger GSM cell on the first half.
fn survey() -> String {
    let mut table = "trip,time,lat,lon,radio,emitter,rss,serving,rsrq\n".to_owned();
    for day in 1..=3 {
        for scan in 0..200 {
            let east_m = f64::from(10 * scan + 3 * day);
            let time = format!("2024-03-0{day}T10:{:02}:{:02}Z", scan / 60, scan % 60);
            let start = format!("day{day},{time},50.0,{:.7}", lon(east_m));
            let fading = f64::from((scan * 7 + day * 3) % 5) - 2.0;
            let (cell, level) = (CELLS[usize::from(east_m > 500.0)], level_dbm(east_m) + fading);
            let rsrq = if east_m < 1000.0 { -8.5 } else { -18.0 };
            writeln!(table, "{start},lte,{cell},{level:.0},1,{rsrq}").unwrap();
            if scan < 100 {
                writeln!(table, "{start},lte,{},{:.0},1,", CELLS[2], -75.0 - fading).unwrap();
                writeln!(table, "{start},lte,262-2-9-code17@1300,{:.0},0,", -99.0 + fading)
                    .unwrap();
                writeln!(table, "{start},gsm,262-1-7-42,{:.0},1,", -50.0 + fading).unwrap();
            }
        }
    }
    table
}

fn built(options: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("survey.csv", survey());
    scratch
        .ok(&format!("build survey.csv -o map --no-validate --locators nn --no-report{options}"));
    scratch
}

fn rows(csv: &str) -> Vec<BTreeMap<String, String>> {
    csv::Reader::from_reader(csv.as_bytes()).deserialize().map(Result::unwrap).collect()
}

fn number(row: &BTreeMap<String, String>, column: &str) -> f64 {
    row[column].parse().unwrap()
}

#[test]
fn predict_answers_every_row_in_order_and_only_where_the_survey_supports_it() {
    let points = format!(
        "Lat;Lon;Radio;Emitter\n50;{0};;\n51;8;;\n;;lte;\n50;{0};GSM;\n50;{1};lte;{2}\n50;{0};lte;{2}\n50;{0};lte;other\n",
        lon(900.0),
        lon(200.0),
        CELLS[0]
    );
    for options in FILE_AND_ATLAS {
        let scratch = built(options);
        scratch.write("points.csv", &points);
        let found = rows(&scratch.ok("predict points.csv --map map"));
        let emitters: Vec<&str> = found.iter().map(|row| &*row["emitter"]).collect();
        assert_eq!(emitters, [CELLS[1], "", "", "262-1-7-42", CELLS[0], CELLS[0], "other"]);
        for (row, expected_dbm) in [(0, level_dbm(900.0)), (3, -50.0), (4, level_dbm(200.0))] {
            assert!((number(&found[row], "rss") - expected_dbm).abs() < 1.5, "{:?}", found[row]);
            assert!((1.0..3.0).contains(&number(&found[row], "rss_sd")), "{:?}", found[row]);
        }
        assert!([1, 2, 5, 6].iter().all(|&row| found[row]["rss"].is_empty()));
        assert_eq!([&found[1]["p_heard"], &found[4]["p_heard"]], ["", "1"]);
        let messages = scratch.messages("predict points.csv --map map");
        assert!(messages.contains("that of lte 262-1") && messages.contains("1 row (line 4)"));

        scratch.write("points.csv", format!("lat,lon,operator\n\n50,{},262-2\n", lon(900.0)));
        let found = &rows(&scratch.ok("predict points.csv --map map"))[0];
        assert_eq!([&found["emitter"], &found["line"]], [CELLS[2], "3"]);

        let at = format!("predict --map map --at 50,{}", lon(900.0));
        assert_eq!(rows(&scratch.ok(&format!("{at} --operator 26202")))[0]["emitter"], CELLS[2]);
        scratch.refuses(&format!("{at} --operator 262-3"), &["no such", "lte 262-2"]);
    }
}

#[test]
fn a_runtime_map_predicts_like_its_full_map_unless_it_lacks_its_fingerprints() {
    let scratch = built("");
    let at = format!("predict --operator 262-1 --at 50,{} --map", lon(900.0));
    for contents in ["--layers field", "--compact"] {
        scratch.ok(&format!("export --map map --format runtime {contents} -o runtime"));
        let level = number(&rows(&scratch.ok(&format!("{at} runtime")))[0], "rss");
        assert!((level - level_dbm(900.0)).abs() < 1.5, "{level}");
    }
    scratch.ok("export --map map --format runtime --layers lpm -o means");
    scratch.refuses(&format!("{at} means"), &["use the full map"]);
    scratch.refuses("emitters --map means", &["use the full map"]);
}

#[test]
fn coverage_finds_the_hole_and_keeps_radios_and_operators_apart() {
    for options in FILE_AND_ATLAS {
        let scratch = built(options);
        let networks = &scratch.json("coverage --map map -o holes.geojson")["networks"];
        assert_eq!(networks.as_array().unwrap().len(), 3);
        let (first, hole) = (&networks[0], &networks[0]["holes"][0]);
        assert_eq!(
            (&first["operator"], first["holes"].as_array().unwrap().len()),
            (&json!("262-1"), 1)
        );
        let is_near = |value: &serde_json::Value, expected: f64| {
            (value.as_f64().unwrap() / expected - 1.0).abs() < 0.1
        };
        assert!(is_near(&first["surveyed"], 2000.0) && is_near(&hole["size"], 200.0), "{first}");
        assert!((lon(1500.0)..lon(1700.0)).contains(&hole["lon"].as_f64().unwrap()));
        assert!((first["shares"][2]["share"].as_f64().unwrap() - 0.9).abs() < 0.02, "{first}");
        assert!(
            first["cells"][0]["emitter"] == CELLS[1] && is_near(&first["cells"][0]["share"], 0.75)
        );
        assert_eq!(scratch.text("holes.geojson").matches(r#""Polygon""#).count(), 1);

        let quality = &scratch.json("coverage --map map --quantity rsrq")["networks"];
        assert!(
            quality[1].is_null() && is_near(&quality[0]["holes"][0]["size"], 1000.0),
            "{quality}"
        );
        scratch.refuses("coverage --map map --quantity sinr", &["no `sinr` values"]);
        scratch.refuses("coverage --map map --threshold 100", &["between -200 and 0"]);
    }
}

#[test]
fn the_sectors_of_a_site_share_a_position_and_a_neighbours_code_is_not_placed() {
    for options in FILE_AND_ATLAS {
        let scratch = built(options);
        let placed = rows(&scratch.ok("emitters --map map --radios lte"));
        assert_eq!(placed.iter().map(|row| &*row["emitter"]).collect::<Vec<_>>(), CELLS);
        let [west, east] = [&placed[0], &placed[1]];
        assert_eq!([&west["site"], &west["lon"]], ["262-1-1000", &east["lon"]]);
        let error_m = (number(west, "lon") - lon(500.0)).abs() * METRES_PER_DEGREE_EAST;
        assert!(error_m < 100.0 && number(west, "r68_m") < number(west, "r95_m"), "{west:?}");
        assert!(number(west, "azimuth") > 180.0 && number(east, "azimuth") < 180.0, "{placed:?}");
        assert_eq!(rows(&scratch.ok("emitters 262-01-7-256002 --map map")).len(), 1);
        assert_eq!(rows(&scratch.ok("emitters 262-1-1000 --map map")).len(), 2);
        scratch.refuses("emitters nothing --map map", &["no emitter `nothing`"]);
    }
}

#[test]
fn a_build_validates_levels_and_placing_and_keeps_the_errors_of_auto() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::new();
        scratch.write("survey.csv", survey());
        scratch.write(
            "towers.csv",
            format!("radio,emitter,lat,lon\nlte,{},50,{}\n", CELLS[0], lon(500.0)),
        );
        let build = format!(
            "build survey.csv --towers towers.csv -o map --locators auto --set particles.count=10{options}"
        );
        let validation = &scratch.json(&build)["validation"];
        let best = &validation["signal"]["best_server"];
        assert!((1.0..2.5).contains(&best["rmse_db"].as_f64().unwrap()), "{best}");
        assert!(best["within_95"].as_f64().unwrap() > 0.85, "{best}");
        let placement = &validation["placement"];
        assert!(placement["emitters"] == 1 && placement["p50_m"].as_f64().unwrap() > 0.0);
        let placed = rows(&scratch.ok(&format!("emitters {} --map map", CELLS[1])));
        assert_eq!([&placed[0]["placed_by"], &placed[0]["r95_m"]], ["tower", ""]);
        scratch.ok("export --map map --format kml --layers errors -o errors.kml");
    }
}

#[test]
fn quality_is_kept_by_the_map_and_read_from_a_drive_test_log() {
    let scratch = built("");
    scratch.ok("convert map -o back.csv");
    assert_eq!(scratch.text("back.csv").matches(",-8.5").count(), 300);
    scratch.write(
        "drive.txt",
        "Timestamp,Longitude,Latitude,Operator,Node,CellID,LAC,NetworkTech,Level,Qual,SNR\n\
         2024.03.01_10.00.00,8.1234,50.1234,26201,1000,1,7,4G,-90,-12,7.5\n\
         2024.03.01_10.00.09,8.1244,50.1234,26201,,42,7,2G,-70,-3,2\n",
    );
    scratch.ok("convert drive.txt -o drive.csv");
    let found = rows(&scratch.text("drive.csv"));
    assert_eq!([&found[0]["rsrq"], &found[0]["sinr"], &found[1]["sinr"]], ["-12", "7.5", ""]);
}
