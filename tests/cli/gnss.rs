//! Raw GNSS from the command line, on the simulated campus.

use serde_json::{Value, json};

use crate::{Scratch, columns, row_of, street, unpacked};

/// Creates a scratch folder with the campus walk's `obs`, `nav` and `walk.csv`.
fn campus() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("obs", unpacked("campus/gnss/walk.obs.gz"));
    scratch.write("nav", unpacked("campus/gnss/orbits.nav.gz"));
    scratch.write("walk.csv", unpacked("campus/walk.csv.gz"));
    scratch
}

fn body(rinex: &str) -> &str {
    rinex.split_once("END OF HEADER\n").unwrap().1
}

/// Returns the first file's summary, after checking that every row is kept or counted as dropped.
#[track_caller]
fn account(scratch: &Scratch, files: &str) -> Value {
    let lines = scratch.ok(&format!("inspect {files} --json"));
    let found: Value = serde_json::from_str(lines.lines().next().unwrap()).unwrap();
    let dropped = found["dropped"].as_object().unwrap().values().filter_map(Value::as_u64);
    assert_eq!(found["rows"], found["kept"].as_u64().unwrap() + dropped.sum::<u64>());
    found
}

#[test]
fn gnss_files_alone_need_no_map_and_give_a_row_for_each_epoch() {
    let scratch = campus();
    let obs = scratch.text("obs");
    let (epochs, rows) = (obs.matches("\n>").count(), body(&obs).matches('G').count());
    let found = account(&scratch, "obs nav");
    assert_eq!([&found["gnss"]["epochs"], &found["rows"], &found["kept"]], [epochs, rows, rows]);
    for locator in ["auto", "pf-gnss", "ekf-fusion"] {
        let fixes = scratch.ok(&format!("locate obs nav --locator {locator}"));
        assert_eq!(fixes.lines().count(), epochs + 1);
        assert_eq!(fixes, scratch.ok(&format!("locate nav obs --locator {locator} --threads 1")));
        // The receiver's time is 18 s ahead of the scans'.
        let first = |table: &str, kept| columns(table, kept).lines().nth(1).unwrap().to_owned();
        assert_eq!(first(&fixes, &[2]), first(&scratch.text("walk.csv"), &[1]).replace(".000", ""));
        assert!(first(&fixes, &[3]).starts_with("46.520"), "{fixes}");
    }
    scratch.ok("locate obs nav -o walk.gpx");
    assert!(scratch.text("walk.gpx").contains("<trkpt lat=\"46.520"));
}

#[test]
fn encoding_case_line_endings_and_duplicates_do_not_change_the_fixes() {
    let scratch = campus();
    let fixes = |files: &str| columns(&scratch.ok(&format!("locate {files}")), &[2, 3, 4, 5]);
    let expected = fixes("obs nav");
    type Save = fn(&str) -> Vec<u8>;
    let ways: [Save; 5] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.to_lowercase().into(),
        |text| text.replace("E-", "D-").replace("E+", "D+").trim_end().into(),
        |text| text.repeat(2).into(),
    ];
    for (number, save) in ways.iter().enumerate() {
        for name in ["obs", "nav"] {
            scratch.write(&format!("saved/{name}"), save(&scratch.text(name)));
        }
        assert!(fixes("saved") == expected, "way {number}");
    }
    assert!(fixes("@campus/gnss") == expected);
}

#[test]
fn damage_is_counted_with_its_line_and_never_panics() {
    let scratch = campus();
    let (obs, nav) = (scratch.text("obs"), scratch.text("nav"));
    let mut lines: Vec<String> = obs.lines().map(str::to_owned).collect();
    let first = lines.iter().position(|line| line.starts_with('>')).unwrap();
    lines[first + 1].replace_range(..1, "R");
    lines[first + 2].replace_range(7..8, "é");
    lines[first + 3].replace_range(..3, "G99");
    lines[first + 4].replace_range(5..6, "9");
    scratch.write("damaged", lines.join("\n"));
    let dropped = json!({"impossible pseudorange": 1, "no ephemeris": 1, "other satellite system": 1, "unreadable record": 1});
    assert_eq!(account(&scratch, "damaged nav")["dropped"], dropped);
    scratch.refuses("locate damaged nav --strict", &[&format!("damaged:{}", first + 3)]);

    scratch.write("cut", &obs[..obs.len() - body(&obs).len() + 50]);
    assert_eq!(account(&scratch, "cut nav")["kept"], 0);
    scratch.write("headless", &obs[..200]);
    scratch.refuses("inspect headless", &["headless:3", "END OF HEADER"]);
    for (name, other, text) in [("obs", "nav", &obs), ("nav", "obs", &nav)] {
        for step in [97, 211, 1009] {
            let mut bytes = text.as_bytes().to_vec();
            let start = text.len() - body(text).len();
            (start..bytes.len()).step_by(step).for_each(|i| bytes[i] = b"9-\nE >\xff"[i % 7]);
            scratch.write("mangled", bytes);
            account(&scratch, &format!("mangled {other}"));
            let status = scratch.run(&format!("locate mangled {other} --locator pf-gnss")).status;
            assert!(matches!(status.code(), Some(0 | 2)), "{name}, every {step}");
        }
    }
}

#[test]
fn a_missing_input_is_named_in_the_error() {
    let scratch = campus();
    scratch.refuses("locate obs", &["obs", "navigation file for 2024-05-07 (day 128"]);
    scratch.write("later", scratch.text("obs").replace("> 2024 05 07", "> 2024 05 09"));
    scratch.refuses("locate later nav", &["for 2024-05-09", "given are of 2024-05-07"]);
    assert!(account(&scratch, "obs")["kept"].as_u64() > Some(0));
    scratch.write("spoilt", scratch.text("nav").replace("5.153", "x.153"));
    scratch.refuses("locate obs spoilt", &["2024-05-07", "spoilt:7: unreadable record"]);
    scratch.refuses("locate nav", &["navigation file", "observations"]);
    scratch.refuses("locate walk.csv", &["--map"]);
    scratch.refuses("locate obs nav --locator pf-fusion", &["--map"]);
    scratch.refuses("build obs nav -o map", &["no radio readings"]);
    scratch.write("packed", format!("{:60}CRINEX VERS   / TYPE\n{}", "3.0", scratch.text("obs")));
    scratch.refuses("locate packed nav", &["crx2rnx"]);
}

#[test]
fn without_pseudoranges_their_locators_are_skipped_and_never_chosen() {
    let scratch = Scratch::with_map();
    scratch.write("log.csv", street(3..4));
    let found = scratch.json("validate log.csv --map map --locators pf-gnss,pf-fusion,ekf-fusion");
    for name in ["pf-gnss", "pf-fusion", "ekf-fusion"] {
        assert_eq!(row_of(&found, name)["skipped"], "the logs hold no pseudoranges");
        scratch
            .refuses(&format!("locate log.csv --map map --locator {name}"), &["no pseudoranges"]);
    }
}

#[test]
fn epochs_join_the_scans_of_their_time_and_fusion_beats_either_sensor() {
    let scratch = campus();
    scratch.ok("build @campus/survey.csv.gz -o map --no-validate --set particles.count=500");
    let found =
        scratch.json("validate walk.csv obs nav --map map --locators pf-gp,pf-gnss,pf-fusion");
    let rmse_m = |name| row_of(&found, name)["rmse_m"].as_f64().unwrap();
    assert!(rmse_m("pf-fusion") < rmse_m("pf-gp").min(rmse_m("pf-gnss")), "{found}");

    let rows_of =
        |fixes: &str, trip: &str| fixes.lines().filter(|row| row.starts_with(trip)).count();
    let fused = scratch.ok("locate walk.csv obs nav --map map");
    assert_eq!([rows_of(&fused, "walk.csv,"), rows_of(&fused, "obs,")], [101, 0]);
    let by_radio = |logs| scratch.ok(&format!("locate {logs} --map map --locator pf-gp"));
    assert!(by_radio("walk.csv obs nav") == by_radio("walk.csv"));

    // Scans 1 to 30 span a minute. The last five epochs of that minute are still joined to scan 31.
    let is_late = |row: &&str| row.split(',').next().unwrap().parse().unwrap_or(99) > 30;
    let walk = scratch.text("walk.csv");
    scratch.write("late.csv", walk.lines().filter(is_late).collect::<Vec<_>>().join("\n"));
    let fused = scratch.ok("locate late.csv obs nav --map map --locator pf-fusion");
    assert_eq!([rows_of(&fused, "late.csv,"), rows_of(&fused, "obs,")], [71, 55]);
    assert!(!fused.contains(",,"));

    scratch.write("local.csv", walk.replace("Z,", "+02:00,"));
    let output = scratch.run("locate local.csv obs nav --map map");
    assert!(String::from_utf8_lossy(&output.stderr).contains("no scan takes its epochs"));
}

#[test]
fn rinex_4_navigation_gives_the_fixes_of_version_3() {
    let scratch = campus();
    let nav = scratch.text("nav");
    let terms = |kind: &str| {
        let line = nav.lines().find(|line| line.starts_with(kind)).unwrap();
        (0..4).map(|i| format!("{:>19}", &line[5 + 12 * i..17 + 12 * i])).collect::<Vec<_>>()
    };
    let terms = [terms("GPSA"), terms("GPSB")].concat();
    let mut newer = format!(
        "{:60}RINEX VERSION / TYPE\n{:60}END OF HEADER\n",
        "     4.00           N: GNSS NAV DATA    M", ""
    );
    for record in body(&nav).lines().collect::<Vec<_>>().chunks(8) {
        let (satellite, text) = (&record[0][..3], record.join("\n"));
        // The CNAV message has different fields at the same offsets.
        newer += &format!(
            "> EPH {satellite} LNAV\n{text}\n> EPH {satellite} CNAV\n{}\n",
            text.replace("E-0", "E-1")
        );
    }
    newer += &format!(
        "> ION G01 LNAV\n    2024 05 07 12 00 00{}\n    {}\n    {}\n",
        terms[..3].concat(),
        terms[3..7].concat(),
        terms[7]
    );
    scratch.write(
        "newer",
        newer + "> STO G01 LNAV\n    2024 05 07 12 00 00 GPUT\n     1.000000000000E+00\n",
    );
    assert!(scratch.ok("locate obs newer --strict") == scratch.ok("locate obs nav"));
    assert!(!scratch.messages("inspect obs newer").contains("warning"));
}

#[test]
fn false_locks_on_weak_signals_keep_the_fix_within_its_radius() {
    let scratch = campus();
    let (obs, mut epoch) = (scratch.text("obs"), 0);
    let drifting = obs.lines().enumerate().map(|(number, line)| {
        epoch += u32::from(line.starts_with('>'));
        if epoch <= 10 || !line.starts_with('G') {
            return format!("{line}\n");
        }
        let rate_mps = f64::from(line[1..3].parse::<u32>().unwrap() % 7);
        let range_m =
            line[3..17].trim().parse::<f64>().unwrap() + 4.0 * rate_mps * f64::from(epoch - 10);
        format!("{}{range_m:14.3}  {:14.3}\n", &line[..3], 19.0 + (number % 8) as f64)
    });
    scratch.write("weak", drifting.collect::<String>());
    assert!(scratch.messages("inspect weak nav").contains("too weak"));
    for locator in ["ekf-fusion", "pf-gnss"] {
        let fixes = |file: &str| -> Vec<Vec<f64>> {
            let table = scratch.ok(&format!("locate {file} nav --locator {locator}"));
            let rows = crate::formats::pick(&table, "lat,lon,r95_m");
            rows.iter()
                .map(|row| row.split(',').map(|number| number.parse().unwrap()).collect())
                .collect()
        };
        for (sound, weak) in fixes("obs").iter().zip(fixes("weak")) {
            let apart_m = 111_200.0 * (sound[0] - weak[0]).hypot(0.688 * (sound[1] - weak[1]));
            assert!(apart_m < weak[2] + sound[2], "{locator}: {apart_m} m, within {}", weak[2]);
        }
    }
}
