//! Times the library as a server uses it, and prints seconds as JSON: `time_trips MAP LOG...`
//!
//! Each log is one trip, in a survey CSV with the columns scan, radio, emitter, rss and serving.

use std::collections::BTreeMap;
use std::error::Error;
use std::time::Instant;

use radiomap::{Engine, Scan};

const LOCATOR: &str = "tracker";

#[derive(serde::Deserialize)]
struct Row {
    scan: i64,
    radio: String,
    emitter: String,
    rss: Option<f64>,
    serving: Option<u8>,
}

fn read_trip(path: &str) -> Result<Vec<Scan>, csv::Error> {
    let mut scans = BTreeMap::new();
    for row in csv::Reader::from_path(path)?.deserialize() {
        let row: Row = row?;
        let scan = scans.remove(&row.scan).unwrap_or(Scan::new().at_ms(1_000 * row.scan));
        let scan = match row.serving {
            _ if row.emitter.is_empty() => scan,
            Some(1) => scan.served_by(&row.radio, &row.emitter, row.rss),
            _ => scan.heard(&row.radio, &row.emitter, row.rss),
        };
        scans.insert(row.scan, scan);
    }
    Ok(scans.into_values().collect())
}

fn seconds<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    (work(), start.elapsed().as_secs_f64())
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let (map, logs) = args.split_first().ok_or("usage: time_trips MAP LOG...")?;
    let (engine, open_s) = seconds(|| Engine::open(map, [LOCATOR]));
    let engine = engine?;
    let (mut start_s, mut scan_s) = (Vec::new(), Vec::new());
    for log in logs {
        let scans = read_trip(log)?;
        let (trip, started_s) = seconds(|| engine.start_trip(LOCATOR));
        let mut trip = trip?;
        let (fixes, located_s) =
            seconds(|| scans.iter().flat_map(|scan| trip.locate(scan)).count());
        if fixes == 0 {
            return Err(format!("{log} gave no fix").into());
        }
        start_s.push(started_s);
        scan_s.push(located_s / scans.len() as f64);
    }
    println!("{}", serde_json::json!({"open_s": open_s, "start_s": start_s, "scan_s": scan_s}));
    Ok(())
}
