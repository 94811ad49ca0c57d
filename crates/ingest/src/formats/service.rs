//! Parses what clients send to a location service: geolocate requests and submitted reports.

use std::collections::BTreeSet;

use runtime::frame::Degrees;
use runtime::geolocate::Request;
use runtime::settings::IngestSettings;
use runtime::survey::{Emitter, Ranging, Step, is_cellular, radio_name};
use runtime::text::hex;
use rustc_hash::FxHashSet;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::geosubmit::{LISTS, OPT_OUTS, number_at, place_of, position_of, sightings, time_of};
use crate::log::Account;
use crate::sighting::{Identity, Interpreter, NetworkList, Sighting, opts_out};
use crate::text::Clock;

/// The maximum number of emitters in one request or report. A scan in a mall has several hundred.
const MAX_EMITTERS: usize = 2_000;
const MAX_STEPS: usize = 1_000;
/// The maximum number of reports in one submission. NeoStumbler sends up to 950.
const MAX_REPORTS: usize = 10_000;
const MAX_REPORT_BYTES: usize = 1 << 20;
/// How far ahead a client's clock may be. A wrong time zone can cause up to this much.
const MAX_CLOCK_LEAD_MS: i64 = 86_400_000;

/// The reason why a request body is rejected.
pub enum RequestError {
    Malformed(&'static str),
    LimitExceeded(String),
}

/// Reads a geolocate request, without its unusable readings and the networks that opt out.
/// Its time and steps are read only if it `is_of_trip`.
pub fn read_request(body: &[u8], is_of_trip: bool) -> Result<Request, RequestError> {
    let request = if body.trim_ascii().is_empty() { json!({}) } else { parse_report(body)? };
    let (mut interpreter, mut account) = (Interpreter::default(), Account::default());
    let mut readings = Vec::new();
    for (entry, mut seen) in sightings(&request).filter(|(_, seen)| !opts_out(seen.name)) {
        if let range_m @ Some(_) = number_at(entry, &["rangeM"]) {
            seen.ranging = Ranging::new(range_m, number_at(entry, &["rangeSdM"]), None);
        }
        readings.extend(interpreter.reading(&seen, &mut account));
    }
    let scan = Request { readings, emitters: interpreter.emitters, ..Request::default() };
    if !is_of_trip {
        return Ok(scan);
    }
    let mut clock = Clock::new(&IngestSettings::default()).expect("UTC is a zone");
    let mut steps = Vec::new();
    for step in request["steps"].as_array().into_iter().flatten() {
        let problem = RequestError::Malformed("each step needs a Unix `timestamp` and a `heading`");
        steps.push(read_step(step, &mut clock).ok_or(problem)?);
    }
    let time_ms = time_of(&request, &mut clock)
        .map_err(|_| RequestError::Malformed("`timestamp` must be a Unix time or in ISO 8601"))?;
    Ok(Request { time_ms, steps, ..scan })
}

fn read_step(step: &Value, clock: &mut Clock) -> Option<Step> {
    let (time_ms, number) = (time_of(step, clock).ok()??, |key| number_at(step, &[key]));
    Step::new(time_ms, number("heading")?, number("lengthM"), number("bounce"))
}

fn parse_report(text: &[u8]) -> Result<Value, RequestError> {
    if text.len() > MAX_REPORT_BYTES {
        return Err(RequestError::LimitExceeded(format!(
            "{} MiB a report",
            MAX_REPORT_BYTES >> 20
        )));
    }
    let report = serde_json::from_slice(text).ok().filter(Value::is_object);
    let report = report.ok_or(RequestError::Malformed("a JSON object was expected"))?;
    let mut emitters = 0;
    for list in LISTS.iter().map(|key| &report[key]).filter(|list| !list.is_null()) {
        let entries = list.as_array().filter(|entries| entries.iter().all(Value::is_object));
        emitters +=
            entries.ok_or(RequestError::Malformed("emitters must be a list of objects"))?.len();
    }
    if emitters > MAX_EMITTERS {
        return Err(RequestError::LimitExceeded(format!("{MAX_EMITTERS} emitters a scan")));
    }
    if report["steps"].as_array().is_some_and(|steps| steps.len() > MAX_STEPS) {
        return Err(RequestError::LimitExceeded(format!("{MAX_STEPS} steps a request")));
    }
    Ok(report)
}

#[derive(Deserialize)]
struct Items<T> {
    items: Vec<T>,
}

/// Submitted reports, rebuilt from only the fields that radiomap reads. This discards network and
/// user names, and anything that could make a refresh fail.
pub struct Submission {
    /// The usable reports, one per line, and then the opt-outs. It is empty if there are neither.
    pub log: Vec<u8>,
    /// The number of reports without a usable position or emitter, or in an excluded area.
    pub dropped: usize,
    /// A hash of the usable reports with the client's times, so a retried upload has the same name.
    pub name: String,
}

/// The server's lookups that decide which parts of a report are kept.
pub struct ServerLookups<'a> {
    pub is_excluded: &'a dyn Fn(Degrees) -> bool,
    pub listed: &'a NetworkList,
    /// Returns the radio that the map records for the cell with this identity.
    pub radio_in_map: &'a dyn Fn(&str) -> Option<&'static str>,
}

impl Submission {
    /// Parses a submission in the newer or older layout. A report without a time gets `now_ms`.
    pub fn read(
        body: &[u8],
        now_ms: i64,
        lookups: &ServerLookups<'_>,
    ) -> Result<Self, RequestError> {
        let malformed =
            |_| RequestError::Malformed("a JSON object with a list `items` was expected");
        // Counting allocates no memory, and only one report at a time is parsed into a tree.
        let counted: Items<IgnoredAny> = serde_json::from_slice(body).map_err(malformed)?;
        if counted.items.len() > MAX_REPORTS {
            return Err(RequestError::LimitExceeded(format!("{MAX_REPORTS} reports a submission")));
        }
        let Items::<&RawValue> { items } = serde_json::from_slice(body).map_err(malformed)?;
        let mut clock = Clock::new(&IngestSettings::default()).expect("UTC is a zone");
        let (mut opted_out, mut times_ms) = (FxHashSet::default(), Vec::new());
        for item in &items {
            let report = parse_report(item.get().as_bytes())?;
            for (_, seen) in sightings(&report) {
                let is_unwanted = |device: &Emitter| {
                    let listed = lookups.listed;
                    opts_out(seen.name) || listed.has_name(seen.name) || listed.has_emitter(device)
                };
                opted_out.extend(device_of(&seen).filter(is_unwanted));
            }
            times_ms.push(time_of(&report, &mut clock).ok().flatten());
        }
        // Future times would fail the gate of every refresh, so they are shifted back by one
        // offset.
        let is_ahead = |time_ms: i64| time_ms > now_ms + MAX_CLOCK_LEAD_MS;
        let lead_ms = times_ms.iter().flatten().max().map_or(0, |last_ms| last_ms - now_ms);

        let (mut log, mut dropped, mut digest) = (Vec::new(), 0, Sha256::new());
        for (item, given_ms) in items.iter().zip(times_ms) {
            let report = parse_report(item.get().as_bytes())?;
            let Some(mut report) = rewritten(&report, &opted_out, lookups).map(Value::from) else {
                dropped += 1;
                continue;
            };
            digest.update(format!("{report} {given_ms:?}"));
            let time_ms =
                given_ms.map_or(now_ms, |ms| if is_ahead(ms) { ms - lead_ms } else { ms });
            report["timestamp"] = time_ms.into();
            log.extend(format!("{report}\n").bytes());
        }
        if !opted_out.is_empty() {
            let keys: BTreeSet<_> =
                opted_out.iter().map(|name| format!("{:016x}", name.key())).collect();
            let line = format!("{}\n", json!({OPT_OUTS: keys}));
            digest.update(&line);
            log.extend(line.bytes());
        }
        Ok(Self { log, dropped, name: hex(&digest.finalize()[..12]) })
    }
}

fn device_of(seen: &Sighting<'_>) -> Option<Emitter> {
    let Identity::Address(address) = seen.identity else { return None };
    Some(Emitter::new(seen.radio, address))
}

/// Rebuilds a report in the layout of `/v2/geosubmit`, without its time. Returns `None` if it has
/// no usable position or emitter.
fn rewritten(
    report: &Value,
    opted_out: &FxHashSet<Emitter>,
    lookups: &ServerLookups<'_>,
) -> Option<Map<String, Value>> {
    let position = position_of(report);
    let at = place_of(position).ok()?.coordinates.degrees();
    let at = at.filter(|&at| at.is_on_earth() && !(lookups.is_excluded)(at))?;
    let others = ["accuracy", "altitude", "age"].map(|key| (key, number_at(position, &[key])));
    let degrees = [("latitude", Some(at.lat)), ("longitude", Some(at.lon))];
    let mut kept = Map::new();
    let (mut interpreter, mut account) = (Interpreter::default(), Account::default());
    for (original, seen) in sightings(report) {
        let Some(seen) = with_resolved_radio(seen, lookups) else { continue };
        let is_usable = interpreter.reading(&seen, &mut account).is_ok();
        if is_usable && device_of(&seen).is_none_or(|device| !opted_out.contains(&device)) {
            let (list, entry) = entry_of(&seen, number_at(original, &["age"]));
            kept.entry(list).or_insert(json!([])).as_array_mut()?.push(entry);
        }
    }
    if kept.is_empty() {
        return None;
    }
    kept.insert("position".to_owned(), numbers(degrees.into_iter().chain(others)));
    Some(kept)
}

/// Resolves a cell's radio. Geoclue 2.6 labels every cell `gsm`, so the map's radio is preferred. A
/// cell that is not in the map and whose id is too long for GSM may be 3G or 4G, and is dropped.
fn with_resolved_radio<'a>(
    seen: Sighting<'a>,
    lookups: &ServerLookups<'_>,
) -> Option<Sighting<'a>> {
    let radio = radio_name(seen.radio);
    match seen.identity {
        Identity::Cell(cell) if radio == "gsm" || !is_cellular(&radio) => {
            let is_gsm = radio == "gsm" && cell.id.is_none_or(|id| id <= f64::from(u16::MAX));
            let radio = (lookups.radio_in_map)(&cell.label()).or(is_gsm.then_some("gsm"))?;
            Some(Sighting { radio, ..seen })
        }
        _ => Some(seen),
    }
}

/// Returns the key of the list that a sighting belongs in, and its JSON entry.
fn entry_of(seen: &Sighting<'_>, age_ms: Option<f64>) -> (&'static str, Value) {
    let common = [("signalStrength", seen.level.dbm), ("asu", seen.level.asu), ("age", age_ms)];
    let Identity::Cell(cell) = seen.identity else {
        let mut entry = numbers(common);
        entry["macAddress"] = device_of(seen).map(|device| device.id).into();
        return (if seen.radio == "wifi" { "wifiAccessPoints" } else { "bluetoothBeacons" }, entry);
    };
    let cell_fields = [
        ("mobileCountryCode", cell.mcc),
        ("mobileNetworkCode", cell.mnc),
        ("locationAreaCode", cell.area),
        ("cellId", cell.id),
        ("primaryScramblingCode", seen.code),
        ("arfcn", seen.channel),
        ("serving", seen.serving.then_some(1.0)),
    ];
    let mut entry = numbers(cell_fields.into_iter().chain(common));
    entry["radioType"] = radio_name(seen.radio).into();
    ("cellTowers", entry)
}

/// Builds a JSON object from the pairs that have a value. Integers are written without a fraction.
fn numbers<'a>(pairs: impl IntoIterator<Item = (&'a str, Option<f64>)>) -> Value {
    let to_json = |number: f64| match number as i64 {
        whole if whole as f64 == number => Value::from(whole),
        _ => Value::from(number),
    };
    pairs.into_iter().filter_map(|(key, number)| Some((key, to_json(number?)))).collect()
}
