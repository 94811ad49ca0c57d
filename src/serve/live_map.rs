//! Holds the map being served, and reloads it when its file changes.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

use ingest::{NetworkList, Zone};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::geolocate::Geolocator;
use runtime::progress::Silent;
use runtime::survey::Sensors;
use runtime::tiles::ATLAS_FILE;

use super::{Log, SettingsFor};
use crate::pipeline::{OpenMap, radii_warning, with_remembered_areas};

pub struct LiveMap {
    path: PathBuf,
    settings_for: SettingsFor,
    log: Log,
    state: Mutex<State>,
}

/// One version of the map, with what it keeps out of the inbox.
pub struct ServedMap {
    pub geolocator: Geolocator,
    pub excluded: Vec<Zone>,
    /// Whether the map was built with excluded areas that it does not remember.
    pub lacks_areas: bool,
    pub listed: NetworkList,
}

struct State {
    served: Arc<ServedMap>,
    /// The stamp of the file at the last attempt to load it.
    stamp: Option<Stamp>,
    changes: usize,
    is_current: bool,
}

pub struct Status {
    pub emitters: usize,
    /// The number of successful reloads.
    pub changes: usize,
    /// False while the file is missing or unusable.
    pub is_current: bool,
}

/// File metadata that distinguishes one version of a file from the next.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    bytes: u64,
    modified: Option<SystemTime>,
    /// The inode number and status change time (ctime), which no copying program preserves.
    #[cfg(unix)]
    inode: (u64, i64, i64),
}

impl Stamp {
    fn of(path: &Path) -> Option<Self> {
        #[cfg(unix)]
        use std::os::unix::fs::MetadataExt;
        let file = path.join(ATLAS_FILE).metadata().or_else(|_| path.metadata()).ok()?;
        Some(Self {
            bytes: file.len(),
            modified: file.modified().ok(),
            #[cfg(unix)]
            inode: (file.ino(), file.ctime(), file.ctime_nsec()),
        })
    }
}

impl LiveMap {
    pub fn open(path: PathBuf, settings_for: SettingsFor, log: Log) -> Result<Self> {
        let stamp = Stamp::of(&path);
        let served = load(&path, &settings_for, &log)?;
        let state = Mutex::new(State { served, stamp, changes: 0, is_current: true });
        Ok(Self { path, settings_for, log, state })
    }

    /// Returns the current version, which stays valid even if the map is then replaced.
    pub fn current(&self) -> Arc<ServedMap> {
        self.state().served.clone()
    }

    pub fn status(&self) -> Status {
        let State { ref served, changes, is_current, .. } = *self.state();
        Status { emitters: served.geolocator.emitters(), changes, is_current }
    }

    /// Reloads the map if its file has changed.
    pub fn poll(&self) {
        let stamp = Stamp::of(&self.path);
        if std::mem::replace(&mut self.state().stamp, stamp) != stamp {
            self.reload();
        }
    }

    fn reload(&self) {
        match load(&self.path, &self.settings_for, &self.log) {
            Ok(new) => {
                let mut state = self.state();
                let old = std::mem::replace(&mut state.served, new);
                (state.changes, state.is_current) = (state.changes + 1, true);
                // Freeing a map is slow, so release the lock first.
                drop(state);
                drop(old);
                (self.log)(&format!("{}: the new map is loaded", self.path.display()));
            }
            Err(error) => {
                self.state().is_current = false;
                (self.log)(&format!("warning: the old map stays: {error}"));
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Opens a map, reading only the layers that its locators need.
fn load(path: &Path, settings_for: &SettingsFor, log: &Log) -> Result<Arc<ServedMap>> {
    let file = OpenMap::for_locating(path)?;
    let settings = settings_for(file.head())?;
    let file = file.tied_to(ingest::origin_of(&settings.ingest)?);
    if let Some(atlas) = file.atlas() {
        atlas.require_files()?;
    }
    let record = file.read_record()?;
    let excluded = ingest::excluded_zones(&with_remembered_areas(&settings, &record)?.privacy)?;
    let lacks_areas = !record.provenance.is_covered_by(excluded.iter().map(Zone::check_digits));
    let listed = NetworkList::new(&settings.ingest.exclude_networks);
    let locators = Geolocator::locators(LOCATORS, &file.contents(), &file.head().calibration);
    let engine = file.into_engine(&locators, Sensors::RADIO, &settings, &Silent)?;
    if let Some(warning) = radii_warning(&engine.head, locators[0].name) {
        log(&format!("warning: {warning}"));
    }
    Ok(Arc::new(ServedMap { geolocator: Geolocator::new(engine), excluded, lacks_areas, listed }))
}
