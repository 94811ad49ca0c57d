//! Reads and writes the zip archive that holds a map's tables, and verifies their checksums.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufReader, Read, Seek, Write};
use std::ops::RangeInclusive;
use std::path::Path;
use std::slice::Iter;
use std::sync::{Mutex, PoisonError};

use sha2::{Digest, Sha256};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::manifest::{FORMAT, Manifest, TableStamp, require_supported_version};
use super::spool::Spool;
use super::{Damage, damaged};
use crate::collections::rows::Rows;
use crate::error::{Error, Result};
use crate::table::Table;
use crate::table::parquet::{self, CompressionEffort, ParquetFile};
use crate::text;

const ROWS_PER_GROUP: RangeInclusive<usize> = 1 << 16..=1 << 18;
/// Target minimum of Parquet row groups per table, so that even a tile's small tables are decoded
/// on all cores, in buffers that are small beside the result.
const MIN_ROW_GROUPS: usize = 16;
/// A table may decode to this many bytes, plus `MAX_EXPANSION` times the size of its map's file.
/// The largest table of a mall's compact map decodes to about 25 times that size.
const MAX_SMALL_TABLE_BYTES: u64 = 32 << 20;
const MAX_EXPANSION: u64 = 200;
const MANIFEST: &str = "manifest.json";
/// The first table in the archive. Its name identifies a map file even if the file is truncated.
pub const FIRST_TABLE: &str = "points";

pub struct Writer<'a> {
    zip: ZipWriter<Spool<'a>>,
    tables: BTreeMap<String, TableStamp>,
    packing: CompressionEffort,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut (dyn Write + Send), packing: CompressionEffort) -> Self {
        let mut zip = ZipWriter::new(Spool::new(out));
        zip.set_flush_on_finish_file(true);
        Self { zip, tables: BTreeMap::new(), packing }
    }

    pub fn add(&mut self, name: &str, table: Table) -> io::Result<()> {
        let packing = self.packing;
        self.add_table(name, table.rows, |out| parquet::write_parts(1, |_| &table, packing, out))
    }

    /// Writes a table with one row per item. Its first column, `key`, is the index of the row of
    /// `rows` that holds the item. `columns` adds the other columns, one row group at a time.
    pub fn add_rows<T: Sync>(
        &mut self,
        name: &str,
        key: &str,
        rows: &Rows<T>,
        columns: impl Fn(Table, Iter<'_, T>) -> Table + Sync,
    ) -> io::Result<()> {
        let (count, packing) = (rows.items().len(), self.packing);
        let group_rows =
            (count / MIN_ROW_GROUPS).clamp(*ROWS_PER_GROUP.start(), *ROWS_PER_GROUP.end());
        let part = |number: usize| {
            let items = number * group_rows..count.min((number + 1) * group_rows);
            let keys = rows.keys(items.clone()).map(|row| row as u32);
            columns(Table::default().with(key, keys), rows.items()[items].iter())
        };
        self.add_table(name, count, |out| {
            parquet::write_parts(count.div_ceil(group_rows).max(1), part, packing, out)
        })
    }

    fn add_table(
        &mut self,
        name: &str,
        rows: usize,
        fill: impl FnOnce(&mut HashingWriter<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        /// A table with fewer rows cannot reach 4 GB, the size that requires ZIP64.
        const ZIP64_MIN_ROWS: usize = 20_000_000;
        self.zip.start_file(
            format!("{name}.parquet"),
            entry_options().large_file(rows >= ZIP64_MIN_ROWS),
        )?;
        let mut out = HashingWriter(&mut self.zip, Sha256::new());
        fill(&mut out)?;
        self.tables
            .insert(name.to_owned(), TableStamp { rows, sha256: text::hex(&out.1.finalize()) });
        Ok(())
    }

    pub fn finish(mut self, manifest: Manifest) -> io::Result<()> {
        let manifest = Manifest { tables: std::mem::take(&mut self.tables), ..manifest };
        self.zip.start_file(MANIFEST, entry_options())?;
        self.zip.write_all(&serde_json::to_vec_pretty(&manifest)?)?;
        self.zip.finish()?.finish()
    }
}

/// Entries are not compressed, because Parquet already is, and have a fixed timestamp, so that
/// equal maps produce identical files.
fn entry_options() -> SimpleFileOptions {
    SimpleFileOptions::default()
        .compression_method(CompressionMethod::Stored)
        .last_modified_time(zip::DateTime::default())
}

/// A writer that computes the SHA-256 of the bytes that it forwards.
struct HashingWriter<'a>(&'a mut (dyn Write + Send), Sha256);

impl Write for HashingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes).inspect(|&count| self.1.update(&bytes[..count]))
    }

    /// Does nothing, because the zip writer still has to seek back to the entry's header.
    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Whether these bytes begin as a map file does, even if its end is lost.
pub fn starts_like_map(source: impl Read) -> bool {
    const NAME_OFFSET: usize = 30;
    let mut head = Vec::new();
    let is_read = source.take(64).read_to_end(&mut head).is_ok();
    let first_name = head.get(NAME_OFFSET..).unwrap_or_default();
    is_read
        && head.starts_with(b"PK")
        && first_name.starts_with(format!("{FIRST_TABLE}.parquet").as_bytes())
}

/// What a map is read from, such as a file or a `Cursor` over bytes.
pub trait Source: Read + Seek + Send + 'static {}

impl<T: Read + Seek + Send + 'static> Source for T {}

pub struct Reader {
    zip: Mutex<ZipArchive<BufReader<Box<dyn Source>>>>,
    file_bytes: u64,
    /// The names of the tables whose checksums have been verified.
    checked: Mutex<BTreeSet<String>>,
    pub manifest: Manifest,
}

impl Reader {
    /// This is not generic, because each type of source would get a copy of the manifest's large parser.
    pub fn open(path: &Path, mut source: Box<dyn Source>) -> Result<Self> {
        let not_a_map = || Error::input(path, "not a radiomap map; build one from logs");
        let has_map_start = starts_like_map(&mut source);
        let file_bytes = source.seek(io::SeekFrom::End(0)).map_err(Error::io(path))?;
        let mut zip = ZipArchive::new(BufReader::new(source)).map_err(|_| {
            match has_map_start || file_bytes == 0 {
                true => Error::input(
                    path,
                    "the map is truncated: its end is missing or damaged. Copy it again",
                ),
                false => not_a_map(),
            }
        })?;
        if zip.index_for_name(MANIFEST).is_none() && !has_map_start {
            return Err(not_a_map());
        }
        let bytes =
            read_entry(&mut zip, MANIFEST, file_bytes).map_err(|damage| damaged(path, damage))?;
        let unreadable = |error: serde_json::Error| damaged(path, format!("{MANIFEST}: {error}"));
        // Check the version first, because a newer manifest may have a different structure.
        let untyped: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        if untyped["format"] != FORMAT {
            return Err(not_a_map());
        }
        require_supported_version(&untyped, path)?;
        let manifest = serde_json::from_value(untyped).map_err(unreadable)?;
        Ok(Self { zip: Mutex::new(zip), file_bytes, checked: Mutex::default(), manifest })
    }

    /// Verifies a table's checksum against the manifest and decodes the table with `decode`.
    pub fn table<T>(
        &self,
        name: &str,
        decode: impl FnOnce(&Table) -> Result<T, Damage>,
    ) -> Result<T, Damage> {
        self.with_file(name, |file| decode(&file.read()?))
    }

    /// Reads a table written by [`Writer::add_rows`]. `decode` returns the items of one row group.
    pub fn rows<T: Send>(
        &self,
        name: &str,
        key: &str,
        count: usize,
        decode: impl Fn(&Table) -> Result<Vec<T>, Damage> + Sync,
    ) -> Result<Rows<T>, Damage> {
        self.converted_rows(name, key, count, decode, |_, items| Ok(items))
    }

    /// Like [`Reader::rows`], but passes each row group's keys and items through `convert`, in order.
    pub fn converted_rows<T: Send, U: Send>(
        &self,
        name: &str,
        key: &str,
        count: usize,
        decode: impl Fn(&Table) -> Result<Vec<T>, Damage> + Sync,
        mut convert: impl FnMut(&[usize], Vec<T>) -> Result<Vec<U>, Damage> + Send,
    ) -> Result<Rows<U>, Damage> {
        self.with_file(name, |file| {
            let mut rows = Rows::with_capacity(file.rows());
            file.read_parts(
                |part| Ok((part.get_indices(key, count)?, decode(part)?)),
                |(keys, items)| {
                    let items = convert(&keys, items)?;
                    rows.append(&keys, items)
                        .ok_or_else(|| format!("it is not in order of `{key}`"))
                },
            )?;
            rows.pad_to(count);
            Ok(rows)
        })
    }

    fn with_file<T>(
        &self,
        name: &str,
        read: impl FnOnce(&ParquetFile<'_>) -> Result<T, Damage>,
    ) -> Result<T, Damage> {
        let max_bytes = MAX_SMALL_TABLE_BYTES + MAX_EXPANSION * self.file_bytes;
        let max_bytes = max_bytes.try_into().unwrap_or(usize::MAX);
        let decoded =
            ParquetFile::open(&self.read_verified(name)?, max_bytes).and_then(|it| read(&it));
        decoded.map_err(|damage| format!("table `{name}`: {damage}"))
    }

    /// Verifies the checksums of the tables that were not read, without loading them into memory.
    pub fn check_unread(&self) -> Result<(), Damage> {
        let checked = self.checked.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let mut zip = self.zip.lock().unwrap_or_else(PoisonError::into_inner);
        for (name, stamp) in
            self.manifest.tables.iter().filter(|(name, _)| !checked.contains(*name))
        {
            let mut out = HashingWriter(&mut io::sink(), Sha256::new());
            copy_entry(&mut zip, &format!("{name}.parquet"), self.file_bytes, &mut out)?;
            stamp.check(name, &out.1.finalize())?;
        }
        Ok(())
    }

    fn read_verified(&self, name: &str) -> Result<Vec<u8>, Damage> {
        let stamp = self
            .manifest
            .tables
            .get(name)
            .ok_or_else(|| format!("table `{name}` is not listed"))?;
        let mut zip = self.zip.lock().unwrap_or_else(PoisonError::into_inner);
        let bytes = read_entry(&mut zip, &format!("{name}.parquet"), self.file_bytes)?;
        drop(zip);
        stamp.check(name, &Sha256::digest(&bytes))?;
        self.checked.lock().unwrap_or_else(PoisonError::into_inner).insert(name.to_owned());
        Ok(bytes)
    }
}

fn read_entry(
    zip: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    file_bytes: u64,
) -> Result<Vec<u8>, Damage> {
    let size = zip.by_name(name).map_or(0, |entry| entry.size());
    let mut bytes = Vec::with_capacity(size.min(file_bytes) as usize);
    copy_entry(zip, name, file_bytes, &mut bytes).map(|()| bytes)
}

fn copy_entry(
    zip: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    file_bytes: u64,
    out: &mut impl Write,
) -> Result<(), Damage> {
    let entry = zip.by_name(name).map_err(|error| format!("{name}: {error}"))?;
    // Entries are stored, but a user may have packed the zip again. One that unpacks to more than
    // this is cut short, and then fails its checksum.
    let bounded = entry.take(file_bytes.saturating_mul(MAX_EXPANSION));
    let copied = io::copy(&mut BufReader::with_capacity(1 << 18, bounded), out);
    copied.map(drop).map_err(|error| format!("{name}: {error}"))
}
