//! The working folder of a job, which is the only state that its steps share.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use ingest::files::ListedFile;
use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::map::LeftOut;
use runtime::settings::Settings;
use runtime::spatial::WorldGrid;
use runtime::survey::FileStamp;
use runtime::text;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::store::atlas::Atlas;
use crate::store::atomic;
use crate::store::lock::{self, Lock};

const JOB: &str = "job";
const LEDGER: &str = "ledger";

/// The inputs and settings of a job. Only an identical job resumes from earlier working files.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub version: String,
    /// The folder that relative paths are resolved against.
    pub directory: OsString,
    /// The input files. A log's number is its index in this list.
    pub logs: Vec<InputFile>,
    pub roads: Option<SiteFile>,
    pub towers: Option<SiteFile>,
    pub settings: Settings,
    /// A hash of the excluded areas, which detects changes in the files that define them.
    pub excluded: String,
    pub grid: WorldGrid,
    /// Whether scans are held out for testing. If so, the uncleaned scans are stored too.
    pub is_tested: bool,
    pub old: Option<OldAtlas>,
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

#[derive(Serialize, Deserialize)]
pub struct OldAtlas {
    pub index: String,
    pub roots: Vec<OsString>,
}

/// Results of the completed stages that the steps of later stages need.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// The logs, indexed by number. `None` marks a file that is not a log, is a duplicate, or is
    /// already in the old atlas.
    pub logs: Vec<Option<KnownLog>>,
    /// The emitters to leave out of every tile.
    pub left_out: LeftOut,
    /// Records whether the survey has heights and floors.
    pub frame: Frame,
    pub newest_trip_ms: Option<i64>,
    /// Number of steps that checked for moving emitters.
    pub shares: u32,
    pub tuning: Tuning,
    /// The attribution of the old atlas's road data.
    pub road_credit: Option<String>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct KnownLog {
    pub stamp: FileStamp,
    pub format: String,
}

/// Which parameters are fitted on the sample district.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub enum Tuning {
    /// The parameters that all tiles share, and the calibration.
    #[default]
    All,
    /// Only the calibration, which does not require any tile to be refitted.
    Calibration,
    Nothing,
}

/// The state of a job, as a step loads it from the working folder.
pub struct Work {
    pub folder: PathBuf,
    pub job: Job,
    pub ledger: Ledger,
    pub old: Option<Atlas>,
}

impl Work {
    /// Resumes from the files that the same job left in `parent`, and removes those of other jobs.
    pub fn start(parent: &Path, job: Job) -> Result<Self> {
        let content = serde_json::to_vec(&job).expect("it is plain data");
        let folder = parent.join(&text::hex(&Sha256::digest(&content))[..16]);
        for other in
            parent.read_dir().into_iter().flatten().flatten().filter(|entry| entry.path() != folder)
        {
            drop(std::fs::remove_dir_all(other.path()));
        }
        std::fs::create_dir_all(&folder).map_err(Error::io(&folder))?;
        write_json(&folder.join(JOB), &job)?;
        write_json(&folder.join(LEDGER), &Ledger::default())?;
        Self::open(&folder)
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let mut job: Job = read_json(&folder.join(JOB))?;
        if job.version != env!("CARGO_PKG_VERSION") {
            let problem =
                format!("this job needs radiomap {}; install it on every worker", job.version);
            return Err(Error::input(folder, problem));
        }
        let directory = PathBuf::from(&job.directory);
        for area in
            job.settings.privacy.exclude.iter_mut().filter(|area| directory.join(area).is_file())
        {
            *area = directory.join(&area).to_string_lossy().into_owned();
        }
        let open_old = |old: &OldAtlas| {
            Atlas::of_index(
                old.index.clone(),
                old.roots.iter().map(PathBuf::from).collect(),
                Vec::new(),
            )
        };
        Ok(Self {
            folder: folder.to_owned(),
            ledger: read_json(&folder.join(LEDGER))?,
            old: job.old.as_ref().map(open_old).transpose()?,
            job,
        })
    }

    pub fn write_ledger(&self) -> Result<()> {
        write_json(&self.folder.join(LEDGER), &self.ledger)
    }

    /// Returns the path of a step's bulk data of the given kind.
    pub fn file(&self, step: &str, kind: &str) -> PathBuf {
        self.folder.join(format!("{step}.{kind}"))
    }

    /// Returns the path of a step's summary. It is written last, so it marks the step as done.
    pub fn summary_file(&self, step: &str) -> PathBuf {
        self.file(step, "json")
    }

    pub fn summary<T: DeserializeOwned>(&self, step: &str) -> Result<T> {
        read_json(&self.summary_file(step))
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

pub fn write_json(path: &Path, value: &impl Serialize) -> Result<()> {
    atomic::write(path, |out| Ok(serde_json::to_writer(out, value)?))
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let bytes = std::fs::read(path).map_err(Error::io(path))?;
    serde_json::from_slice(&bytes).map_err(|error| {
        Error::input(path, format!("this working file is damaged ({error}); run the job again"))
    })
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
        let (path, lock) = match output.map(atomic::target_of) {
            Some(output) => {
                let name = format!(".{}.{purpose}", ingest::files::name_of(&output));
                let path = atomic::folder_of(&output).join(name);
                let path = std::path::absolute(&path).map_err(Error::io(&path))?;
                (path.clone(), Some(lock::take(&path, || {})?))
            }
            None => (tempfile::tempdir().map_err(Error::io(&std::env::temp_dir()))?.keep(), None),
        };
        Ok(Self { path, is_kept: AtomicBool::new(false), lock })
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
