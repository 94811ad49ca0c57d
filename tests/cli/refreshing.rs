use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};

use crate::{Scratch, street};

pub const QUICK: &str = "--map map --no-validate --no-report";

/// Creates `map`, and the logs `new.csv` and `newer.csv` for the next two days.
fn with_new_logs() -> Scratch {
    let scratch = Scratch::with_map();
    scratch.write("new.csv", street(3..4));
    scratch.write("newer.csv", street(4..5));
    scratch
}

/// Applies `edit` to the fields of each row, and drops the rows for which it returns false.
pub fn edited(table: &str, edit: impl Fn(&mut Vec<String>) -> bool) -> String {
    let (header, rows) = table.split_once('\n').unwrap();
    let row = |line: &str| {
        let mut fields: Vec<String> = line.split(',').map(str::to_owned).collect();
        edit(&mut fields).then(|| fields.join(",") + "\n")
    };
    format!("{header}\n{}", rows.lines().filter_map(row).collect::<String>())
}

pub fn moved_east(table: &str, metres: f64) -> String {
    edited(table, |row| {
        row[4] = format!("{:.7}", row[4].parse::<f64>().unwrap() + metres / 71_696.0);
        true
    })
}

pub fn start(scratch: &Scratch, before: &str, line: &str) -> Child {
    let script = format!("{before} exec \"$0\" {line}");
    let mut command = Command::new("sh");
    command.args(["-c", &script, env!("CARGO_BIN_EXE_radiomap")]).current_dir(scratch.path(""));
    command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn files(scratch: &Scratch) -> usize {
    scratch.path("").read_dir().unwrap().count()
}

/// Runs a command that must fail a gate, and returns its JSON output.
#[track_caller]
pub fn stopped(scratch: &Scratch, line: &str, words: &str) -> Value {
    let output = scratch.run(&format!("{line} --json"));
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(1) && message.contains(words), "{line}: {message}");
    serde_json::from_slice(&output.stdout).unwrap()
}

#[test]
fn a_refresh_ingests_each_log_once_whatever_its_file_name() {
    let scratch = with_new_logs();
    let printed = scratch.json("refresh survey.csv new.csv --map map --locators nn");
    assert_eq!((&printed["replaced"], &printed["skipped"]), (&json!(true), &json!(["survey.csv"])));
    assert_eq!(printed["changes"]["scans_added"], 120);
    assert_eq!(crate::row_of(&printed["validation"], "nn")["scans"], 120);
    assert_eq!(printed["gates"].as_array().unwrap().len(), 3);

    let map = scratch.bytes("map");
    scratch.write("export.csv", street(2..4));
    for logs in ["new.csv", "export.csv"] {
        assert!(scratch.ok(&format!("refresh {logs} --map map")).contains("nothing new"));
        assert!(scratch.bytes("map") == map);
    }
    scratch.write("export.csv", street(2..5));
    let log = &scratch.json(&format!("refresh export.csv {QUICK}"))["inputs"][0];
    assert_eq!(log["kept"], street(4..5).lines().count() - 1);
    assert_eq!(log["dropped"]["row given twice"], street(2..4).lines().count() - 1);
}

#[test]
fn a_log_with_neighbours_identified_by_code_is_recognised_as_already_ingested() {
    let scratch = Scratch::new();
    let mut log = "deviceTime,latitude,longitude,missionId,groupNumber,mcc,mnc,tac,eci,earfcn,pci,rsrp,servingCell\n".to_owned();
    for (scan, code) in (1..=30).flat_map(|scan| [1, 2, 3].map(|code| (scan, code))) {
        let cell = if scan % 3 + 1 == code { code } else { 0 };
        let (lat, level) = (50.0 + f64::from(scan) / 1e4, -70 - scan - code);
        log += &format!(
            "{scan}000,{lat},8,m,{scan},262,1,77,{cell},1300,{code},{level},{}\n",
            cell > 0
        );
    }
    scratch.write("log.csv", &log);
    scratch.write("again.csv", log + "\n");
    scratch.ok("build log.csv -o map --no-validate --no-report");
    assert_eq!(scratch.json(&format!("refresh again.csv {QUICK}"))["replaced"], false);
    assert!(scratch.messages("validate again.csv --map map").contains("30 of its 30 scans"));
}

#[test]
fn no_emitter_is_reported_as_moved_in_a_static_town() {
    let scratch = Scratch::new();
    let site = "--roads @town/roads.osm --no-validate --no-report --set particles.count=10";
    scratch.ok(&format!("build @town/logs/2024-05-06.csv.gz {site} -o map"));
    let printed = scratch.json(&format!("refresh @town/logs/2024-05-09.csv.gz {QUICK}"));
    assert_eq!(printed["changes"]["emitters"], json!([]), "{}", printed["changes"]);
}

#[test]
fn logs_that_degrade_the_map_fail_the_gate_on_earlier_trips() {
    // Many drives with the positions mirrored along the street: they are wrong, but have no mean
    // offset.
    let scratch = Scratch::with_map();
    let mirrored = edited(&street(3..12), |row| {
        row[4] = format!("{:.7}", 16.0 + 600.0 / 71_696.0 - row[4].parse::<f64>().unwrap());
        true
    });
    scratch.write("mirrored.csv", mirrored);
    stopped(
        &scratch,
        "refresh mirrored.csv --map map --no-fading --locators auto --set clean.enabled=false",
        "worsening on earlier trips",
    );
}

#[test]
fn build_validate_and_refresh_take_the_same_gates() {
    let scratch = with_new_logs();
    let map = scratch.bytes("map");
    let build =
        "build survey.csv --test new.csv -o map --force --locators nn --set particles.count=10";
    for command in [
        "refresh new.csv --map map --locators nn",
        "validate new.csv --map map --locators nn",
        build,
    ] {
        stopped(&scratch, &format!("{command} --max-p50-m 0.001"), "median error");
        stopped(&scratch, &format!("{command} --max-p95-m 0.001"), "95% error");
        assert!(scratch.bytes("map") == map);
    }
    scratch.ok(&format!("{build} --max-p50-m 20 --min-fix-rate 1 --max-offset-m 5"));
    scratch.write("shifted.csv", moved_east(&street(5..6), 12.0));
    scratch.write("strange.csv", street(5..6).replace(",ap", ",other"));
    let validate = "--map map --locators nn";
    stopped(&scratch, &format!("validate shifted.csv {validate}"), "offset");
    stopped(
        &scratch,
        &format!("validate shifted.csv {validate} --max-offset-m 50 --max-worsening 1"),
        "worsening",
    );
    stopped(&scratch, &format!("validate strange.csv {validate}"), "fix rate");
    scratch.refuses(
        "build survey.csv -o other --no-validate --max-p50-m 5",
        &["gates need a validation"],
    );
}

#[test]
fn old_scans_fade_by_log_timestamps_and_every_row_is_accounted_for() {
    let scratch = Scratch::with_map();
    scratch.write("later.csv", street(0..1).replace("2024-", "2025-"));
    let changes = |options: &str| {
        scratch.json(&format!(
            "refresh later.csv {QUICK} -o new --set refresh.retune_share=1{options}"
        ))["changes"]
            .clone()
    };
    assert_eq!(changes(" --no-fading")["scans_faded"], 0);
    assert_eq!(changes(" --max-age-days 364.5")["scans_expired"], 120);
    let warned = scratch.json(&format!("refresh later.csv {QUICK} -o new --half-life-days 30"));
    let words = format!("{} of the map's 360 scans", warned["changes"]["scans_faded"]);
    assert!(warned["warnings"].to_string().contains(&words));
    let alone = scratch.json(&format!("refresh survey.csv {QUICK} -o new --max-age-days 1.5"));
    assert_eq!(alone["changes"]["scans_expired"], 120);
    assert!((150..210).contains(&changes("")["scans_faded"].as_u64().unwrap()));
    let old = &scratch.json("inspect new")["inputs"][1];
    assert_eq!(
        old["kept"].as_u64().unwrap() + old["dropped"]["faded"].as_u64().unwrap(),
        old["rows"]
    );
}

#[test]
fn refresh_removes_an_excluded_area_and_commands_that_would_ignore_it_refuse() {
    let (scratch, area) = (Scratch::with_map(), "--exclude 50,8,9.5");
    for command in ["report -o a.html", "export --format geojson -o a.json", "plan -o a.gpx"] {
        scratch.refuses(&format!("{command} --map map {area}"), &["--exclude", "refresh"]);
    }
    // Each day has two scans in its first 9.5 m.
    let printed = scratch.json(&format!("refresh survey.csv {QUICK} {area}"));
    assert_eq!(printed["changes"]["scans_excluded"], 6);
    assert_eq!(scratch.json("inspect map")["scans"], 354);
}

#[test]
fn adding_roads_in_a_refresh_gives_the_same_fixes_as_building_with_them() {
    let scratch = with_new_logs();
    let roads = r#"<osm version="0.6"><node id="1" lat="50" lon="7.999"/><node id="2" lat="50" lon="8.01"/>
        <way id="1"><nd ref="1"/><nd ref="2"/><tag k="highway" v="residential"/></way></osm>"#;
    scratch.write("roads.osm", roads);
    assert_eq!(
        scratch.json(&format!("refresh new.csv {QUICK} --roads roads.osm --no-fading"))["changes"]
            ["new_roads"],
        true
    );
    scratch.ok("build survey.csv new.csv --roads roads.osm -o built --no-validate --set particles.count=100");
    assert_eq!(
        scratch.ok("locate newer.csv --map map"),
        scratch.ok("locate newer.csv --map built")
    );
    assert!(
        scratch.ok(&format!("refresh new.csv {QUICK} --roads roads.osm")).contains("nothing new")
    );
}

#[test]
fn an_invalid_refresh_is_refused_with_the_cause() {
    let scratch = with_new_logs();
    scratch.ok("export --map map --format runtime -o runtime");
    scratch.refuses("refresh new.csv --map runtime", &["runtime map"]);
    scratch.refuses("export --map runtime --format runtime -o map", &["full map"]);
    for locator in ["pf-gnss", "pf-road"] {
        scratch.refuses(
            &format!("refresh new.csv --map map --set gate.locator={locator}"),
            &["cannot test"],
        );
    }
    scratch.write("far.csv", street(3..4).replace(",50.0,", ",10.0,"));
    scratch.refuses("refresh far.csv --map map", &["250 km"]);
    scratch.write("blind.csv", crate::columns(&street(3..4), &[0, 1, 2, 5, 6, 7]));
    scratch.refuses("refresh blind.csv --map map", &["no position"]);
    scratch.refuses("refresh new.csv --map map -o new.csv", &["also an input"]);
    scratch.refuses("refresh new.csv --map map --half-life-days 0", &["half_life_days"]);
}

#[test]
fn an_output_elsewhere_replaces_a_map_but_no_other_file() {
    let scratch = with_new_logs();
    let old = scratch.bytes("map");
    scratch.write("notes", "mine");
    scratch.refuses(&format!("refresh new.csv {QUICK} -o notes"), &["notes", "is no map"]);
    scratch.write("next", &old);
    scratch.ok(&format!("refresh new.csv {QUICK} -o next"));
    assert_eq!(scratch.text("notes"), "mine");
    assert!(scratch.bytes("map") == old && scratch.bytes("next") != old);
}

#[test]
fn a_refresh_that_is_killed_at_any_moment_leaves_the_whole_old_map_or_the_whole_new_one() {
    let (scratch, line) =
        (with_new_logs(), format!("refresh new.csv {QUICK} --set refresh.retune_share=1"));
    let (old, count, began) = (scratch.bytes("map"), files(&scratch), std::time::Instant::now());
    scratch.ok(&line);
    let (new, duration) = (scratch.bytes("map"), began.elapsed());
    for step in 0..60 {
        scratch.write("map", &old);
        let mut job = start(&scratch, "", &line);
        std::thread::sleep(duration * step / 45);
        job.kill().and_then(|()| job.wait()).unwrap();
        assert!([&old, &new].contains(&&scratch.bytes("map")), "step {step}");
    }
    // A file size limit kills the process at a chosen offset in its output.
    scratch.write("map", &old);
    for blocks in [0, 1, 7, 40] {
        assert_eq!(
            start(&scratch, &format!("ulimit -c 0; ulimit -f {blocks};"), &line)
                .wait()
                .unwrap()
                .code(),
            None
        );
        // The two extra files are the partly written map and the lock file.
        assert!(scratch.bytes("map") == old && files(&scratch) == count + 2);
    }
    scratch.ok(&line);
    assert!(scratch.bytes("map") == new && files(&scratch) == count);
}

#[test]
fn a_failed_write_is_reported_and_leaves_only_the_old_map() {
    let scratch = with_new_logs();
    let (old, count) = (scratch.bytes("map"), files(&scratch));
    for blocks in [0, 1, 7, 40] {
        let mut job = start(
            &scratch,
            &format!("trap '' XFSZ; ulimit -f {blocks};"),
            &format!("refresh new.csv {QUICK} --set refresh.retune_share=1"),
        );
        assert_eq!(job.wait().unwrap().code(), Some(2));
        assert!(scratch.bytes("map") == old && files(&scratch) == count);
    }
}

#[test]
fn refreshes_that_race_lose_none_of_their_logs() {
    let scratch = Scratch::with_map();
    let map = scratch.bytes("map");
    (3..7).for_each(|day| scratch.write(&format!("{day}.csv"), street(day..day + 1)));
    for _ in 0..5 {
        scratch.write("map", &map);
        let jobs: Vec<Child> = (3..7)
            .map(|day| {
                start(
                    &scratch,
                    "",
                    &format!("refresh {day}.csv {QUICK} --no-fading --set refresh.retune_share=1"),
                )
            })
            .collect();
        jobs.into_iter().for_each(|mut job| assert!(job.wait().unwrap().success()));
        assert_eq!(scratch.json("inspect map")["scans"], 7 * 120);
    }
}

#[test]
fn a_job_waits_for_the_lock_file_and_ignores_a_lock_on_the_map() {
    let scratch = with_new_logs();
    let [map, beside] = ["map", ".map.lock"].map(|name| {
        let file =
            std::fs::File::options().append(true).create(true).open(scratch.path(name)).unwrap();
        file.lock().map(|()| file).unwrap()
    });
    let mut command = Command::new(env!("CARGO_BIN_EXE_radiomap"));
    command.args(format!("refresh new.csv {QUICK}").split(' ')).current_dir(scratch.path(""));
    let mut job = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut messages = BufReader::new(job.stderr.take().unwrap()).lines();
    assert!(messages.next().unwrap().unwrap().contains("waiting"));
    drop(beside);
    assert!(messages.count() > 0 && job.wait().unwrap().success());
    assert!(!scratch.path(".map.lock").exists());
    drop(map);
}

#[test]
fn an_interrupted_job_leaves_no_file_behind() {
    let scratch = Scratch::new();
    scratch.write("log.csv", street(0..3) + &street(0..3).replace("day", "other").repeat(200));
    for signal in ["INT", "TERM"] {
        // The temporary file shows that the writing has begun.
        let is_writing = || {
            scratch.path("").read_dir().unwrap().flatten().any(|entry| {
                entry.file_name() != "log.csv" && entry.metadata().is_ok_and(|file| file.len() > 0)
            })
        };
        let mut job =
            start(&scratch, "", "convert log.csv -o out.csv.gz --set clean.enabled=false");
        while !is_writing() && job.try_wait().unwrap().is_none() {}
        Command::new("sh")
            .args(["-c", &format!("kill -s {signal} {}", job.id())])
            .status()
            .unwrap();
        let is_finished = job.wait().unwrap().success();
        let is_whole = std::fs::remove_file(scratch.path("out.csv.gz")).is_ok();
        assert!(files(&scratch) == 1 && (is_whole || !is_finished), "{signal}");
    }
}
