//! Checks that the errors and radii that a map reports match the fixes that users get.

use serde_json::Value;

use crate::map_file::edited;
use crate::{Scratch, columns, row_of, street};

fn within_r95(validation: &Value, locator: &str) -> f64 {
    row_of(validation, locator)["within_r95"].as_f64().unwrap()
}

#[test]
fn a_refresh_that_retunes_validates_retuned_maps_and_stores_their_results() {
    let scratch = Scratch::with_map();
    let with_tiny_radii = |bytes: Vec<u8>| {
        let mut manifest: Value = serde_json::from_slice(&bytes).unwrap();
        manifest["tuning"]["radii"]["nn"]["factor_95"] = 1e-6.into();
        serde_json::to_vec(&manifest).unwrap()
    };
    scratch.write("map", edited(&scratch.bytes("map"), "manifest.json", with_tiny_radii));
    scratch.write("new.csv", street(3..5));
    for (retune_share, expected) in [(1, 0.0..0.01), (0, 0.85..1.01)] {
        let options = format!(
            "--locators nn --set gate.locator=nn --set refresh.retune_share={retune_share}"
        );
        let printed = scratch.json(&format!("refresh new.csv --map map -o new {options}"));
        assert!(expected.contains(&within_r95(&printed["validation"], "nn")), "{printed}");
        // Retuning validates the whole map, and not only the new logs.
        let stored = &scratch.json("inspect new")["validation"];
        assert!(expected.contains(&within_r95(stored, "nn")), "{stored}");
        assert_eq!(row_of(stored, "nn")["scans"], if retune_share == 0 { 600 } else { 240 });
    }
}

#[test]
fn scans_that_the_map_was_built_from_are_recognised_in_any_file() {
    let scratch = Scratch::with_map();
    scratch.ok("convert survey.csv -o packed.csv.gz");
    scratch.write("overlapping.csv", street(2..4));
    scratch.write("untimed.csv", columns(&street(0..1), &[0, 1, 3, 4, 5, 6, 7]));
    scratch.write("redated.csv", street(0..1).replace("T10:", "T12:"));
    scratch.write("separate.csv", street(3..6));
    let messages = |log: &str| scratch.messages(&format!("validate {log} --map map --locators nn"));
    assert!(messages("packed.csv.gz").contains("built from 360 of its 360 scans"));
    assert!(messages("overlapping.csv").contains("built from 120 of its 240 scans"));
    assert!(
        messages("untimed.csv").contains("errors are too low")
            && messages("redated.csv").contains("errors are too low")
    );
    assert!(!messages("separate.csv").contains("errors are too low"));

    let built = scratch.json("build survey.csv --test packed.csv.gz --locators nn -o new");
    assert!(built["validation"]["description"].as_str().unwrap().contains("errors are too low"));
    scratch.ok("export --map map --format runtime -o runtime");
    assert!(!scratch.ok("validate survey.csv --map runtime --locators nn").contains("separate"));
}

#[test]
fn a_limit_on_worsening_that_has_no_baseline_is_reported() {
    let scratch = Scratch::with_map();
    scratch.write("new.csv", street(3..4));
    scratch.write("tiny.csv", street(0..1).lines().take(20).collect::<Vec<_>>().join("\n"));
    scratch.write("next.csv", scratch.text("tiny.csv").replace("-13T", "-14T"));
    scratch.ok("build tiny.csv -o tiny");
    let is_reported = |line: &str| {
        let options = "--max-worsening 9 --locators nn --set gate.locator=nn";
        scratch.messages(&format!("{line} {options}")).contains("was not checked")
    };
    assert!(
        is_reported("validate new.csv --map map") && is_reported("refresh next.csv --map tiny")
    );
    assert!(
        is_reported("build survey.csv -o first") && is_reported("build survey.csv -o map --force")
    );
    for line in [
        "build survey.csv -o map --force",
        "validate new.csv --map map",
        "refresh new.csv --map map",
    ] {
        assert!(!is_reported(line), "{line}");
    }
}

/// Creates `map` from three days on the street, with two emitters as LTE cells, and `new.csv`.
fn with_two_radios() -> Scratch {
    let scratch = Scratch::new();
    let with_cells =
        |days| street(days).replace("wifi,ap3,", "lte,a,").replace("wifi,ap9,", "lte,b,");
    scratch.write("survey.csv", with_cells(0..3));
    scratch.write("new.csv", with_cells(3..5));
    scratch.ok("build survey.csv -o map --no-validate --locators nn");
    scratch
}

#[test]
fn radii_are_recalibrated_for_a_subset_of_radios_and_for_changed_settings() {
    let scratch = with_two_radios();
    scratch.ok("export --map map --format runtime --radios lte -o cells");
    assert_eq!(scratch.json("inspect cells")["radii_calibrated"], true);
    for map in ["cells", "map --set locate.strongest=1"] {
        let validation =
            scratch.json(&format!("validate new.csv --locators nn,posterior,kernel --map {map}"));
        for locator in ["nn", "posterior", "kernel"] {
            assert!(within_r95(&validation, locator) > 0.88, "{map}: {validation}");
        }
        assert!(
            !scratch.messages(&format!("locate new.csv --map {map}")).contains("not calibrated")
        );
    }
}

#[test]
fn radii_that_a_runtime_map_cannot_recalibrate_are_reported_as_uncalibrated() {
    let scratch = with_two_radios();
    let warns = |line: &str| scratch.messages(line).contains("not calibrated");
    assert!(!warns("export --map map --format runtime -o runtime"));
    assert!(warns("export --map runtime --format runtime --radios lte -o cells"));
    assert_eq!(scratch.json("inspect cells")["radii_calibrated"], false);
    assert!(warns("locate new.csv --map cells"));
    for command in ["locate new.csv --locator", "validate new.csv --locators"] {
        assert!(warns(&format!("{command} nn --map runtime --set nn.p=2")));
        assert!(!warns(&format!("{command} posterior --map runtime --set nn.p=2")));
    }
}
