#[cfg(feature = "gdal")]
use serde_json::json;

use crate::logs::gzip;
use crate::{Scratch, row_of, street};

/// A street of 717 m along 50 N from 8 E, a footway off its middle, and a way whose middle node
/// the file lacks.
pub const OSM: &str = r#"<?xml version="1.0"?>
<osm version="0.6">
 <way id="1"><nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="residential"/><tag k="oneway" v="yes"/></way>
 <way id="2"><nd ref="2"/><nd ref="4"/><tag k="highway" v="footway"/></way>
 <way id="3"><nd ref="3"/><nd ref="99"/><nd ref="4"/><tag k="highway" v="service"/></way>
 <way id="4" action="delete"><nd ref="1"/><nd ref="4"/><tag k="highway" v="service"/></way>
 <node id="1" lat="50" lon="8"/><node id="2" lat="50" lon="8.005"/><node id="3" lat="50" lon="8.01"/>
 <node id="4" lat="50.001" lon="8.005"/>
</osm>"#;

#[test]
fn osm_xml_gives_edges_by_class_and_never_bridges_a_clipped_way() {
    let scratch = Scratch::new();
    scratch.write("roads.osm.gz", gzip(OSM.as_bytes()));
    let read = |classes: &str| {
        let found = scratch.json(&format!("inspect roads.osm.gz --set roads.classes={classes}"));
        ["edges", "one_way_edges", "length_m", "points"].map(|key| found[key].as_f64().unwrap())
    };
    assert_eq!(read("all"), [3.0, 2.0, 828.2, 85.0]);
    assert_eq!(read("drive"), [1.0, 1.0, 717.0, 73.0]);
    assert_eq!(read("walk"), [3.0, 0.0, 828.2, 85.0]);
}

#[test]
fn a_street_keeps_its_name_from_any_road_file_through_a_map_to_the_plan() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..1));
    let named = |tag: &str| OSM.replace(r#"<tag k="oneway" v="yes"/>"#, tag);
    scratch
        .write("name.osm", named(r#"<tag k="ref" v="B1"/><tag k="name" v="A &amp; B&#x159;"/>"#));
    scratch.write("ref.osm", named(r#"<tag k="ref" v="A &amp; Bř"/>"#));
    let layer = |name: &str, properties: &str| {
        let line = r#"{"type":"LineString","coordinates":[[8,50],[8.01,50]]}"#;
        let feature =
            format!(r#"{{"type":"Feature","properties":{properties},"geometry":{line}}}"#);
        scratch.write(name, format!(r#"{{"type":"FeatureCollection","features":[{feature}]}}"#));
    };
    layer("tiger.geojson", r#"{"FULLNAME":"A & Bř"}"#);
    layer(
        "overture.geojson",
        r#"{"subtype":"road","class":"primary","names":{"primary":"A & Bř"}}"#,
    );
    let mut sources = vec!["name.osm", "ref.osm", "name.osm --tile-km 0.5"];
    if cfg!(feature = "gdal") {
        sources.extend(["tiger.geojson", "overture.geojson"]);
    }
    for (number, roads) in sources.into_iter().enumerate() {
        scratch.ok(&format!("build survey.csv --roads {roads} --no-validate -o map{number}"));
        scratch.ok(&format!(
            "export --map map{number} --format runtime --area 50,8.002,100 -o cut{number}"
        ));
        for map in ["map", "cut"] {
            let printed = scratch.ok(&format!("plan --map {map}{number} -o route.gpx"));
            assert!(printed.contains("\nA & Bř  "), "{roads}, {map}: {printed}");
        }
    }
}

#[test]
fn scans_far_from_roads_get_separate_points_and_are_counted() {
    let scratch = Scratch::new();
    scratch.write("roads.osm", OSM);
    scratch.write("logs/street.csv", street(0..2));
    scratch
        .write("logs/park.csv", street(2..3).replace(",50.0,", ",49.998,").replace(",ap", ",park"));
    let built = scratch
        .json("build logs --roads roads.osm --test logs/park.csv --locators lpm-soft -o map");
    assert_eq!(built["scans_off_roads"], 120);
    assert!(built["road_credit"].as_str().unwrap().contains("OpenStreetMap"));
    assert!(row_of(&built["validation"], "lpm-soft")["p95_m"].as_f64().unwrap() < 30.0);
}

#[test]
fn only_roads_near_the_survey_are_read() {
    let scratch = Scratch::new();
    scratch.write("roads.osm", OSM.replace("lon=\"8.01\"", "lon=\"8.07\""));
    scratch.write("survey.csv", street(0..1));
    let points = scratch.json("build survey.csv --roads roads.osm --no-validate -o map")["points"]
        .as_u64()
        .unwrap();
    assert!(
        (100..250).contains(&points)
            && scratch.json("inspect roads.osm")["points"].as_u64().unwrap() > 500
    );
}

#[test]
fn non_overlapping_or_truncated_road_files_are_refused() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..1));
    scratch.write("far.osm", OSM.replace("lat=\"50", "lat=\"40"));
    scratch.refuses(
        "build survey.csv --roads far.osm -o map",
        &["do not overlap", "lat 50.0000 to", "lat 40.0000 to"],
    );
    scratch.write("cut.osm", &OSM[..OSM.len() - 7]);
    scratch.refuses("build survey.csv --roads cut.osm -o map", &["cut.osm:8", "ends"]);
}

#[cfg(feature = "gdal")]
#[test]
fn the_town_gives_the_same_graph_from_osm_and_from_multinet() {
    let scratch = Scratch::new();
    let graph = |roads: &str| {
        scratch.ok(&format!(
            "build @town/logs/2024-05-06.csv.gz --roads @town/{roads} --no-validate -o map --force"
        ));
        let mut map = zip::ZipArchive::new(std::io::Cursor::new(scratch.bytes("map"))).unwrap();
        ["points.parquet", "links.parquet"].map(|table| map.by_name(table).unwrap().crc32())
    };
    assert_eq!(graph("roads.osm"), graph("multinet/town___________nw.shp"));
    let found = scratch.json("inspect @town/multinet");
    assert!(found["format"] == "multinet" && found["one_way_edges"].as_u64().unwrap() > 5);
    assert!(found["max_spacing_m"].as_f64().unwrap() <= 10.0);
}

#[cfg(feature = "gdal")]
#[test]
fn any_line_layer_is_read_in_its_own_coordinate_system() {
    let scratch = Scratch::new();
    let layer = |crs: &str, line: &str| {
        let feature = format!(
            r#"{{"type":"Feature","properties":{{}},"geometry":{{"type":"MultiLineString","coordinates":[{line}]}}}}"#
        );
        format!(r#"{{"type":"FeatureCollection",{crs}"features":[{feature}]}}"#)
    };
    let mercator = r#""crs":{"type":"name","properties":{"name":"EPSG:3857"}},"#;
    scratch.write(
        "street.geojson",
        layer(mercator, "[[890555.93,6446275.84],[891669.12,6446275.84]]"),
    );
    scratch.write("survey.csv", street(0..1));
    let utf16 = format!("\u{feff}{}", scratch.text("street.geojson"));
    scratch
        .write("wide.geojson", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    for file in ["street.geojson", "wide.geojson"] {
        assert_eq!(scratch.json(&format!("inspect {file}"))["length_m"], 717.0);
    }
    assert_eq!(
        scratch.json("build survey.csv --roads street.geojson --no-validate -o map")["scans_off_roads"],
        0
    );

    scratch.write("corridor.geojson", layer("", "[[0,0],[35,0]]"));
    scratch.write(
        "site.csv",
        "scan,x,y,floor,radio,emitter,rss\n1,20,1,1,wifi,a,-50\n2,20,1,2,wifi,b,-50\n",
    );
    let built = scratch.json("build site.csv --roads corridor.geojson -o site");
    assert!(
        built["points"] == 6 && built["scans_off_roads"] == 1,
        "the corridor is on the lower floor only"
    );
}

/// Each way's tags, and whether a car may take it.
const ACCESS: [(&str, bool); 8] = [
    ("highway=residential", true),
    ("highway=service access=private", false),
    ("highway=track motor_vehicle=forestry", false),
    ("highway=track vehicle=agricultural;forestry", false),
    ("highway=service access=destination", true),
    ("highway=service access=private motorcar=yes", true),
    ("highway=footway", false),
    ("waterway=river", false),
];

fn tags_of(way: &str) -> impl Iterator<Item = (&str, &str)> + Clone {
    way.split(' ').map(|pair| pair.split_once('=').unwrap())
}

/// A street that every car may take, and one more line with these properties.
#[cfg(feature = "gdal")]
fn layer(street: serde_json::Value, other: serde_json::Value) -> String {
    let feature = |properties, lat: f64| {
        let line = json!({"type": "LineString", "coordinates": [[8, lat], [8.001, lat]]});
        json!({"type": "Feature", "properties": properties, "geometry": line})
    };
    json!({"type": "FeatureCollection", "features": [feature(street, 50.0), feature(other, 50.001)]}).to_string()
}

fn edges_for_cars(scratch: &Scratch, file: &str) -> [u64; 2] {
    let found = scratch.json(&format!("inspect {file} --set roads.classes=drive"));
    ["edges", "one_way_edges"].map(|key| found[key].as_u64().unwrap())
}

#[test]
fn access_rules_are_the_same_for_every_format_with_openstreetmap_tags() {
    let scratch = Scratch::new();
    for (way, is_open) in ACCESS {
        let way = format!("{way} oneway=yes");
        let expected = [1 + u64::from(is_open), is_open.into()];
        let tags: String =
            tags_of(&way).map(|(k, v)| format!(r#"<tag k="{k}" v="{v}"/>"#)).collect();
        let ends = |first: u32, lat: f64| {
            format!(
                r#"<nd ref="{first}" lat="{lat}" lon="8"/><nd ref="{first}0" lat="{lat}" lon="8.001"/>"#
            )
        };
        scratch.write(
            "a.osm",
            format!(
                r#"<osm><way>{}<tag k="highway" v="primary"/></way><way>{}{tags}</way></osm>"#,
                ends(1, 50.0),
                ends(2, 50.001)
            ),
        );
        assert_eq!(edges_for_cars(&scratch, "a.osm"), expected, "{way}");
        #[cfg(feature = "gdal")]
        {
            let (class_tags, others): (Vec<_>, Vec<_>) =
                tags_of(&way).partition(|tag| tag.0.ends_with("way") && tag.0 != "oneway");
            let others: Vec<_> = others.iter().map(|(k, v)| format!(r#""{k}"=>"{v}""#)).collect();
            for properties in [
                tags_of(&way).collect(),
                json!({class_tags[0].0: class_tags[0].1, "other_tags": others.join(",")}),
            ] {
                scratch.write("a.geojson", layer(json!({"highway": "primary"}), properties));
                assert_eq!(edges_for_cars(&scratch, "a.geojson"), expected, "{way}");
            }
        }
    }
}

#[cfg(feature = "gdal")]
#[test]
fn other_suppliers_codes_follow_the_same_access_rules() {
    let scratch = Scratch::new();
    let multinet = |mut fields: serde_json::Value, junction: u32| {
        (fields["F_JNCTID"], fields["T_JNCTID"]) = (junction.into(), (junction + 1).into());
        fields
    };
    let of_multinet = |fields, expected| (multinet(json!({}), 1), multinet(fields, 3), expected);
    let cases = [
        of_multinet(json!({"PRIVATERD": 0, "ONEWAY": "TF"}), [2, 1]),
        of_multinet(json!({"PRIVATERD": 2}), [1, 0]),
        of_multinet(json!({"FOW": 20}), [1, 0]),
        of_multinet(json!({"ONEWAY": "N"}), [1, 0]),
        of_multinet(json!({"FRC": 0}), [2, 0]),
        (json!({"highway": "primary"}), json!({"highway": ["footway", "steps"]}), [1, 0]),
        (
            json!({"tags": {"highway": "primary", "oneway": "yes"}}),
            json!({"tags": {"waterway": "river"}}),
            [1, 1],
        ),
        (
            json!({"subtype": "road", "class": "primary"}),
            json!({"subtype": "rail", "class": "unknown"}),
            [1, 0],
        ),
        (json!({"osm_id": 1, "type": "primary"}), json!({"osm_id": 2, "type": "steps"}), [1, 0]),
        (json!({"type": "road"}), json!({"type": "street"}), [2, 0]),
        (json!({}), json!({"oneway": "F"}), [2, 0]),
        (json!({}), json!({"oneway": "T"}), [2, 1]),
        (json!({}), json!({"ONEWAY": 1.0}), [2, 1]),
        (json!({}), json!({"access": "Private"}), [1, 0]),
        (json!({"highway": "US-101"}), json!({"highway": null}), [2, 0]),
        (
            json!({"fclass": "primary", "oneway": "B"}),
            json!({"fclass": "track_grade2", "oneway": "F"}),
            [2, 1],
        ),
    ];
    for (street, other, expected) in cases {
        scratch.write("a.geojson", layer(street, other.clone()));
        assert_eq!(edges_for_cars(&scratch, "a.geojson"), expected, "{other}");
    }
}

#[cfg(feature = "gdal")]
#[test]
fn multinets_nl_table_is_joined_by_id() {
    use gdal::vector::LayerAccess;
    let scratch = Scratch::new();
    let ends = |id: u32| json!({"ID": id, "F_JNCTID": 2 * id, "T_JNCTID": 2 * id + 1});
    scratch.write("town_nw.geojson", layer(ends(1), ends(2)));
    assert_eq!(edges_for_cars(&scratch, "town_nw.geojson"), [2, 0]);
    let driver = gdal::DriverManager::get_driver_by_name("ESRI Shapefile").unwrap();
    let mut file = driver.create_vector_only(scratch.path("town_nl.dbf")).unwrap();
    let ty = gdal::vector::OGRwkbGeometryType::wkbNone;
    let table = file
        .create_layer(gdal::vector::LayerOptions { name: "town_nl", ty, ..Default::default() })
        .unwrap();
    table
        .create_defn_fields(
            &["ID", "ONEWAY"].map(|name| (name, gdal::vector::OGRFieldType::OFTString)),
        )
        .unwrap();
    for row in [["2", "N"], ["1", "FT"]] {
        let mut feature = gdal::vector::Feature::new(table.defn()).unwrap();
        (0..2).for_each(|field| feature.set_field_string(field, row[field]).unwrap());
        feature.create(&table).unwrap();
    }
    file.close().unwrap();
    assert_eq!(edges_for_cars(&scratch, "town_nw.geojson"), [1, 1]);
}

/// A PBF with one way and inline node locations. `data_field` is 1 for an uncompressed block.
fn pbf(data_field: u8) -> Vec<u8> {
    fn varint(number: u64) -> Vec<u8> {
        if number < 128 {
            vec![number as u8]
        } else {
            [vec![number as u8 | 128], varint(number >> 7)].concat()
        }
    }
    let field = |number: u8, bytes: &[u8]| {
        [&[number << 3 | 2][..], &varint(bytes.len() as u64), bytes].concat()
    };
    let steps =
        |number, steps: [u64; 2]| field(number, &steps.map(|step| varint(2 * step)).concat());
    let block = |kind: &str, blob: Vec<u8>| {
        let header = [field(1, kind.as_bytes()), vec![3 << 3], varint(blob.len() as u64)].concat();
        [(header.len() as u32).to_be_bytes().to_vec(), header, blob].concat()
    };
    let words = ["", "highway", "residential"].map(|word| field(1, word.as_bytes())).concat();
    let way = [
        vec![1 << 3, 7],
        field(2, &[1]),
        field(3, &[2]),
        steps(8, [1, 1]),
        steps(9, [500_000_000, 0]),
        steps(10, [80_000_000, 10_000]),
    ];
    let data = [field(1, &words), field(2, &field(3, &way.concat()))].concat();
    [
        block("OSMHeader", field(1, &field(4, b"OsmSchema-V0.6"))),
        block("OSMData", field(data_field, &data)),
    ]
    .concat()
}

#[test]
fn a_pbf_may_store_locations_on_ways_and_unreadable_osm_files_report_the_cause() {
    let scratch = Scratch::new();
    scratch.write("a.osm.pbf", pbf(1));
    assert_eq!(scratch.json("inspect a.osm.pbf")["length_m"], 71.7);
    scratch.write("a.osm.pbf", pbf(6));
    scratch.refuses("inspect a.osm.pbf", &["lz4", "osmium cat"]);
    scratch.write(
        "a.osm",
        OSM.replace("</osm>", "<remark>runtime error: Query ran out of memory</remark></osm>"),
    );
    scratch.refuses("inspect a.osm", &["partial", "Query ran out of memory"]);
}

#[cfg(target_os = "linux")]
#[test]
fn a_grid_too_fine_for_the_memory_is_refused() {
    let scratch = Scratch::new();
    let way = |id: u32| {
        format!(
            r#"<way><nd ref="{id}1" lat="50.{id}" lon="8"/><nd ref="{id}2" lat="50.{id}" lon="10"/><tag k="highway" v="primary"/></way>"#
        )
    };
    scratch.write("a.osm", format!("<osm>{}</osm>", (1..9).map(way).collect::<String>()));
    let message =
        scratch.refusal_in_two_gigabytes("plan --roads a.osm -o a.gpx --set grid.spacing_m=0.1");
    assert!(message.contains("memory") && message.contains("grid.spacing_m"), "{message}");
}
