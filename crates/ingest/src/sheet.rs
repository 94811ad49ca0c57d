//! Reads the rows of a table as text, from either delimited text or Parquet.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::table::Table;

use crate::parquet_table;
use crate::stream::{self, Stream};
use crate::text::{Delimited, Fields, Header, Lines, Sample};

/// Formats that cannot be read as a stream are held in memory, up to this size.
pub const MAX_WHOLE_FILE_BYTES: u64 = 512 << 20;

pub enum Sheet<'a> {
    Text(Box<Delimited<'a>>),
    Typed {
        table: Table,
        rows_read: usize,
        /// The text of each column in the previous row. It is cached because the rows of a scan
        /// repeat most values, and formatting numbers is slow.
        formatted: Vec<String>,
    },
}

pub fn open_raw(path: &Path) -> Result<Stream<'static>> {
    Ok(Box::new(BufReader::with_capacity(1 << 16, File::open(path).map_err(Error::io(path))?)))
}

/// Opens a file, decompressing it if it is gzip.
pub fn open_file(path: &Path) -> Result<Stream<'static>> {
    Ok(stream::gunzipped(open_raw(path)?))
}

pub fn read_whole(path: &Path, stream: Stream<'_>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.take(MAX_WHOLE_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(Error::io(path))?;
    if bytes.len() as u64 > MAX_WHOLE_FILE_BYTES {
        let limit = MAX_WHOLE_FILE_BYTES >> 20;
        return Err(Error::input(
            path,
            format!("this format has a limit of {limit} MiB; split it"),
        ));
    }
    Ok(bytes)
}

impl<'a> Sheet<'a> {
    /// Reads up to the header, and returns it with a sample of the rows below it.
    pub fn open(
        path: &'a Path,
        stream: Stream<'a>,
        is_header: impl Fn(&Header) -> bool,
    ) -> Result<(Self, Header)> {
        let (mut sheet, mut header) = Self::find_header(path, stream, is_header)?;
        sheet.adopt(&mut header, false)?;
        Ok((sheet, header))
    }

    fn find_header(
        path: &'a Path,
        stream: Stream<'a>,
        is_header: impl Fn(&Header) -> bool,
    ) -> Result<(Self, Header)> {
        let (head, stream) = stream::peek(stream, 4);
        if head != b"PAR1" {
            let (table, header) = Delimited::open(Lines::new(path, stream), is_header)?;
            return Ok((Self::Text(table.into()), header));
        }
        let table = parquet_table::read(read_whole(path, stream)?.into())
            .map_err(|cause| Error::input(path, format!("damaged or cut-off Parquet: {cause}")))?;
        let header = Header::of_names(table.columns.iter().map(|column| column.name.as_str()), 1);
        let formatted = vec![String::new(); table.columns.len()];
        Ok((Self::Typed { formatted, table, rows_read: 0 }, header))
    }

    /// Applies `header` to the rows that follow, and stores a sample of them in it. With
    /// `lacks_header`, reading restarts at the first row of the file.
    pub fn adopt(&mut self, header: &mut Header, lacks_header: bool) -> Result<()> {
        match self {
            Self::Text(table) => {
                table.adopt(header);
                if lacks_header {
                    table.rewind();
                }
                header.sample = table.sample()?;
            }
            Self::Typed { table, rows_read, .. } => {
                let (mut sample, mut fields) = (Sample::default(), Fields::default());
                for row in *rows_read..table.rows {
                    if sample.is_full() {
                        break;
                    }
                    fields.clear();
                    table.columns.iter().for_each(|column| fields.push(&column.text(row)));
                    sample.push(&fields);
                }
                header.sample = sample;
            }
        }
        Ok(())
    }

    /// Reads the next row and returns its line number, or its row number for Parquet.
    pub fn next(&mut self, fields: &mut Fields) -> Result<Option<u32>> {
        let line = match self {
            Self::Text(table) => table.next(fields)?,
            Self::Typed { table, rows_read, formatted } if *rows_read < table.rows => {
                fields.clear();
                for (column, text) in table.columns.iter().zip(formatted) {
                    if !column.repeats_at(*rows_read) {
                        text.replace_range(.., &column.text(*rows_read));
                    }
                    fields.push(text);
                }
                *rows_read += 1;
                Some(*rows_read as u64)
            }
            Self::Typed { .. } => None,
        };
        Ok(line.map(|line| line.try_into().unwrap_or(u32::MAX)))
    }

    /// Whether the last row that was read had no line end.
    pub fn ends_abruptly(&self) -> bool {
        matches!(self, Self::Text(table) if table.ends_abruptly())
    }

    pub fn is_cut_off(&self) -> bool {
        matches!(self, Self::Text(table) if table.is_cut_off())
    }
}
