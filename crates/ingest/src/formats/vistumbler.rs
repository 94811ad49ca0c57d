//! Reads Vistumbler's detailed CSV and VS1 files. Both group the readings by access point, and an
//! export may be filtered, so their scans are partial.

use runtime::error::Result;
use rustc_hash::FxHashMap;

use super::{NameColumns, Opened, PlaceColumns, RowReader, TableFormat, nmea, wigle};
use crate::collector::{Collector, Moment};
use crate::log::Place;
use crate::reason::{self, Reason};
use crate::sighting::{Level, Sighting};
use crate::text::{Fields, Header, Lines, number};

pub(super) const CSV: TableFormat = TableFormat {
    name: "vistumbler",
    recognise: |header| {
        header.has_all(&["bssid", "signal", "date"])
            && header
                .find(&["time"])
                .is_some_and(|time| header.names[time].to_lowercase().contains("utc"))
    },
    open,
};

/// Builds a sighting. Versions before 10 record only a quality in percent. A quality of 0 marks a
/// network that is no longer heard.
fn sighting<'a>(
    address: &'a str,
    name: &'a str,
    quality: &str,
    rssi: &str,
) -> Result<Sighting<'a>, Reason> {
    let parse =
        |text: &str| number::parse(text.trim_end_matches('%')).map_err(|_| reason::BAD_LEVEL);
    match (parse(quality)?, parse(rssi)?) {
        (Some(0.0), _) => Err(reason::NO_DETECTION),
        (percent, dbm) => Ok(Sighting::of_address(
            "wifi",
            address,
            name,
            Level { dbm, percent, ..Level::default() },
        )),
    }
}

struct Columns {
    address: Option<usize>,
    names: NameColumns,
    quality: Option<usize>,
    rssi: Option<usize>,
    date: Option<usize>,
    time: Option<usize>,
    place: PlaceColumns,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    log.clock.use_utc();
    let find = |key| header.find(&[key]);
    Ok(Box::new(Columns {
        address: find("bssid"),
        names: NameColumns::of(header, ""),
        quality: find("signal"),
        rssi: find("rssi"),
        date: find("date"),
        time: find("time"),
        place: PlaceColumns::of(header)?,
    }))
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        let required =
            [self.address, self.quality, self.rssi, self.date, self.time].into_iter().flatten();
        required.chain(self.place.essential()).max().unwrap_or(0) + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let time_ms = log.clock.parse_with_date(fields.get(self.date), fields.get(self.time));
        let place = self.place.read(fields);
        let moment = Moment { trip: "", device: "", scan: "", time_ms, place, complete: false };
        let [address, quality, rssi] =
            [self.address, self.quality, self.rssi].map(|column| fields.get(column));
        log.add(
            line,
            &moment,
            sighting(address, self.names.read(fields, log), quality, rssi).map(Some),
        );
    }
}

pub(super) fn is_vs1(head: &str) -> bool {
    let head = head.to_lowercase();
    head.contains("# vistumbler vs1") || head.contains("# gpsid|latitude")
}

/// Reads a VS1 file, which lists its GPS fixes first, and then each emitter with its readings at
/// those fixes. Each reading counts as a row.
pub(super) fn read_vs1(mut lines: Lines<'_>, log: &mut Collector) -> Result<()> {
    log.clock.use_utc();
    let (mut text, mut fixes) = (String::new(), FxHashMap::default());
    while let Some(line) = lines.next(&mut text)? {
        let (line, fields) = (line as u32, text.split('|').map(str::trim).collect::<Vec<_>>());
        let is_address = |field: &&str| field.len() == 17 && field.matches(':').count() == 5;
        let address = fields.iter().skip(1).position(is_address).map(|column| column + 1);
        match (&fields[..], address) {
            // Version 4.1 has cells and Bluetooth devices too.
            ([kind, key, name, .., history], _)
                if fields.len() == 10 && wigle::radio(kind).is_some() =>
            {
                for (fix, rssi, _) in readings(history) {
                    let radio = wigle::radio(kind).unwrap_or_default();
                    let seen = wigle::sighting(radio, key, name, number::optional(rssi));
                    add_at(fixes.get(fix), line, seen, log);
                }
            }
            // A name may begin with `#` or contain `|`.
            ([.., history], Some(column)) if fields.len() >= column + 12 => {
                let name = fields[..column].join("|");
                log.sightings.note_name("wifi", fields[column], &name);
                for (fix, quality, rssi) in readings(history) {
                    add_at(fixes.get(fix), line, sighting(fields[column], "", quality, rssi), log);
                }
            }
            _ if text.trim_start().starts_with('#') || text.trim().is_empty() => {}
            ([id, lat, lon, _, more @ .., date, time], None)
                if more.is_empty() || more.len() == 6 =>
            {
                let altitude_m = more.get(1).and_then(|text| number::optional(text));
                let place = Place::in_degrees(degrees(lat), degrees(lon));
                let place = place.and_then(|place| place.unless_in_flight(altitude_m));
                let time_ms = log.clock.parse_with_date(&year_first(date), time);
                let fix =
                    Moment { trip: "", device: "", scan: "", time_ms, place, complete: false };
                fixes.insert((*id).to_owned(), fix);
            }
            _ => log.reject(line, reason::BAD_RECORD),
        }
    }
    if lines.is_cut_off {
        log.note_cut_off();
    }
    Ok(())
}

/// Returns each reading's fix id and one or two values. Versions before 4 separate them by dashes.
fn readings(history: &str) -> impl Iterator<Item = (&str, &str, &str)> {
    let separator = if history.contains(",-") || history.contains('\\') { '\\' } else { '-' };
    history.split(separator).filter(|reading| !reading.is_empty()).map(|reading| {
        let mut parts = reading.split(',').map(str::trim);
        let mut next = || parts.next().unwrap_or("");
        (next(), next(), next())
    })
}

fn add_at(
    fix: Option<&Moment<'_>>,
    line: u32,
    seen: Result<Sighting<'_>, Reason>,
    log: &mut Collector,
) {
    match fix {
        Some(fix) => log.add(line, fix, seen.map(Some)),
        None => log.reject(line, reason::BAD_RECORD),
    }
}

/// Parses a coordinate such as `N 4812.0000`.
fn degrees(text: &str) -> Option<f64> {
    let (hemisphere, number) = text.split_at_checked(1)?;
    nmea::degrees(&number.trim().replace(',', "."), hemisphere).ok()?
}

/// Reorders a date to year-month-day. Old versions write the month first.
fn year_first(date: &str) -> String {
    match date.split('-').collect::<Vec<_>>()[..] {
        [month, day, year] if year.len() == 4 => format!("{year}-{month}-{day}"),
        _ => date.to_owned(),
    }
}
