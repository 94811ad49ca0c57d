//! The formats that are tables, known by their columns.

use std::path::Path;

use super::row_widths::RowWidths;
use super::{
    Outcome, airodump, cellmapper, gnettrack, marauder, neostumbler, network_survey, opencellid,
    profile_slots, profiled, suggest, survey_table, vistumbler, wigle,
};
use crate::error::{Error, Result};
use crate::ingest::collector::Collector;
use crate::ingest::reason;
use crate::ingest::sheet::Sheet;
use crate::ingest::text::{Fields, Header};
use crate::settings::Profile;
use crate::support::stream::Stream;

/// Turns a table's rows into readings.
pub trait RowReader {
    /// How many fields a row needs at least. Some writers leave out empty ones at the end.
    fn least_width(&self) -> usize;
    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector);

    /// Puts empty fields in the place of those that some writers leave out of the middle of a row.
    fn restore_omitted(&self, _: &mut Fields) {}

    /// Whether a line is one of the logger's remarks among its rows.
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

/// A table that has no header. `recognise` is given a row in its place.
pub struct BareFormat {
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
const BARE_FORMATS: [BareFormat; 2] = [cellmapper::FORMAT, marauder::FORMAT];

/// Tables that hold one row an emitter, by their columns.
const SUMMARIES: [(&[&str], &str); 3] = [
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

/// A profile comes before the known formats, for the tables that it fits.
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
    let bare_format = |row: &Header| BARE_FORMATS.iter().find(|bare| (bare.format.recognise)(row));
    let is_start = |line: &Header| is_known(line, profile) || bare_format(line).is_some();
    let (mut sheet, mut header) = Sheet::open(path, stream, is_start)?;
    let found = if header.is_data() { None } else { reader_for(&header, profile, log) };
    let (format, reader) = match (found, bare_format(&header)) {
        (Some(found), _) => found,
        (None, Some(BareFormat { format, columns })) => {
            header = Header::of_names(columns.split(','), header.line);
            sheet.adopt(&mut header, true)?;
            (format.name, (format.open)(&header, log))
        }
        _ => return Ok(Outcome::Unknown(unknown_table(path, &header, profile.is_some()))),
    };
    let mut reader = reader.map_err(|problem| Error::at_line(path, header.line, problem))?;
    let (mut fields, mut widths) =
        (Fields::default(), RowWidths::of(&header, reader.least_width()));
    fields.decimal_mark = header.sample.decimal_mark();
    let mut preamble = header.preamble.clone();
    while let Some(line) = sheet.next(&mut fields)? {
        reader.restore_omitted(&mut fields);
        let resembling = header.is_resembled_by(&fields).then(|| Header::new(&fields, line.into()));
        if wigle::is_first_line(fields.get(0)) {
            preamble = vec![fields.iter().collect::<Vec<_>>().join(",")];
        } else if let Some(mut next) = resembling.filter(|next| is_header(next, &header, profile)) {
            // Files were joined, perhaps of two versions or devices.
            next.preamble.clone_from(&preamble);
            if (next.names != header.names || preamble != header.preamble)
                && is_known(&next, profile)
            {
                log.forget_writer();
                sheet.adopt(&mut next, false)?;
                let opened = reader_for(&next, profile, log).map_or(Ok(reader), |found| found.1);
                reader = opened.map_err(|problem| Error::at_line(path, line.into(), problem))?;
                widths = RowWidths::of(&next, reader.least_width());
                fields.decimal_mark = next.sample.decimal_mark();
                header = next;
            }
        } else if reader.is_message(&fields) {
            log.reject(line, reason::MESSAGE);
        } else if !widths.admit(&fields) {
            log.sightings.note_names_in_damaged_row(&fields);
            log.reject(line, reason::WRONG_WIDTH);
        } else if sheet.ends_abruptly() && is_half_a_level(fields.get(fields.len() - 1)) {
            log.reject(line, reason::BAD_RECORD);
        } else {
            reader.read(line, &fields, log);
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
    is_known(row, profile) || pairs.take(8).all(|(own, name)| own.eq_ignore_ascii_case(name))
}

/// A minus sign and one digit, as the last bytes of a file.
fn is_half_a_level(text: &str) -> bool {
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
         To read it as it is, check this profile, fill in any \"?\", and set it as `ingest.profile`:\n\n{}",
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
