//! Converts between a stored calibration of any format and the current [`Calibration`]. Use it
//! with `#[serde(with)]`.
//!
//! The rest of a map of format 1 needs no conversion: what it lacks is optional in format 2 as well.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::{Value, json};

use super::{BlendTuning, Calibration};

/// Format 2 has these switches, and readers in other runtimes look them up. They are always on now.
const SWITCHES: [(&str, &str); 3] = [
    ("/evidence", "allows_weak_receivers"),
    ("/evidence", "uses_ages"),
    ("", "trackers_borrow_radii"),
];
/// The locators whose fixes depend on the switches.
const AFFECTED_LOCATORS: [&str; 3] = ["posterior", "tracker", "smoother"];

pub fn serialize<S: Serializer>(calibration: &Calibration, to: S) -> Result<S::Ok, S::Error> {
    // Going through text keeps the short spelling of 32-bit numbers.
    let text = serde_json::to_string(calibration).map_err(ser::Error::custom)?;
    let mut stored: Value = serde_json::from_str(&text).map_err(ser::Error::custom)?;
    for (parent, switch) in SWITCHES {
        insert_missing(&mut stored, parent, switch, true.into());
    }
    stored.serialize(to)
}

pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Calibration, D::Error> {
    let mut stored = Value::deserialize(from)?;
    let is_on = |(parent, switch): (&str, &str)| {
        stored.pointer(parent).is_some_and(|parent| parent[switch] == true)
    };
    let was_calibrated_with_switches_on = SWITCHES.into_iter().all(is_on);
    fill_in_format_1(&mut stored);
    let mut calibration: Calibration = serde_json::from_value(stored).map_err(de::Error::custom)?;
    if !was_calibrated_with_switches_on {
        calibration.mark_stale(|locator| AFFECTED_LOCATORS.contains(&locator));
    }
    Ok(calibration)
}

/// Adds the parameters that format 1 lacks, with the values that its weights were tuned for.
fn fill_in_format_1(stored: &mut Value) {
    for (parent, key, value) in [
        ("", "evidence", json!({"size_exponent": 0.0, "offset_db": 5.0})),
        ("", "blend", json!(BlendTuning::default_for(true))),
        ("", "floors", json!({"belief_weight": 1.0, "vote_weight": 0.0})),
        ("/posterior", "regression_share", json!(0.0)),
        ("/tracker", "softness_links", json!(20.0)),
    ] {
        insert_missing(stored, parent, key, value);
    }
    let radii = stored.get_mut("radii").and_then(Value::as_object_mut);
    for of_locator in radii.into_iter().flat_map(|all| all.values_mut()) {
        insert_missing(of_locator, "", "mismatch_rate", json!(0.0));
    }
}

fn insert_missing(stored: &mut Value, parent: &str, key: &str, value: Value) {
    if let Some(Value::Object(object)) = stored.pointer_mut(parent) {
        object.entry(key).or_insert(value);
    }
}
