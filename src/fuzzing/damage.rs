//! Corrupts a small map file with edits that the fuzz input encodes. Checksums are recomputed, so
//! that the corruption reaches the code that runs after they are verified.

use std::io::{Cursor, Read, Write};

use runtime::table::{Values, parquet};
use runtime::text;
use serde_json::Value;
use sha2::{Digest, Sha256};

const MANIFEST: &str = "manifest.json";
const MAX_EDITS: usize = 4;

/// The names and contents of the files in a valid map. The manifest is last.
pub type Entries = Vec<(String, Vec<u8>)>;

/// Returns the number with which the fuzz input chooses among several maps.
pub fn choice(input: &[u8]) -> usize {
    input.first().map_or(0, |&first| usize::from(first / 4))
}

pub fn entries_of(map: &[u8]) -> Entries {
    let mut zip = zip::ZipArchive::new(Cursor::new(map)).expect("a map is a zip");
    let read = |index| {
        let (mut entry, mut bytes) = (zip.by_index(index).ok()?, Vec::new());
        entry.read_to_end(&mut bytes).ok()?;
        Some((entry.name().ok()?.into_owned(), bytes))
    };
    (0..).map_while(read).collect()
}

/// One edit to the map, decoded from twelve bytes of input.
struct Edit {
    kind: u8,
    entry: usize,
    place: usize,
    value: [u8; 8],
}

impl Edit {
    fn of(&[kind, entry, low, high, ref value @ ..]: &[u8; 12]) -> Self {
        let (entry, place) = (usize::from(entry), u16::from_le_bytes([low, high]).into());
        Self { kind: kind % 4, entry, place, value: *value }
    }

    fn overwrite(&self, bytes: &mut [u8], place: usize) {
        let start = place % bytes.len();
        let count = usize::from(self.value[0] % 7) + 1;
        bytes[start..].iter_mut().zip(&self.value[1..=count]).for_each(|(byte, new)| *byte = *new);
    }

    fn change_cell(&self, bytes: &mut Vec<u8>) -> Option<()> {
        let mut table = parquet::ParquetFile::open(bytes, 1 << 25).ok()?.read().ok()?;
        let columns = table.columns.len();
        let row = self.place.checked_div(columns)?.checked_rem(table.rows)?;
        let number = i64::from_le_bytes(self.value);
        match &mut table.columns[self.place % columns].values {
            Values::Bool(cells) => *cells.get_mut(row)? ^= true,
            Values::Int(cells) => *cells.get_mut(row)? = number as i32,
            Values::Long(cells) | Values::Time(cells) => *cells.get_mut(row)? = number,
            Values::Float(cells) => *cells.get_mut(row)? = f32::from_bits(number as u32),
            Values::Double(cells) => *cells.get_mut(row)? = f64::from_bits(number as u64),
            Values::Text(cells) => *cells.get_mut(row)? = self.value.to_vec().into(),
        }
        let mut written = Vec::new();
        parquet::write_parts(1, |_| &table, parquet::CompressionEffort::Portable, &mut written)
            .ok()
            .map(|()| *bytes = written)
    }

    fn change_number(&self, manifest: &mut Value) {
        let mut numbers = Vec::new();
        gather_numbers(manifest, &mut numbers);
        let index = self.place % numbers.len();
        *numbers[index] = match numbers[index].is_f64() {
            true => f64::from_le_bytes(self.value).into(),
            false => i64::from_le_bytes(self.value).into(),
        };
    }
}

fn gather_numbers<'a>(value: &'a mut Value, numbers: &mut Vec<&'a mut Value>) {
    match value {
        Value::Number(_) => numbers.push(value),
        Value::Array(children) => {
            children.iter_mut().for_each(|child| gather_numbers(child, numbers))
        }
        Value::Object(children) => {
            children.values_mut().for_each(|child| gather_numbers(child, numbers))
        }
        _ => {}
    }
}

/// Returns the file of the map `intact`, with the edits that the fuzz input encodes.
pub fn damaged(intact: &Entries, input: &[u8]) -> Vec<u8> {
    let edits: Vec<Edit> = input.as_chunks().0.iter().take(MAX_EDITS).map(Edit::of).collect();
    edited(intact.clone(), &edits).expect("memory can be written to")
}

fn edited(mut tables: Entries, edits: &[Edit]) -> zip::result::ZipResult<Vec<u8>> {
    let manifest = tables.pop().map(|entry| serde_json::from_slice(&entry.1));
    let mut manifest: Value = manifest.and_then(Result::ok).expect("the manifest is JSON");
    let count = tables.len();
    for edit in edits {
        let bytes = &mut tables[edit.entry % count].1;
        match edit.kind {
            0 => _ = edit.change_cell(bytes),
            1 => edit.overwrite(bytes, edit.place),
            2 => edit.change_number(&mut manifest),
            _ => {}
        }
    }
    for (name, bytes) in &tables {
        let stamp = &mut manifest["tables"][name.trim_end_matches(".parquet")];
        stamp["sha256"] = text::hex(&Sha256::digest(bytes)).into();
    }
    tables.push((MANIFEST.to_owned(), manifest.to_string().into()));
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    let stored =
        zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
    for (name, bytes) in &tables {
        zip.start_file(name, stored)?;
        zip.write_all(bytes)?;
    }
    let mut file = zip.finish()?.into_inner();
    for edit in edits.iter().filter(|edit| edit.kind == 3) {
        // Count from the end of the file, where the zip's central directory is.
        let place = file.len() - 1 - (edit.place << (edit.entry % 2)) % file.len();
        edit.overwrite(&mut file, place);
    }
    Ok(file)
}
