//! Stores submissions in a folder. Each gets a separate file, and so counts as one receiver's trip.

use std::io::Write;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use ingest::files;
use ingest::service::{ServerLookups, Submission};
use runtime::error::{Error, Result};
use runtime::text::count;

use super::Log;
use super::live_map::ServedMap;
use super::refusal::Refusal;
use crate::store::atomic;

/// The assumed disk block size, to which file sizes are rounded up.
const BLOCK_BYTES: u64 = 4096;
/// Minimum interval between measurements of the folder, whose files other programs may move.
const RECOUNT_INTERVAL: Duration = Duration::from_secs(1);

pub struct Inbox {
    folder: PathBuf,
    limit_bytes: u64,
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
    pub fn open(folder: PathBuf, limit_bytes: u64, log: Log) -> Result<Self> {
        std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
        atomic::check_writable(&folder.join("submission"))?;
        atomic::sweep_folder(&folder);
        Ok(Self { folder, limit_bytes, usage: Mutex::default(), log })
    }

    /// Stores the usable reports of a submission. They are on disk when this returns.
    pub fn store(&self, body: &[u8], map: &ServedMap) -> Result<(), Refusal> {
        if map.lacks_areas {
            (self.log)(
                "a submission is refused: the map does not remember its excluded areas; give them in `privacy.exclude`",
            );
            return Err(Refusal::unavailable("The submission was not stored"));
        }
        let known = ServerLookups {
            is_excluded: &|at| map.excluded.iter().any(|zone| zone.contains_degrees(at)),
            listed: &map.listed,
            radio_in_map: &|identity| map.geolocator.radio_of_cell(identity),
        };
        let now_ms = jiff::Timestamp::now().as_millisecond();
        let Submission { log: content, dropped, name } = Submission::read(body, now_ms, &known)?;
        if dropped > 0 {
            let reports = count(dropped, "submitted report");
            (self.log)(&format!("{reports} dropped: no usable position or emitter, or excluded"));
        }
        // The file is named after its content, so that a client's retry creates no duplicate.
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
            // Listing fails if a file is moved away meanwhile. The previous total is then kept.
            if let Ok(listing) = files::list(std::slice::from_ref(&self.folder)) {
                let sizes = listing.iter().filter_map(|file| file.path.metadata().ok());
                usage.bytes = sizes.map(|file| on_disk(file.len())).sum();
            }
            // Spend at most a tenth of the time on measuring a large inbox.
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
