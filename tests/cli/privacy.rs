//! Checks that what is private stays private without any option.

use std::fmt::Write;
use std::io::Read;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use crate::refreshing::{QUICK, start};
use crate::{FILE_AND_ATLAS, Scratch, street};

/// A WiGLE log of one day, with an access point for each of `names`.
fn wigle(day: u32, names: &[&str]) -> String {
    let mut log = "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,\
                   AltitudeMeters,AccuracyMeters,Type\n"
        .to_owned();
    for scan in 0..40 {
        for (ap, name) in names.iter().enumerate() {
            let (time, level) = (format!("2024-03-1{day} 10:00:{scan:02}"), 50 + (scan + ap) % 7);
            writeln!(
                log,
                "02:00:00:00:00:1{ap},{name},,{time},1,-{level},50.0,8.000{scan:02},0,5,WIFI"
            )
            .unwrap();
        }
    }
    log
}

/// Returns a map's manifest and the names of its tables.
fn manifest(scratch: &Scratch, name: &str) -> String {
    let mut zip = zip::ZipArchive::new(std::io::Cursor::new(scratch.bytes(name))).unwrap();
    let mut text = String::new();
    zip.by_name("manifest.json").unwrap().read_to_string(&mut text).unwrap();
    text
}

/// Whether only the owner can read the file, or the folder and everything in it.
fn is_private(path: &Path) -> bool {
    let mut inside = path.read_dir().into_iter().flatten().flatten();
    path.metadata().unwrap().permissions().mode() & 0o077 == 0
        && inside.all(|entry| is_private(&entry.path()))
}

#[test]
fn networks_that_opt_out_or_are_listed_stay_out() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::new();
        let emitters = || scratch.json("inspect map")["emitters"].clone();
        scratch.write("1.csv", wigle(1, &["cafe", "home", "Van 12", "shop", "bar"]));
        scratch.ok(&format!(
            "build 1.csv -o map --no-validate --locators nn --exclude-network van*{options}"
        ));
        assert_eq!(emitters(), 4);
        scratch.write("2.csv", wigle(2, &["cafe", "home_nomap", "", "shop", "bar"]));
        scratch.ok(&format!("refresh 2.csv {QUICK}"));
        scratch.ok(&format!("refresh 2.csv {QUICK} --exclude-network 02-00-00-00-00-13"));
        assert_eq!(emitters(), 2);
        scratch.write("3.csv", wigle(3, &["cafe", "", "", "", "bar", "van 13"]));
        scratch.ok(&format!("refresh 3.csv {QUICK}"));
        assert_eq!(emitters(), 2);
    }
}

#[test]
fn the_full_map_remembers_its_excluded_areas_and_no_export_holds_them_or_a_tile_key() {
    let polygon = r#"{"type": "Polygon", "coordinates": [[[8.00312, 49], [8.00412, 49], [8.00412, 51], [8.00312, 51]]]}"#;
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::new();
        scratch.write("survey.csv", street(0..3));
        scratch.write("new.csv", street(3..4));
        scratch.write("area.geojson", polygon);
        scratch.ok(&format!(
            "build survey.csv -o map --no-validate --locators nn --exclude 50,8.00012,20 --exclude area.geojson \
             --exclude-network secret* --set report.tile_url=https://tiles.invalid/{{z}}/{{x}}/{{y}}?key=secret{options}"
        ));
        std::fs::remove_file(scratch.path("area.geojson")).unwrap();
        scratch.ok("refresh new.csv --map map --no-validate");
        let survey = scratch.survey();
        assert!(
            survey.contains("day3") && !survey.contains(",8.0001") && !survey.contains(",8.0035")
        );
        assert!(
            !(scratch.text("map.html") + &scratch.ok("inspect map --json")).contains("8.00312")
        );
        for more in ["", " --compact"] {
            scratch.ok(&format!("export --map map --format runtime -o runtime{more}"));
            let manifest = manifest(&scratch, "runtime");
            assert!(
                ["secret", "8.00312", "\"excluded\""].iter().all(|word| !manifest.contains(word))
            );
        }
    }
}

#[test]
fn exports_show_neither_times_of_day_nor_where_the_surveyor_lingered() {
    let scratch = Scratch::new();
    let mut log = street(0..3).replace("day", "T10:");
    for (scan, ap) in (0..300).flat_map(|scan| (4..9_i32).map(move |ap| (scan, ap))) {
        let (time, level) = (
            format!("2024-03-20T10:{:02}:{:02}Z", scan / 60, scan % 60),
            -60 - 8 * (ap - 6).abs() - (scan * ap) % 5,
        );
        writeln!(log, "stop,{scan},{time},50.0,8.0041843,wifi,ap{ap},{level}").unwrap();
    }
    scratch.write("survey.csv", log);
    scratch.ok("build survey.csv -o map --locators nn,posterior");
    scratch.ok("export --map map --format geojson -o map.geojson");
    assert!(scratch.text("map.geojson").contains(r#""last_pass":"2024-03-15""#));
    assert!(!scratch.text("map.geojson").contains("T10:"));

    let fingerprints = |more: &str| {
        scratch.ok(&format!("export --map map --format runtime -o runtime{more}"));
        let manifest: serde_json::Value =
            serde_json::from_str(&manifest(&scratch, "runtime")).unwrap();
        manifest["tables"]["field_fingerprints"]["rows"].as_u64().unwrap()
    };
    assert!(fingerprints("") > 450 && fingerprints(" --compact") <= 365);
    let compact = scratch.json("inspect runtime");
    assert_eq!(compact["scans"], compact["surveyed_points"]);
}

#[test]
fn an_atlas_and_a_report_get_the_permissions_of_their_map() {
    for options in FILE_AND_ATLAS {
        let scratch = Scratch::with_map_of_kind("");
        std::fs::set_permissions(scratch.path("map"), PermissionsExt::from_mode(0o600)).unwrap();
        for day in 5..7 {
            scratch.write("new.csv", street(day..day + 1));
            scratch.ok(&format!("refresh new.csv --map map --no-validate{options}"));
            assert!(is_private(&scratch.path("map")) && is_private(&scratch.path("map.html")));
        }
        assert!(!scratch.survey().is_empty() && is_private(&scratch.path("back.csv")));
    }
}

#[test]
fn a_killed_jobs_folder_is_private_and_the_next_job_removes_it() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..5));
    let (folder, mut job) =
        (scratch.path(".map.build"), start(&scratch, "", "build survey.csv -o map --tile-km 1"));
    while folder.read_dir().into_iter().flatten().next().is_none() {
        assert!(job.try_wait().unwrap().is_none());
    }
    job.kill().and_then(|()| job.wait()).unwrap();
    assert_eq!(folder.metadata().unwrap().permissions().mode() & 0o077, 0);
    scratch.ok("build survey.csv -o map --no-validate --locators nn");
    assert!(!folder.exists() && !scratch.path("..map.build.lock").exists());
}

#[test]
fn no_command_overwrites_an_unrelated_map() {
    let scratch = Scratch::with_map_of_kind("");
    scratch.write("other.csv", street(7..9));
    scratch.ok("build other.csv -o other --no-validate --locators nn");
    scratch.ok("export --map other --format runtime -o runtime");
    for name in ["other", "runtime"] {
        let before = scratch.bytes(name);
        for command in [
            "locate survey.csv --map map -o",
            "report --map map -o",
            "convert survey.csv -o",
            "export --map map --format geojson -o",
            "refresh other.csv --map map -o",
            "inspect survey.csv --rejects",
        ] {
            scratch.refuses(&format!("{command} {name}"), &["would be lost"]);
        }
        assert!(scratch.bytes(name) == before);
    }
}
