//! Fuzzing entry points, which run a chosen parser on arbitrary bytes without format detection.

use std::path::Path;

use runtime::error::Result;
use runtime::settings::IngestSettings;
use runtime::table::TimeMs;

use super::{geosubmit, nmea, rinex, tables, ubx, vistumbler};
use crate::collector::Collector;
use crate::profile::{BUILT_IN_PROFILES, Profile};
use crate::text::{Clock, Lines, number};
use crate::{Log, gnss};

#[derive(Clone, Copy)]
pub enum Parser {
    Delimited,
    Json,
    Rinex,
    Ubx,
    Nmea,
}

fn clock() -> Clock {
    Clock::new(&IngestSettings::default()).expect("UTC is a zone")
}

/// Parses each file, and returns the logs of those that were accepted.
pub fn parse(parser: Parser, files: &[&[u8]]) -> Vec<Log> {
    let mut logs: Vec<Log> =
        files.iter().filter_map(|bytes| parse_one(parser, bytes).ok()).collect();
    gnss::find_orbits(&mut logs);
    logs
}

fn parse_one(parser: Parser, bytes: &[u8]) -> Result<Log> {
    let (path, mut log) =
        (Path::new("log"), Collector::new("log".to_owned(), clock(), &Default::default()));
    let lines = || Lines::new(path, Box::new(bytes));
    match parser {
        Parser::Delimited if vistumbler::is_vs1(&String::from_utf8_lossy(bytes)) => {
            vistumbler::read_vs1(lines(), &mut log)?
        }
        Parser::Delimited => {
            let profile = Profile::parse(BUILT_IN_PROFILES[0].1).ok();
            tables::read(path, Box::new(bytes), profile.as_ref(), &mut log)?;
        }
        Parser::Json => _ = geosubmit::read(path, Box::new(bytes), &mut log)?,
        Parser::Rinex => _ = rinex::read(path, lines(), &mut log)?,
        Parser::Ubx => ubx::read(path, Box::new(bytes), &mut log)?,
        Parser::Nmea => nmea::read(lines(), &mut log)?,
    }
    Ok(log.finish())
}

/// Parses each line as `time` or `date|time`, and checks that the result survives a round trip.
pub fn times(bytes: &[u8]) {
    let zoned = IngestSettings { timezone: Some("+05:30".to_owned()), ..IngestSettings::default() };
    let zoned = Clock::new(&zoned).expect("that is a zone");
    for mut parser in [zoned, clock().with_spreadsheet_days()] {
        for line in String::from_utf8_lossy(bytes).lines() {
            let (date, time) = line.split_once('|').unwrap_or(("", line));
            if let Ok(Some(time_ms)) = parser.parse_with_date(date, time) {
                assert_eq!(
                    clock().parse(&TimeMs(time_ms).to_string()),
                    Ok(Some(time_ms)),
                    "{line}"
                );
            }
        }
    }
}

/// Parses each line as a number, and checks that the result is finite and survives a round trip.
pub fn numbers(bytes: &[u8]) {
    for text in String::from_utf8_lossy(bytes).lines() {
        let floor = number::floor(text).ok().flatten().map(f64::from);
        let flag = number::flag(text).map(f64::from);
        let degrees = number::degrees(text).ok().flatten();
        for value in [number::optional(text), number::whole(text), degrees, floor, flag]
            .into_iter()
            .flatten()
        {
            assert_eq!(number::parse(&value.to_string()), Ok(Some(value)), "{text}");
        }
    }
}
