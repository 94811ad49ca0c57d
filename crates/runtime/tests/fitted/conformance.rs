//! Runs the cases of `schemas/conformance`, which `docs/embedding.md` describes.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use radiomap_runtime::{Engine, LevelQuery, Place, Reading, Scan, Step};

/// The cells of one row that are not empty. No cell of these files is quoted.
struct Row(BTreeMap<String, String>);

impl Row {
    fn text(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    fn number(&self, name: &str) -> Option<f64> {
        self.text(name).map(|text| text.parse().unwrap())
    }

    fn time_ms(&self) -> i64 {
        self.0["time"].parse::<jiff::Timestamp>().unwrap().as_millisecond()
    }
}

fn rows(path: PathBuf) -> Vec<Row> {
    let text = fs::read_to_string(path).unwrap_or_default();
    let header = text.lines().next().unwrap_or("");
    let row = |line: &str| {
        let cells = header.split(',').zip(line.split(',')).filter(|cell| !cell.1.is_empty());
        Row(cells.map(|(name, cell)| (name.to_owned(), cell.to_owned())).collect())
    };
    text.lines().skip(1).map(row).collect()
}

fn cases() -> Vec<(PathBuf, Engine)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../schemas/conformance");
    let open = |case: PathBuf| {
        let map = case.join("map.radiomap");
        let engine = match fs::read(&map) {
            Ok(bytes) => Engine::from_bytes(bytes),
            Err(_) => Engine::from_atlas(move |name| File::open(map.join(name)), 1),
        };
        (case, engine.unwrap())
    };
    let cases: Vec<_> = root.read_dir().unwrap().map(|entry| open(entry.unwrap().path())).collect();
    assert_eq!(cases.len(), 6);
    cases
}

fn scan_of(rows: &[Row]) -> Scan {
    let mut scan = Scan::new().at_ms(rows[0].time_ms());
    for row in rows.iter().filter(|row| row.text("emitter").is_some()) {
        scan = scan.with_reading(Reading {
            radio: &row.0["radio"],
            emitter: &row.0["emitter"],
            rss_dbm: row.number("rss"),
            is_serving: row.number("serving") == Some(1.0),
            age_ms: row.number("age_ms").unwrap(),
            range_m: row.number("range_m"),
            ..Reading::default()
        });
    }
    if rows[0].number("complete") == Some(1.0) { scan } else { scan.partial() }
}

#[test]
fn the_fixes_are_the_commands() {
    for (case, engine) in cases() {
        let (scans, steps) = (rows(case.join("scans.csv")), rows(case.join("steps.csv")));
        for locator in ["posterior", "tracker"] {
            let mut expected = rows(case.join(format!("{locator}.csv"))).into_iter();
            for trip_rows in scans.chunk_by(|a, b| a.0["trip"] == b.0["trip"]) {
                let mut trip = engine.start_trip(locator).unwrap();
                let is_of_trip = |step: &&Row| step.0["trip"] == trip_rows[0].0["trip"];
                let mut steps = steps.iter().filter(is_of_trip).peekable();
                for scan in trip_rows.chunk_by(|a, b| a.0["scan"] == b.0["scan"]) {
                    while let Some(step) = steps.next_if(|it| it.time_ms() <= scan[0].time_ms()) {
                        let (time_ms, heading_deg) =
                            (step.time_ms(), step.number("heading").unwrap());
                        _ = trip.step(Step { time_ms, heading_deg, ..Step::default() });
                    }
                    let (fix, expected) = (trip.locate(&scan_of(scan)), expected.next().unwrap());
                    let context = format!("{case:?} {locator} {fix:?} {:?}", expected.0);
                    assert_eq!(fix.is_ok(), expected.text("r68_m").is_some(), "{context}");
                    let Ok(fix) = fix else { continue };
                    let (lat, lon) = fix.lat_lon.unwrap_or_default();
                    let found = [("lat", lat), ("lon", lon), ("x", fix.xy_m.0), ("y", fix.xy_m.1)];
                    for (name, found) in
                        found.into_iter().chain([("r68_m", fix.r68_m), ("r95_m", fix.r95_m)])
                    {
                        let limit = if matches!(name, "lat" | "lon") { 6e-7 } else { 0.07 };
                        let error = expected.number(name).map_or(0.0, |value| value - found);
                        assert!(error.abs() < limit, "{context}");
                    }
                    assert_eq!(fix.floor.map(f64::from), expected.number("floor"), "{context}");
                    assert_eq!(trip.room_of(&fix), expected.text("room"), "{context}");
                }
            }
            assert!(expected.next().is_none());
        }
    }
}

#[test]
fn the_levels_are_the_commands() {
    for (case, engine) in cases() {
        for (point, expected) in
            rows(case.join("points.csv")).iter().zip(rows(case.join("levels.csv")))
        {
            let pair = |a, b| point.number(a).zip(point.number(b));
            let in_degrees = pair("lat", "lon").map(|(lat, lon)| Place::LatLon(lat, lon));
            let query = LevelQuery {
                place: in_degrees.or(pair("x", "y").map(|(x, y)| Place::Xy(x, y))).unwrap(),
                floor: point.number("floor").map(|floor| floor as i32),
                radio: point.text("radio"),
                operator: None,
                emitter: point.text("emitter"),
            };
            let level = engine.predict(&query).unwrap();
            assert_eq!(level.is_some(), expected.text("rss").is_some(), "{case:?} {query:?}");
            let Some(level) = level else { continue };
            assert_eq!(level.emitter, expected.0["emitter"]);
            for (name, found) in
                [("rss", level.rss_dbm), ("rss_sd", level.rss_sd_db), ("p_heard", level.p_heard)]
            {
                assert!(
                    (found - expected.number(name).unwrap()).abs() < 0.02,
                    "{case:?} {query:?}"
                );
            }
        }
    }
}
