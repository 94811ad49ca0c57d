//! The working files of a job, which are kept in memory or in a folder.
//!
//! A file holds either one value as JSON, or many values in numbered sections that can be read
//! selectively. The sections are followed by the list of their numbers and lengths, and then by
//! that list's length.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use runtime::error::{Error, Result};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::atomic;

#[derive(Default)]
pub struct Sections(BTreeMap<u64, Vec<u8>>);

impl Sections {
    /// Puts all the values in a single section.
    pub fn of<T: Serialize>(values: impl IntoIterator<Item = T>) -> Self {
        let mut sections = Self::default();
        values.into_iter().for_each(|value| sections.push(0, &value));
        sections
    }

    pub fn push(&mut self, section: u64, value: &impl Serialize) {
        let bytes = self.0.entry(section).or_default();
        *bytes = postcard::to_extend(value, std::mem::take(bytes)).expect("it is plain data");
    }

    pub fn append(&mut self, other: Self) {
        for (section, mut bytes) in other.0 {
            self.0.entry(section).or_default().append(&mut bytes);
        }
    }
}

type MemoryFiles = BTreeMap<String, Arc<[u8]>>;

#[derive(Default)]
pub struct WorkStore {
    /// The folder that holds the files, or `None` if they are in `memory`.
    pub folder: Option<PathBuf>,
    memory: Mutex<MemoryFiles>,
}

trait Source: Read + Seek {}

impl<T: Read + Seek> Source for T {}

impl WorkStore {
    pub fn in_folder(folder: &Path) -> Self {
        Self { folder: Some(folder.to_owned()), ..Self::default() }
    }

    /// Lists the files. Looking up a single file that does not exist yet would make NFS hide it
    /// for up to a minute after a worker has written it.
    pub fn names(&self) -> BTreeSet<String> {
        let entries = self.folder.iter().flat_map(std::fs::read_dir).flatten().flatten();
        let on_disk = entries.map(|entry| entry.file_name().to_string_lossy().into_owned());
        on_disk.chain(self.memory().keys().cloned()).collect()
    }

    pub fn write_json(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.write(name, &[&serde_json::to_vec(value).expect("it is plain data")])
    }

    pub fn read_json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        self.read(name, |file| serde_json::from_reader(io::BufReader::new(file)).map_err(damaged))
    }

    pub fn write_sections(&self, name: &str, Sections(sections): Sections) -> Result<()> {
        let lengths: Vec<_> =
            sections.iter().map(|(&key, bytes)| (key, bytes.len() as u64)).collect();
        let list = postcard::to_stdvec(&lengths).expect("it is plain data");
        let list_length = (list.len() as u32).to_le_bytes();
        let parts = sections.values().map(Vec::as_slice).chain([&list[..], &list_length]);
        self.write(name, &Vec::from_iter(parts))
    }

    /// Reads the values of the `wanted` sections, ordered by section and then by insertion.
    pub fn read_sections<T: DeserializeOwned>(
        &self,
        name: &str,
        wanted: impl Fn(u64) -> bool,
    ) -> Result<Vec<T>> {
        self.read(name, |file| {
            let end = file.seek(SeekFrom::End(0))?;
            let mut bytes_at = |start: u64, length: u64| {
                let mut bytes = Vec::with_capacity(length.min(end) as usize);
                file.seek(SeekFrom::Start(start))?;
                file.take(length).read_to_end(&mut bytes).map(|_| bytes)
            };
            let tail = bytes_at(end.saturating_sub(4), 4)?.try_into().map_err(damaged)?;
            let length = u64::from(u32::from_le_bytes(tail));
            let list = bytes_at(end.saturating_sub(4 + length), length)?;
            let lengths: Vec<(u64, u64)> = postcard::from_bytes(&list).map_err(damaged)?;
            let (mut values, mut start) = (Vec::new(), 0u64);
            for (section, length) in lengths {
                if wanted(section) {
                    let bytes = bytes_at(start, length)?;
                    let mut rest = &bytes[..];
                    while !rest.is_empty() {
                        let value;
                        (value, rest) = postcard::take_from_bytes(rest).map_err(damaged)?;
                        values.push(value);
                    }
                }
                start = start.saturating_add(length);
            }
            Ok(values)
        })
    }

    fn memory(&self) -> MutexGuard<'_, MemoryFiles> {
        self.memory.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn write(&self, name: &str, parts: &[&[u8]]) -> Result<()> {
        let Some(folder) = &self.folder else {
            self.memory().insert(name.to_owned(), parts.concat().into());
            return Ok(());
        };
        atomic::write(&folder.join(name), |out| {
            parts.iter().try_for_each(|bytes| io::Write::write_all(out, bytes))
        })
    }

    fn read<T>(&self, name: &str, parse: impl Fn(&mut dyn Source) -> io::Result<T>) -> Result<T> {
        let path = self.folder.clone().unwrap_or_default().join(name);
        let in_memory = self.memory().get(name).cloned().unwrap_or_default();
        match self.folder {
            Some(_) => File::open(&path).and_then(|mut file| parse(&mut file)),
            None => parse(&mut Cursor::new(in_memory)),
        }
        .map_err(Error::io(&path))
    }
}

fn damaged<E>(_: E) -> io::Error {
    io::Error::other("this working file is damaged; run the job again")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wanted_sections_are_read_in_order_and_a_truncated_file_is_rejected() {
        let folder = tempfile::tempdir().unwrap();
        for store in [WorkStore::default(), WorkStore::in_folder(folder.path())] {
            let mut sections = Sections::default();
            for (section, word) in [(9, "last"), (2, "first"), (5, "unwanted"), (2, "second")] {
                sections.push(section, &word);
            }
            store.write_sections("words", sections).unwrap();
            let words: Vec<String> = store.read_sections("words", |key| key != 5).unwrap();
            assert_eq!(words, ["first", "second", "last"]);
            store.write("words", &[&[7]]).unwrap();
            assert!(store.read_sections::<String>("words", |_| true).is_err());
            assert_eq!(Vec::from_iter(store.names()), ["words"]);
        }
    }
}
