//! Detects a tabular log format from its columns, and passes each row to that format's reader.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use runtime::error::{Error, Result};

use super::row_widths::RowWidths;
use super::{
    Outcome, airodump, cellmapper, gnettrack, marauder, neostumbler, network_survey, opencellid,
    profile_slots, profiled, suggest, survey_table, vistumbler, wigle,
};
use crate::collector::Collector;
use crate::profile::Profile;
use crate::reason;
use crate::sheet::Sheet;
use crate::stream::Stream;
use crate::text::{Fields, Header};

/// Turns a table's rows into readings.
pub trait RowReader {
    /// Returns the minimum number of fields in a row. Some writers omit trailing empty fields.
    fn min_width(&self) -> usize;
    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector);

    /// Inserts empty fields for those that some writers omit from the middle of a row.
    fn restore_omitted(&self, _: &mut Fields) {}

    /// Whether a line is a status message from the logger rather than a data row.
    fn is_message(&self, _: &Fields) -> bool {
        false
    }
}

pub type Opened = Result<Box<dyn RowReader>, String>;

pub struct TableFormat {
    pub name: &'static str,
    pub recognise: fn(&Header) -> bool,
    pub open: fn(&Header, &mut Collector) -> Opened,
}

/// A table format without a header. Its `recognise` receives a data row instead.
pub struct HeaderlessFormat {
    pub format: TableFormat,
    pub columns: &'static str,
}

const FORMATS: [TableFormat; 9] = [
    survey_table::FORMAT,
    wigle::FORMAT,
    opencellid::EXPORT,
    opencellid::MEASUREMENTS,
    neostumbler::FORMAT,
    network_survey::FORMAT,
    gnettrack::FORMAT,
    airodump::FORMAT,
    vistumbler::CSV,
];
const HEADERLESS_FORMATS: [HeaderlessFormat; 2] = [cellmapper::FORMAT, marauder::FORMAT];

/// The columns that identify summary tables, which have one row per emitter, and the error to show.
const SUMMARIES: [(&[&str], &str); 4] = [
    (
        &["trip", "time", "heading"],
        "this is a steps table, without readings; give it as the logs' steps",
    ),
    (
        &["bssid", "firsttimeseen", "beacons"],
        "this is airodump-ng's summary, without readings; give the .log.csv of a run with gpsd",
    ),
    (
        &["bssid", "highestsignalwgps"],
        "this is Vistumbler's summary, without readings; export the detailed CSV or VS1",
    ),
    (
        &["radio", "mcc", "cell", "range", "samples"],
        "this lists cells' positions, not readings; it can serve as a towers file",
    ),
];

/// Returns the format's name and reader. A matching profile takes precedence over known formats.
fn reader_for(
    header: &Header,
    profile: Option<&Profile>,
    log: &mut Collector,
) -> Option<(&'static str, Opened)> {
    if let Some(profile) = profile.filter(|profile| profile_slots::fits(header, profile)) {
        return Some(("profile", profiled::open(header, profile, log)));
    }
    let format = FORMATS.iter().find(|format| (format.recognise)(header))?;
    Some((format.name, (format.open)(header, log)))
}

fn is_known(header: &Header, profile: Option<&Profile>) -> bool {
    profile.is_some_and(|profile| profile_slots::fits(header, profile))
        || FORMATS.iter().any(|format| (format.recognise)(header))
}

pub fn read(
    path: &Path,
    stream: Stream<'_>,
    profile: Option<&Profile>,
    log: &mut Collector,
) -> Result<Outcome> {
    let headerless_format = |row: &Header| {
        HEADERLESS_FORMATS.iter().find(|candidate| (candidate.format.recognise)(row))
    };
    let is_start = |line: &Header| is_known(line, profile) || headerless_format(line).is_some();
    let (mut sheet, mut header) = Sheet::open(path, stream, is_start)?;
    let detected = if header.is_data() { None } else { reader_for(&header, profile, log) };
    let (format, reader) = match (detected, headerless_format(&header)) {
        (Some(detected), _) => detected,
        (None, Some(HeaderlessFormat { format, columns })) => {
            header = Header::of_names(columns.split(','), header.line);
            sheet.adopt(&mut header, true)?;
            (format.name, (format.open)(&header, log))
        }
        _ => return Ok(Outcome::Unknown(unknown_table(path, &header, profile.is_some()))),
    };
    let mut reader = reader.map_err(|problem| Error::at_line(path, header.line, problem))?;
    let (mut fields, mut widths) = (Fields::default(), RowWidths::of(&header, reader.min_width()));
    fields.decimal_mark = header.sample.decimal_mark();
    let mut preamble = header.preamble.clone();
    let first_header = header.clone();
    let is_read: Arc<[AtomicBool]> = header.names.iter().map(|_| AtomicBool::new(false)).collect();
    let mut marks = Some(is_read.clone());
    while let Some(line) = sheet.next(&mut fields)? {
        reader.restore_omitted(&mut fields);
        let resembling =
            header.may_be_repeated_by(&fields).then(|| Header::new(&fields, line.into()));
        if wigle::is_first_line(fields.get(0)) {
            preamble = vec![fields.iter().collect::<Vec<_>>().join(",")];
        } else if let Some(mut next) = resembling.filter(|next| is_header(next, &header, profile)) {
            // Files were concatenated, possibly from different app versions or devices.
            next.preamble.clone_from(&preamble);
            if (next.names != header.names || preamble != header.preamble)
                && is_known(&next, profile)
            {
                log.forget_writer();
                sheet.adopt(&mut next, false)?;
                let opened =
                    reader_for(&next, profile, log).map_or(Ok(reader), |(_, opened)| opened);
                reader = opened.map_err(|problem| Error::at_line(path, line.into(), problem))?;
                widths = RowWidths::of(&next, reader.min_width());
                fields.decimal_mark = next.sample.decimal_mark();
                header = next;
            }
        } else if reader.is_message(&fields) {
            log.reject(line, reason::MESSAGE);
        } else if !widths.admit(&fields) {
            log.sightings.note_names_in_damaged_row(&fields);
            log.reject(line, reason::WRONG_WIDTH);
        } else if sheet.ends_abruptly() && is_truncated_level(fields.get(fields.len() - 1)) {
            log.reject(line, reason::BAD_RECORD);
        } else {
            // Only what the reader asks for counts as read.
            fields.is_read = marks.take();
            reader.read(line, &fields, log);
            marks = fields.is_read.take();
        }
    }
    for (column, name) in first_header.names.iter().enumerate() {
        let has_values = first_header.sample.values(column).next().is_some();
        if has_values
            && !is_read[column].load(Ordering::Relaxed)
            && !log.account.unused_columns.contains(name)
        {
            log.account.unused_columns.push(name.clone());
        }
    }
    if sheet.is_cut_off() {
        log.note_cut_off();
    }
    Ok(Outcome::Read {
        format: if matches!(sheet, Sheet::Typed { .. }) { "parquet" } else { format },
    })
}

fn is_header(row: &Header, current: &Header, profile: Option<&Profile>) -> bool {
    let pairs = row.names.iter().zip(&current.names);
    is_known(row, profile) || pairs.take(8).all(|(field, name)| field.eq_ignore_ascii_case(name))
}

/// Whether a file's last field looks like a truncated level: a minus sign and one digit.
fn is_truncated_level(text: &str) -> bool {
    matches!(text.as_bytes(), [b'-', b'2'..=b'9'])
}

fn unknown_table(path: &Path, header: &Header, had_profile: bool) -> Error {
    let is_binary = header.names.iter().any(|name| name.contains(|c: char| c.is_control()));
    if header.names.is_empty() {
        return Error::input(path, "the file is empty");
    } else if is_binary || header.names.len() < 2 {
        let problem = "not a log in any known format; if it is text, save it as UTF-8";
        return Error::input(path, problem);
    } else if header.is_data() {
        let problem = "the table has no header row; add a first line that names its columns";
        return Error::at_line(path, header.line, problem);
    } else if let Some((_, cause)) = SUMMARIES.iter().find(|summary| header.has_all(summary.0)) {
        return Error::input(path, cause);
    }
    let problem = format!(
        "{}. Its columns are: {}.\n{}.\n\
         To read it as it is, check this profile, fill in any \"?\", \
         and set it as `ingest.profile`:\n\n{}",
        if had_profile {
            "it lacks the profile's columns for emitters and levels"
        } else {
            "not a log in any known format"
        },
        header.list(),
        survey_table::what_is_missing(header),
        suggest::profile_for(header).trim_end()
    );
    Error::at_line(path, header.line, problem)
}
