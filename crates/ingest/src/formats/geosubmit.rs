//! Reads the JSON of Mozilla's and Google's location services: geosubmit as NeoStumbler and Tower
//! Collector write it, the older `/v1/submit` of Geoclue, and geolocate requests.
//!
//! Submitted reports are partial scans: NeoStumbler distributes one scan's emitters among the fixes
//! nearest in time, and Tower Collector lists only cells with a full identity. A geolocate request
//! is a complete scan.

use std::path::Path;

use runtime::error::{Error, Result};
use serde_json::Value;

use super::json_cutter::{Cut, Cutter, MAX_NESTING, MAX_REPORT_BYTES};
use crate::collector::{Collector, Moment};
use crate::log::Place;
use crate::reason::{self, Reason};
use crate::sighting::{CellNumbers, Dialect, Identity, Level, Sighting, opts_out};
use crate::stream::{self, Stream};
use crate::text::Clock;
use crate::text::number::{self, Unreadable};

/// The keys of the lists of access points, beacons and cells: first the newer, then the older.
pub(super) const LISTS: [&str; 6] =
    ["wifiAccessPoints", "bluetoothBeacons", "cellTowers", "wifi", "blue", "cell"];

/// The key under which the server lists the emitters that have opted out, as hashes.
pub(super) const OPT_OUTS: &str = "optOuts";

const REPORT_LISTS: [&str; 7] =
    [LISTS[0], LISTS[1], LISTS[2], LISTS[3], LISTS[4], LISTS[5], OPT_OUTS];

pub(super) fn recognise(head: &str) -> bool {
    let has = |key: &str| head.contains(&format!("\"{key}\""));
    let is_older = LISTS[3..].iter().any(|key| has(key)) && (has("key") || has("cid"));
    let is_comment = |line: &&str| line.is_empty() || line.starts_with(['#', '/', '`']);
    let first = head.lines().map(str::trim).find(|line| !is_comment(line));
    first.is_some_and(|line| line.starts_with(['{', '[']))
        && (has("items") || has(OPT_OUTS) || is_older || LISTS[..3].iter().any(|key| has(key)))
}

/// Reads all reports into `log`, and returns the name of the format.
pub(super) fn read(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<&'static str> {
    log.clock.use_utc();
    log.expect_recent_times();
    let (mut cutter, mut format) = (Cutter::new(&REPORT_LISTS), None);
    let (mut line, mut report_line, rows_before) = (1, 1, log.account.rows);
    let is_whole = stream::for_each_chunk(stream::decoded(stream), |chunk| {
        for &byte in chunk {
            line += u32::from(byte == b'\n' && line < u32::MAX);
            match cutter.feed(byte) {
                Some(Cut::Complete) => match parse(&cutter.report) {
                    Ok(report) => {
                        let report_format = read_report(&report, report_line, log);
                        format = format.or(report_format);
                    }
                    Err(_) => log.reject(report_line, reason::BAD_RECORD),
                },
                Some(Cut::Truncated) => log.reject(report_line, reason::BAD_RECORD),
                None if cutter.exceeds_limits() => {
                    let megabytes = MAX_REPORT_BYTES >> 20;
                    return Err(std::io::Error::other(format!(
                        "it exceeds the limit of {MAX_NESTING} levels of nesting or \
                         {megabytes} MiB per report"
                    )));
                }
                None => {}
            }
            if cutter.is_in_report() && cutter.report.len() == 1 {
                report_line = line;
            }
        }
        Ok(())
    });
    if !is_whole.map_err(|error| Error::at_line(path, line.into(), error))? || cutter.is_open() {
        log.note_cut_off();
    }
    if cutter.has_partial_report() {
        log.reject(report_line, reason::BAD_RECORD);
    } else if log.account.rows == rows_before {
        log.account.warnings.push("it holds no reports under `items`".to_owned());
    }
    Ok(format.unwrap_or("geosubmit"))
}

/// Parses a report. `NaN` and `Infinity`, which Python writes but JSON forbids, become null.
fn parse(report: &[u8]) -> serde_json::Result<Value> {
    serde_json::from_slice(report).or_else(|_| {
        let without = |text: String, word| text.replace(word, "null");
        let text = String::from_utf8_lossy(report).into_owned();
        serde_json::from_str(&["NaN", "-Infinity", "Infinity"].into_iter().fold(text, without))
    })
}

/// Returns the number under the first of `keys` that has one. Some writers quote their numbers.
pub(super) fn number_at(object: &Value, keys: &[&str]) -> Option<f64> {
    let number = |value: &Value| value.as_f64().or_else(|| number::optional(value.as_str()?));
    keys.iter().find_map(|key| number(&object[key]))
}

fn text_at<'a>(object: &'a Value, keys: &[&str]) -> &'a str {
    keys.iter().find_map(|key| object[key].as_str()).unwrap_or("").trim()
}

/// Reads one report and returns the name of its format, or `None` if the object is not a report.
fn read_report(report: &Value, line: u32, log: &mut Collector) -> Option<&'static str> {
    if let Some(keys) = report[OPT_OUTS].as_array() {
        let keys = keys.iter().filter_map(|key| u64::from_str_radix(key.as_str()?, 16).ok());
        log.opted_out_keys.extend(keys);
        log.reject(line, reason::OPTED_OUT);
        return None;
    }
    let position = position_of(report);
    let has_list = |keys: &[&str]| keys.iter().any(|key| report[key].is_array());
    let is_submitted = ["position", "latitude", "lat"].iter().any(|key| report.get(key).is_some());
    if !is_submitted && !has_list(&LISTS) {
        if report["items"].as_array().is_none_or(|items| !items.is_empty()) {
            log.reject(line, reason::NO_REPORT);
        }
        return None;
    }
    let (time_ms, place) = (time_of(report, &mut log.clock), place_of(position));
    let scan = log.next_scan_label();
    let moment =
        Moment { trip: "", device: "", scan: &scan, time_ms, place, complete: !is_submitted };
    let rows_before = log.account.rows;
    for (_, seen) in sightings(report) {
        log.add(line, &moment, Ok(Some(seen)));
    }
    if log.account.rows == rows_before {
        log.add(line, &moment, Ok(None));
    }
    Some(match is_submitted {
        false => "geolocate",
        true if has_list(&LISTS[3..]) => "mozilla-submit",
        true => "geosubmit",
    })
}

/// Returns the object that holds the position. In the older layouts, that is the report itself.
pub(super) fn position_of(report: &Value) -> &Value {
    if report["position"].is_object() { &report["position"] } else { report }
}

pub(super) fn place_of(position: &Value) -> Result<Place, Reason> {
    let number = |keys| number_at(position, keys);
    Place::in_degrees(number(&["latitude", "lat"]), number(&["longitude", "lon"]))?
        .with_accuracy(number(&["accuracy"]))
        .unless_from_network(text_at(position, &["source", "provider"]))?
        .unless_in_flight(number(&["altitude"]))
}

pub(super) fn time_of(report: &Value, clock: &mut Clock) -> Result<Option<i64>, Unreadable> {
    let count = report["timestamp"].as_number().map(ToString::to_string);
    clock.parse(count.as_deref().unwrap_or(text_at(report, &["timestamp", "time"])))
}

/// Returns each entry of a report's emitter lists, with the sighting parsed from it.
pub(super) fn sightings(report: &Value) -> impl Iterator<Item = (&Value, Sighting<'_>)> {
    let position_age_ms = number_at(position_of(report), &["age"]);
    let radios = [Some("wifi"), Some("ble"), None].into_iter().cycle();
    LISTS.iter().zip(radios).flat_map(move |(key, radio)| {
        report[key].as_array().into_iter().flatten().map(move |entry| {
            let seen = radio.map_or_else(|| cell(entry, report), |radio| device(entry, radio));
            (entry, seen.aged(position_age_ms, number_at(entry, &["age"])))
        })
    })
}

fn level(entry: &Value) -> Level {
    let (dbm, asu) = (number_at(entry, &["signalStrength", "signal"]), number_at(entry, &["asu"]));
    Level { dbm, asu, percent: None, dialect: Dialect::Mozilla }
}

fn device<'a>(entry: &'a Value, radio: &'static str) -> Sighting<'a> {
    // Clients spell the key of the name in several ways, so every text value is checked.
    let values = entry.as_object().into_iter().flat_map(|object| object.values());
    let mut names = values.filter_map(Value::as_str);
    let name = names.find(|name| opts_out(name)).unwrap_or(text_at(entry, &["ssid", "name"]));
    Sighting::of_address(radio, text_at(entry, &["macAddress", "key"]), name, level(entry))
}

fn cell<'a>(entry: &'a Value, report: &'a Value) -> Sighting<'a> {
    const RADIO: &[&str] = &["radioType", "radio"];
    let number = |keys| number_at(entry, keys);
    let entry_radio = Some(text_at(entry, RADIO)).filter(|radio| !radio.is_empty());
    let numbers = CellNumbers {
        mcc: number(&["mobileCountryCode", "mobileCountryCodeStr", "mcc"]),
        mnc: number(&["mobileNetworkCode", "mobileNetworkCodeStr", "mnc"]),
        area: number(&["locationAreaCode", "lac"]),
        id: number(&["newRadioCellId", "cellId", "cid"]),
    };
    let is_nr = entry["newRadioCellId"].is_number();
    Sighting {
        radio: entry_radio.unwrap_or(if is_nr { "nr" } else { text_at(report, RADIO) }),
        identity: Identity::Cell(numbers),
        code: number(&["primaryScramblingCode", "psc"]),
        channel: number(&["arfcn"]),
        ranging: runtime::survey::Ranging::new(None, None, number(&["timingAdvance", "ta"])),
        level: level(entry),
        serving: number(&["serving"]) == Some(1.0) || entry["serving"] == true,
        ..Sighting::default()
    }
}
