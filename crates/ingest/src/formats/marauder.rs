//! Reads the serial output of ESP32 Marauder: WiGLE 1.4 rows without a header, most with a counter
//! in front, mixed with other messages.

use super::{HeaderlessFormat, Opened, RowReader, TableFormat, wigle};
use crate::collector::Collector;
use crate::text::{Fields, Header};

pub(super) const FORMAT: HeaderlessFormat = HeaderlessFormat {
    format: TableFormat { name: "marauder", recognise, open },
    columns: "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,\
              AltitudeMeters,AccuracyMeters,Type",
};

/// Returns the first MAC address that ends a comma-separated part of `text`.
fn address_in(text: &str) -> Option<&str> {
    const ADDRESS_BYTES: usize = 17;
    let mut ends =
        text.split(',').filter_map(|part| part.get(part.len().checked_sub(ADDRESS_BYTES)?..));
    ends.find(|end| {
        end.split(':').all(|byte| byte.len() == 2 && u8::from_str_radix(byte, 16).is_ok())
    })
}

/// Recognises a data row. A WiGLE 1.6 row has more columns, and a number in place of this time.
fn recognise(row: &Header) -> bool {
    let [address, _, _, .., time, _, _, _, _, _, _, kind] = &row.names[..] else { return false };
    // The time is empty until the GPS has a fix.
    let is_time = time.is_empty() || time.contains([':', 'T']);
    address_in(address).is_some() && wigle::radio(kind).is_some() && is_time
}

struct Rows(Box<dyn RowReader>);

fn open(header: &Header, log: &mut Collector) -> Opened {
    // The times come from the GPS, so they are in UTC.
    log.clock.use_utc();
    Ok(Box::new(Rows((wigle::FORMAT.open)(header, log)?)))
}

impl RowReader for Rows {
    fn min_width(&self) -> usize {
        self.0.min_width()
    }

    /// Separates the address from a Bluetooth name, which precedes it and may contain commas.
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
