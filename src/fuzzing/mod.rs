//! The checks that the targets under `fuzz/` call. Each panics if a parser violates an invariant.

mod damage;
mod map_file;

pub use ingest::fuzzing::{numbers, times};
pub use map_file::map_file;

use ingest::fuzzing::{Parser, parse};
use ingest::guard;
use ingest::{Log, Reach};
use runtime::settings::Settings;

use crate::export::{survey_table, write_csv};

/// Checks the parsing of any delimited text table.
pub fn delimited(bytes: &[u8]) {
    check_readings(parse(Parser::Delimited, &[bytes]));
}

/// Checks the parsing of JSON reports.
pub fn json(bytes: &[u8]) {
    check_readings(parse(Parser::Json, &[bytes]));
}

/// Checks the parsing of up to two RINEX files, separated by a form feed.
pub fn rinex(bytes: &[u8]) {
    let files: Vec<&[u8]> = bytes.splitn(2, |&byte| byte == 0x0c).collect();
    parse(Parser::Rinex, &files).iter().for_each(check_row_counts);
}

/// Checks the bytes as a UBX stream, and as one UBX message with a valid checksum.
pub fn ubx(bytes: &[u8]) {
    let (id, payload) = bytes.split_first().unwrap_or((&0, &[]));
    let mut frame = vec![0xb5, 0x62, 0x02, *id];
    frame.extend((payload.len() as u16).to_le_bytes().iter().chain(payload));
    let sums = frame[2..].iter().fold([0u8; 2], |[a, b], &byte| {
        [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)]
    });
    frame.extend(sums);
    parse(Parser::Ubx, &[bytes, &frame]).iter().for_each(check_row_counts);
}

/// Checks the parsing of NMEA sentences.
pub fn nmea(bytes: &[u8]) {
    parse(Parser::Nmea, &[bytes]).iter().for_each(check_row_counts);
}

/// Keeps the fuzzer from stopping at panics in other crates' decoders, which are caught and
/// reported as errors.
fn ignore_guarded_panics() {
    static ONCE: std::sync::Once = std::sync::Once::new();
    ONCE.call_once(guard::silence);
}

fn check_row_counts(log: &Log) {
    let summary = log.summary();
    assert_eq!(summary.rows, summary.kept + summary.dropped.values().sum::<usize>());
}

/// Checks that every row is accounted for after cleaning, and that `convert`'s output round-trips.
fn check_readings(mut logs: Vec<Log>) {
    ignore_guarded_panics();
    let settings = Settings::default();
    if ingest::keep_admissible(&mut logs, Reach::Any, &settings).is_ok() {
        ingest::clean(&mut logs, &settings);
        logs.iter().for_each(check_row_counts);
        if logs.iter().any(|log| log.kept_rows() > 0) {
            let written = converted(&logs);
            assert_eq!(converted(&parse(Parser::Delimited, &[written.as_bytes()])), written);
        }
    }
}

fn converted(logs: &[Log]) -> String {
    let mut bytes = Vec::new();
    let table = survey_table::table(logs).expect("one log has one kind of position");
    write_csv(&table, &mut bytes).expect("memory can be written to");
    String::from_utf8(bytes).expect("it is written in UTF-8")
}

#[cfg(test)]
mod tests;
