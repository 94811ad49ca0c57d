//! Reads RINEX 2 to 4: fixed-width text, below a header whose lines end in their labels.
//!
//! The `rinex` crate is not used: version 0.24 needs about 200 crates to read navigation files.

mod navigation;
mod observations;

use std::ops::Range;
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::survey::Satellite;

use super::Outcome;
use crate::collector::Collector;
use crate::reason::{self, Reason};
use crate::text::Lines;

const FIRST_LABEL: &str = "RINEX VERSION / TYPE";

/// A header line's content and label.
type HeaderLine = (String, String);

pub(super) fn recognise(head: &str) -> bool {
    head.trim_start().lines().next().is_some_and(|first| {
        let first = first.to_ascii_uppercase();
        first.contains(FIRST_LABEL) || first.contains("CRINEX VERS")
    })
}

pub(super) fn read(path: &Path, mut lines: Lines<'_>, log: &mut Collector) -> Result<Outcome> {
    let header = read_header(path, &mut lines)?;
    let (first, label) = &header[0];
    let version = number(first, 0..9).ok().flatten().unwrap_or(0.0);
    let refuse = |problem: &str| Err(Error::at_line(path, 1, problem));
    let format = match (letter(first, 20), version as u32) {
        _ if label.starts_with("CRINEX") => {
            return refuse("this is Hatanaka-compressed RINEX; unpack it with crx2rnx");
        }
        ('O', major @ 2..=4) => {
            observations::read(path, &mut lines, &header, major == 2, log)?;
            "rinex-observations"
        }
        (kind @ ('N' | 'G' | 'H'), major @ 2..=4) => {
            let only_system = (major == 2).then_some(if kind == 'N' { 'G' } else { 'R' });
            navigation::read(path, &mut lines, &header, only_system, log)?;
            "rinex-navigation"
        }
        ('O' | 'N', _) => {
            return refuse(&format!(
                "RINEX {version} is not supported; convert it to version 3 or 4"
            ));
        }
        _ => {
            let problem = "RINEX, but neither observations nor navigation data";
            return Ok(Outcome::Unknown(Error::input(path, problem)));
        }
    };
    if lines.is_cut_off {
        log.note_cut_off();
    }
    Ok(Outcome::Read { format })
}

/// Reads the header up to and including END OF HEADER, so the result is never empty.
fn read_header(path: &Path, lines: &mut Lines<'_>) -> Result<Vec<HeaderLine>> {
    const MAX_LINES: usize = 10_000;
    let (mut header, mut text, mut last) = (Vec::new(), String::new(), 1);
    while let Some(line) = lines.next(&mut text)?.filter(|_| header.len() < MAX_LINES) {
        last = line;
        header.extend((!text.trim().is_empty()).then(|| header_line(&text)));
        if header.last().is_some_and(|entry| entry.1 == "END OF HEADER") {
            return Ok(header);
        }
    }
    let problem = "the RINEX header has no END OF HEADER in column 61; the file is cut off, or its \
                   spaces were changed";
    Err(Error::at_line(path, last, problem))
}

fn header_line(text: &str) -> HeaderLine {
    let (content, label) = text.split_at(text.char_indices().nth(60).map_or(text.len(), |at| at.0));
    (content.to_ascii_uppercase(), label.trim().to_ascii_uppercase())
}

/// Whether this line begins another header, as occurs in concatenated files.
fn begins_header(text: &str) -> bool {
    text.get(60..).is_some_and(|label| label.trim().eq_ignore_ascii_case(FIRST_LABEL))
}

/// Returns a trimmed field. It is empty past the line's end, as writers omit trailing blanks.
fn field(text: &str, columns: Range<usize>) -> &str {
    text.get(columns.start..columns.end.min(text.len())).unwrap_or("").trim()
}

fn letter(text: &str, column: usize) -> char {
    text.as_bytes().get(column).map_or(' ', |byte| char::from(byte.to_ascii_uppercase()))
}

/// Parses a numeric field. Numbers are right-aligned, so a line that ends inside one is truncated.
fn number(text: &str, columns: Range<usize>) -> Result<Option<f64>, Reason> {
    match field(text, columns.clone()) {
        "" => Ok(None),
        _ if text.len() < columns.end => Err(reason::BAD_RECORD),
        digits => (digits.replace(['D', 'd'], "E").parse().ok())
            .filter(|number: &f64| number.is_finite())
            .map(Some)
            .ok_or(reason::BAD_RECORD),
    }
}

/// Parses a satellite from its system letter and number. A blank letter means GPS.
fn satellite(letter: char, number: &str) -> Result<Satellite, Reason> {
    let number = number.parse().map_err(|_| reason::BAD_RECORD)?;
    match Satellite::system_of(if letter == ' ' { 'G' } else { letter }) {
        Some(system) => Ok(Satellite { system, number }),
        None if letter.is_ascii_alphabetic() => Err(reason::OTHER_SYSTEM),
        None => Err(reason::BAD_RECORD),
    }
}
