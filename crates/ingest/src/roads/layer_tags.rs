//! Translates the fields of a line layer into OpenStreetMap tags.

use std::collections::BTreeMap;

use gdal::vector::{Feature, Layer, LayerAccess};

use super::access;

/// The fields that are read in addition to the OpenStreetMap keys.
const OTHER_FIELDS: [&str; 19] = [
    "names",
    "tags",
    "type",
    "class",
    "subtype",
    "fclass",
    "other_tags",
    "osm_id",
    "id",
    "f_jnctid",
    "t_jnctid",
    "feattyp",
    "frc",
    "fow",
    "f_elev",
    "t_elev",
    "privaterd",
    "constatus",
    "motor_vehi",
];
/// Other suppliers' names for the field `name`.
const NAME_FIELDS: [&str; 4] = ["fullname", "st_name", "street", "name1"];
/// The number of features sampled to classify a layer.
pub const SAMPLE_FEATURES: usize = 1000;

/// A feature's fields that are not empty, by their names in lower case.
#[derive(Default)]
pub struct Values(BTreeMap<&'static str, String>);

impl Values {
    pub fn get(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// Parses an id or code, which may be stored as an integer, a real or text.
    pub fn number(&self, name: &str) -> Option<i64> {
        let text = self.get(name);
        text.parse().ok().or_else(|| text.parse::<f64>().ok().map(|number| number.round() as i64))
    }

    /// Copies the fields that `self` lacks from `other`.
    pub fn fill_from(&mut self, other: &Self) {
        other.0.iter().for_each(|(name, value)| _ = self.0.entry(name).or_insert(value.clone()));
    }

    fn set(&mut self, name: &'static str, value: &str) {
        self.0.insert(name, value.to_owned());
    }
}

/// The name and index of each field of a layer that is read.
pub struct Fields(Vec<(&'static str, usize)>);

impl Fields {
    pub fn of(layer: &Layer<'_>) -> Self {
        let names: Vec<String> = layer.defn().fields().map(|field| field.name()).collect();
        let find = |wanted| {
            Some((wanted, names.iter().position(|name| name.eq_ignore_ascii_case(wanted))?))
        };
        let wanted = access::KEYS.into_iter().chain(OTHER_FIELDS).chain(NAME_FIELDS);
        Self(wanted.filter_map(find).collect())
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.iter().any(|field| field.0 == name)
    }

    pub fn is_multinet(&self) -> bool {
        self.has("f_jnctid") && self.has("t_jnctid")
    }

    pub fn values(&self, feature: &Feature<'_>) -> Values {
        let read = |&(name, index): &(&'static str, usize)| {
            let text = feature.field_as_string(index).ok()??;
            Some((name, first_of_list(text.trim()).to_owned())).filter(|field| !field.1.is_empty())
        };
        Values(self.0.iter().filter_map(read).collect())
    }
}

/// Returns the first item of a list, or other text unchanged. OSMnx writes the tags of a merged way
/// as `['a', 'b']`, `["a", "b"]` or `(2:a,b)`.
fn first_of_list(text: &str) -> &str {
    let counted = text.strip_prefix('(').and_then(|rest| rest.split_once(':'));
    match (text.strip_prefix('['), counted) {
        (Some(items), _) | (_, Some((_, items))) => {
            items.split(',').next().unwrap_or("").trim_matches([' ', '\'', '"', ']', ')'])
        }
        _ => text,
    }
}

/// The conventions that a layer's fields follow.
#[derive(Clone, Copy, PartialEq)]
pub enum Schema {
    MultiNet,
    /// Lines without a road class are rivers, railways and the like.
    OpenStreetMap,
    /// All lines are roads.
    Plain,
}

impl Schema {
    pub fn of(layer: &mut Layer<'_>) -> Self {
        let fields = Fields::of(layer);
        let has_class = fields.has("highway") || fields.has("fclass");
        match fields.is_multinet() {
            true => Self::MultiNet,
            false if has_class && (fields.has("osm_id") || fields.has("other_tags")) => {
                Self::OpenStreetMap
            }
            false if has_road_classes(layer) => Self::OpenStreetMap,
            false => Self::Plain,
        }
    }

    pub fn tags(self, values: &Values) -> Values {
        let mut tags = match self {
            Self::MultiNet => multinet_tags(values),
            Self::OpenStreetMap => osm_tags(values),
            Self::Plain => {
                let mut tags = Values(values.0.clone());
                tags.set("highway", "road");
                tags
            }
        };
        if tags.get("name").is_empty() {
            tags.set("name", &name_of(values));
        }
        tags
    }
}

fn name_of(values: &Values) -> String {
    // Overture keeps a JSON object of names.
    let names: serde_json::Value = serde_json::from_str(values.get("names")).unwrap_or_default();
    let mut plain = ["name"].into_iter().chain(NAME_FIELDS).map(|field| values.get(field));
    plain.find(|name| !name.is_empty()).or(names["primary"].as_str()).unwrap_or("").to_owned()
}

/// Whether a layer has OpenStreetMap road classes. Other suppliers also have a `highway` or
/// `fclass` field, but with different values.
pub fn has_road_classes(layer: &mut Layer<'_>) -> bool {
    let fields = Fields::of(layer);
    let is_road = |feature: Feature<'_>| {
        access::users_of(osm_tags(&fields.values(&feature)).get("highway")).is_some()
    };
    layer.features().take(SAMPLE_FEATURES).any(is_road)
}

fn osm_tags(values: &Values) -> Values {
    let mut tags = Values::default();
    let nested: serde_json::Value = serde_json::from_str(values.get("tags")).unwrap_or_default();
    for key in access::KEYS {
        // GDAL stores tags without a dedicated field in `other_tags`, as "key"=>"value".
        let in_other_tags = values.get("other_tags").split_once(&format!("\"{key}\"=>\""));
        let value = match (values.get(key), in_other_tags) {
            ("", Some((_, rest))) => rest.split('"').next(),
            // Shapefile field names are limited to ten characters.
            ("", None) if key == "motor_vehicle" => Some(values.get("motor_vehi")),
            ("", None) => nested[key].as_str(),
            (direct, _) => Some(direct),
        };
        tags.set(key, value.unwrap_or(""));
    }
    match (tags.get("highway"), values.get("subtype"), values.get("class")) {
        // Overture's segments.
        ("", "road", "unknown") => tags.set("highway", "road"),
        ("", "road", class) => tags.set("highway", class),
        // BBBike's layer of roads.
        ("", ..) if !values.get("osm_id").is_empty() => tags.set("highway", values.get("type")),
        _ => {}
    }
    // Geofabrik's layers, in which F and T are forward and backward, not false and true.
    if let Some(class) =
        values.get("fclass").split("_grade").next().filter(|class| !class.is_empty())
    {
        tags.set("highway", if class == "unknown" { "road" } else { class });
        match values.get("oneway") {
            "F" => tags.set("oneway", "yes"),
            "T" => tags.set("oneway", "-1"),
            _ => {}
        }
    }
    tags
}

fn multinet_tags(values: &Values) -> Values {
    const ROAD_ELEMENT: i64 = 4110;
    const FOR_AUTHORITIES: i64 = 20;
    let (mut tags, form) = (Values::default(), values.number("fow"));
    let class = match form {
        _ if values.number("feattyp").is_some_and(|kind| kind != ROAD_ELEMENT) => "",
        // Pedestrian zones, walkways, galleries and stairs.
        Some(14 | 15 | 18 | 19) => "pedestrian",
        _ if form == Some(1) || values.number("frc") == Some(0) => "motorway",
        _ => "road",
    };
    tags.set("highway", class);
    tags.set("oneway", Some(values.get("oneway")).filter(|code| !code.is_empty()).unwrap_or("no"));
    if values.number("privaterd").is_some_and(|code| code > 0) || form == Some(FOR_AUTHORITIES) {
        tags.set("access", "private");
    }
    // The road is closed in both directions, permanently or for roadworks.
    if ["oneway", "constatus"].iter().any(|name| values.get(name).eq_ignore_ascii_case("n")) {
        tags.set("motor_vehicle", "no");
    }
    match ["f_elev", "t_elev"].map(|name| values.number(name).unwrap_or(0)) {
        [from, to] if from.min(to) > 0 => tags.set("bridge", "yes"),
        [from, to] if from.max(to) < 0 => tags.set("tunnel", "yes"),
        _ => {}
    }
    tags
}
