//! Runs the steps of one stage, on local threads or on a cluster.

use std::path::Path;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use runtime::error::{Error, Result};
use runtime::progress::{Progress, Quiet};

use super::steps::Step;
use super::work::Work;

/// Maximum number of steps in memory at once. The threads are divided among them.
const MAX_CONCURRENT_STEPS: usize = 4;

/// Runs steps on remote workers, each by calling [`run_named`](super::run_named).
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

impl Execution<'_> {
    /// Skips the steps that are done. `progress` advances by one for each step.
    pub(super) fn run(&self, work: &Work, steps: &[Step], progress: &dyn Progress) -> Result<()> {
        let pending = Step::pending(steps, work);
        progress.advance(steps.len() - pending.len());
        let Some(cluster) = self.cluster.filter(|_| !pending.is_empty()) else {
            let (large, small): (Vec<_>, Vec<_>) =
                pending.iter().partition(|step| step.is_large(work));
            run_locally(work, &large, 1, progress)?;
            return run_locally(work, &small, MAX_CONCURRENT_STEPS, progress);
        };
        let describe =
            |step: &&Step| (step.name(), serde_json::to_string(step).expect("it is plain data"));
        let described: Vec<_> = pending.iter().map(describe).collect();
        cluster.run(&work.folder, &described, &|| progress.advance(1)).map_err(Error::Unusable)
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
