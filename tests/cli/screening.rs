//! Checks that bad logs are set aside, never spoil a map, and never keep sound logs out.

use serde_json::{Value, json};

use crate::refreshing::{QUICK, edited, moved_east, stopped};
use crate::{FILE_AND_ATLAS, Scratch, street};

fn day(number: u32) -> String {
    street(number..number + 1)
}

fn scans_of(table: &str, scans: std::ops::Range<u32>) -> String {
    edited(table, |row| scans.contains(&row[1].parse().unwrap()))
}

fn moved_north(table: &str, metres: f64) -> String {
    table.replace(",50.0,", &format!(",{:.7},", 50.0 + metres / 111_229.0))
}

fn without(table: &str, emitters: &[&str]) -> String {
    edited(table, |row| !emitters.contains(&row[6].as_str()))
}

/// Returns the file and the outcome of each screened trip.
fn outcomes(printed: &Value) -> Vec<String> {
    let describe = |trip: &Value| {
        format!("{} {}", trip["file"].as_str().unwrap(), trip["outcome"].as_str().unwrap())
    };
    printed["screened"].as_array().unwrap().iter().map(describe).collect()
}

#[test]
fn a_misplaced_trip_fails_the_offset_gate_once_and_leaves_the_map_unchanged() {
    let mirrored = edited(&day(5), |row| {
        row[4] = format!("{:.7}", 16.0 + 600.0 / 71_696.0 - row[4].parse::<f64>().unwrap());
        true
    });
    let logs = [
        moved_north(&scans_of(&day(5), 50..56), 5000.0),
        moved_east(&scans_of(&day(5), 20..39), 200.0),
        moved_east(&day(5), 30.0),
        mirrored,
    ];
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        let before = scratch.ok("locate survey.csv --map map --locator nn");
        for log in &logs {
            scratch.write("inbox/bad.csv", log);
            let printed =
                stopped(&scratch, "refresh inbox --map map", "offset of the positions on bad.csv");
            assert_eq!(outcomes(&printed), ["bad.csv rejected"]);
            assert_eq!(scratch.json("refresh inbox --map map")["skipped"], json!(["bad.csv"]));
        }
        assert!(scratch.ok("locate survey.csv --map map --locator nn") == before);
    }
}

#[test]
fn bad_logs_are_set_aside_and_named_while_the_sound_ones_are_taken() {
    let coarse = edited(&day(7), |row| {
        row.push("2000".to_owned());
        true
    });
    let bad = [
        ("ahead.csv", day(8).replace("2024-", "2124-")),
        ("coarse.csv", coarse.replace("rss", "rss,accuracy")),
        (
            "metres.csv",
            "time,x,y,radio,emitter,rss\n2024-04-01T10:00:00Z,1,2,wifi,ap1,-60\n".to_owned(),
        ),
        ("shifted.csv", moved_east(&day(9), 60.0)),
        ("unclear.csv", day(10).replace("2024-03-23T", "03/04/2024 ").replace('Z', "")),
    ];
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        bad.iter().for_each(|(name, log)| scratch.write(&format!("inbox/{name}"), log));
        scratch.write("inbox/sound.csv", day(5));
        let printed = scratch.json("refresh inbox --map map --locators nn");
        let mut found = outcomes(&printed);
        found.sort();
        assert_eq!(found, bad.each_ref().map(|(name, _)| format!("{name} rejected")));
        assert_eq!(printed["changes"]["scans_added"], 120);
        assert!(
            scratch.text("map.html").contains("shifted.csv: rejected trip `day9` of 120 scans")
        );

        scratch.write("inbox/next.csv", day(6));
        let printed = scratch.json(&format!("refresh inbox {QUICK}"));
        assert!(printed["changes"]["scans_added"] == 120 && outcomes(&printed).is_empty());
        assert!(scratch.ok("refresh inbox --map map").contains("nothing new"));
        let summary = scratch.json("inspect map");
        assert_eq!((outcomes(&summary).len(), summary["inputs"].as_array().unwrap().len()), (5, 8));
    }
}

#[test]
fn a_build_leaves_out_a_shifted_trip_even_if_it_shares_its_file_with_sound_ones() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::new();
        let shifted = moved_east(&day(4), 200.0);
        scratch.write("survey.csv", street(0..4) + shifted.split_once('\n').unwrap().1);
        let built =
            scratch.json(&format!("build survey.csv -o map --no-validate --locators nn{options}"));
        assert_eq!(
            (outcomes(&built), &built["screened"][0]["trip"]),
            (vec!["survey.csv rejected".to_owned()], &json!("day4"))
        );
        assert_eq!(built["inputs"][0]["dropped"]["rejected trip"], shifted.lines().count() - 1);
        assert!(built["scans"] == 480 && scratch.worst_error_m() < 15.0);
    }
}

#[test]
fn a_build_leaves_out_a_log_whose_positions_are_all_coarse() {
    let scratch = Scratch::new();
    let coarse = edited(&moved_north(&scans_of(&day(5), 0..9), 1500.0), |row| {
        row.push("2000".to_owned());
        true
    });
    scratch.write("survey.csv", street(0..5));
    scratch.write("coarse.csv", coarse.replace("rss", "rss,accuracy"));
    let built = scratch.json("build survey.csv coarse.csv -o map --no-validate --locators nn");
    assert!(built["scans"] == 600 && scratch.worst_error_m() < 15.0);
}

#[test]
fn a_shifted_trip_is_rejected_as_a_whole_although_most_of_it_lies_beyond_the_map() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", scans_of(&street(0..5), 0..50));
    scratch.write("onward.csv", moved_east(&scans_of(&day(5), 25..120), 60.0));
    scratch.ok("build survey.csv -o map --no-validate --locators nn");
    let printed = stopped(&scratch, "refresh onward.csv --map map", "offset");
    assert_eq!(outcomes(&printed), ["onward.csv rejected"]);
}

#[test]
fn a_trip_that_matches_too_little_to_be_judged_is_rejected_with_the_rest_of_its_misplaced_log() {
    let scratch = Scratch::with_map_of_kind("");
    let mostly_new = edited(&day(6), |row| {
        let is_known = row[6] == "ap3";
        row[6] += if is_known { "" } else { "-new" };
        true
    });
    scratch
        .write("bad.csv", moved_north(&(day(5) + mostly_new.split_once('\n').unwrap().1), 5000.0));
    let printed = stopped(&scratch, "refresh bad.csv --map map", "offset");
    assert_eq!(outcomes(&printed), ["bad.csv rejected"; 2]);
}

#[test]
fn two_trips_that_only_contradict_each_other_are_both_kept_and_reported() {
    let scratch = Scratch::new();
    scratch.write("a.csv", day(0));
    scratch.write("b.csv", moved_north(&day(1), 2000.0));
    let built = scratch.json("build a.csv b.csv -o map --no-validate --locators nn");
    assert_eq!(outcomes(&built), ["a.csv disputed", "b.csv disputed"]);
}

#[test]
fn a_trip_beside_the_surveyed_street_is_held_until_another_confirms_it() {
    let scratch = Scratch::with_map_of_kind("");
    scratch.write("inbox/a.csv", moved_north(&day(5), 40.0));
    assert_eq!(outcomes(&stopped(&scratch, "refresh inbox --map map", "offset")), ["a.csv held"]);
    scratch.write("inbox/b.csv", moved_north(&day(6), 40.0));
    assert_eq!(scratch.json(&format!("refresh inbox {QUICK}"))["changes"]["scans_added"], 240);
}

#[test]
fn a_log_that_was_set_aside_is_taken_with_a_looser_limit() {
    let scratch = Scratch::with_map_of_kind("");
    scratch.write("inbox/shifted.csv", moved_east(&day(5), 30.0));
    scratch.write("inbox/sound.csv", day(6));
    let reason =
        scratch.json(&format!("refresh inbox {QUICK}"))["screened"][0]["reason"].to_string();
    let metres: f64 = reason.split(' ').find_map(|word| word.parse().ok()).unwrap();
    assert!((metres - 30.0).abs() < 4.0, "{reason}");
    let printed = scratch.json("refresh inbox --map map --locators nn --max-offset-m 50");
    assert_eq!(printed["changes"]["scans_added"], 120);
    assert!(outcomes(&scratch.json("inspect map")).is_empty());
}

#[test]
fn a_lone_distant_scan_is_held_and_the_map_stays_a_file() {
    let scratch = Scratch::with_map_of_kind("");
    let distant = |log: &str| moved_north(log, -900_000.0).replace(",ap", ",other");
    scratch.write("inbox/lone.csv", distant(&scans_of(&day(5), 0..1)));
    assert_eq!(outcomes(&scratch.json("refresh inbox --map map")), ["lone.csv held"]);
    assert!(scratch.path("map").is_file());
    scratch.write("inbox/drive.csv", distant(&day(6)));
    assert_eq!(scratch.json(&format!("refresh inbox {QUICK}"))["changes"]["scans_added"], 121);
    assert!(scratch.path("map").is_dir());
}

#[test]
fn a_receiver_that_lacks_a_band_removes_no_emitter() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        scratch.write("half.csv", without(&day(5), &["ap1", "ap3", "ap5", "ap7", "ap9", "ap11"]));
        let printed = scratch.json("refresh half.csv --map map --locators nn");
        assert_eq!(
            (outcomes(&printed), &printed["changes"]["emitters"]),
            (vec!["half.csv corrected".to_owned()], &json!([]))
        );
        assert_eq!(scratch.json("inspect map")["emitters"], 13);
    }
}

#[test]
fn an_emitter_vanishes_when_two_nights_agree_and_returns_when_it_is_heard_again() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        let rows = || {
            scratch.json("inspect map")["inputs"].as_array().unwrap().last().unwrap()["kept"]
                .clone()
        };
        let night = |number: u32, missing: &[&str]| {
            // A scan every 30 m is too few for one pass to be overwhelming.
            let sparse = edited(&day(number), |row| row[1].parse::<u32>().unwrap() % 6 == 0);
            scratch.write(&format!("inbox/{number}.csv"), without(&sparse, missing));
            scratch.json(&format!("refresh inbox {QUICK} --half-life-days 1e9"))["changes"]["emitters"].clone()
        };
        let before = rows();
        assert_eq!(night(5, &["ap6"]), json!([]));
        assert_eq!(
            night(6, &["ap6"]),
            json!([{"radio": "wifi", "name": "ap6", "change": "vanished"}])
        );
        assert!(scratch.json("inspect map")["emitters"] == 12 && rows() != before);
        assert_eq!((night(7, &[]), rows()), (json!([]), before));
    }
}

#[test]
fn a_few_misplaced_scans_within_a_sound_trip_move_no_emitter() {
    let scratch = Scratch::with_map_of_kind("");
    let stray = moved_north(&scans_of(&day(5), 50..60), 5000.0).replace("T10:0", "T10:2");
    let stray = edited(&stray, |row| {
        row[1] += "b";
        true
    });
    scratch.write("log.csv", day(5) + stray.split_once('\n').unwrap().1);
    assert_eq!(scratch.json(&format!("refresh log.csv {QUICK}"))["changes"]["emitters"], json!([]));
    assert!(scratch.json("inspect map")["emitters"] == 13 && scratch.worst_error_m() < 15.0);
}

#[test]
fn a_log_years_after_the_map_is_taken_but_ages_it_only_once_another_confirms_its_date() {
    let scratch = Scratch::new();
    scratch.write("old.csv", street(0..3).replace("2024-", "2019-"));
    scratch.ok("build old.csv -o map --no-validate --locators nn");
    let faded = |number: u32| {
        scratch.write("new.csv", day(number));
        scratch.json("refresh new.csv --map map --locators nn")["changes"]["scans_faded"]
            .as_u64()
            .unwrap()
    };
    scratch.write("new.csv", day(3));
    stopped(&scratch, "refresh new.csv --map map --set refresh.max_gap_days=1000", "max_gap_days");
    assert_eq!(faded(3), 0);
    // Of the 360 old scans, only those in the small grid cells that the log revisits can fade.
    assert!(faded(4) > 180);
}

#[test]
fn figures_that_are_older_than_the_map_say_so_and_validate_reports_drift() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..5));
    scratch.write("inbox/short.csv", scans_of(&day(5), 0..25));
    scratch.ok("build survey.csv -o map --locators nn");
    scratch.ok("refresh inbox --map map --locators nn");
    let note = "with 25 scans added or removed, so these figures are older than the map";
    assert!(
        scratch.ok("refresh inbox --map map").contains(note)
            && scratch.ok("inspect map").contains(note)
    );
    assert!(scratch.text("map.html").contains(note));

    scratch.write(
        "later.csv",
        edited(&day(9), |row| {
            let is_replaced = row[6].ends_with(['1', '3', '5', '7', '9']);
            row[6] += if is_replaced { "-new" } else { "" };
            true
        }),
    );
    let validate = "--map map --locators nn";
    let share = scratch.json(&format!("validate later.csv {validate}"))["unknown_emitter_share"]
        .as_f64()
        .unwrap();
    assert!((0.4..0.55).contains(&share));
    assert!(scratch.messages(&format!("validate later.csv {validate}")).contains("has drifted"));
    scratch.write("same.csv", day(9));
    assert!(!scratch.messages(&format!("validate same.csv {validate}")).contains("drifted"));
}
