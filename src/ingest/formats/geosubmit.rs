//! Geosubmit v2 JSON, as NeoStumbler, Tower Collector and Ichnaea's clients write it.
//!
//! Reports are cut out of the stream one by one, so a bad or cut-off one costs only itself.

use std::path::Path;

use serde_json::Value;

use crate::error::{Error, Result};
use crate::ingest::cell::{Cell, CellNamer};
use crate::ingest::collector::{Collector, Heard, Moment};
use crate::ingest::log::Place;
use crate::ingest::reason;
use crate::ingest::text::number;
use crate::support::stream::{self, Stream};

const MAX_NESTING: usize = 32;
const MAX_REPORT_BYTES: usize = 4 << 20;

pub(super) fn recognise(head: &str) -> bool {
    let marks = ["\"items\"", "\"wifiAccessPoints\"", "\"cellTowers\"", "\"bluetoothBeacons\""];
    head.trim_start().starts_with(['{', '[']) && marks.iter().any(|mark| head.contains(mark))
}

/// Finds the objects in the outermost array, or in one that is a member of the outermost object.
#[derive(Default)]
struct Cutter {
    brackets: Vec<u8>,
    in_string: bool,
    is_escaped: bool,
    /// The depth at which the report being gathered began.
    report_depth: Option<usize>,
    report: Vec<u8>,
}

impl Cutter {
    /// Whether `report` is whole after this byte.
    fn feed(&mut self, byte: u8) -> bool {
        let is_syntax = !self.in_string;
        // No string holds a line break, so a lost quote cannot swallow the lines after it.
        self.in_string = if is_syntax {
            byte == b'"'
        } else {
            byte != b'\n' && (byte != b'"' || self.is_escaped)
        };
        self.is_escaped = !is_syntax && byte == b'\\' && !self.is_escaped;
        if is_syntax && byte == b'{' && matches!(self.brackets[..], [b'['] | [b'{', b'[']) {
            self.report_depth = Some(self.brackets.len());
            self.report.clear();
        }
        if self.report_depth.is_some() {
            self.report.push(byte);
        }
        match byte {
            b'{' | b'[' if is_syntax => self.brackets.push(byte),
            b'}' | b']' if is_syntax => drop(self.brackets.pop()),
            _ => return false,
        }
        self.report_depth.take_if(|depth| *depth == self.brackets.len()).is_some()
    }
}

pub(super) fn read(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<()> {
    let (mut cutter, mut namer) = (Cutter::default(), CellNamer::default());
    let (mut line, mut report_line, mut reports) = (1, 1, 0);
    let is_whole = stream::for_each_chunk(stream::valid_utf8(stream), |chunk| {
        for &byte in chunk {
            line += u32::from(byte == b'\n' && line < u32::MAX);
            report_line = if cutter.report_depth.is_none() { line } else { report_line };
            if cutter.feed(byte) {
                reports += 1;
                match serde_json::from_slice(&cutter.report) {
                    Ok(report) => read_report(&report, report_line, &mut namer, log),
                    Err(_) => log.reject(report_line, reason::BAD_RECORD),
                }
            } else if cutter.brackets.len() > MAX_NESTING || cutter.report.len() > MAX_REPORT_BYTES
            {
                let limits = format!(
                    "{MAX_NESTING} levels of nesting or {} MiB a report",
                    MAX_REPORT_BYTES >> 20
                );
                return Err(std::io::Error::other(format!("it passes the limit of {limits}")));
            }
        }
        Ok(())
    });
    if !is_whole.map_err(|error| Error::at_line(path, line.into(), error))?
        || !cutter.brackets.is_empty()
    {
        log.note_cut_off();
    }
    if cutter.report_depth.is_some() {
        log.reject(report_line, reason::BAD_RECORD);
    } else if reports == 0 {
        log.account.warnings.push("it holds no reports under `items`".to_owned());
    }
    Ok(())
}

/// Some writers put numbers in quotes.
fn number_at(object: &Value, key: &str) -> Option<f64> {
    object[key].as_f64().or_else(|| number::optional(object[key].as_str()?))
}

fn text_at<'a>(object: &'a Value, key: &str) -> &'a str {
    object[key].as_str().unwrap_or("").trim()
}

fn read_report(report: &Value, line: u32, namer: &mut CellNamer, log: &mut Collector) {
    let position = &report["position"];
    let time = report["timestamp"]
        .as_number()
        .map_or_else(|| text_at(report, "timestamp").to_owned(), ToString::to_string);
    let (time_ms, scan) = (log.clock.parse(&time), log.next_scan_label());
    let place =
        Place::in_degrees(number_at(position, "latitude"), number_at(position, "longitude"));
    let place = place.map(|place| place.with_accuracy(number_at(position, "accuracy")));
    let moment = Moment { trip: "", device: "", scan: &scan, time_ms, place, complete: true };
    let list = |key: &str| report[key].as_array().into_iter().flatten();
    let rows_before = log.account.rows;
    for (key, radio) in [("wifiAccessPoints", "wifi"), ("bluetoothBeacons", "ble")] {
        for found in list(key) {
            let heard = Heard::of_address(
                radio,
                text_at(found, "macAddress"),
                text_at(found, "ssid"),
                number_at(found, "signalStrength"),
            );
            log.add(
                line,
                &moment,
                heard.map(|heard| {
                    Some(heard.aged(number_at(position, "age"), number_at(found, "age")))
                }),
            );
        }
    }
    for found in list("cellTowers") {
        let number = |key| number_at(found, key);
        let cell = Cell {
            radio: found["radioType"].as_str().unwrap_or(text_at(report, "radioType")),
            mcc: number("mobileCountryCode").or(number("mobileCountryCodeStr")),
            mnc: number("mobileNetworkCode").or(number("mobileNetworkCodeStr")),
            area: number("locationAreaCode"),
            id: number("cellId"),
            code: number("primaryScramblingCode").or(number("psc")),
            channel: number("arfcn"),
            level_dbm: number("signalStrength"),
            asu: number("asu"),
            serving: number("serving") == Some(1.0) || found["serving"] == true,
        };
        let heard = namer.heard(&cell, log);
        log.add(
            line,
            &moment,
            heard.map(|heard| Some(heard.aged(number_at(position, "age"), number("age")))),
        );
    }
    if log.account.rows == rows_before {
        log.add(line, &moment, Ok(None));
    }
}
