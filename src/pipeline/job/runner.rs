//! Runs the steps of one stage, on local threads or on a cluster.

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use ingest::LogSource;
use runtime::error::{Error, Result};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::text::count;

use super::step::Step;
use crate::pipeline::steps::work::Work;
use crate::store::atlas::is_atlas;
use crate::validate;

/// Maximum number of steps in memory at once. The threads are divided among them.
const MAX_CONCURRENT_STEPS: usize = 4;

/// Runs steps on remote workers, each by calling [`run_step`](crate::run_step).
pub trait Cluster: Sync {
    /// Runs independent `steps`, given as names and descriptions. Calls `on_done` after each one.
    fn run(
        &self,
        folder: &Path,
        steps: &[(String, String)],
        on_done: &(dyn Fn() + Sync),
    ) -> Result<(), String>;
}

/// Where a job runs and where it writes its outputs.
#[derive(Clone, Copy, Default)]
pub struct Execution<'a> {
    /// Where the map will be saved. Without it, an interrupted job cannot be resumed.
    pub output: Option<&'a Path>,
    pub rejects: Option<&'a Path>,
    pub cluster: Option<&'a dyn Cluster>,
}

/// What a map is built from.
#[derive(Clone, Debug)]
pub struct Sources {
    pub logs: LogSource,
    pub roads: Option<PathBuf>,
    pub towers: Option<PathBuf>,
    /// The files and folders of a floor plan.
    pub floor_plan: Vec<PathBuf>,
}

impl From<LogSource> for Sources {
    fn from(logs: LogSource) -> Self {
        Self { logs, roads: None, towers: None, floor_plan: Vec::new() }
    }
}

/// The arguments that builds and refreshes have in common.
#[derive(Clone, Copy)]
pub struct JobRequest<'a> {
    pub sources: &'a Sources,
    pub settings: &'a Settings,
    pub execution: Execution<'a>,
    pub progress: &'a dyn Progress,
}

impl JobRequest<'_> {
    /// Checks the locators' names and the site files' paths, so that a typo fails early.
    pub fn check(&self) -> Result<()> {
        validate::chosen_locators(self.settings)?;
        let mut paths =
            self.sources.roads.iter().chain(&self.sources.towers).chain(&self.sources.floor_plan);
        paths.try_for_each(|path| path.metadata().map(drop).map_err(Error::io(path)))
    }

    /// An existing atlas is always replaced by an atlas, so that its readers keep working.
    pub fn demands_atlas(&self) -> bool {
        self.settings.atlas.tile_km.is_some() || self.execution.output.is_some_and(is_atlas)
    }

    /// Runs the steps of one stage that are not done yet. `outcome` describes the stage's result.
    pub fn run(&self, work: &Work, stage: &str, steps: &[Step], outcome: &str) -> Result<()> {
        let progress = self.progress;
        let Some(folder) = work.store.folder.as_ref().filter(|_| !steps.is_empty()) else {
            // A map file has few steps, and each reports its own progress.
            return steps.iter().try_for_each(|step| step.run(work, progress));
        };
        work.write_ledger()?;
        let pending = Step::pending(steps, work);
        let done = steps.len() - pending.len();
        progress.begin(stage, steps.len());
        progress.advance(done);
        if let Some(cluster) = self.execution.cluster.filter(|_| !pending.is_empty()) {
            let describe = |step: &&Step| {
                (step.name(), serde_json::to_string(step).expect("it is plain data"))
            };
            let described: Vec<_> = pending.iter().map(describe).collect();
            cluster.run(folder, &described, &|| progress.advance(1)).map_err(Error::Unusable)?;
        } else {
            let (large, small): (Vec<_>, Vec<_>) =
                pending.iter().partition(|step| step.is_large(work));
            run_locally(work, &large, 1, progress)?;
            run_locally(work, &small, MAX_CONCURRENT_STEPS, progress)?;
        }
        let earlier = (done > 0).then(|| format!(", with {} done before", count(done, "step")));
        progress.end(&format!("{outcome}{}", earlier.unwrap_or_default()));
        Ok(())
    }
}

pub fn new_thread_pool(threads: usize) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map_err(|error| Error::Unusable(format!("cannot start threads: {error}")))
}

/// Runs steps locally, each in a separate thread pool. In a shared pool, a waiting thread would
/// start work on another tile.
fn run_locally(
    work: &Work,
    steps: &[&Step],
    at_once: usize,
    progress: &dyn Progress,
) -> Result<()> {
    let threads = rayon::current_num_threads();
    let workers = threads.min(at_once).min(steps.len());
    let (next, failures) = (AtomicUsize::new(0), Mutex::new(Vec::new()));
    let run_worker = |threads: usize| {
        let pool = new_thread_pool(threads);
        loop {
            let number = next.fetch_add(1, Ordering::Relaxed);
            let Some(step) = steps.get(number) else { return };
            let outcome = match &pool {
                Ok(pool) => progress
                    .check()
                    .and_then(|()| pool.install(|| step.run(work, &Quiet(progress)))),
                Err(error) => Err(Error::Unusable(error.to_string())),
            };
            if let Err(error) = outcome {
                next.store(steps.len(), Ordering::Relaxed);
                failures
                    .lock()
                    .unwrap_or_else(std::sync::PoisonError::into_inner)
                    .push((number, error));
            }
            progress.advance(1);
        }
    };
    std::thread::scope(|scope| {
        for worker in 0..workers {
            let run_worker = &run_worker;
            scope.spawn(move || run_worker((threads + worker) / workers));
        }
    });
    // All earlier steps were started, so the first failure is the same for any number of threads.
    let failures = failures.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner);
    failures.into_iter().min_by_key(|(number, _)| *number).map_or(Ok(()), |(_, error)| Err(error))
}
