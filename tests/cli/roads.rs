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
fn scans_far_from_the_roads_get_points_of_their_own_and_are_counted() {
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
fn roads_elsewhere_or_cut_off_are_refused() {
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
    assert_eq!(scratch.json("inspect street.geojson")["length_m"], 717.0);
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
