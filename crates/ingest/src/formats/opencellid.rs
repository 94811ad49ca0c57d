//! Reads Tower Collector's export, and the measurements that it and others upload to OpenCelliD.
//!
//! Both formats list only cells with a full identity, so their scans are partial.

use super::app_table::{AppTable, CellColumns, EmitterColumns, all_of};
use super::{Opened, TableFormat};
use crate::collector::Collector;
use crate::text::Header;

pub(super) const EXPORT: TableFormat = TableFormat {
    name: "tower-collector",
    recognise: |header| header.has_all(&["mcc", "cellid", "measuredat", "nettype"]),
    open,
};

pub(super) const MEASUREMENTS: TableFormat = TableFormat {
    name: "opencellid",
    recognise: |header| {
        header.has_all(&["mcc", "signal"])
            && header.find(TIME).is_some()
            && header.find(&["cellid", "cell"]).is_some()
    },
    open,
};

const TIME: &[&str] = &["measuredat", "measured"];

fn open(header: &Header, log: &mut Collector) -> Opened {
    log.clock.use_utc();
    log.expect_recent_times();
    let columns = CellColumns {
        radio: header.find(&["nettype", "radio", "act"]),
        mcc: header.find(&["mcc"]),
        mnc: all_of(header, &["mnc", "net", "sid"]),
        area: all_of(header, &["lac", "area", "tac", "nid"]),
        id: all_of(header, &["cellid", "cell", "bid"]),
        code: all_of(header, &["pci", "psc", "unit"]),
        channel: all_of(header, &["arfcn"]),
        level_or_asu: header.find(&["signal"]),
        asu: header.find(&["asu"]),
        neighbouring: header.find(&["neighboring"]),
        ..CellColumns::default()
    };
    // `dbm` comes last, because some phones put a different measurement in it.
    let levels = ["rsrp", "ssrsrp", "rscp", "dbm"];
    let table = AppTable::new(
        header,
        EmitterColumns::Cell(columns.into()),
        TIME,
        &levels,
        &["accuracy", "rating"],
    )?;
    Ok(Box::new(AppTable { device: header.find(&["device", "devn"]), complete: false, ..table }))
}
