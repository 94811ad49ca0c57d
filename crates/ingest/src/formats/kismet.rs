//! Reads Kismet's database. Kismet hops between channels and logs packets, so one second's packets
//! form a partial scan.

use rustc_hash::FxHashSet;

use super::database::{Cells, Database};
use super::wifi_frame::{self, Announcement};
use crate::collector::{Collector, Moment};
use crate::log::Place;
use crate::reason::{self, Reason};
use crate::sighting::{Level, Sighting};
use crate::text::number::Unreadable;

pub(super) struct Packet<'a> {
    pub seconds: Option<i64>,
    pub place: Result<Place, Reason>,
    pub device: &'a str,
    pub radio: &'static str,
    pub address: &'a str,
    pub name: &'a str,
    pub level_dbm: Option<f64>,
}

pub(super) fn is_null_address(address: &str) -> bool {
    address.bytes().all(|byte| matches!(byte, b'0' | b':'))
}

impl Packet<'_> {
    pub fn add_to(&self, log: &mut Collector, line: u32) {
        let time_ms =
            self.seconds.and_then(|seconds| seconds.checked_mul(1000)).map(Some).ok_or(Unreadable);
        let moment = Moment {
            trip: "",
            device: self.device,
            scan: "",
            time_ms,
            place: self.place,
            complete: false,
        };
        log.add(
            line,
            &moment,
            Ok(Some(Sighting::of_address(
                self.radio,
                self.address,
                self.name,
                Level::dbm(self.level_dbm),
            ))),
        );
    }
}

/// The devices that Kismet has classified. It saves them only every 30 s, so the latest ones are
/// missing from a log that was not closed.
#[derive(Default)]
struct Devices {
    access_points: FxHashSet<String>,
    beacons: FxHashSet<String>,
}

impl Devices {
    fn read(database: &Database, log: &mut Collector) -> rusqlite::Result<Self> {
        let mut devices = Self::default();
        database.each("devices", &["devmac", "type", "device"], |_, row| {
            let address = row.text(0).to_uppercase();
            // A name may be in any of several places in the device's JSON.
            let mut note_names = |radio| log.sightings.note_name(radio, &address, &row.text(2));
            match &*row.text(1) {
                // The last two are access points that also bridge to others.
                "Wi-Fi AP" | "Wi-Fi WDS AP" | "Wi-Fi WDS" => {
                    note_names("wifi");
                    devices.access_points.insert(address);
                }
                "BTLE" => {
                    note_names("ble");
                    devices.beacons.insert(address);
                }
                "BR/EDR" => note_names("bluetooth"),
                _ => {}
            }
        })?;
        Ok(devices)
    }

    /// Returns the radio, address and name of a packet's sender. For a control frame, Kismet's
    /// source column holds the receiver, so for Wi-Fi it is used only if the frame was not logged.
    fn sender(&self, row: Cells<'_>) -> Result<(&'static str, String, String), Reason> {
        if row.number(7).is_some_and(|error| error != 0.0) {
            return Err(reason::BAD_FRAME);
        }
        let address = row.text(1).to_uppercase();
        let frame = row
            .number(9)
            .and_then(|link| wifi_frame::strip_capture_header(link as u32, row.bytes(10)));
        match (&*row.text(2), frame) {
            ("IEEE802.11", Some(frame)) => {
                let Announcement { sender, name } = wifi_frame::announcement(frame)?;
                Ok(("wifi", sender, String::from_utf8_lossy(name).into_owned()))
            }
            ("IEEE802.11", None) if self.access_points.contains(&address) => {
                Ok(("wifi", address, String::new()))
            }
            (kind @ ("BTLE" | "Bluetooth"), _) => {
                let is_beacon = kind == "BTLE" || self.beacons.contains(&address);
                Ok((
                    if is_beacon { "ble" } else { "bluetooth" },
                    address,
                    row.text(10).into_owned(),
                ))
            }
            _ => Err(reason::CLIENT),
        }
    }
}

pub(super) fn read(database: &Database, log: &mut Collector) -> rusqlite::Result<()> {
    let mut units_per_degree = 1.0;
    database.each("KISMET", &["db_version"], |_, row| {
        units_per_degree =
            if row.number(0).is_some_and(|version| version <= 4.0) { 100_000.0 } else { 1.0 };
    })?;
    log.expect_recent_times();
    let devices = Devices::read(database, log)?;
    let mut add = |line, row: Cells<'_>| {
        let (radio, address, name) = match devices.sender(row) {
            Ok(sender) => sender,
            Err(reason) => return log.reject(line, reason),
        };
        let [lat, lon] =
            [3, 4].map(|column| row.number(column).map(|units| units / units_per_degree));
        let packet = Packet {
            seconds: row.number(0).map(|seconds| seconds as i64),
            place: Place::in_degrees(lat, lon)
                .and_then(|place| place.unless_in_flight(row.number(8))),
            device: &row.text(6),
            radio,
            address: &address,
            name: &name,
            level_dbm: row.number(5),
        };
        packet.add_to(log, line);
    };
    for (table, sender, content) in [("packets", "sourcemac", "packet"), ("data", "devmac", "json")]
    {
        let columns = [
            "ts_sec",
            sender,
            "phyname",
            "lat",
            "lon",
            "signal",
            "datasource",
            "error",
            "alt",
            "dlt",
            content,
        ];
        database.each(table, &columns, &mut add)?;
    }
    Ok(())
}
