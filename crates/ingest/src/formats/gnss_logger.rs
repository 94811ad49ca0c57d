//! Reads the text log of Android's GnssLogger. Only its `Raw` lines count as rows.

use std::path::Path;

use runtime::error::{Error, Result};
use runtime::gnss::{GpsTime, LIGHT_MPS, WEEK_NS};
use runtime::settings::System;
use runtime::survey::{Satellite, Signal};

use crate::collector::Collector;
use crate::gnss::Recorder;
use crate::reason::{self, Reason};
use crate::text::{Fields, Header, Lines, number};

const REQUIRED_COLUMNS: [&str; 6] =
    ["timenanos", "fullbiasnanos", "svid", "state", "receivedsvtimenanos", "constellationtype"];
/// Bits of `State`: the time of week is decoded or otherwise known; the millisecond is ambiguous.
const TIME_OF_WEEK_KNOWN: i64 = 1 << 3 | 1 << 14;
const AMBIGUOUS: i64 = 1 << 4;
/// A signal with a larger time uncertainty than this is not yet locked.
const MAX_TIME_UNCERTAINTY_NS: f64 = 500.0;

/// Returns the line without its comment sign, if it is the header of the `Raw` lines.
fn column_names(line: &str) -> Option<&str> {
    let names = line.trim_start_matches(['#', ' ', '"']);
    let is_raw =
        names.get(..3)?.eq_ignore_ascii_case("raw") && names[3..].starts_with([',', ';', '\t']);
    (is_raw && names.to_ascii_lowercase().contains("timenanos")).then_some(names)
}

pub(super) fn recognise(head: &str) -> bool {
    head.split(['\n', '\r']).any(|line| column_names(line).is_some())
}

struct Row<'a> {
    header: &'a Header,
    fields: &'a Fields,
}

impl Row<'_> {
    fn text(&self, key: &str) -> &str {
        self.fields.get(self.header.find(&[key])).trim()
    }

    /// Parses an exact integer. Nanoseconds since 1980 exceed a float's or spreadsheet's precision.
    fn whole(&self, key: &str) -> Result<i64, Reason> {
        let text = self.text(key);
        text.parse()
            .map_err(|_| if text.contains("E+") { reason::ROUNDED } else { reason::BAD_RECORD })
    }

    fn real(&self, key: &str) -> Option<f64> {
        number::optional(self.text(key))
    }

    fn signal(&self, received_ns: i64) -> Result<Signal, Reason> {
        let (system, first_number, band_hz) = match self.whole("constellationtype")? {
            1 => (System::Gps, 0, 1_575.42e6),
            4 => (System::Qzss, 192, 1_575.42e6),
            5 => (System::Beidou, 0, 1_561.098e6),
            6 => (System::Galileo, 0, 1_575.42e6),
            _ => return Err(reason::OTHER_SYSTEM),
        };
        let number = u8::try_from(self.whole("svid")?.saturating_sub(first_number));
        let satellite = Satellite { system, number: number.map_err(|_| reason::BAD_RECORD)? };
        let (state, deviation_ns) =
            (self.whole("state")?, self.real("receivedsvtimeuncertaintynanos"));
        if self.real("carrierfrequencyhz").is_some_and(|hz| hz > 0.0 && (hz - band_hz).abs() > 1e6)
        {
            return Err(reason::OTHER_SIGNAL);
        } else if state & TIME_OF_WEEK_KNOWN == 0
            || state & AMBIGUOUS != 0
            || deviation_ns.is_some_and(|ns| ns > MAX_TIME_UNCERTAINTY_NS)
        {
            return Err(reason::NOT_LOCKED);
        }
        let sent_ns = self.whole("receivedsvtimenanos")?.rem_euclid(WEEK_NS);
        let flight_ns = (received_ns - sent_ns).rem_euclid(WEEK_NS) as f64
            - GpsTime::lag_s(system) * 1e9
            + self.real("timeoffsetnanos").unwrap_or(0.0);
        Ok(Signal {
            satellite,
            range_m: flight_ns * 1e-9 * LIGHT_MPS,
            strength_dbhz: self.real("cn0dbhz"),
            deviation_m: deviation_ns.map(|ns| ns * 1e-9 * LIGHT_MPS),
        })
    }
}

/// Converts the hardware clock to GPS time. The phone's estimate of the clock bias jitters, so the
/// first estimate is kept while the clock is continuous. A filter can then track oscillator drift.
#[derive(Default)]
struct Bias {
    /// The count of the clock's discontinuities, and the bias when that count was first seen.
    held: Option<(String, i64)>,
}

impl Bias {
    const MAX_DRIFT_NS: u64 = 5_000_000;

    /// Returns the reception time in GPS nanoseconds, and whether the bias was reset.
    fn received_ns(&mut self, row: &Row<'_>) -> Result<(i64, bool), Reason> {
        if matches!(row.text("fullbiasnanos"), "" | "0") {
            return Err(reason::NOT_LOCKED);
        }
        let (run, bias_ns) =
            (row.text("hardwareclockdiscontinuitycount"), row.whole("fullbiasnanos")?);
        self.held.take_if(|held| held.0 != run || held.1.abs_diff(bias_ns) > Self::MAX_DRIFT_NS);
        let is_new = self.held.is_none();
        let held = self.held.get_or_insert_with(|| (run.to_owned(), bias_ns));
        Ok((row.whole("timenanos")?.saturating_sub(held.1), is_new))
    }
}

pub(super) fn read(path: &Path, mut lines: Lines<'_>, log: &mut Collector) -> Result<()> {
    let (mut text, mut fields, mut header) = (String::new(), Fields::default(), Header::default());
    let rows_before = log.account.rows;
    let (mut recorder, mut bias) = (Recorder::new(log), Bias::default());
    let mut last: Option<(String, i64)> = None;
    while let Some(line) = lines.next(&mut text)? {
        let bare = column_names(&text).unwrap_or(&text);
        // The separator is what follows `Raw`.
        fields.split_plainly(
            bare,
            bare.as_bytes().get(3).copied().filter(|byte| b";\t".contains(byte)).unwrap_or(b','),
        );
        if column_names(&text).is_some() {
            header = Header::new(&fields, line);
            if let Some(key) = REQUIRED_COLUMNS.iter().find(|key| !header.has_all(&[key])) {
                let problem =
                    format!("`Raw` has no column `{key}`; give the log as the app wrote it");
                return Err(Error::at_line(path, line, problem));
            }
        } else if fields.get(0).eq_ignore_ascii_case("raw") {
            let row = Row { header: &header, fields: &fields };
            let received = match &last {
                _ if fields.len() < header.names.len() && lines.ends_abruptly() => {
                    Err(reason::BAD_RECORD)
                }
                Some((clock, ns)) if clock == row.text("timenanos") => Ok((*ns, false)),
                _ => bias.received_ns(&row),
            };
            let timed =
                |(ns, is_new)| Ok((GpsTime::from_ns(ns).ok_or(reason::BAD_RECORD)?, ns, is_new));
            match received.and_then(timed) {
                Ok((time, received_ns, is_new)) => {
                    recorder.begin_epoch(time, is_new);
                    recorder.add(line, row.signal(received_ns));
                    last = Some((row.text("timenanos").to_owned(), received_ns));
                }
                Err(reason) => recorder.log.reject(line as u32, reason),
            }
        }
    }
    if recorder.log.account.rows == rows_before {
        let warning = "it has no `Raw` lines; turn on Measurements in the app";
        recorder.log.account.warnings.push(warning.to_owned());
    }
    if lines.is_cut_off {
        recorder.log.note_cut_off();
    }
    recorder.finish();
    Ok(())
}
