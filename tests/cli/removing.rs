//! Checks `remove`, and `convert` of a map.

use crate::refreshing::{QUICK, edited};
use crate::{FILE_AND_ATLAS, Scratch, street};

impl Scratch {
    /// The survey in the map, as a table.
    pub fn survey(&self) -> String {
        self.ok("convert map -o back.csv");
        self.text("back.csv")
    }
}

/// Returns the sorted time, emitter and RSSI of each row of a table with these columns.
fn readings(table: &str) -> Vec<String> {
    let mut rows: Vec<_> = crate::columns(table, &[2, 6, 7]).lines().map(str::to_owned).collect();
    rows.sort();
    rows
}

#[test]
fn convert_gives_the_survey_back() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        assert_eq!(readings(&scratch.survey()), readings(&street(0..5)));
        scratch.ok("build back.csv -o map --force --no-validate --locators nn");
        assert!(scratch.worst_error_m() < 15.0);
    }
}

#[test]
fn removing_a_log_undoes_all_that_it_changed() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind(options);
        let changed = edited(&street(5..7), |row| {
            if row[6] == "ap3" {
                row[7] = (row[7].parse::<i32>().unwrap() + 15).to_string();
            }
            row[6] != "ap8"
        });
        scratch.write("wrong.csv", changed);
        let printed = scratch.json(&format!("refresh wrong.csv {QUICK} --half-life-days 1e9"));
        assert_eq!(printed["changes"]["emitters"].as_array().unwrap().len(), 2);
        assert!(scratch.ok("remove --map map --log wrong.csv").contains("Removed 240 scans"));
        assert_eq!(readings(&scratch.survey()), readings(&street(0..5)));
        let summary = scratch.json("inspect map");
        assert_eq!(summary["inputs"][0]["kept"], summary["inputs"][0]["rows"]);
        assert!(
            !summary.to_string().contains("wrong")
                && !scratch.text("map.html").contains("wrong.csv")
        );
    }
}

#[test]
fn removed_trips_emitters_and_areas_are_gone_and_the_last_two_stay_out() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::new();
        scratch.write("survey.csv", street(0..5));
        scratch.ok(&format!("build survey.csv -o map --locators nn{options}"));
        // The area reaches from 270 to 330 m, and has `ap6` at its centre.
        scratch.ok("remove --map map --trip day1 --trip day2 --emitter ap1 --area 50,8.004184,30");
        assert!(!scratch.text("map.html").contains("day1"));
        let scans = &scratch.json("inspect map")["scans"];
        assert_eq!(
            &crate::row_of(&scratch.json("inspect map")["validation"], "nn")["scans"],
            scans
        );
        scratch.write("new.csv", street(5..6));
        scratch.ok(&format!("refresh survey.csv new.csv {QUICK}"));
        let survey = scratch.survey();
        assert!(
            ["day1", "day2", ",ap1,", ",ap6,", ",8.0041"].iter().all(|gone| !survey.contains(gone))
        );
        assert!(["day0", "day5", ",ap10,", ",ap4,"].iter().all(|kept| survey.contains(kept)));
    }
}

#[test]
fn a_name_that_the_map_lacks_is_refused() {
    let scratch = Scratch::with_map_of_kind("");
    scratch.refuses("remove --map map --log survy.csv", &["no log", "`survey.csv`"]);
    scratch.refuses("remove --map map --trip day9", &["no trip"]);
    scratch.refuses("remove --map map --emitter ap99", &["no emitter"]);
    scratch.refuses("remove --map map --log survey.csv", &["no reading would be left"]);
    scratch.ok("export --map map --format runtime -o runtime");
    scratch.refuses("convert runtime -o back.csv", &["runtime map"]);
}
