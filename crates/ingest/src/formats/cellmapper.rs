//! Reads CellMapper's CSV: the serving cell at each position, with no header and no times.

use runtime::survey::{is_cellular, radio_name};

use super::app_table::{AppTable, CellColumns, EmitterColumns, all_of};
use super::{HeaderlessFormat, Opened, TableFormat};
use crate::collector::Collector;
use crate::text::{Header, number};

pub(super) const FORMAT: HeaderlessFormat = HeaderlessFormat {
    format: TableFormat { name: "cellmapper", recognise, open },
    // Later versions of the app add columns at the end.
    columns: "latitude,longitude,altitude,mcc,mnc,lac,cid,signal,type,subtype,arfcn,psc,more,more,more,more",
};

fn recognise(row: &Header) -> bool {
    let [lat, lon, _, mcc, _, _, _, level, radio, ..] = &row.names[..] else { return false };
    let is_below = |text: &str, limit: f64| {
        number::degrees(text).is_ok_and(|n| n.is_some_and(|n| n.abs() <= limit))
    };
    is_cellular(&radio_name(radio))
        && is_below(lat, 90.0)
        && is_below(lon, 180.0)
        && [mcc, level].iter().all(|text| number::optional(text).is_some())
}

fn open(header: &Header, _: &mut Collector) -> Opened {
    let columns = CellColumns {
        radio: header.find(&["type"]),
        mcc: header.find(&["mcc"]),
        mnc: all_of(header, &["mnc"]),
        area: all_of(header, &["lac"]),
        id: all_of(header, &["cid"]),
        code: all_of(header, &["psc"]),
        channel: all_of(header, &["arfcn"]),
        is_always_serving: true,
        ..CellColumns::default()
    };
    let table = AppTable::new(header, EmitterColumns::Cell(columns.into()), &[], &["signal"], &[])?;
    Ok(Box::new(AppTable { complete: false, ..table }))
}
