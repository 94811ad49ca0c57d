//! Locating with another phone, operator or speed than the survey's, and the figures that show it.

use std::fmt::Write;

use serde_json::Value;

use crate::{FILE_AND_ATLAS, HEADER, Scratch, row_of};

const QUICK: &str = "--locators posterior,tracker,smoother --no-report";

/// One trip eastwards along 1.2 km of a street with an emitter every 60 m, and a scan every 2 s.
#[derive(Clone, Copy)]
struct Outing {
    day: u32,
    speed_mps: f64,
    device: &'static str,
    offset_db: f64,
    gain: f64,
    /// With an MNC, the emitters are that operator's cells. Otherwise they are access points.
    mnc: Option<u32>,
}

const WALK: Outing =
    Outing { day: 0, speed_mps: 1.5, device: "usual", offset_db: 0.0, gain: 1.0, mnc: None };

fn table(outings: impl IntoIterator<Item = Outing>) -> String {
    let mut table = format!("{HEADER},device\n");
    for Outing { day, speed_mps, device, offset_db, gain, mnc } in outings {
        for scan in 0..(600.0 / speed_mps) as u32 {
            let east_m = f64::from(2 * scan) * speed_mps + f64::from(day);
            let time = format!("2024-03-{}T10:{:02}:{:02}Z", 10 + day, scan / 30, 2 * (scan % 30));
            for number in 0..21 {
                let fading =
                    f64::from((scan * scan * 7 + number * (3 + scan) * 5 + day * 29) % 11) - 5.0;
                let distance_m = (east_m - 60.0 * f64::from(number)).hypot(15.0);
                let level = -20.0 - 30.0 * distance_m.log10() + fading;
                let emitter = match mnc {
                    Some(mnc) => format!("lte,262-{mnc}-7-{}", 1000 + 256 * number),
                    None => format!("wifi,ap{number}"),
                };
                if level > -88.0 {
                    let (lon, level) =
                        (8.0 + east_m / 71_696.0, -70.0 + offset_db + gain * (level + 70.0));
                    writeln!(
                        table,
                        "day{day},{scan},{time},50.0,{lon:.7},{emitter},{level:.0},{device}"
                    )
                    .unwrap();
                }
            }
        }
    }
    table
}

fn with_walked_map(options: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("survey.csv", table((0..3).map(|day| Outing { day, ..WALK })));
    scratch.ok(&format!("build survey.csv -o map {QUICK}{options}"));
    scratch
}

fn tested_on(scratch: &Scratch, outings: &[Outing]) -> Value {
    scratch.write("test.csv", table(outings.iter().copied()));
    scratch.json("validate test.csv --map map --locators posterior,tracker,smoother")
}

fn figure(validation: &Value, locator: &str, name: &str) -> f64 {
    row_of(validation, locator)[name].as_f64().unwrap()
}

#[test]
fn the_trackers_of_a_map_made_on_foot_keep_up_with_a_car() {
    let drive = tested_on(&with_walked_map(""), &[Outing { day: 5, speed_mps: 10.0, ..WALK }]);
    for locator in ["tracker", "smoother"] {
        assert!(
            figure(&drive, locator, "p50_m") < 1.5 * figure(&drive, "posterior", "p50_m"),
            "{drive}"
        );
        assert!(figure(&drive, locator, "within_r95") >= 0.8, "{drive}");
    }
}

#[test]
fn a_phone_with_another_offset_and_gain_is_tracked_nearly_as_well() {
    let (scratch, usual) = (with_walked_map(""), Outing { day: 5, ..WALK });
    let other = Outing { offset_db: -10.0, gain: 0.8, ..usual };
    let [usual, other] = [usual, other].map(|outing| tested_on(&scratch, &[outing]));
    assert!(
        figure(&other, "tracker", "mean_m") < 1.2 * figure(&usual, "tracker", "mean_m"),
        "{usual} {other}"
    );
    assert!(figure(&other, "tracker", "within_r95") >= 0.89, "{other}");
}

#[test]
fn figures_are_given_by_device_and_trip_with_the_offset_of_each() {
    for options in FILE_AND_ATLAS {
        let scratch = with_walked_map(options);
        let quiet = Outing { day: 6, device: "quiet", offset_db: -8.0, ..WALK };
        let validation = tested_on(&scratch, &[Outing { day: 5, ..WALK }, quiet]);
        let group = |kind: &str, name: &str| {
            let mut groups = validation["groups"].as_array().unwrap().iter();
            groups
                .find(|group| {
                    group["kind"] == kind && group["name"].as_str().unwrap().contains(name)
                })
                .unwrap()
        };
        for (device, trip, offset_db) in [("usual", "day5", 0.0), ("quiet", "day6", -8.0)] {
            assert!(
                (group("device", device)["offset_db"].as_f64().unwrap() - offset_db).abs() < 1.0
            );
            assert_eq!(group("trip", trip)["figures"]["scans"], 400);
        }
        let printed = scratch.ok("validate test.csv --map map --locators posterior");
        assert!(printed.contains("by device:") && printed.contains("  quiet "), "{printed}");
    }
}

#[test]
fn the_names_of_trips_and_devices_leave_with_an_export_or_a_removal() {
    let scratch = with_walked_map("");
    let groups =
        |map: &str| scratch.json(&format!("inspect {map}"))["validation"]["groups"].to_string();
    assert!(groups("map").contains("day1") && groups("map").contains("usual"));
    scratch.ok("export --map map --format runtime -o runtime");
    assert_eq!(groups("runtime"), "null");
    scratch.ok("remove --map map --trip day1");
    assert!(!groups("map").contains("day1"));
}

#[test]
fn the_advice_names_operators_as_the_cause() {
    let scratch = Scratch::new();
    let of_operator = |day: u32| Outing { day, mnc: Some(1 + day), ..WALK };
    scratch.write("three.csv", table((0..3).map(of_operator)));
    let printed = scratch.ok(&format!("build three.csv -o three {QUICK}"));
    assert!(
        printed.contains("logs are of 3 operators") && printed.contains("100% got a fix"),
        "{printed}"
    );

    scratch.write("one.csv", table([of_operator(0)]));
    scratch.write("other.csv", table([of_operator(1)]));
    let printed = scratch.ok(&format!("build one.csv --test other.csv -o one {QUICK}"));
    assert!(printed.contains("operator 262-2 got no fix"), "{printed}");
}
