//! Reads the WiGLE app's SQLite backup. Its scans are partial as in the CSV, but times are in UTC.

use rustc_hash::FxHashMap;

use super::database::Database;
use super::wigle;
use crate::collector::{Collector, Moment};
use crate::log::Place;
use crate::reason;
use crate::text::number::Unreadable;

fn radio(letter: &str) -> Option<&'static str> {
    let radios = [
        ("W", "wifi"),
        ("G", "gsm"),
        ("C", "cdma"),
        ("L", "lte"),
        ("D", "umts"),
        ("N", "nr"),
        ("B", "bluetooth"),
        ("E", "ble"),
        ("F", "nfc"),
        ("", "wifi"),
    ];
    radios.into_iter().find(|radio| radio.0 == letter).map(|radio| radio.1)
}

pub(super) fn read(database: &Database, log: &mut Collector) -> rusqlite::Result<()> {
    let mut networks = FxHashMap::default();
    database.each("network", &["bssid", "type", "ssid", "capabilities"], |_, row| {
        let [address, name, capabilities] = [0, 2, 3].map(|column| row.text(column).into_owned());
        networks.insert(address, (radio(&row.text(1)), name, capabilities));
    })?;
    log.expect_recent_times();
    log.split_scans_by_place();
    database.each(
        "location",
        &["bssid", "level", "lat", "lon", "accuracy", "time", "external", "altitude"],
        |line, row| {
            if row.number(6).is_some_and(|external| external != 0.0) {
                return log.reject(line, reason::IMPORTED);
            }
            let place = Place::in_degrees(row.number(2), row.number(3)).and_then(|place| {
                place.with_accuracy(row.number(4)).unless_in_flight(row.number(7))
            });
            let time_ms = row.number(5).map(|ms| Some(ms as i64)).ok_or(Unreadable);
            let emitter = row.text(0);
            let seen = match networks.get(&*emitter) {
                Some((Some(radio), name, capabilities)) => {
                    wigle::sighting(radio, &emitter, name, row.number(1))
                        .map(|seen| wigle::with_technology(seen, capabilities))
                }
                _ => Err(reason::BAD_EMITTER),
            };
            log.add(
                line,
                &Moment { trip: "", device: "", scan: "", time_ms, place, complete: false },
                seen.map(Some),
            );
        },
    )
}
