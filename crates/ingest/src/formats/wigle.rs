//! Reads WiGLE CSV 1.4 and 1.6, as written by the app, the server, Kismet and ESP loggers.
//!
//! The app stores a row only when an emitter is new, stronger or far from its last row, so these
//! scans are never complete.

use runtime::survey::{is_cellular, radio_name};
use runtime::text::to_half_width;

use super::app_table::all_of;
use super::{Opened, PlaceColumns, RowReader, TableFormat};
use crate::collector::{Collector, Moment};
use crate::log::Place;
use crate::reason::{self, Reason};
use crate::sighting::{Dialect, Identity, Level, Sighting};
use crate::text::{Fields, Header, number};

pub(super) const FORMAT: TableFormat = TableFormat { name: "wigle", recognise, open };

const TIME: &[&str] = &["firstseen", "seen"];
/// Metres per unit of accuracy for ESP8266 loggers, which are recognised by their column names.
/// They write hundredths of HDOP, and an HDOP of 1 is about 5 m.
const HDOP_UNIT_M: f64 = 0.05;

fn recognise(header: &Header) -> bool {
    header.has_all(&["mac", "rssi"]) && header.find(TIME).is_some()
}

/// Whether a row is the device description that precedes the header.
pub(super) fn is_first_line(first_field: &str) -> bool {
    first_field.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("WigleWifi-"))
}

/// Removes the counter, prompt or name that a serial log puts before an address.
fn without_prefix(field: &str) -> &str {
    const ADDRESS_BYTES: usize = 17;
    let start = field.len().saturating_sub(ADDRESS_BYTES);
    field.get(start..).filter(|_| start > 0 && field.contains([' ', '|'])).unwrap_or(field)
}

struct Columns {
    mac: Option<usize>,
    ssid: Option<usize>,
    time: Option<usize>,
    level: Option<usize>,
    lat: Option<usize>,
    lon: Option<usize>,
    accuracy: Option<usize>,
    accuracy_unit_m: f64,
    altitude: Option<usize>,
    kind: Option<usize>,
    device: String,
    /// Kismet repeats an emitter's first-seen time in every row, so scans are grouped by position.
    is_kismet: bool,
    min_width: usize,
    capabilities: Option<usize>,
    /// The columns that format 1.6 has beyond those of 1.4, in order.
    newer_columns: Vec<usize>,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    let preamble_value = |key: &str| {
        let pairs = header.preamble.iter().flat_map(|line| line.split([',', ';', '\t', '|']));
        let mut pairs = pairs.filter_map(|pair| pair.trim_matches(['"', ' ']).split_once('='));
        pairs.find(|pair| pair.0.eq_ignore_ascii_case(key)).map_or("", |pair| pair.1)
    };
    log.expect_recent_times();
    log.split_scans_by_place();
    if is_utc(header, preamble_value("appRelease"), preamble_value("model")) {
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
    let kind = header.find(&["type"]);
    let mut newer_columns = all_of(header, &["frequency", "rcois", "mfgrid"]);
    newer_columns.sort_unstable();
    Ok(Box::new(Columns {
        capabilities: header.find(&["authmode"]),
        newer_columns,
        mac,
        time,
        level,
        lat,
        lon,
        ssid: header.find(&["ssid"]),
        accuracy: header.find(&["accuracymeters"]),
        accuracy_unit_m: if header.has_all(&["encryption", "seen"]) { HDOP_UNIT_M } else { 1.0 },
        altitude: PlaceColumns::altitude_of(header),
        kind,
        device: format!("{} {}", preamble_value("brand"), preamble_value("model"))
            .trim()
            .to_owned(),
        is_kismet: preamble_value("model").eq_ignore_ascii_case("kismet"),
        min_width: essential().chain(kind).max().unwrap_or(0) + 1,
    }))
}

/// Whether the times are in UTC. The app switched from local time to UTC after release 2.77, and to
/// format 1.6 later still.
fn is_utc(header: &Header, release: &str, model: &str) -> bool {
    let numbers = release.split('.').map_while(|part| part.parse().ok()).collect::<Vec<u32>>();
    let is_newer_app = matches!(numbers[..], [2, minor, ..] if minor > 77);
    header.has_all(&["rcois"]) || is_newer_app || model == "SERVER" || model.contains("Marauder")
}

/// Returns the radio for a value of WiGLE's `Type` column.
pub(super) fn radio(kind: &str) -> Option<&'static str> {
    const RADIOS: [&str; 9] = ["wifi", "gsm", "cdma", "lte", "umts", "nr", "bt", "ble", "nfc"];
    let kind = to_half_width(kind);
    let kind = kind.trim_end_matches('.');
    let kind = if kind.eq_ignore_ascii_case("wcdma") { "umts" } else { kind };
    RADIOS.into_iter().find(|radio| radio.eq_ignore_ascii_case(kind))
}

/// Corrects the radio of a cell. Older apps label every 3GPP cell as GSM, and put the actual
/// technology in `capabilities`, as in `HSPA;at`.
pub(super) fn with_technology<'a>(seen: Sighting<'a>, capabilities: &str) -> Sighting<'a> {
    if seen.radio != "gsm" {
        return seen;
    }
    let technology = radio_name(capabilities.split(';').next().unwrap_or(""));
    match radio(&technology).filter(|radio| is_cellular(radio)) {
        Some(radio) => Sighting { radio, ..seen },
        None => Sighting { is_radio_doubtful: true, ..seen },
    }
}

/// Builds a sighting. `key` is a MAC address, or a cell's three numbers joined by underscores.
pub(super) fn sighting<'a>(
    radio: &'static str,
    key: &'a str,
    name: &'a str,
    level_dbm: Option<f64>,
) -> Result<Sighting<'a>, Reason> {
    let seen =
        Sighting::of_address(radio, key, name, Level::dbm(level_dbm).in_dialect(Dialect::Wigle));
    match is_cellular(radio) {
        false => Ok(seen),
        true if key.split('_').any(|part| part.parse::<i128>().is_err()) => {
            Err(reason::BAD_EMITTER)
        }
        true if key.split('_').count() != 3 => Err(reason::UNKNOWN_IDENTITY),
        true => Ok(Sighting { identity: Identity::Label(key), name: "", ..seen }),
    }
}

impl Columns {
    fn sighting<'a>(&self, fields: &'a Fields) -> Result<Sighting<'a>, Reason> {
        let kind = self.kind.map_or("wifi", |kind| fields.get(kind));
        let radio = radio(kind).ok_or(reason::BAD_EMITTER)?;
        let level = Level::parse(fields.get(self.level))?.in_dialect(Dialect::Wigle);
        let key = fields.get(self.mac);
        let key = if is_cellular(radio) { key } else { without_prefix(key) };
        let seen = Sighting { level, ..sighting(radio, key, fields.get(self.ssid), None)? };
        Ok(with_technology(seen, fields.get(self.capabilities)))
    }
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        self.min_width
    }

    /// Under a header of format 1.6, Kismet leaves out the last two of the newer columns, and some
    /// loggers write rows of format 1.4. Such a row has its altitude and accuracy before its type.
    fn restore_omitted(&self, fields: &mut Fields) {
        let (width, whole_width) = (fields.filled_len(), self.kind.map_or(0, |kind| kind + 1));
        let omitted = whole_width.saturating_sub(width);
        let is_number =
            |back: usize| number::optional(fields.get(width.checked_sub(back))).is_some();
        if (2..=self.newer_columns.len()).contains(&omitted) && is_number(2) && is_number(3) {
            let columns = &self.newer_columns[self.newer_columns.len() - omitted..];
            columns.iter().for_each(|&column| fields.insert_empty(column));
        }
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let (lat, lon) = (fields.get(self.lat), fields.get(self.lon));
        let [accuracy_m, altitude_m] =
            [self.accuracy, self.altitude].map(|column| number::optional(fields.get(column)));
        let accuracy_m = accuracy_m.map(|accuracy| accuracy * self.accuracy_unit_m);
        let scan = if self.is_kismet { format!("{lat} {lon}") } else { String::new() };
        let moment = Moment {
            trip: "",
            device: &self.device,
            scan: &scan,
            time_ms: if self.is_kismet { Ok(None) } else { log.clock.parse(fields.get(self.time)) },
            place: Place::parse_degrees(lat, lon)
                .and_then(|place| place.with_accuracy(accuracy_m).unless_in_flight(altitude_m)),
            complete: false,
        };
        log.add(line, &moment, self.sighting(fields).map(Some));
    }
}
