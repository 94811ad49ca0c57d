//! Reads RINEX navigation files. Each record counts as a row, except a GPS ionosphere record.

use std::path::Path;

use runtime::error::Result;
use runtime::gnss::{Broadcast, Ephemeris, GpsTime};
use runtime::settings::System;
use runtime::survey::Klobuchar;

use super::{HeaderLine, begins_header, field, letter, number, read_header, satellite};
use crate::collector::Collector;
use crate::reason::{self, Reason};
use crate::text::Lines;

const FIELD_WIDTH: usize = 19;
/// The number of lines used from an ephemeris record. Its eighth line is not needed.
const NEEDED_LINES: usize = 7;

/// A record's type. Version 4 states it in the line above; earlier versions have only ephemerides.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Ephemeris,
    Ionosphere,
    Other,
}

impl Kind {
    /// Parses a `>` line. Newer messages such as CNAV are `Other`, because their layout differs and
    /// their clock terms apply to other signals.
    fn of(line: &str) -> Self {
        let line = line.to_ascii_uppercase();
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            [_, "EPH", _, "LNAV" | "INAV" | "FNAV" | "D1" | "D2" | "FDMA" | "SBAS", ..] => {
                Self::Ephemeris
            }
            [_, "ION", satellite, "LNAV", ..] if satellite.starts_with('G') => Self::Ionosphere,
            _ => Self::Other,
        }
    }
}

/// Reads all records. `only_system` is the system letter for version 2, whose records omit it.
pub(super) fn read(
    path: &Path,
    lines: &mut Lines<'_>,
    header: &[HeaderLine],
    only_system: Option<char>,
    log: &mut Collector,
) -> Result<()> {
    let (mut file, mut text) = (broadcast_of(header), String::new());
    let (mut record, mut first_line) = (Vec::<String>::new(), 0);
    let mut kind = Kind::Ephemeris;
    loop {
        let line = lines.next(&mut text)?;
        let continues_record =
            line.is_some() && field(&text, 0..3).is_empty() && !begins_header(&text);
        if !continues_record && !record.is_empty() {
            let taken = match kind {
                Kind::Ephemeris => {
                    ephemeris(&record, only_system).map(|orbit| file.ephemerides.push(orbit))
                }
                Kind::Ionosphere => {
                    ionosphere(&record).map(|model| _ = file.ionosphere.get_or_insert(model))
                }
                Kind::Other => Err(reason::OTHER_MESSAGE),
            };
            match taken {
                Ok(()) if kind == Kind::Ionosphere => {}
                Ok(()) => _ = log.count(first_line as u32),
                Err(reason) => log.reject(first_line as u32, reason),
            }
            record.clear();
        }
        match line {
            None => break,
            Some(line) if begins_header(&text) => {
                lines.put_back(line, text.clone());
                kind = Kind::Ephemeris;
                let next = broadcast_of(&read_header(path, lines)?);
                log.gnss.broadcasts.push(std::mem::replace(&mut file, next));
            }
            Some(_) if text.starts_with('>') => kind = Kind::of(&text),
            Some(line) if !text.trim().is_empty() && record.len() <= NEEDED_LINES => {
                first_line = if record.is_empty() { line } else { first_line };
                record.push(text.clone());
            }
            Some(_) => {}
        }
    }
    log.gnss.broadcasts.push(file);
    Ok(())
}

fn broadcast_of(header: &[HeaderLine]) -> Broadcast {
    let four_terms = |old_label: &str, kind: &str| {
        let (text, start) = header.iter().find_map(|(text, label)| match label.as_str() {
            "IONOSPHERIC CORR" if text.starts_with(kind) => Some((text, 5)),
            label => (label == old_label).then_some((text, 2)),
        })?;
        let term = |i: usize| number(text, start + 12 * i..start + 12 * (i + 1)).ok()?;
        Some([term(0)?, term(1)?, term(2)?, term(3)?])
    };
    let amplitude = four_terms("ION ALPHA", "GPSA").filter(is_amplitude);
    let leap = header.iter().find(|line| line.1 == "LEAP SECONDS");
    Broadcast {
        ephemerides: Vec::new(),
        ionosphere: amplitude.zip(four_terms("ION BETA", "GPSB")).map(Into::into),
        leap_seconds: leap.and_then(|line| field(&line.0, 0..6).parse().ok()),
    }
}

/// Parses the eight Klobuchar coefficients, which follow a time, with four fields per line.
fn ionosphere(record: &[String]) -> Result<Klobuchar, Reason> {
    let mut terms = [0.0; 8];
    for (index, term) in (1..).zip(&mut terms) {
        let (line, start) =
            (record.get(index / 4).ok_or(reason::BAD_RECORD)?, 4 + FIELD_WIDTH * (index % 4));
        *term = number(line, start..start + FIELD_WIDTH)?.ok_or(reason::BAD_RECORD)?;
    }
    let [amplitude, period] = [0, 4].map(|first| std::array::from_fn(|i| terms[first + i]));
    is_amplitude(&amplitude).then(|| (amplitude, period).into()).ok_or(reason::BAD_RECORD)
}

fn is_amplitude(terms: &[f64; 4]) -> bool {
    terms.iter().all(|seconds| seconds.abs() < 1e-4)
}

fn ephemeris(record: &[String], only_system: Option<char>) -> Result<Ephemeris, Reason> {
    let (first, indent) = (&record[0], if only_system.is_some() { 3 } else { 4 });
    let system = only_system.unwrap_or(letter(first, 0));
    let satellite = satellite(system, field(first, indent - 3..indent - 1))?;
    if record.len() <= NEEDED_LINES {
        return Err(reason::BAD_RECORD);
    }
    let optional = |line: usize, column: usize| {
        number(&record[line], indent + FIELD_WIDTH * column..indent + FIELD_WIDTH * (column + 1))
    };
    let at = |line, column| optional(line, column)?.ok_or(reason::BAD_RECORD);
    let system_time =
        GpsTime::from_calendar(field(first, indent - 1..indent + FIELD_WIDTH).split_whitespace());
    let (accuracy_m, health) = (at(6, 0)?, at(6, 1)? as u32);
    // Galileo's two messages give the clock for different pairs of bands.
    let is_for_e5b = satellite.system == System::Galileo && at(5, 1)? as u32 & 0b10_0000_0101 != 0;
    let ephemeris = Ephemeris {
        satellite,
        clock_time: system_time.ok_or(reason::BAD_RECORD)?.plus(GpsTime::lag_s(satellite.system)),
        clock: [at(0, 1)?, at(0, 2)?, at(0, 3)?],
        group_delay_s: optional(6, if is_for_e5b { 3 } else { 2 })?.unwrap_or(0.0),
        week_s: at(3, 0)?,
        sqrt_semi_major_axis: at(2, 3)?,
        eccentricity: at(2, 1)?,
        mean_anomaly: at(1, 3)?,
        mean_motion_delta_per_s: at(1, 2)?,
        perigee: at(4, 2)?,
        node: at(3, 2)?,
        node_per_s: at(4, 3)?,
        inclination: at(4, 0)?,
        inclination_per_s: at(5, 0)?,
        latitude_harmonics: [at(2, 2)?, at(2, 0)?],
        radius_harmonics_m: [at(1, 1)?, at(4, 1)?],
        inclination_harmonics: [at(3, 3)?, at(3, 1)?],
        accuracy_m,
        // The lowest health bit of QZSS refers to a signal that radiomap does not use.
        is_healthy: health >> u32::from(satellite.system == System::Qzss) == 0
            && (0.0..1000.0).contains(&accuracy_m),
    };
    ephemeris.is_possible().then_some(ephemeris).ok_or(reason::BAD_RECORD)
}
