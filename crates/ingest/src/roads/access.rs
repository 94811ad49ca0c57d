//! Decides who may use a road, and in which direction. Every road format translates its fields into
//! OpenStreetMap tags, so these rules apply to all formats.

use runtime::settings::RoadClasses;
use runtime::text;
use runtime::walkable::Structure;

use super::line::{Direction, Line};

/// The keys that the rules read.
#[cfg(feature = "gdal")]
pub const KEYS: [&str; 13] = [
    "highway",
    "area",
    "access",
    "vehicle",
    "motor_vehicle",
    "motorcar",
    "foot",
    "oneway",
    "junction",
    "bridge",
    "tunnel",
    "name",
    "ref",
];

/// The values of an access tag that keep the public out. `destination` and `customers` do not.
const CLOSED: [&str; 10] = [
    "no",
    "private",
    "permit",
    "agricultural",
    "forestry",
    "delivery",
    "military",
    "emergency",
    "bus",
    "psv",
];
const TRUE: [&str; 5] = ["yes", "y", "true", "t", "1"];
const FALSE: [&str; 7] = ["", "no", "n", "false", "f", "0", "nan"];

/// Returns whether cars and pedestrians may use a `highway` class, or `None` if it is not a road.
pub fn users_of(highway: &str) -> Option<(bool, bool)> {
    match highway.trim_end_matches("_link") {
        "motorway" => Some((true, false)),
        "trunk" | "primary" | "secondary" | "tertiary" | "unclassified" | "residential"
        | "living_street" | "service" | "road" | "track" => Some((true, true)),
        "pedestrian" | "footway" | "path" | "steps" | "cycleway" | "bridleway" | "corridor"
        | "platform" => Some((false, true)),
        "busway" => Some((false, false)),
        _ => None,
    }
}

/// Whether `value` is one of `words`, ignoring letter case and treating 1.0 as 1.
fn is_any(value: &str, words: &[&str]) -> bool {
    let number =
        value.parse::<f64>().ok().filter(|number| number.is_finite()).map(|n| n.to_string());
    words.iter().any(|word| word.eq_ignore_ascii_case(number.as_deref().unwrap_or(value.trim())))
}

/// Returns a line with the way's attributes but no vertices, if it is a road of `classes`. `tag`
/// must return an empty string for an absent tag.
pub fn road<'a>(tag: impl Fn(&str) -> &'a str, classes: RoadClasses) -> Option<Line> {
    let (is_for_cars, is_for_walkers) =
        users_of(tag("highway")).filter(|_| tag("area") != "yes")?;
    // The most specific access tag decides.
    let is_open = |keys: &[&str]| {
        let value = keys.iter().map(|key| tag(key)).find(|value| !matches!(*value, "" | "nan"));
        value.is_none_or(|value| !value.split(';').all(|part| is_any(part, &CLOSED)))
    };
    let no_cars = !(is_for_cars && is_open(&["motorcar", "motor_vehicle", "vehicle", "access"]));
    let (is_wanted, direction) = match classes {
        RoadClasses::Drive => (!no_cars, direction(&tag)),
        RoadClasses::Walk => (is_for_walkers && is_open(&["foot", "access"]), Direction::Both),
        RoadClasses::All => (true, direction(&tag)),
    };
    let structure = match (!is_any(tag("bridge"), &FALSE), !is_any(tag("tunnel"), &FALSE)) {
        (true, _) => Structure::Bridge,
        (_, true) if tag("tunnel") != "building_passage" => Structure::Tunnel,
        _ => Structure::Ground,
    };
    let line =
        || Line { vertices: Vec::new(), direction, structure, no_cars, street: street(&tag) };
    is_wanted.then(line)
}

fn street<'a>(tag: &impl Fn(&str) -> &'a str) -> Option<String> {
    let name = ["name", "ref"]
        .map(|key| tag(key).trim())
        .into_iter()
        .find(|name| !matches!(*name, "" | "nan"))?;
    Some(text::excerpt(&name.replace(char::is_control, " ")))
}

/// Returns the direction of travel. MultiNet and ArcGIS use `FT` (from-to) and `TF` (to-from).
fn direction<'a>(tag: &impl Fn(&str) -> &'a str) -> Direction {
    let is_implied =
        matches!(tag("junction"), "roundabout" | "circular") || tag("highway") == "motorway";
    match tag("oneway") {
        "" if is_implied => Direction::Forward,
        value if is_any(value, &TRUE) || is_any(value, &["ft"]) => Direction::Forward,
        value if is_any(value, &["-1", "reverse", "tf"]) => Direction::Backward,
        _ => Direction::Both,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(tags: &'static str, classes: RoadClasses) -> Option<Line> {
        let pairs = || tags.split(' ').filter_map(|pair| pair.split_once('='));
        road(|key| pairs().find(|pair| pair.0 == key).map_or("", |pair| pair.1), classes)
    }

    #[test]
    fn roundabouts_and_motorways_are_one_way_unless_tagged_otherwise() {
        let direction = |tags| read(tags, RoadClasses::Drive).unwrap().direction;
        assert_eq!(direction("highway=primary junction=roundabout"), Direction::Forward);
        assert_eq!(direction("highway=motorway"), Direction::Forward);
        assert_eq!(direction("highway=motorway oneway=no"), Direction::Both);
        assert_eq!(direction("highway=service oneway=-1"), Direction::Backward);
    }

    #[test]
    fn classes_choose_roads_and_walkers_ignore_one_ways() {
        assert!(read("highway=footway", RoadClasses::Drive).is_none());
        assert!(read("highway=motorway_link", RoadClasses::Walk).is_none());
        assert!(read("highway=service access=no", RoadClasses::Drive).is_none());
        assert!(read("highway=service access=no motorcar=yes", RoadClasses::Drive).is_some());
        assert!(read("highway=proposed", RoadClasses::All).is_none());
        let street = read("highway=residential oneway=yes", RoadClasses::Walk).unwrap();
        assert_eq!(street.direction, Direction::Both);
    }
}
