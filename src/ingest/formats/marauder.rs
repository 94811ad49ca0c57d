//! What ESP32 Marauder prints on its serial line: WiGLE 1.4 rows without a header, most with a
//! counter in front, among other messages.

use super::{BareFormat, Opened, RowReader, TableFormat, wigle};
use crate::ingest::collector::Collector;
use crate::ingest::text::{Fields, Header};

pub(super) const FORMAT: BareFormat = BareFormat {
    format: TableFormat { name: "marauder", recognise, open },
    columns: "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,\
              AltitudeMeters,AccuracyMeters,Type",
};

/// The first address that ends a comma-separated part of `text`.
fn address_in(text: &str) -> Option<&str> {
    const ADDRESS_BYTES: usize = 17;
    let mut ends =
        text.split(',').filter_map(|part| part.get(part.len().checked_sub(ADDRESS_BYTES)?..));
    ends.find(|end| {
        end.split(':').all(|byte| byte.len() == 2 && u8::from_str_radix(byte, 16).is_ok())
    })
}

/// A row of WiGLE 1.6 has more columns, and a number where this has the time.
fn recognise(row: &Header) -> bool {
    let [address, _, _, .., time, _, _, _, _, _, _, kind] = &row.names[..] else { return false };
    // The time is empty until the GPS has a fix.
    let is_time = time.is_empty() || time.contains([':', 'T']);
    address_in(address).is_some() && wigle::radio(kind).is_some() && is_time
}

struct Rows(Box<dyn RowReader>);

fn open(header: &Header, log: &mut Collector) -> Opened {
    // The time is the GPS's.
    log.clock.use_utc();
    Ok(Box::new(Rows((wigle::FORMAT.open)(header, log)?)))
}

impl RowReader for Rows {
    fn least_width(&self) -> usize {
        self.0.least_width()
    }

    /// A Bluetooth device's name stands before its address, and may hold commas.
    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let start = format!("{},{}", fields.get(0), fields.get(1));
        let mut row = Fields::default();
        row.push(address_in(&start).unwrap_or(fields.get(0)));
        row.push(&start);
        fields.iter().skip(2).for_each(|field| row.push(field));
        self.0.read(line, &row, log);
    }

    fn is_message(&self, fields: &Fields) -> bool {
        let has_type = fields.iter().any(|field| wigle::radio(field).is_some());
        fields.filled_len() < 2
            || !(has_type || fields.iter().take(2).any(|field| address_in(field).is_some()))
    }
}
