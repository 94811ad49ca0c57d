//! A working file of values grouped into numbered sections, which can be read selectively.
//!
//! The file holds the sections, then the list of their numbers and lengths, then that list's
//! length.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use runtime::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::atomic;

#[derive(Default)]
pub struct Sections(BTreeMap<u64, Vec<u8>>);

impl Sections {
    pub fn push(&mut self, section: u64, value: &impl Serialize) {
        let bytes = self.0.entry(section).or_default();
        *bytes = postcard::to_extend(value, std::mem::take(bytes)).expect("it is plain data");
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let lengths: Vec<_> =
            self.0.iter().map(|(&key, bytes)| (key, bytes.len() as u64)).collect();
        let list = postcard::to_stdvec(&lengths).expect("it is plain data");
        atomic::write(path, |out| {
            self.0.values().chain([&list]).try_for_each(|bytes| out.write_all(bytes))?;
            out.write_all(&(list.len() as u32).to_le_bytes())
        })
    }

    /// Writes a file with all the values in a single section.
    pub fn write_all<T: Serialize>(values: impl IntoIterator<Item = T>, path: &Path) -> Result<()> {
        let mut sections = Self::default();
        values.into_iter().for_each(|value| sections.push(0, &value));
        sections.write(path)
    }
}

/// Reads the values of the `wanted` sections, ordered by section and then by insertion.
pub fn read<T: DeserializeOwned>(path: &Path, wanted: impl Fn(u64) -> bool) -> Result<Vec<T>> {
    let attempt = || {
        let mut file = File::open(path)?;
        let end = file.metadata()?.len();
        let mut bytes_at = |start: u64, length: u64| {
            let mut bytes = Vec::with_capacity(length.min(end) as usize);
            file.seek(SeekFrom::Start(start))?;
            (&mut file).take(length).read_to_end(&mut bytes).map(|_| bytes)
        };
        let tail = bytes_at(end.saturating_sub(4), 4)?.try_into().map_err(|_| damaged())?;
        let length = u64::from(u32::from_le_bytes(tail));
        let list = bytes_at(end.saturating_sub(4 + length), length)?;
        let lengths: Vec<(u64, u64)> = postcard::from_bytes(&list).map_err(|_| damaged())?;
        let (mut values, mut start) = (Vec::new(), 0u64);
        for (section, length) in lengths {
            if wanted(section) {
                let bytes = bytes_at(start, length)?;
                let mut rest = &bytes[..];
                while !rest.is_empty() {
                    let value;
                    (value, rest) = postcard::take_from_bytes(rest).map_err(|_| damaged())?;
                    values.push(value);
                }
            }
            start = start.saturating_add(length);
        }
        Ok(values)
    };
    attempt().map_err(Error::io(path))
}

fn damaged() -> io::Error {
    io::Error::other("this working file is damaged; run the job again")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wanted_sections_are_read_in_order_and_a_truncated_file_is_rejected() {
        let folder = tempfile::tempdir().unwrap();
        let (path, mut sections) = (folder.path().join("file"), Sections::default());
        for (section, word) in [(9, "last"), (2, "first"), (5, "unwanted"), (2, "second")] {
            sections.push(section, &word);
        }
        sections.write(&path).unwrap();
        assert_eq!(read::<String>(&path, |key| key != 5).unwrap(), ["first", "second", "last"]);
        std::fs::write(&path, [7]).unwrap();
        assert!(read::<String>(&path, |_| true).is_err());
    }
}
