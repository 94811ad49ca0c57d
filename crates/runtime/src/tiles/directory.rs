//! The emitter directory, which lists the tiles that contain each emitter. Its parts are searched
//! on disk, because the directory of a country is too large to load for one fix.
//!
//! A part consists of blocks of 128 entries sorted by key, each block followed by its CRC-32.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use crate::bundle::{Source, damaged};
use crate::error::{Error, Result};
use crate::spatial::Square;

const ENTRY_BYTES: usize = 20;
const BLOCK_ENTRIES: usize = 128;
const BLOCK_BYTES: usize = BLOCK_ENTRIES * ENTRY_BYTES + 4;

/// Records that one tile contains one emitter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DirectoryEntry {
    /// [`Emitter::key`](crate::survey::Emitter::key).
    pub key: u64,
    pub square: Square,
    /// The number of scans in the square that detected the emitter. It is 0 if only scans in the
    /// tile's margin did, and [`Self::MOVING`] for a moving emitter.
    pub scans: i32,
}

impl DirectoryEntry {
    /// Marks an emitter that the tile excludes because it was observed to move.
    pub const MOVING: i32 = -1;
}

fn decode_entry(bytes: &[u8; ENTRY_BYTES]) -> DirectoryEntry {
    let u64_at = |start: usize| u64::from_le_bytes(std::array::from_fn(|i| bytes[start + i]));
    let scans = i32::from_le_bytes(std::array::from_fn(|i| bytes[16 + i]));
    DirectoryEntry { key: u64_at(0), square: Square::from_key(u64_at(8)), scans }
}

fn checksum(bytes: &[u8]) -> [u8; 4] {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum().to_le_bytes()
}

/// Sorts `entries` and encodes them as the file of one directory part.
pub fn encode_directory(mut entries: Vec<DirectoryEntry>) -> Vec<u8> {
    entries.sort_unstable();
    let mut bytes = Vec::new();
    for block in entries.chunks(BLOCK_ENTRIES) {
        let start = bytes.len();
        for DirectoryEntry { key, square, scans } in block {
            bytes.extend([key.to_le_bytes(), square.key().to_le_bytes()].as_flattened());
            bytes.extend(scans.to_le_bytes());
        }
        bytes.extend(checksum(&bytes[start..]));
    }
    bytes
}

pub struct DirectoryPart {
    path: PathBuf,
    file: Mutex<Box<dyn Source>>,
    entries: usize,
}

impl DirectoryPart {
    /// `path` only names the part in messages.
    pub fn open(path: &Path, mut file: Box<dyn Source>, entries: usize) -> Result<Self> {
        let expected =
            entries as u128 * ENTRY_BYTES as u128 + 4 * entries.div_ceil(BLOCK_ENTRIES) as u128;
        if u128::from(file.seek(SeekFrom::End(0)).map_err(Error::io(path))?) != expected {
            return Err(damaged(path, "this part of the directory has the wrong length"));
        }
        Ok(Self { path: path.to_owned(), file: Mutex::new(file), entries })
    }

    fn blocks(&self) -> usize {
        self.entries.div_ceil(BLOCK_ENTRIES)
    }

    /// Reads and verifies one block. A block is never empty.
    fn block(&self, number: usize) -> Result<Vec<DirectoryEntry>> {
        let length = ENTRY_BYTES * BLOCK_ENTRIES.min(self.entries - number * BLOCK_ENTRIES);
        let mut buffer = [0; BLOCK_BYTES];
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start((number * BLOCK_BYTES) as u64))
            .and_then(|_| file.read_exact(&mut buffer[..length + 4]))
            .map_err(Error::io(&self.path))?;
        drop(file);
        if checksum(&buffer[..length]) != buffer[length..length + 4] {
            return Err(damaged(&self.path, "this part of the directory fails its checksum"));
        }
        Ok(buffer[..length].as_chunks().0.iter().map(decode_entry).collect())
    }

    /// Appends the entries for `key` to `matches`. Keys are hashes, so interpolation search finds
    /// the block in two or three reads.
    pub fn find(&self, key: u64, matches: &mut Vec<DirectoryEntry>) -> Result<()> {
        let (mut blocks, mut keys) = (0..self.blocks(), [0, u64::MAX]);
        while !blocks.is_empty() {
            let share = key.saturating_sub(keys[0]) as f64 / keys[1].abs_diff(keys[0]) as f64;
            let number =
                blocks.start + ((share * blocks.len() as f64) as usize).min(blocks.len() - 1);
            let block = self.block(number)?;
            let (first, last) = (block[0].key, block[block.len() - 1].key);
            if key < first {
                (blocks.end, keys[1]) = (number, first);
            } else if key > last {
                (blocks.start, keys[0]) = (number + 1, last);
            } else {
                matches.extend(block.iter().filter(|entry| entry.key == key));
                if first == key {
                    self.collect_run((blocks.start..number).rev(), key, matches)?;
                }
                if last == key {
                    self.collect_run(number + 1..blocks.end, key, matches)?;
                }
                break;
            }
        }
        Ok(())
    }

    /// Appends the entries for `key` in `blocks`, stopping after the first block with another key.
    fn collect_run(
        &self,
        blocks: impl Iterator<Item = usize>,
        key: u64,
        matches: &mut Vec<DirectoryEntry>,
    ) -> Result<()> {
        for number in blocks {
            let block = self.block(number)?;
            matches.extend(block.iter().filter(|entry| entry.key == key));
            if block.iter().any(|entry| entry.key != key) {
                break;
            }
        }
        Ok(())
    }

    /// Iterates over all entries in sorted order.
    pub fn entries(&self) -> impl Iterator<Item = Result<DirectoryEntry>> {
        (0..self.blocks()).flat_map(|number| match self.block(number) {
            Ok(block) => block.into_iter().map(Ok).collect(),
            Err(error) => vec![Err(error)],
        })
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct EmitterCounts {
    pub added: usize,
    pub removed: usize,
}

/// Counts the emitters added and removed between two directories that share the `kept` parts. The
/// `old` and `new` parts are merged as streams, with one block of each in memory.
pub fn count_emitters(
    old: &[&DirectoryPart],
    new: &[&DirectoryPart],
    kept: &[&DirectoryPart],
) -> Result<EmitterCounts> {
    let is_kept = |key: u64| {
        let mut matches = Vec::new();
        kept.iter().try_for_each(|part| part.find(key, &mut matches))?;
        Ok::<_, Error>(matches.iter().any(|entry| entry.scans > 0))
    };
    let is_heard =
        |entry: &Result<DirectoryEntry>| !entry.as_ref().is_ok_and(|entry| entry.scans <= 0);
    let mut parts: Vec<_> =
        old.iter().chain(new).map(|part| part.entries().filter(is_heard)).collect();
    let mut heads = BinaryHeap::new();
    for (number, part) in parts.iter_mut().enumerate() {
        heads.extend(part.next().transpose()?.map(|entry| Reverse((entry.key, number))));
    }
    let (mut counts, mut is_in) = (EmitterCounts::default(), [false; 2]);
    while let Some(Reverse((key, number))) = heads.pop() {
        is_in[usize::from(number >= old.len())] = true;
        heads.extend(parts[number].next().transpose()?.map(|entry| Reverse((entry.key, number))));
        if heads.peek().is_none_or(|next| next.0.0 != key) {
            let [in_old, in_new] = std::mem::take(&mut is_in);
            if in_old != in_new && !is_kept(key)? {
                counts.added += usize::from(in_new);
                counts.removed += usize::from(in_old);
            }
        }
    }
    Ok(counts)
}

#[cfg(test)]
mod tests {
    use crate::math::random::seeded;
    use rand::RngExt;

    use super::*;

    fn entry(key: u64, row: u32, scans: i32) -> DirectoryEntry {
        DirectoryEntry { key, square: Square { level: 1, row, column: 7 }, scans }
    }

    fn stored(entries: &[DirectoryEntry]) -> DirectoryPart {
        let file = Box::new(std::io::Cursor::new(encode_directory(entries.to_vec())));
        DirectoryPart::open(Path::new("part"), file, entries.len()).unwrap()
    }

    #[test]
    fn search_matches_a_linear_filter_even_when_a_key_spans_blocks() {
        let mut random = seeded(3);
        let keys: Vec<u64> = (0..400).map(|_| random.random()).chain([0, u64::MAX]).collect();
        let mut entries = Vec::new();
        for (number, &key) in keys.iter().enumerate() {
            let tiles = if number % 100 == 1 { 300 } else { random.random_range(0..4) };
            entries.extend((0..tiles).map(|row| entry(key, row, 5)));
        }
        let part = stored(&entries);
        for key in keys {
            let mut matches = Vec::new();
            part.find(key, &mut matches).unwrap();
            matches.sort();
            assert!(matches.iter().eq(entries.iter().filter(|entry| entry.key == key)));
        }
    }

    #[test]
    fn an_emitter_in_two_parts_counts_once_and_margin_only_emitters_are_ignored() {
        let old = [stored(&[entry(1, 0, 2), entry(2, 0, 2)])];
        let new = [
            stored(&[entry(2, 0, 2), entry(3, 0, 1), entry(4, 0, 0)]),
            stored(&[entry(1, 1, DirectoryEntry::MOVING), entry(3, 1, 9), entry(5, 1, 1)]),
        ];
        let counts = |kept: &[&DirectoryPart]| {
            count_emitters(&old.each_ref(), &new.each_ref(), kept).unwrap()
        };
        assert_eq!(counts(&[]), EmitterCounts { added: 2, removed: 1 });
        let kept = stored(&[entry(1, 2, 4), entry(3, 2, 0), entry(5, 2, 1)]);
        assert_eq!(counts(&[&kept]), EmitterCounts { added: 1, removed: 0 });
    }
}
