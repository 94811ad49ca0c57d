//! Reads NMEA 0183 tracks. Only RMC sentences are used, because they include the date.

use runtime::error::Result;

use crate::collector::Collector;
use crate::log::Place;
use crate::reason::{self, Reason};
use crate::text::Lines;

/// Returns the line's sentence of this `kind`, without the `$` and any prefix added by a logger.
fn sentence<'a>(line: &'a str, kind: &str) -> Option<&'a str> {
    // The talker may be any system or device, but `P` marks a proprietary sentence.
    let is_wanted = |sentence: &&str| {
        let Some((talker, rest)) = sentence.split_at_checked(2) else { return false };
        talker.bytes().all(|letter| letter.is_ascii_uppercase())
            && !talker.starts_with('P')
            && rest.starts_with(kind)
    };
    line.split('$').skip(1).find(is_wanted)
}

pub(super) fn recognise(head: &str) -> bool {
    head.lines().take(50).any(|line| sentence(line, "RMC,").or(sentence(line, "GGA,")).is_some())
}

/// The content of one RMC sentence.
struct Fix {
    line: u32,
    has_checksum: bool,
    time_ms: Option<i64>,
    place: Result<Place, Reason>,
}

pub(super) fn read(mut lines: Lines<'_>, log: &mut Collector) -> Result<()> {
    let (mut text, mut fixes, rows_before) = (String::new(), Vec::new(), log.account.rows);
    while let Some(line) = lines.next(&mut text)? {
        let Some(sentence) = sentence(&text, "RMC,") else { continue };
        let (body, checksum) = sentence.split_once('*').unwrap_or((sentence, ""));
        let checksum = checksum.get(..2).map(|hex| u8::from_str_radix(hex, 16));
        let has_checksum = checksum.is_some();
        let is_intact =
            checksum.is_none_or(|given| given == Ok(body.bytes().fold(0, |a, b| a ^ b)));
        match body.split(',').collect::<Vec<_>>()[..] {
            [_, time, status, lat, north, lon, east, _, _, date, ref rest @ ..] if is_intact => {
                // The modes N and E are "no fix" and "estimated by dead reckoning".
                let has_fix = status == "A" && !matches!(rest.get(2), Some(&("N" | "E")));
                let place = if has_fix {
                    place_of(lat, north, lon, east)
                } else {
                    Err(reason::NO_POSITION)
                };
                let time_ms = iso_date(date)
                    .and_then(|date| log.clock.parse(&format!("{date}T{time}Z")).ok()?);
                fixes.push(Fix { line: line as u32, has_checksum, time_ms, place });
            }
            _ => log.reject(line as u32, reason::BAD_RECORD),
        }
    }
    // If the receiver writes checksums, a sentence without one has lost characters.
    let expects_checksum = fixes.iter().any(|fix| fix.has_checksum);
    for fix in fixes {
        let is_damaged = expects_checksum && !fix.has_checksum;
        let place = if is_damaged { Err(reason::BAD_RECORD) } else { fix.place };
        log.add_track_point(fix.line, fix.time_ms, place);
    }
    if log.account.rows == rows_before {
        log.account
            .warnings
            .push("it has no RMC sentences, and the others lack the date".to_owned());
    }
    Ok(())
}

fn place_of(lat: &str, north: &str, lon: &str, east: &str) -> Result<Place, Reason> {
    // NMEA has four digits before the point of a latitude and five in a longitude. Writers that use
    // decimal degrees against the standard have at most two and three.
    let digits = |text: &str| text.find('.').unwrap_or(usize::MAX);
    if digits(lat) <= 2 && digits(lon) <= 3 {
        return Place::parse_degrees(&format!("{lat}{north}"), &format!("{lon}{east}"));
    }
    Place::in_degrees(degrees(lat, north)?, degrees(lon, east)?)
}

/// Converts NMEA's `dddmm.mmmm` notation to signed decimal degrees.
pub(super) fn degrees(text: &str, hemisphere: &str) -> Result<Option<f64>, Reason> {
    let Ok(number) = text.parse::<f64>() else { return Ok(None) };
    let sign = match hemisphere {
        "N" | "E" => 1.0,
        "S" | "W" => -1.0,
        _ => return Err(reason::BAD_POSITION),
    };
    // Rounding may give exactly 60.
    match number % 100.0 {
        minutes if minutes > 60.0 => Err(reason::BAD_MINUTES),
        minutes => Ok(Some(sign * ((number / 100.0).trunc() + minutes / 60.0))),
    }
}

fn iso_date(ddmmyy: &str) -> Option<String> {
    let year: u32 = ddmmyy.get(4..)?.parse().ok().filter(|&year| year < 100)?;
    Some(format!(
        "{}-{}-{}",
        year + if year < 80 { 2000 } else { 1900 },
        ddmmyy.get(2..4)?,
        ddmmyy.get(..2)?
    ))
}
