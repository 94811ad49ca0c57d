//! Bindings for `radiomap.cluster`: run a command with a Python scheduler, and run one of its
//! steps.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::errors::to_py_err;

/// A Python callable that takes the job's folder and steps, and yields once per completed step.
struct Scheduler(Py<PyAny>);

impl radiomap::Cluster for Scheduler {
    fn run(
        &self,
        folder: &Path,
        steps: &[(String, String)],
        on_done: &(dyn Fn() + Sync),
    ) -> Result<(), String> {
        Python::attach(|py| {
            let run = || {
                let done = self.0.bind(py).call1((folder.as_os_str(), steps.to_vec()))?;
                done.try_iter()?.try_for_each(|step| step.map(|_| on_done()))
            };
            run().map_err(|error: PyErr| error.value(py).to_string())
        })
    }
}

#[pyfunction]
pub fn run_command_line_on(py: Python<'_>, args: Vec<OsString>, scheduler: Py<PyAny>) -> u8 {
    py.detach(|| radiomap::run_command_line_on(args, Some(&Scheduler(scheduler))))
}

/// Runs one step on a single thread, because Dask gives a worker one step per worker thread.
#[pyfunction]
pub fn run_step(py: Python<'_>, folder: PathBuf, step: String) -> PyResult<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build();
    let pool = pool.map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
    py.detach(|| pool.install(|| radiomap::run_step(&folder, &step))).map_err(to_py_err)
}
