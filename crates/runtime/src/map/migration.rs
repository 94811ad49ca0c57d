//! Converts between a stored calibration of any format and the current [`Calibration`]. Use it
//! with `#[serde(with)]`.
//!
//! Other parts of a format 1 map need no conversion, because format 2 only adds optional data.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de, ser};
use serde_json::{Value, json};

use super::{BlendTuning, Calibration};

/// The boolean switches of format 2, as (JSON pointer to the parent, key). This crate always
/// behaves as if they were on, but still writes them because other implementations read them.
const SWITCHES: [(&str, &str); 3] = [
    ("/evidence", "allows_weak_receivers"),
    ("/evidence", "uses_ages"),
    ("", "trackers_borrow_radii"),
];
/// The locators whose fixes depend on the switches.
const AFFECTED_LOCATORS: [&str; 3] = ["posterior", "tracker", "smoother"];

pub fn serialize<S: Serializer>(calibration: &Calibration, to: S) -> Result<S::Ok, S::Error> {
    // `to_value` would widen each `f32` to `f64`, and so write 0.1 as 0.10000000149011612.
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
    for locator_radii in radii.into_iter().flat_map(|all| all.values_mut()) {
        insert_missing(locator_radii, "", "mismatch_rate", json!(0.0));
    }
}

fn insert_missing(stored: &mut Value, parent: &str, key: &str, value: Value) {
    if let Some(Value::Object(object)) = stored.pointer_mut(parent) {
        object.entry(key).or_insert(value);
    }
}
