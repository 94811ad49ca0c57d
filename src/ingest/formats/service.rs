//! What clients send to a location service: requests for a fix, and submitted reports.

use rustc_hash::FxHashSet;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::value::RawValue;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::geosubmit::{LISTS, number_at, place_of, position_of, sightings, time_of};
use crate::frame::Degrees;
use crate::ingest::log::Account;
use crate::ingest::sighting::{Identity, Interpreter, Sighting, opts_out};
use crate::ingest::text::Clock;
use crate::settings::IngestSettings;
use crate::support::text::hex;
use crate::survey::{Emitter, Emitters, Reading, is_cellular, radio_name};

/// In one request or report. A scan in a mall has several hundred.
const MAX_EMITTERS: usize = 2_000;
/// NeoStumbler sends up to 950.
const MAX_REPORTS: usize = 10_000;
const MAX_REPORT_BYTES: usize = 1 << 20;
/// A clock may be so far ahead through a wrong time zone.
const MAX_CLOCK_LEAD_MS: i64 = 86_400_000;

pub enum Fault {
    Malformed(&'static str),
    PastLimit(String),
}

/// The usable readings of a geolocate request, without the networks that opt out.
pub fn read_request(body: &[u8]) -> Result<(Vec<Reading>, Emitters), Fault> {
    let request = if body.trim_ascii().is_empty() { json!({}) } else { parse_report(body)? };
    let (mut interpreter, mut account) = (Interpreter::default(), Account::default());
    let admitted = sightings(&request).filter(|(_, seen)| !opts_out(seen.name));
    let readings = admitted.filter_map(|(_, seen)| interpreter.reading(&seen, &mut account).ok());
    Ok((readings.collect(), interpreter.emitters))
}

fn parse_report(text: &[u8]) -> Result<Value, Fault> {
    if text.len() > MAX_REPORT_BYTES {
        return Err(Fault::PastLimit(format!("{} MiB a report", MAX_REPORT_BYTES >> 20)));
    }
    let report = serde_json::from_slice(text).ok().filter(Value::is_object);
    let report = report.ok_or(Fault::Malformed("a JSON object was expected"))?;
    let mut emitters = 0;
    for list in LISTS.iter().map(|key| &report[key]).filter(|list| !list.is_null()) {
        let entries = list.as_array().filter(|entries| entries.iter().all(Value::is_object));
        emitters += entries.ok_or(Fault::Malformed("emitters must be a list of objects"))?.len();
    }
    if emitters > MAX_EMITTERS {
        return Err(Fault::PastLimit(format!("{MAX_EMITTERS} emitters a scan")));
    }
    Ok(report)
}

#[derive(Deserialize)]
struct Items<T> {
    items: Vec<T>,
}

/// Submitted reports, written anew from the fields that are read. So no name of a network or of a
/// user is kept, and nothing that could stop a refresh.
pub struct Submission {
    /// One report a line. Empty if none could be used.
    pub log: Vec<u8>,
    /// The reports without a usable position or emitter, or in an excluded place.
    pub dropped: usize,
    /// A hash of the usable reports with the times that the client gave, so a second try has the same.
    pub name: String,
}

/// What the server knows that decides which parts of a report are kept.
pub struct Knowledge<'a> {
    pub is_excluded: &'a dyn Fn(Degrees) -> bool,
    /// The radio under which the map has the cell of this identity.
    pub radio_in_map: &'a dyn Fn(&str) -> Option<&'static str>,
}

impl Submission {
    /// Takes both layouts. A report without a time is given `now_ms`.
    pub fn read(body: &[u8], now_ms: i64, known: &Knowledge<'_>) -> Result<Self, Fault> {
        let malformed = |_| Fault::Malformed("a JSON object with a list `items` was expected");
        // Counting takes no memory, and a report is held as a tree only while it is looked at.
        let counted: Items<IgnoredAny> = serde_json::from_slice(body).map_err(malformed)?;
        if counted.items.len() > MAX_REPORTS {
            return Err(Fault::PastLimit(format!("{MAX_REPORTS} reports a submission")));
        }
        let Items::<&RawValue> { items } = serde_json::from_slice(body).map_err(malformed)?;
        let mut clock = Clock::new(&IngestSettings::default()).expect("UTC is a zone");
        let (mut opted_out, mut times_ms) = (FxHashSet::default(), Vec::new());
        for item in &items {
            let report = parse_report(item.get().as_bytes())?;
            let refusing = sightings(&report).filter(|(_, seen)| opts_out(seen.name));
            opted_out.extend(refusing.filter_map(|(_, seen)| device_of(&seen)));
            times_ms.push(time_of(&report, &mut clock).ok().flatten());
        }
        // Reports from the future would fail every refresh's gate, so they are moved back as one.
        let is_ahead = |time_ms: i64| time_ms > now_ms + MAX_CLOCK_LEAD_MS;
        let lead_ms = times_ms.iter().flatten().max().map_or(0, |last_ms| last_ms - now_ms);

        let (mut log, mut dropped, mut digest) = (Vec::new(), 0, Sha256::new());
        for (item, given_ms) in items.iter().zip(times_ms) {
            let report = parse_report(item.get().as_bytes())?;
            let Some(mut report) = rewritten(&report, &opted_out, known).map(Value::from) else {
                dropped += 1;
                continue;
            };
            digest.update(format!("{report} {given_ms:?}"));
            let time_ms =
                given_ms.map_or(now_ms, |ms| if is_ahead(ms) { ms - lead_ms } else { ms });
            report["timestamp"] = time_ms.into();
            log.extend(format!("{report}\n").bytes());
        }
        Ok(Self { log, dropped, name: hex(&digest.finalize()[..12]) })
    }
}

fn device_of(seen: &Sighting<'_>) -> Option<Emitter> {
    let Identity::Address(address) = seen.identity else { return None };
    Some(Emitter::new(seen.radio, address))
}

/// In the layout of `/v2/geosubmit`, without its time.
fn rewritten(
    report: &Value,
    opted_out: &FxHashSet<Emitter>,
    known: &Knowledge<'_>,
) -> Option<Map<String, Value>> {
    let position = position_of(report);
    let at = place_of(position).ok()?.coordinates.degrees();
    let at = at.filter(|&at| at.is_on_earth() && !(known.is_excluded)(at))?;
    let others = ["accuracy", "altitude", "age"].map(|key| (key, number_at(position, &[key])));
    let degrees = [("latitude", Some(at.lat)), ("longitude", Some(at.lon))];
    let mut kept = Map::new();
    let (mut interpreter, mut account) = (Interpreter::default(), Account::default());
    for (found, seen) in sightings(report) {
        let Some(seen) = with_settled_radio(seen, known) else { continue };
        let is_usable = interpreter.reading(&seen, &mut account).is_ok();
        if is_usable && device_of(&seen).is_none_or(|device| !opted_out.contains(&device)) {
            let (list, entry) = entry_of(&seen, number_at(found, &["age"]));
            kept.entry(list).or_insert(json!([])).as_array_mut()?.push(entry);
        }
    }
    if kept.is_empty() {
        return None;
    }
    kept.insert("position".to_owned(), numbers(degrees.into_iter().chain(others)));
    Some(kept)
}

/// geoclue 2.6 calls every cell `gsm`, so that word counts no more than none. The map may know the
/// radio. If it does not, a cell whose identity is too long for GSM may be 3G or 4G, and is left out.
fn with_settled_radio<'a>(seen: Sighting<'a>, known: &Knowledge<'_>) -> Option<Sighting<'a>> {
    let radio = radio_name(seen.radio);
    match seen.identity {
        Identity::Cell(cell) if radio == "gsm" || !is_cellular(&radio) => {
            let is_gsm = radio == "gsm" && cell.id.is_none_or(|id| id <= f64::from(u16::MAX));
            let radio = (known.radio_in_map)(&cell.label()).or(is_gsm.then_some("gsm"))?;
            Some(Sighting { radio, ..seen })
        }
        _ => Some(seen),
    }
}

/// The entry of a sighting, with the key of the list that it belongs in.
fn entry_of(seen: &Sighting<'_>, age_ms: Option<f64>) -> (&'static str, Value) {
    let common = [("signalStrength", seen.level.dbm), ("asu", seen.level.asu), ("age", age_ms)];
    let Identity::Cell(cell) = seen.identity else {
        let mut entry = numbers(common);
        entry["macAddress"] = device_of(seen).map(|device| device.id).into();
        return (if seen.radio == "wifi" { "wifiAccessPoints" } else { "bluetoothBeacons" }, entry);
    };
    let own = [
        ("mobileCountryCode", cell.mcc),
        ("mobileNetworkCode", cell.mnc),
        ("locationAreaCode", cell.area),
        ("cellId", cell.id),
        ("primaryScramblingCode", seen.code),
        ("arfcn", seen.channel),
        ("serving", seen.serving.then_some(1.0)),
    ];
    let mut entry = numbers(own.into_iter().chain(common));
    entry["radioType"] = radio_name(seen.radio).into();
    ("cellTowers", entry)
}

/// An object of those that have a value. Whole numbers are written without a fraction.
fn numbers<'a>(all: impl IntoIterator<Item = (&'a str, Option<f64>)>) -> Value {
    let spelled = |number: f64| match number as i64 {
        whole if whole as f64 == number => Value::from(whole),
        _ => Value::from(number),
    };
    all.into_iter().filter_map(|(key, number)| Some((key, spelled(number?)))).collect()
}
