//! NeoStumbler's export: a zip of `wifis.csv`, `cells.csv` and `beacons.csv`.

use super::app_table::{AppTable, CellColumns, Identity, all_of};
use super::{Opened, TableFormat};
use crate::ingest::collector::Collector;
use crate::ingest::text::Header;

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
    log.share_trip_among_members();
    let identity = match header.find(&["macaddress"]) {
        address @ Some(_) => {
            let radio = if header.find(&["beacontype", "bluetoothscanage"]).is_some() {
                "ble"
            } else {
                "wifi"
            };
            Identity::Address { radio, address, name: header.find(&["ssid"]) }
        }
        None => Identity::Cell(Box::new(CellColumns {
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
        ..AppTable::new(
            header,
            identity,
            &["timestamp"],
            &["signalstrength"],
            &["locationaccuracy"],
        )?
    }))
}
