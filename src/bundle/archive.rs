//! The zip around the tables, and their checksums.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};
use std::path::Path;

use sha2::{Digest, Sha256};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipArchive, ZipWriter};

use super::manifest::{FORMAT, FORMAT_VERSION, Manifest, TableStamp};
use super::{Damage, damaged};
use crate::error::{Error, Result};
use crate::support::table::Table;
use crate::support::{parquet, stream, text};

const MANIFEST: &str = "manifest.json";
/// The first entry, whose name marks a map whose end is lost.
pub const FIRST_TABLE: &str = "points";

pub struct Writer<'a> {
    out: &'a mut dyn Write,
    /// The zip crate prints a complaint when it is dropped after a failed write, so it only ever
    /// writes to memory.
    zip: ZipWriter<io::Cursor<Vec<u8>>>,
    tables: BTreeMap<String, TableStamp>,
}

impl<'a> Writer<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        Self { out, zip: ZipWriter::new(io::Cursor::default()), tables: BTreeMap::new() }
    }

    pub fn add(&mut self, name: &str, table: Table) -> io::Result<()> {
        let mut bytes = Vec::new();
        parquet::write(&table, &mut bytes)?;
        let sha256 = text::hex(&Sha256::digest(&bytes));
        self.tables.insert(name.to_owned(), TableStamp { rows: table.rows, sha256 });
        self.add_entry(&format!("{name}.parquet"), &bytes)
    }

    pub fn finish(mut self, manifest: Manifest) -> io::Result<()> {
        let manifest = Manifest { tables: std::mem::take(&mut self.tables), ..manifest };
        self.add_entry(MANIFEST, &serde_json::to_vec_pretty(&manifest)?)?;
        self.out.write_all(self.zip.finish()?.get_ref())
    }

    /// Stored, as Parquet is compressed already, and undated, so that equal maps are equal files.
    fn add_entry(&mut self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let options = SimpleFileOptions::default()
            .compression_method(CompressionMethod::Stored)
            .last_modified_time(zip::DateTime::default())
            .large_file(bytes.len() >= u32::MAX as usize);
        self.zip.start_file(name, options)?;
        self.zip.write_all(bytes)
    }
}

pub fn starts_like_map(path: &Path) -> bool {
    const NAME_OFFSET: usize = 30;
    let mut head = Vec::new();
    let is_read = path.is_file()
        && File::open(path).and_then(|file| file.take(64).read_to_end(&mut head)).is_ok();
    let first_name = head.get(NAME_OFFSET..).unwrap_or_default();
    is_read
        && head.starts_with(b"PK")
        && first_name.starts_with(format!("{FIRST_TABLE}.parquet").as_bytes())
}

pub struct Reader {
    zip: ZipArchive<BufReader<File>>,
    file_bytes: u64,
    pub manifest: Manifest,
}

impl Reader {
    pub fn open(path: &Path) -> Result<Self> {
        let not_a_map = || Error::input(path, "not a radiomap map; `radiomap build` makes one");
        let file = File::open(path).map_err(Error::io(path))?;
        let file_bytes = file.metadata().map_err(Error::io(path))?.len();
        let mut zip = ZipArchive::new(BufReader::new(file)).map_err(|_| {
            match starts_like_map(path) || file_bytes == 0 {
                true => Error::input(
                    path,
                    "the map is truncated: its end is missing or damaged. Copy it again",
                ),
                false => not_a_map(),
            }
        })?;
        if zip.index_for_name(MANIFEST).is_none() && !starts_like_map(path) {
            return Err(not_a_map());
        }
        let bytes =
            read_entry(&mut zip, MANIFEST, file_bytes).map_err(|damage| damaged(path, damage))?;
        let unreadable = |error: serde_json::Error| damaged(path, format!("{MANIFEST}: {error}"));
        // The version comes first, since a newer manifest may have any shape.
        let loose: serde_json::Value = serde_json::from_slice(&bytes).map_err(unreadable)?;
        match loose["format_version"].as_u64() {
            _ if loose["format"] != FORMAT => return Err(not_a_map()),
            Some(version) if version > FORMAT_VERSION.into() => {
                let problem = format!(
                    "the map is newer than this program: it has format version {version}, and \
                     this reads up to {FORMAT_VERSION}. Upgrade radiomap"
                );
                return Err(Error::input(path, problem));
            }
            _ => {}
        }
        Ok(Self { zip, file_bytes, manifest: serde_json::from_value(loose).map_err(unreadable)? })
    }

    /// Checks a table against the manifest and hands it to `decode`.
    pub fn table<T>(
        &mut self,
        name: &str,
        decode: impl FnOnce(&Table) -> Result<T, Damage>,
    ) -> Result<T, Damage> {
        let stamp = self
            .manifest
            .tables
            .get(name)
            .ok_or_else(|| format!("table `{name}` is not listed"))?;
        let bytes = read_entry(&mut self.zip, &format!("{name}.parquet"), self.file_bytes)?;
        if text::hex(&Sha256::digest(&bytes)) != stamp.sha256 {
            return Err(format!("table `{name}` fails its checksum"));
        }
        let decoded = parquet::read(bytes.into()).and_then(|table| decode(&table));
        decoded.map_err(|damage| format!("table `{name}`: {damage}"))
    }
}

fn read_entry(
    zip: &mut ZipArchive<impl Read + Seek>,
    name: &str,
    file_bytes: u64,
) -> Result<Vec<u8>, Damage> {
    let entry = zip.by_name(name).map_err(|error| format!("{name}: {error}"))?;
    let mut bytes = Vec::new();
    stream::bounded(entry, stream::unpacked_limit(file_bytes))
        .read_to_end(&mut bytes)
        .map_err(|error| format!("{name}: {error}"))?;
    Ok(bytes)
}
