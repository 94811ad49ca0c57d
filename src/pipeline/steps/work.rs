//! The state that the steps of a job share.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};

use ingest::files::{self, ListedFile};
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::locate::LocatorSpec;
use runtime::map::{LeftOut, Map, Record, Tile};
use runtime::settings::Settings;
use runtime::spatial::{Bounds, Square, WorldGrid};
use runtime::survey::FileStamp;
use runtime::text;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::pipeline::any_map::{AnyMap, TiledMap};
use crate::pipeline::site::Site;
use crate::pipeline::update::obsolete::RemovedTrips;
use crate::store::access::make_private_folder;
use crate::store::atlas::Atlas;
use crate::store::atomic;
use crate::store::lock::{self, Lock};
use crate::store::working::{Sections, WorkStore};
use crate::validate;

const JOB: &str = "job";
const LEDGER: &str = "ledger";

/// The inputs and settings of a job. Only an identical job resumes from earlier working files.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub version: String,
    /// The folder that relative paths are resolved against.
    pub directory: OsString,
    /// The files that the steps read, if the logs are not in memory. A log's number is its index.
    pub logs: Vec<InputFile>,
    pub roads: Option<SiteFile>,
    pub towers: Option<SiteFile>,
    pub settings: Settings,
    /// A hash of the excluded areas, which detects changes in the files that define them.
    pub excluded: String,
    pub grid: WorldGrid,
    /// Whether scans are held out for testing. If so, the uncleaned scans are stored too.
    pub is_tested: bool,
    pub removal: Option<Removal>,
    pub old: Option<OldAtlas>,
}

/// What to take out of the old map. Areas are in the settings.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Removal {
    pub trips: RemovedTrips,
    /// The keys of the emitters.
    pub emitters: BTreeSet<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct InputFile {
    path: OsString,
    is_named: bool,
    pub bytes: u64,
    modified: Option<std::time::Duration>,
}

impl InputFile {
    pub fn of(ListedFile { path, is_named }: ListedFile) -> Result<Self> {
        let file = path.metadata().map_err(Error::io(&path))?;
        let modified =
            file.modified().ok().and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
        Ok(Self { path: path.into(), is_named, bytes: file.len(), modified })
    }

    /// Returns a generous estimate of the number of rows, from the file's extension and size.
    pub fn approximate_rows(&self) -> u64 {
        const BYTES_PER_ROW: u64 = 40;
        const COMPRESSED_BYTES_PER_ROW: u64 = 4;
        let extension = Path::new(&self.path).extension().unwrap_or_default();
        let is_compressed =
            ["gz", "zip", "parquet"].iter().any(|known| extension.eq_ignore_ascii_case(known));
        self.bytes / if is_compressed { COMPRESSED_BYTES_PER_ROW } else { BYTES_PER_ROW }
    }
}

#[derive(Serialize, Deserialize)]
pub struct SiteFile {
    pub path: OsString,
    pub stamp: FileStamp,
}

impl SiteFile {
    pub fn of(path: &PathBuf) -> Result<Self> {
        let stamp = FileStamp { file: files::name_of(path), sha256: files::sha256(path)? };
        Ok(Self { path: path.into(), stamp })
    }

    pub fn differs_from(&self, other: &Option<FileStamp>) -> bool {
        other.as_ref().is_none_or(|other| other.sha256 != self.stamp.sha256)
    }
}

#[derive(Serialize, Deserialize)]
pub struct OldAtlas {
    pub index: String,
    pub roots: Vec<OsString>,
}

/// Results of the completed stages that the steps of later stages need.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// The logs, indexed by number. `None` marks a file that is not a log, is a duplicate, or is
    /// already in the old map.
    pub logs: Vec<Option<KnownLog>>,
    /// The emitters to leave out of every tile.
    pub left_out: LeftOut,
    /// The frame of a map file. For an atlas, only whether it has heights and floors.
    pub frame: Frame,
    /// The time from which the ages of scans are measured.
    pub newest_trip_ms: Option<i64>,
    /// Number of steps that checked for moving emitters.
    pub shares: u32,
    pub tuning: Tuning,
    /// Whether the towers file differs from the one that the old map was last given.
    pub has_new_towers: bool,
    /// The attribution of the road data.
    pub road_credit: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct KnownLog {
    pub stamp: FileStamp,
    pub format: String,
}

/// Which parameters are fitted on the sample district, before the tiles.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Tuning {
    /// The parameters that all tiles share, and the calibration.
    #[default]
    All,
    /// Only the calibration, which does not require any tile to be refitted.
    Calibration,
    Nothing,
}

pub struct Work {
    pub store: WorkStore,
    pub job: Job,
    pub ledger: Ledger,
    /// The map that a refresh starts from.
    pub old: Option<TiledMap>,
    /// The roads and towers given for a map file. Those of an atlas are in `store`.
    pub site: Site,
    /// The fitted tile of a map file. Those of an atlas are in the folder of `store`.
    pub fitted: OnceLock<Map>,
}

impl Work {
    /// Starts a job in memory, or else in a folder within `parent`. There it resumes from the files
    /// that the same job left, and removes those of other jobs.
    pub fn start(parent: Option<&Path>, job: Job, old: Option<&AnyMap>) -> Result<Self> {
        let mut store = WorkStore::default();
        if let Some(parent) = parent {
            let content = serde_json::to_vec(&job).expect("it is plain data");
            let folder = parent.join(&text::hex(&Sha256::digest(&content))[..16]);
            for entry in parent.read_dir().into_iter().flatten().flatten() {
                if entry.path() != folder {
                    drop(std::fs::remove_dir_all(entry.path()));
                }
            }
            std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
            store = WorkStore::in_folder(&folder);
            store.write_json(JOB, &job)?;
        }
        Ok(Self::new(store, job, Ledger::default(), old))
    }

    /// Opens a job that another process has started.
    pub fn open(folder: &Path) -> Result<Self> {
        let store = WorkStore::in_folder(folder);
        let mut job: Job = store.read_json(JOB)?;
        if job.version != env!("CARGO_PKG_VERSION") {
            let problem =
                format!("this job needs radiomap {}; install it on every worker", job.version);
            return Err(Error::input(folder, problem));
        }
        for area in &mut job.settings.privacy.exclude {
            let path = Path::new(&job.directory).join(&area);
            if path.is_file() {
                *area = path.to_string_lossy().into_owned();
            }
        }
        let mut old = None;
        if let Some(OldAtlas { index, roots }) = &job.old {
            let roots = roots.iter().map(PathBuf::from).collect();
            let atlas = Atlas::of_index(index.clone(), roots, Vec::new())?;
            old = Some(AnyMap::of_atlas(atlas, Record::default()));
        }
        let ledger = store.read_json(LEDGER)?;
        Ok(Self::new(store, job, ledger, old.as_ref()))
    }

    fn new(store: WorkStore, job: Job, ledger: Ledger, old: Option<&AnyMap>) -> Self {
        let old = old.map(AnyMap::tiled);
        Self { store, job, ledger, old, site: Site::default(), fitted: OnceLock::new() }
    }

    /// Whether the job makes a map file.
    pub fn is_one_file(&self) -> bool {
        self.job.grid.is_unbounded()
    }

    pub fn old_atlas(&self) -> Option<&Atlas> {
        self.old.as_ref()?.whole.atlas.as_deref()
    }

    pub fn old_tiles(&self) -> &[Tile] {
        self.old.as_ref().map_or(&[], |old| &old.index.tiles)
    }

    pub fn old_tile(&self, square: Square) -> Option<&Tile> {
        Some(&self.old_tiles()[self.old.as_ref()?.index.number_of(square)?])
    }

    /// Returns the local frame of a tile or a district with these bounds.
    pub fn frame_for(&self, bounds: Bounds) -> Frame {
        let frame = self.ledger.frame;
        if self.is_one_file() { frame } else { frame.centred_on(bounds.centre()) }
    }

    /// Returns the settings that the new map stores. Those for reading, fading, testing and
    /// reporting apply to one refresh only, so it keeps the old map's values for them.
    pub fn stored_settings(&self) -> Settings {
        let given = self.job.settings.clone();
        let Settings { ingest, mut privacy, refresh, gate, validation, atlas, report, .. } =
            self.old.as_ref().map_or(&given, |old| &old.index.settings).clone();
        // The excluded areas could reveal where someone lives.
        privacy.exclude.clear();
        Settings { ingest, privacy, refresh, gate, validation, atlas, report, ..given }
    }

    /// Returns the locators to validate. A refresh adds the one that its gates check.
    pub fn tested_locators(&self) -> Result<Vec<&'static LocatorSpec>> {
        let settings = &self.job.settings;
        let mut names = validate::chosen_locators(settings)?;
        if self.old.is_some() {
            names.push(LOCATORS.find(&settings.gate.locator)?);
        }
        Ok(LOCATORS.iter().filter(|spec| names.contains(spec)).collect())
    }

    pub fn write_ledger(&self) -> Result<()> {
        self.store.write_json(LEDGER, &self.ledger)
    }

    /// Writes a step's bulk data of the given kind.
    pub fn write(&self, step: &str, kind: &str, sections: Sections) -> Result<()> {
        self.store.write_sections(&format!("{step}.{kind}"), sections)
    }

    /// Reads the `wanted` sections of a step's bulk data.
    pub fn read<T: DeserializeOwned>(
        &self,
        step: &str,
        kind: &str,
        wanted: impl Fn(u64) -> bool,
    ) -> Result<Vec<T>> {
        self.store.read_sections(&format!("{step}.{kind}"), wanted)
    }

    /// A step writes its summary last, which marks the step as done.
    pub fn write_summary(&self, step: &str, summary: &impl Serialize) -> Result<()> {
        self.store.write_json(&summary_name(step), summary)
    }

    pub fn summary<T: DeserializeOwned>(&self, step: &str) -> Result<T> {
        self.store.read_json(&summary_name(step))
    }

    /// Returns `given`, resolved against the job's directory if this process runs in another one.
    pub fn path_of(&self, given: &OsString) -> PathBuf {
        let is_here =
            std::env::current_dir().is_ok_and(|here| here.as_os_str() == self.job.directory);
        if is_here { given.into() } else { Path::new(&self.job.directory).join(given) }
    }

    pub fn log_file(&self, number: u32) -> ListedFile {
        let file = &self.job.logs[number as usize];
        ListedFile { path: self.path_of(&file.path), is_named: file.is_named }
    }
}

pub fn summary_name(step: &str) -> String {
    format!("{step}.json")
}

/// A working folder that is removed on drop, unless it is kept so that the job can resume. It also
/// remains if the process is killed.
pub struct WorkFolder {
    pub path: PathBuf,
    is_kept: AtomicBool,
    lock: Option<Lock>,
}

impl WorkFolder {
    /// Uses a hidden folder beside `output`, so that the tiles need not be copied into place.
    /// Without `output`, uses a temporary folder.
    pub fn new(output: Option<&Path>, purpose: &str) -> Result<Self> {
        let (path, lock) = match output {
            Some(output) => {
                let path = Self::beside(output, purpose)?;
                (path.clone(), Some(lock::take(&path, || {})?))
            }
            None => (tempfile::tempdir().map_err(Error::io(&std::env::temp_dir()))?.keep(), None),
        };
        // The files contain the raw scans and the excluded areas.
        make_private_folder(&path).map_err(Error::io(&path))?;
        Ok(Self { path, is_kept: AtomicBool::new(false), lock })
    }

    /// Removes the folders that killed jobs have left beside `output`, except that of `purpose`.
    pub fn remove_abandoned(output: &Path, purpose: Option<&str>) {
        let others = ["build", "refresh", "grow", "export"]
            .into_iter()
            .filter(|&other| Some(other) != purpose);
        for path in
            others.flat_map(|other| Self::beside(output, other)).filter(|path| path.is_dir())
        {
            if let Some(_lock) = lock::take_if_free(&path) {
                drop(std::fs::remove_dir_all(&path));
            }
        }
    }

    fn beside(output: &Path, purpose: &str) -> Result<PathBuf> {
        let output = atomic::target_of(output);
        let path =
            atomic::folder_of(&output).join(format!(".{}.{purpose}", files::name_of(&output)));
        std::path::absolute(&path).map_err(Error::io(&path))
    }

    pub fn keep(&self) {
        self.is_kept.store(self.lock.is_some(), Ordering::Relaxed);
    }
}

impl Drop for WorkFolder {
    fn drop(&mut self) {
        if !*self.is_kept.get_mut() {
            drop(std::fs::remove_dir_all(&self.path));
        }
    }
}
