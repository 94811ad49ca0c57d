//! Corrupts a small map file with edits that the fuzz input encodes. Checksums are recomputed, so
//! that the corruption reaches the code that runs after they are verified.

use std::fmt::Write as _;
use std::io::{Cursor, Read, Write};
use std::path::Path;
use std::sync::LazyLock;

use runtime::table::{Values, parquet};
use runtime::text;
use serde_json::Value;
use sha2::{Digest, Sha256};

use crate::{Build, Export, RadioMap, Scan};

const MANIFEST: &str = "manifest.json";

/// The names and contents of the files in a valid map. The manifest is last.
type Entries = Vec<(String, Vec<u8>)>;

/// A full map and its compact export.
static MAPS: LazyLock<[Entries; 2]> = LazyLock::new(|| {
    let mut table = "trip,time,lat,lon,radio,emitter,rss\n".to_owned();
    for (trip, step, ap) in (0..180).map(|row| (row / 60, row / 3 % 20, row % 3)) {
        let (time, level) = (86_400 * trip + step, -50 - 2 * i32::abs(step - 10 * ap) - trip);
        let _ = writeln!(table, "{trip},{time},50,8.{step:04},wifi,ap{ap},{level}");
    }
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    let [log, full, compact] = ["log", "full", "compact"].map(|name| folder.path().join(name));
    std::fs::write(&log, table).expect("the folder is writable");
    let built = Build::new([log]).run().expect("the survey is valid");
    built.save(&full).expect("the folder is writable");
    let export = Export::new("runtime").expect("that is a format").compact();
    export.run(&built, &compact).expect("the folder is writable");
    [entries_of(&full), entries_of(&compact)]
});

fn entries_of(map: &Path) -> Entries {
    let file = std::fs::File::open(map).expect("it was just written");
    let mut zip = zip::ZipArchive::new(file).expect("a map is a zip");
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
    /// Whether to edit the compact map. Only the first edit's value is used.
    is_on_compact: bool,
    entry: usize,
    place: usize,
    value: [u8; 8],
}

impl Edit {
    fn of(&[kind, entry, low, high, ref value @ ..]: &[u8; 12]) -> Self {
        let (entry, place) = (usize::from(entry), u16::from_le_bytes([low, high]).into());
        Self { kind: kind % 4, is_on_compact: kind >= 192, entry, place, value: *value }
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
        parquet::write(&table, &mut written).ok().map(|()| *bytes = written)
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

fn damaged(edits: &[Edit]) -> zip::result::ZipResult<Vec<u8>> {
    let is_compact = edits.first().is_some_and(|edit| edit.is_on_compact);
    let mut tables = MAPS[usize::from(is_compact)].clone();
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

/// Returns whether the corrupted map opened. If it did, its locators must run without panicking.
pub fn map_file(bytes: &[u8]) -> bool {
    const MAX_EDITS: usize = 4;
    super::ignore_guarded_panics();
    let edits: Vec<Edit> = bytes.as_chunks().0.iter().take(MAX_EDITS).map(Edit::of).collect();
    let mut file = tempfile::NamedTempFile::new().expect("there is a temporary folder");
    file.write_all(&damaged(&edits).expect("memory can be written to"))
        .expect("the folder is writable");
    let Ok(map) = RadioMap::open(file.path()) else { return false };
    for mut locator in map.locators().into_iter().filter_map(|name| map.locator(name).ok()) {
        for time_ms in [0, 1000] {
            locator.locate(
                &Scan::new().at_ms(time_ms).heard("wifi", "ap0", -60.0).heard("wifi", "ap1", -61.0),
            );
        }
    }
    true
}
