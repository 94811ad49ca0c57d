//! Converts raw GNSS logs of any format to one table, with each satellite's position and clock.

use ingest::Log;
use runtime::math::stats::round_to;
use runtime::survey::Pseudorange;
use runtime::table::{Table, TimeMs};

pub fn table(logs: &[Log]) -> Table {
    let mut rows = Vec::new();
    for recording in logs.iter().flat_map(|log| &log.gnss.recordings) {
        for (number, logged) in recording.epochs.iter().enumerate() {
            let measured = logged.epoch.pseudoranges.iter();
            rows.extend(
                measured.map(|pseudorange| {
                    (&recording.label, number, logged.epoch.time_ms, pseudorange)
                }),
            );
        }
    }
    let metres =
        |pick: fn(&Pseudorange) -> f64| rows.iter().map(move |row| round_to(pick(row.3), 3));
    Table::default()
        .with("trip", rows.iter().map(|row| row.0.clone()))
        .with("scan", rows.iter().map(|row| row.1.to_string()))
        .with("time", rows.iter().map(|row| TimeMs(row.2)))
        .with("satellite", rows.iter().map(|row| row.3.signal.satellite.to_string()))
        .with("pseudorange_m", metres(|pseudorange| pseudorange.signal.range_m))
        .with_optional("cn0_dbhz", rows.iter().map(|row| row.3.signal.strength_dbhz))
        .with("satellite_x_m", metres(|pseudorange| pseudorange.sent_from_m.x))
        .with("satellite_y_m", metres(|pseudorange| pseudorange.sent_from_m.y))
        .with("satellite_z_m", metres(|pseudorange| pseudorange.sent_from_m.z))
        .with("satellite_clock_m", metres(|pseudorange| pseudorange.clock_m))
        .with("group_delay_m", metres(|pseudorange| pseudorange.group_delay_m))
}
