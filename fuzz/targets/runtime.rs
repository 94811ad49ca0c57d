//! Fuzzes the runtime as the C library and the npm package build it, on the conformance cases.

#![no_main]

#[path = "../../src/fuzzing/damage.rs"]
mod damage;

use std::sync::LazyLock;

use runtime::{Engine, LevelQuery, Place, Scan, Step};

macro_rules! case {
    ($name:literal) => {
        Case::new(
            include_bytes!(concat!("../../schemas/conformance/", $name, "/map.radiomap")),
            include_str!(concat!("../../schemas/conformance/", $name, "/scans.csv")),
        )
    };
}

struct Case {
    entries: damage::Entries,
    scan: Scan,
}

impl Case {
    fn new(map: &[u8], scans: &str) -> Self {
        let mut scan = Scan::new();
        for line in scans.lines().skip(1).take(12) {
            let cells: Vec<&str> = line.split(',').collect();
            scan = scan.heard(cells[3], cells[4], cells[5].parse().ok()).ranged_m(9.0, None);
        }
        Self { entries: damage::entries_of(map), scan }
    }
}

static CASES: LazyLock<[Case; 3]> =
    LazyLock::new(|| [case!("clinic"), case!("compact-town"), case!("office")]);

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let case = &CASES[damage::choice(bytes) % CASES.len()];
    let Ok(engine) = Engine::from_bytes(damage::damaged(&case.entries, bytes)) else { return };
    if let Ok(mut trip) = engine.start_trip("tracker") {
        for time_ms in [0, 2_000] {
            _ = trip.step(Step { time_ms, ..Step::default() });
            _ = trip.locate(&case.scan.clone().at_ms(time_ms + 500)).map(|fix| trip.room_of(&fix));
        }
    }
    // Predicting is slow, so only some inputs do it.
    if let Some(fix) = engine.locate(&case.scan).ok().filter(|_| bytes.len() % 12 == 1) {
        let (place, floor) = (Place::Xy(fix.xy_m.0, fix.xy_m.1), fix.floor);
        _ = engine.predict(&LevelQuery {
            place,
            floor,
            radio: None,
            operator: None,
            emitter: None,
        });
    }
});
