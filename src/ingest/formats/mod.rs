//! One file a log format, and the table that finds a file's format from its content.

mod place_columns;
mod survey_table;
mod wigle;

use std::path::Path;

pub use place_columns::PlaceColumns;

use super::collector::Collector;
use super::reason;
use super::sheet::Sheet;
use super::text::{Fields, Header};
use crate::error::{Error, Result};
use crate::support::stream::Stream;

/// Turns a table's rows into readings.
trait RowReader {
    /// How many fields a row needs at least. Some writers leave out empty ones at the end.
    fn least_width(&self) -> usize;
    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector);
}

type Opened = Result<Box<dyn RowReader>, String>;

struct TableFormat {
    name: &'static str,
    recognise: fn(&Header) -> bool,
    open: fn(&Header, &mut Collector) -> Opened,
}

const TABLE_FORMATS: [TableFormat; 2] = [survey_table::FORMAT, wigle::FORMAT];

pub enum Outcome {
    Read {
        format: &'static str,
    },
    /// The file is no log that is known; the error says what was found instead.
    Unknown(Error),
}

pub fn read(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<Outcome> {
    let format_of =
        |header: &Header| TABLE_FORMATS.iter().find(|format| (format.recognise)(header));
    let (mut sheet, header) = Sheet::open(path, stream, |header| format_of(header).is_some())?;
    let Some(format) = format_of(&header) else {
        return Ok(Outcome::Unknown(unknown_table(path, &header)));
    };
    let mut reader = (format.open)(&header, log)
        .map_err(|problem| Error::at_line(path, header.line, problem))?;
    let mut fields = Fields::default();
    while let Some(line) = sheet.next(&mut fields)? {
        if header.is_repeated_by(&fields) || wigle::is_first_line(fields.get(0)) {
            continue;
        } else if fields.len() < reader.least_width() || fields.filled_len() > header.names.len() {
            log.reject(line, reason::WRONG_WIDTH);
        } else {
            reader.read(line, &fields, log);
        }
    }
    if sheet.is_cut_off() {
        log.account.warnings.push("it is cut off; its whole rows were read".to_owned());
    }
    let is_parquet = matches!(sheet, Sheet::Typed { .. });
    Ok(Outcome::Read { format: if is_parquet { "parquet" } else { format.name } })
}

fn unknown_table(path: &Path, header: &Header) -> Error {
    let is_binary = header.names.iter().any(|name| name.contains(|c: char| c.is_control()));
    if header.names.is_empty() {
        return Error::input(path, "the file is empty");
    } else if is_binary || header.names.len() < 2 {
        return Error::input(path, "not a log in any known format");
    }
    let problem = format!(
        "not a log in any known format. Its columns are: {}.\n{}",
        header.list(),
        survey_table::what_is_missing(header)
    );
    Error::at_line(path, header.line, problem)
}
