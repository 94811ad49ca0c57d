//! The folder of submissions. Each is a file of its own, and so one receiver's trip.

use std::io::Write;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use super::Log;
use super::geolocate::Geolocator;
use super::refusal::Refusal;
use crate::error::{Error, Result};
use crate::ingest::files;
use crate::ingest::service::{Knowledge, Submission};
use crate::spatial::Zone;
use crate::support::atomic;
use crate::support::text::count;

/// A file takes at least so much of a disk.
const BLOCK_BYTES: u64 = 4096;
/// Others move files in and out, so the folder is measured again after so long.
const RECOUNT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Inbox {
    folder: PathBuf,
    limit_bytes: u64,
    excluded: Vec<Zone>,
    usage: Mutex<Usage>,
    log: Log,
}

#[derive(Default)]
struct Usage {
    bytes: u64,
    next_count: Option<Instant>,
    is_full: bool,
}

impl Inbox {
    pub fn open(folder: PathBuf, limit_bytes: u64, excluded: Vec<Zone>, log: Log) -> Result<Self> {
        std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
        atomic::check_writable(&folder.join("submission"))?;
        atomic::sweep_folder(&folder);
        Ok(Self { folder, limit_bytes, excluded, usage: Mutex::default(), log })
    }

    /// When this returns, the usable reports are on the disk.
    pub fn store(&self, body: &[u8], map: &Geolocator) -> Result<(), Refusal> {
        let known = Knowledge {
            is_excluded: &|at| self.excluded.iter().any(|zone| zone.holds_degrees(at)),
            radio_in_map: &|identity| map.radio_of_cell(identity),
        };
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let Submission { log: content, dropped, name } = Submission::read(body, now_ms, &known)?;
        if dropped > 0 {
            let reports = count(dropped, "submitted report");
            (self.log)(&format!("{reports} dropped: no usable position or emitter, or excluded"));
        }
        // Named by its content, so that a client's second try makes no second file.
        let path = self.folder.join(name + ".jsonl");
        if content.is_empty() || path.is_file() {
            return Ok(());
        }
        self.reserve(content.len() as u64)?;
        atomic::write(&path, |out| out.write_all(&content)).map_err(|error| {
            (self.log)(&format!("a submission is refused: {error}"));
            Refusal::unavailable("The submission was not stored")
        })
    }

    fn reserve(&self, bytes: u64) -> Result<(), Refusal> {
        let on_disk = |bytes: u64| bytes.next_multiple_of(BLOCK_BYTES);
        let mut usage = self.usage.lock().unwrap_or_else(PoisonError::into_inner);
        let start = Instant::now();
        if usage.next_count.is_none_or(|due| start >= due) {
            // A listing fails if a file is moved away meanwhile, and the last count then stands.
            if let Ok(found) = files::list(std::slice::from_ref(&self.folder)) {
                let sizes = found.iter().filter_map(|file| file.path.metadata().ok());
                usage.bytes = sizes.map(|file| on_disk(file.len())).sum();
            }
            // Counting a large inbox takes at most a tenth of the time.
            usage.next_count = Some(start + RECOUNT_INTERVAL.max(10 * start.elapsed()));
        }
        let was_full = usage.is_full;
        usage.is_full = usage.bytes + on_disk(bytes) > self.limit_bytes;
        if !usage.is_full {
            usage.bytes += on_disk(bytes);
            return Ok(());
        } else if !was_full {
            (self.log)("the inbox is full; refresh the map, and move its logs away");
        }
        Err(Refusal::unavailable("The inbox is full"))
    }
}
