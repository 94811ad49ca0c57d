//! Reads the Parquet files in a map: flat tables, with data pages of version 1.
//!
//! The `parquet` crate allocates whatever a file's counts ask for, and a failed allocation ends the
//! process. A map may come from anywhere and is opened inside other programs, so this reader checks
//! every count first. The numbers of the fields are those of `parquet.thrift`.

use std::io::{self, Read};
use std::ops::Range;

use super::encodings::{PLAIN, Page, Physical, RLE_DICTIONARY, runs};
use super::input::{Allowance, Input, Result, malformed};
use super::thrift::Thrift;
use crate::parallel;
use crate::table::{Column, Table, Values, with_nulls};

const MAGIC: &[u8] = b"PAR1";
const MAX_COLUMNS: usize = 64;
/// The memory that is charged for each cell, apart from its text.
const CELL_BYTES: usize = 8;

pub struct ParquetFile<'a> {
    bytes: &'a [u8],
    columns: Vec<Declaration<'a>>,
    groups: Vec<RowGroup>,
    allowance: Allowance,
}

struct Declaration<'a> {
    name: &'a str,
    physical_type: usize,
    is_nullable: bool,
    is_time: bool,
}

struct RowGroup {
    rows: usize,
    chunks: Vec<ColumnChunk>,
}

struct ColumnChunk {
    codec: usize,
    first_page_offset: usize,
}

impl<'a> ParquetFile<'a> {
    /// Parses the footer. Reading fails if the file would decode to more than `max_bytes`.
    pub fn open(bytes: &'a [u8], max_bytes: usize) -> Result<Self> {
        let body = bytes.strip_suffix(MAGIC).and_then(<[u8]>::split_last_chunk);
        let (body, &length) = body.ok_or_else(malformed)?;
        let start = body.len().checked_sub(u32::from_le_bytes(length) as usize);
        let footer = Thrift::read_struct(&mut Input(&body[start.ok_or_else(malformed)?..]))?;
        let (allowance, mut columns, mut groups) = (Allowance::new(max_bytes), vec![], vec![]);
        // The schema's first element is its root.
        for element in footer.list(2)?.iter().skip(1) {
            columns.push(Declaration {
                name: element.text(4)?,
                physical_type: element.number(1)?,
                is_nullable: element.number(3)? == 1,
                is_time: element.field(10).and_then(|logical| logical.field(8)).is_ok(),
            });
        }
        if !(1..=MAX_COLUMNS).contains(&columns.len()) {
            return Err(format!("it must have 1 to {MAX_COLUMNS} columns"));
        }
        for group in footer.list(4)? {
            let (rows, mut chunks) = (group.number(3)?, Vec::new());
            allowance.spend(rows.saturating_mul(CELL_BYTES * columns.len()))?;
            for chunk in group.list(1)? {
                let chunk = chunk.field(3)?;
                let first_page_offset = chunk.number(11).or_else(|_| chunk.number(9))?;
                chunks.push(ColumnChunk { codec: chunk.number(4)?, first_page_offset });
            }
            groups.push(RowGroup { rows, chunks });
        }
        Ok(Self { bytes, columns, groups, allowance })
    }

    pub fn rows(&self) -> usize {
        self.groups.iter().map(|group| group.rows).sum()
    }

    pub fn read(&self) -> Result<Table> {
        self.read_groups(0..self.groups.len())
    }

    /// Decodes a few row groups at a time, in parallel, and hands them to `take` in order.
    pub fn read_parts<T: Send>(
        &self,
        decode: impl Fn(&Table) -> Result<T> + Sync,
        mut take: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        let part = |group: usize| decode(&self.read_groups(group..group + 1)?);
        parallel::in_order(self.groups.len(), super::groups_at_once(), part, |part| take(part?))
    }

    fn read_groups(&self, groups: Range<usize>) -> Result<Table> {
        let groups = &self.groups[groups];
        let mut table = Table { rows: groups.iter().map(|it| it.rows).sum(), columns: Vec::new() };
        for (index, column) in self.columns.iter().enumerate() {
            let mut present = column.is_nullable.then(Vec::new);
            let values = match column.physical_type {
                0 => Values::Bool(self.read_column(groups, index, &mut present)?),
                1 => Values::Int(self.read_column(groups, index, &mut present)?),
                2 if column.is_time => {
                    Values::Time(self.read_column(groups, index, &mut present)?)
                }
                2 => Values::Long(self.read_column(groups, index, &mut present)?),
                4 => Values::Float(self.read_column(groups, index, &mut present)?),
                5 => Values::Double(self.read_column(groups, index, &mut present)?),
                6 => Values::Text(self.read_column(groups, index, &mut present)?),
                _ => continue,
            };
            table.columns.push(Column { name: column.name.to_owned(), values, present });
        }
        Ok(table)
    }

    /// Reads one value per row, with the default for nulls, and records the nulls in `present`.
    fn read_column<T: Physical>(
        &self,
        groups: &[RowGroup],
        index: usize,
        present: &mut Option<Vec<bool>>,
    ) -> Result<Vec<T>> {
        let mut values = Vec::with_capacity(groups.iter().map(|group| group.rows).sum());
        for RowGroup { rows, chunks } in groups {
            self.read_chunk(chunks.get(index).ok_or_else(malformed)?, *rows, present, &mut values)?;
        }
        let Some(present) = present else { return Ok(values) };
        Ok(with_nulls(values, present))
    }

    /// Appends the values of a chunk that are not null.
    fn read_chunk<T: Physical>(
        &self,
        chunk: &ColumnChunk,
        mut rows: usize,
        present: &mut Option<Vec<bool>>,
        values: &mut Vec<T>,
    ) -> Result<()> {
        let mut pages = Input(self.bytes.get(chunk.first_page_offset..).ok_or_else(malformed)?);
        let (allowance, mut dictionary) = (&self.allowance, Vec::new());
        while rows > 0 {
            let unread_bytes = pages.0.len();
            let header = Thrift::read_struct(&mut pages)?;
            let (size, stored) = (header.number(2)?, pages.take(header.number(3)?)?);
            allowance.spend(size.saturating_add(unread_bytes - pages.0.len()))?;
            let bytes = decompress(stored, chunk.codec, size).map_err(|error| error.to_string())?;
            let mut input = Input(&bytes);
            if let Ok(header) = header.field(7) {
                let count = header.number(1)?;
                allowance.spend(count.saturating_mul(CELL_BYTES))?;
                T::decode(Page { input, encoding: PLAIN, count, allowance }, &mut dictionary)?;
                continue;
            }
            let (mut count, encoding) = (header.field(5)?.number(1)?, header.field(5)?.number(2)?);
            rows = rows.checked_sub(count).ok_or_else(malformed)?;
            if let Some(present) = present {
                let levels = runs(Input(input.with_length()?), 1, count)?;
                present.extend(levels.iter().map(|&level| level > 0));
                count = levels.iter().filter(|&&level| level > 0).count();
            }
            if encoding != RLE_DICTIONARY {
                T::decode(Page { input, encoding, count, allowance }, values)?;
                continue;
            }
            let (width, mut text_bytes) = (input.byte()?, 0usize);
            for index in runs(input, width, count)? {
                let value: &T = dictionary.get(index as usize).ok_or_else(malformed)?;
                text_bytes = text_bytes.saturating_add(value.text_bytes());
                values.push(value.clone());
            }
            // The cells share the dictionary's text, but each is copied when the column is read.
            allowance.spend(text_bytes)?;
        }
        Ok(())
    }
}

/// Returns the first `size` bytes of a page.
fn decompress(stored: &[u8], codec: usize, size: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; size];
    match codec {
        0 => (&*stored).read_exact(&mut bytes)?,
        2 => flate2::bufread::GzDecoder::new(stored).read_exact(&mut bytes)?,
        #[cfg(feature = "zstd")]
        6 => _ = zstd::bulk::decompress_to_buffer(stored, &mut bytes[..])?,
        #[cfg(not(feature = "zstd"))]
        6 => {
            let mut decoder = ruzstd::decoding::FrameDecoder::new();
            // The decoder fills its window before it writes, and encoders keep it within 8 MiB.
            decoder.set_max_window_size(size.max(8 << 20) as u64);
            decoder.decode_all(stored, &mut bytes).map_err(io::Error::other)?;
        }
        _ => return Err(io::Error::other("it must be compressed with gzip or Zstandard")),
    }
    Ok(bytes)
}
