//! The ages of readings, from a log to the map and its fixes.

use radiomap::{RadioMap, Scan};
use serde_json::json;

use crate::formats::pick;
use crate::refreshing::moved_east;
use crate::{Scratch, columns, street};

/// The street as logged by a phone that delivers each scan `late_s` seconds late. Positions are at
/// the time of logging.
fn logged_late(days: std::ops::Range<u32>, late_s: u32) -> String {
    let table = moved_east(&street(days), 5.0 * f64::from(late_s));
    let (header, rows) = table.split_once('\n').unwrap();
    let row = |line: &str| format!("{line},{}\n", 1000 * late_s);
    format!("{header},age_ms\n{}", rows.lines().map(row).collect::<String>())
}

/// Mean eastward error of `posterior` on a later day's scans, which have no delay.
fn bias_m(scratch: &Scratch, map: &str) -> f64 {
    scratch.write("test.csv", street(5..6));
    let fixes = scratch.ok(&format!("locate test.csv --map {map} --locator posterior"));
    let lons = pick(&fixes, "lon");
    let east_m = lons[20..100].iter().map(|lon| (lon.parse::<f64>().unwrap() - 8.0) * 71_696.0);
    east_m.sum::<f64>() / 80.0 - (59.5 * 5.0 + 5.0)
}

#[test]
fn a_delayed_reading_is_placed_where_it_was_measured_by_build_and_refresh() {
    let scratch = Scratch::new();
    let quick = "--no-validate --no-report --set particles.count=10";
    scratch.write("late.csv", logged_late(0..2, 4));
    scratch.write("unaware.csv", columns(&logged_late(0..2, 4), &[0, 1, 2, 3, 4, 5, 6, 7]));
    for name in ["late", "unaware"] {
        scratch.ok(&format!("build {name}.csv -o {name} {quick}"));
    }
    assert!(bias_m(&scratch, "unaware") > 15.0);
    assert!(bias_m(&scratch, "late").abs() < 4.0);
    scratch.write("new.csv", logged_late(2..4, 4));
    scratch.ok("refresh new.csv --map late --no-validate --no-report");
    assert!(bias_m(&scratch, "late").abs() < 4.0);
}

#[test]
fn convert_keeps_the_ages_of_a_table_and_of_a_phones_reports() {
    let scratch = Scratch::new();
    let table = scratch.converted(logged_late(0..1, 2));
    assert!(pick(&table, "age_ms").iter().all(|age| age == "2000"));
    assert_eq!(scratch.converted(&table), table);
    let reports = json!({"items": [{
        "timestamp": 1_710_324_000_000u64,
        "position": {"latitude": 50, "longitude": 8},
        "wifiAccessPoints": [{"macAddress": "02000000000a", "signalStrength": -60, "age": 1500}],
    }]});
    assert_eq!(pick(&scratch.converted(reports.to_string()), "age_ms"), ["1500"]);
}

#[test]
fn the_library_weighs_ages_as_the_command_does() {
    let scratch = Scratch::with_map();
    scratch.write(
        "log.csv",
        "scan,radio,emitter,rss,age_ms\n1,wifi,ap2,-58,60000\n1,wifi,ap9,-62,0\n",
    );
    let printed = pick(&scratch.ok("locate log.csv --map map --locator posterior"), "lon");
    let scan = Scan::new().heard("wifi", "ap2", -58.0).aged_ms(60_000).heard("wifi", "ap9", -62.0);
    let map = RadioMap::open(scratch.path("map")).unwrap();
    let (_, lon) = map.locator("posterior").unwrap().locate(&scan).unwrap().lat_lon.unwrap();
    assert!((printed[0].parse::<f64>().unwrap() - lon).abs() < 1e-8);
    assert!(((lon - 8.0) * 71_696.0 - 450.0).abs() < 30.0);
}
