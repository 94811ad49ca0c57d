//! Runs long jobs without the GIL, while the calling thread reports progress and handles Ctrl-C.

use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use radiomap::{Error, Progress};

use crate::errors::to_py_err;

const POLL_INTERVAL: Duration = Duration::from_millis(100);
/// How long to wait for a job after Ctrl-C. A step that cannot be cancelled then finishes in the
/// background.
const GRACE_PERIOD: Duration = Duration::from_secs(1);

/// A Python callable that takes a stage's name, its completed and total steps, and its outcome once
/// it has finished.
pub type Callback = Option<Py<PyAny>>;

enum Event {
    Begin { name: String, steps: usize },
    End { outcome: String },
}

#[derive(Default)]
struct Shared {
    done: AtomicUsize,
    is_cancelled: AtomicBool,
}

/// Sends progress to the calling thread. Dropping it signals that the job has ended.
struct Reporter {
    events: Sender<Event>,
    shared: Arc<Shared>,
}

impl Progress for Reporter {
    fn begin(&self, stage: &str, steps: usize) {
        self.shared.done.store(0, Ordering::Relaxed);
        drop(self.events.send(Event::Begin { name: stage.to_owned(), steps }));
    }

    fn advance(&self, steps: usize) {
        self.shared.done.fetch_add(steps, Ordering::Relaxed);
    }

    fn end(&self, outcome: &str) {
        drop(self.events.send(Event::End { outcome: outcome.to_owned() }));
    }

    fn is_cancelled(&self) -> bool {
        self.shared.is_cancelled.load(Ordering::Relaxed)
    }
}

pub fn run<T: Send + 'static>(
    py: Python<'_>,
    callback: Callback,
    job: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    run_with_grace(py, callback, GRACE_PERIOD, job)
}

/// Like [`run`], but waits for the job to end after Ctrl-C, so that it cannot write a file after
/// the call has returned.
pub fn run_to_end<T: Send + 'static>(
    py: Python<'_>,
    callback: Callback,
    job: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    run_with_grace(py, callback, Duration::MAX, job)
}

fn run_with_grace<T: Send + 'static>(
    py: Python<'_>,
    callback: Callback,
    grace: Duration,
    job: impl FnOnce(&dyn Progress) -> Result<T, Error> + Send + 'static,
) -> PyResult<T> {
    // Each job gets a new thread pool, because a persistent pool would lose its threads in a fork.
    let pool = rayon::ThreadPoolBuilder::new().build();
    let pool = pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    let ((event_sender, events), (result_sender, result)) = (mpsc::channel(), mpsc::channel());
    let shared = Arc::new(Shared::default());
    let reporter = Reporter { events: event_sender, shared: shared.clone() };
    pool.spawn(move || {
        drop(result_sender.send(panic::catch_unwind(AssertUnwindSafe(|| job(&reporter)))));
    });
    let callback = callback.as_ref();
    py.detach(move || {
        if let Err(interruption) = forward_progress(&events, &shared, callback) {
            shared.is_cancelled.store(true, Ordering::Relaxed);
            drop(result.recv_timeout(grace));
            return Err(interruption);
        }
        let outcome = result.recv().expect("a job always sends its result");
        outcome.unwrap_or_else(|cause| panic::resume_unwind(cause)).map_err(to_py_err)
    })
}

/// Forwards progress to `callback` until the job ends, or a signal handler or the callback raises.
fn forward_progress(
    events: &Receiver<Event>,
    shared: &Shared,
    callback: Option<&Py<PyAny>>,
) -> PyResult<()> {
    let (mut stage, mut last_tick) = (None, Instant::now());
    loop {
        let mut outcome = None;
        match events.recv_timeout(POLL_INTERVAL) {
            Ok(Event::Begin { name, steps }) => stage = Some((name, steps)),
            Ok(Event::End { outcome: words }) => outcome = Some(words),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
        if callback.is_none() && last_tick.elapsed() < POLL_INTERVAL {
            continue;
        }
        last_tick = Instant::now();
        Python::attach(|py| {
            py.check_signals()?;
            let Some((callback, (name, steps))) = callback.zip(stage.as_ref()) else {
                return Ok(());
            };
            let done = if outcome.is_some() { *steps } else { shared.done.load(Ordering::Relaxed) };
            callback.call1(py, (name, done.min(*steps), steps, &outcome)).map(drop)
        })?;
        if outcome.is_some() {
            stage = None;
        }
    }
}
