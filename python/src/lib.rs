//! The extension module `radiomap._native`, which exposes the public Rust API in plain types.
//! `radiomap/_native.pyi` declares it, and the Python files next to that wrap it.
//!
//! Data frames are passed as in-memory Parquet, so the same rules apply as for files and Arrow is
//! not needed.

mod cluster;
mod errors;
mod job;
mod logs;
mod map;
mod trip;

#[pyo3::pymodule]
mod _native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use crate::cluster::{run_command_line_on, run_step};
    #[pymodule_export]
    use crate::logs::{Logs, Table};
    #[pymodule_export]
    use crate::map::Map;
    #[pymodule_export]
    use crate::trip::Trip;

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn run_command_line(py: Python<'_>, args: Vec<OsString>) -> u8 {
        py.detach(|| radiomap::run_command_line_with(args))
    }

    /// Returns the name and summary of each locator.
    #[pyfunction]
    fn locators() -> Vec<(&'static str, &'static str)> {
        radiomap::locators().into_iter().map(|info| (info.name, info.summary)).collect()
    }
}
