//! Whether the figures and radii that a map reports are those of what users get.

use serde_json::Value;

use crate::map_file::edited;
use crate::{Scratch, row_of, street};

fn within_r95(validation: &Value, locator: &str) -> f64 {
    row_of(validation, locator)["within_r95"].as_f64().unwrap()
}

#[test]
fn a_refresh_that_tunes_anew_gates_and_stores_the_figures_of_maps_that_are_tuned_anew() {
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
        assert_eq!(scratch.json("inspect new")["validation"], printed["validation"]);
    }
}
