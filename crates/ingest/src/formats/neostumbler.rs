//! Reads NeoStumbler's export: a zip of `wifis.csv`, `cells.csv` and `beacons.csv`.
//!
//! The app distributes one scan's emitters among the fixes nearest in time, so scans are partial.

use super::app_table::{AppTable, CellColumns, EmitterColumns, all_of};
use super::{Opened, TableFormat};
use crate::collector::Collector;
use crate::text::Header;

pub(super) const FORMAT: TableFormat = TableFormat {
    name: "neostumbler",
    recognise: |header| {
        header.has_all(&["timestamp", "signalstrength"])
            && header.find(&["locationaccuracy", "locationage"]).is_some()
    },
    open,
};

fn open(header: &Header, log: &mut Collector) -> Opened {
    // Rows of equal time in the three files are one scan.
    log.expect_recent_times();
    log.share_trip_among_members();
    let emitter = match header.find(&["macaddress"]) {
        address @ Some(_) => {
            let radio = if header.find(&["beacontype", "bluetoothscanage"]).is_some() {
                "ble"
            } else {
                "wifi"
            };
            EmitterColumns::Address { radio, address, technologies: None }
        }
        None => EmitterColumns::Cell(Box::new(CellColumns {
            radio: header.find(&["radiotype"]),
            mcc: header.find(&["mcc"]),
            mnc: all_of(header, &["mnc"]),
            area: all_of(header, &["lac"]),
            id: all_of(header, &["cellid"]),
            code: all_of(header, &["psc"]),
            channel: all_of(header, &["arfcn"]),
            asu: header.find(&["asu"]),
            ..CellColumns::default()
        })),
    };
    let ages = (
        header.find(&["locationage"]),
        header.find(&["wifiscanage", "cellscanage", "bluetoothscanage"]),
    );
    Ok(Box::new(AppTable {
        ages,
        complete: false,
        ..AppTable::new(
            header,
            emitter,
            &["timestamp"],
            &["signalstrength"],
            &["locationaccuracy"],
        )?
    }))
}
