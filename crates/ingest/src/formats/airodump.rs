//! Reads airodump-ng's `.log.csv`, which has one row per packet. The receiver hops between
//! channels, so one second's packets form a partial scan.

use super::{NameColumns, Opened, PlaceColumns, RowReader, TableFormat};
use crate::collector::{Collector, Moment};
use crate::reason;
use crate::sighting::{Level, Sighting};
use crate::text::number::{self, Unreadable};
use crate::text::{Fields, Header};

pub(super) const FORMAT: TableFormat = TableFormat {
    name: "airodump-ng",
    recognise: |header| header.has_all(&["localtime", "gpstime", "bssid", "power"]),
    open,
};

struct Columns {
    local_time: Option<usize>,
    gps_time: Option<usize>,
    address: Option<usize>,
    names: NameColumns,
    level: Option<usize>,
    place: PlaceColumns,
    errors: [Option<usize>; 2],
    kind: Option<usize>,
    /// How far the computer's clock was ahead of the GPS at the last fix.
    lead_ms: Option<i64>,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    log.expect_recent_times();
    let find = |key| header.find(&[key]);
    Ok(Box::new(Columns {
        local_time: find("localtime"),
        gps_time: find("gpstime"),
        address: find("bssid"),
        names: NameColumns::of(header, ""),
        level: find("power"),
        place: PlaceColumns::of(header)?,
        errors: [find("latitudeerror"), find("longitudeerror")],
        kind: find("type"),
        lead_ms: None,
    }))
}

impl Columns {
    /// Returns a row's time. Without a fix the GPS time is stale or in 1900, so local time is used.
    fn time_ms(
        &mut self,
        fields: &Fields,
        has_fix: bool,
        log: &mut Collector,
    ) -> Result<Option<i64>, Unreadable> {
        let local = fields.get(self.local_time);
        log.clock.use_utc();
        let gps_ms = if has_fix { log.clock.parse(fields.get(self.gps_time)) } else { Ok(None) };
        match (gps_ms, self.lead_ms) {
            (Ok(Some(gps_ms @ 1..)), _) => {
                self.lead_ms = log.clock.parse(local).ok().flatten().map(|ms| ms - gps_ms);
                Ok(Some(gps_ms))
            }
            (_, Some(lead_ms)) => Ok(log.clock.parse(local)?.map(|ms| ms - lead_ms)),
            _ => {
                log.clock.use_configured_zone();
                log.clock.parse(local)
            }
        }
    }
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        let required = [self.gps_time, self.address, self.level, self.kind].into_iter().flatten();
        required.chain(self.place.essential()).max().unwrap_or(0) + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        if self.kind.is_some() && !fields.get(self.kind).eq_ignore_ascii_case("ap") {
            let is_client = fields.get(self.kind).eq_ignore_ascii_case("client");
            return log.reject(line, if is_client { reason::CLIENT } else { reason::BAD_RECORD });
        }
        let errors_m =
            self.errors.iter().filter_map(|&column| number::optional(fields.get(column)));
        let accuracy_m = errors_m.reduce(f64::max);
        let place = self.place.read(fields).map(|place| place.with_accuracy(accuracy_m));
        let time_ms = self.time_ms(fields, place.is_ok(), log);
        let moment = Moment { trip: "", device: "", scan: "", time_ms, place, complete: false };
        let level_dbm = number::parse(fields.get(self.level)).map_err(|_| reason::BAD_LEVEL);
        let (address, name) = (fields.get(self.address), self.names.read(fields, log));
        let seen =
            level_dbm.map(|dbm| Some(Sighting::of_address("wifi", address, name, Level::dbm(dbm))));
        log.add(line, &moment, seen);
    }
}
