//! Tests of reading a map from bytes.

use std::io::Cursor;
use std::path::Path;

use fixtures::street;
use radiomap_runtime::bundle::{self, MapFile};
use radiomap_runtime::map::Layer;
use radiomap_runtime::{Engine, Scan};

#[test]
fn a_map_is_unchanged_by_writing_and_reading() {
    let map = street();
    let file = MapFile::open(Path::new("map"), Cursor::new(bundle::to_bytes(&map))).unwrap();
    assert!(file.read_with_record(Layer::ALL).unwrap() == map);
}

#[test]
fn an_engine_from_bytes_has_only_the_built_in_locators() {
    let engine = Engine::from_bytes(bundle::to_bytes(&street())).unwrap();
    let beside_ap_4 = Scan::new().heard("wifi", "ap004", -57.0).heard("wifi", "ap003", -76.0);
    let scan = beside_ap_4.heard("wifi", "ap005", -76.0).partial();
    let fix = engine.start_trip("tracker").unwrap().locate(&scan).unwrap();
    assert!((fix.xy_m.0 - 200.0).abs() < 10.0, "{fix:?}");
    assert!(engine.start_trip("knn").is_err());
}
