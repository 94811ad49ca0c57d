//! Tests of reading a map from bytes.

use std::io::Cursor;
use std::path::Path;

use fixtures::satellites::{ANCHOR, epoch_at};
use fixtures::street;
use radiomap_runtime::bundle::{self, MapFile};
use radiomap_runtime::map::Layer;
use radiomap_runtime::{Engine, Pseudorange, Scan};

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

#[test]
fn a_live_trip_takes_pseudoranges() {
    let mut map = street();
    map.model.frame.anchor = Some(ANCHOR);
    let engine = Engine::from_bytes(bundle::to_bytes(&map)).unwrap();
    let mut trip = engine.start_trip("tracker").unwrap();
    for second in 0..10 {
        let mut scan = Scan::new().at_ms(1000 * second).partial();
        for measured in epoch_at([420.0, 0.0], second as f64, 70.0, 8).pseudoranges.iter() {
            scan = scan.with_pseudorange(Pseudorange {
                system: 'G',
                number: measured.signal.satellite.number,
                range_m: measured.signal.range_m,
                satellite_ecef_m: measured.sent_from_m.into(),
                satellite_clock_m: measured.clock_m - measured.group_delay_m,
                strength_dbhz: Some(45.0),
            });
        }
        let fix = trip.locate(&scan).unwrap();
        assert!((fix.xy_m.0 - 420.0).abs() < 10.0, "{fix:?}");
    }
}
