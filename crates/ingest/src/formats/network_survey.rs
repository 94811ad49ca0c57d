//! Reads the CSV files of the Network Survey app, which writes one for each technology.

use super::app_table::{AppTable, CellColumns, EmitterColumns, all_of};
use super::{Opened, TableFormat};
use crate::collector::Collector;
use crate::text::Header;

pub(super) const FORMAT: TableFormat = TableFormat {
    name: "network-survey",
    recognise: |header| {
        header.has_all(&["devicetime", "missionid"])
            && header.find(&["bssid", "sourceaddress", "servingcell"]).is_some()
    },
    open,
};

fn open(header: &Header, log: &mut Collector) -> Opened {
    log.expect_recent_times();
    let find = |key| header.find(&[key]);
    let by_id = [("eci", "lte"), ("nci", "nr"), ("cid", "umts"), ("ci", "gsm"), ("bsid", "cdma")];
    let emitter = match by_id.into_iter().find(|(id, _)| find(id).is_some()) {
        Some((id, fixed_radio)) => EmitterColumns::Cell(Box::new(CellColumns {
            fixed_radio,
            mcc: find("mcc"),
            mnc: all_of(header, &["mnc", "sid"]),
            area: all_of(header, &["lac", "tac", "nid"]),
            id: all_of(header, &[id]),
            code: all_of(header, &["pci", "psc", "bsic"]),
            channel: all_of(header, &["arfcn", "uarfcn", "earfcn", "narfcn"]),
            serving: find("servingcell"),
            ..CellColumns::default()
        })),
        None if find("bssid").is_some() => {
            EmitterColumns::Address { radio: "wifi", address: find("bssid"), technologies: None }
        }
        None => EmitterColumns::Address {
            radio: "ble",
            address: find("sourceaddress"),
            technologies: find("supportedtechnologies"),
        },
    };
    // Beacons are logged as they come in, not in scans.
    let complete = !matches!(emitter, EmitterColumns::Address { radio: "ble", .. });
    // On LTE, `signalStrength` is the power of the whole band, so RSRP is preferred.
    let level = ["rsrp", "ssrsrp", "rscp"].into_iter().find(|key| find(key).is_some());
    let levels = if level == Some("rscp") {
        vec!["rscp", "signalstrength"]
    } else {
        vec![level.unwrap_or("signalstrength")]
    };
    Ok(Box::new(AppTable {
        trip: find("missionid"),
        scan: find("groupnumber"),
        complete,
        groups_by_gap: find("groupnumber").is_none(),
        ..AppTable::new(header, emitter, &["devicetime"], &levels, &["accuracy"])?
    }))
}
