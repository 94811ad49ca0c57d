//! WiGLE CSV 1.4 and 1.6, from the app, the server, Kismet and ESP loggers.
//!
//! The app stores a row only when an emitter is new, stronger or far from its last row, so these
//! scans are never complete.

use super::{Opened, RowReader, TableFormat};
use crate::ingest::collector::{Collector, Heard, Moment};
use crate::ingest::log::Place;
use crate::ingest::reason::{self, Reason};
use crate::ingest::text::{Fields, Header, number};
use crate::survey::is_cellular;

pub(super) const FORMAT: TableFormat = TableFormat { name: "wigle", recognise, open };

const TIME: &[&str] = &["firstseen", "seen"];

fn recognise(header: &Header) -> bool {
    header.has_all(&["mac", "rssi"]) && header.find(TIME).is_some()
}

/// Whether a row is the line about the device that stands above the header.
pub(super) fn is_first_line(first_field: &str) -> bool {
    first_field.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("WigleWifi-"))
}

struct Columns {
    mac: Option<usize>,
    ssid: Option<usize>,
    time: Option<usize>,
    level: Option<usize>,
    lat: Option<usize>,
    lon: Option<usize>,
    accuracy: Option<usize>,
    kind: Option<usize>,
    device: String,
    /// Kismet repeats an emitter's first time in all its rows, so only positions tell scans apart.
    is_kismet: bool,
    least_width: usize,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    let about = |key: &str| {
        let pairs = header.preamble.iter().flat_map(|line| line.split([',', ';', '\t', '|']));
        let mut pairs = pairs.filter_map(|pair| pair.trim_matches(['"', ' ']).split_once('='));
        pairs.find(|pair| pair.0.eq_ignore_ascii_case(key)).map_or("", |pair| pair.1)
    };
    log.expect_recent_times();
    log.split_scans_by_place();
    // Version 1.6 came after the app's change from local time to UTC.
    if header.has_all(&["rcois"]) || about("model") == "SERVER" {
        log.clock.use_utc();
    }
    let [mac, time, level, lat, lon] = [
        &["mac"][..],
        TIME,
        &["rssi"],
        &["currentlatitude", "latitude"],
        &["currentlongitude", "longitude"],
    ]
    .map(|keys| header.find(keys));
    let essential = || [mac, time, level, lat, lon].into_iter().flatten();
    header.check_unique(essential())?;
    Ok(Box::new(Columns {
        mac,
        time,
        level,
        lat,
        lon,
        ssid: header.find(&["ssid"]),
        accuracy: header.find(&["accuracymeters"]),
        kind: header.find(&["type"]),
        device: format!("{} {}", about("brand"), about("model")).trim().to_owned(),
        is_kismet: about("model").eq_ignore_ascii_case("kismet"),
        least_width: essential().max().unwrap_or(0) + 1,
    }))
}

/// The radio of one of WiGLE's types.
fn radio(kind: &str) -> Option<&'static str> {
    const RADIOS: [&str; 9] = ["wifi", "gsm", "cdma", "lte", "umts", "nr", "bt", "ble", "nfc"];
    let kind = if kind.eq_ignore_ascii_case("wcdma") { "umts" } else { kind };
    RADIOS.into_iter().find(|radio| radio.eq_ignore_ascii_case(kind))
}

/// A sighting, without the values that WiGLE writes for "unknown".
pub(super) fn heard<'a>(
    radio: &'static str,
    emitter: &'a str,
    name: &'a str,
    level_dbm: Option<f64>,
    log: &mut Collector,
) -> Result<Heard<'a>, Reason> {
    if !is_cellular(radio) {
        return Heard::of_address(radio, emitter, name, level_dbm);
    }
    let parts: Vec<i128> = emitter
        .split('_')
        .map(str::parse)
        .collect::<Result<_, _>>()
        .map_err(|_| reason::BAD_EMITTER)?;
    let is_marker = |part: &i128| [-1, 65_535, 2_147_483_647, i64::MAX.into()].contains(part);
    if parts.len() != 3 || parts[2] == 0 || parts.iter().any(is_marker) {
        return Err(reason::UNKNOWN_IDENTITY);
    }
    let is_unknown = level_dbm == Some(0.0) || level_dbm == Some(-113.0);
    log.account.mend("level marked unknown", usize::from(is_unknown));
    Ok(Heard { radio, emitter, level_dbm: level_dbm.filter(|_| !is_unknown), ..Heard::default() })
}

impl Columns {
    fn heard<'a>(&self, fields: &'a Fields, log: &mut Collector) -> Result<Heard<'a>, Reason> {
        // Kismet leaves out two fields before the type.
        let kind = self.kind.map_or("wifi", |kind| fields.get(kind.min(fields.filled_len() - 1)));
        let radio = radio(kind).ok_or(reason::BAD_EMITTER)?;
        let level_dbm = number::parse(fields.get(self.level)).map_err(|_| reason::BAD_LEVEL)?;
        heard(radio, fields.get(self.mac), fields.get(self.ssid), level_dbm, log)
    }
}

impl RowReader for Columns {
    fn least_width(&self) -> usize {
        self.least_width
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let (lat, lon) = (fields.get(self.lat), fields.get(self.lon));
        let accuracy_m = number::optional(fields.get(self.accuracy));
        let scan = if self.is_kismet { format!("{lat} {lon}") } else { String::new() };
        let moment = Moment {
            trip: "",
            device: &self.device,
            scan: &scan,
            time_ms: if self.is_kismet { Ok(None) } else { log.clock.parse(fields.get(self.time)) },
            place: Place::parse_degrees(lat, lon).map(|place| place.with_accuracy(accuracy_m)),
            complete: false,
        };
        let heard = self.heard(fields, log);
        log.add(line, &moment, heard.map(Some));
    }
}
