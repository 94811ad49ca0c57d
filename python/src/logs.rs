//! The input logs and output tables of the Python API. Data frames are passed as Parquet.

use std::collections::BTreeMap;
use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use radiomap::{ParquetTable, Settings, SurveyData};

use crate::errors::to_py_err;
use crate::job::{self, Callback};

#[pyclass(frozen, module = "radiomap._native")]
pub struct Logs(pub SurveyData);

#[pymethods]
impl Logs {
    #[staticmethod]
    fn files(paths: Vec<PathBuf>) -> Self {
        Self(SurveyData::files(paths))
    }

    #[staticmethod]
    fn content(name: &str, content: &[u8]) -> Self {
        Self(SurveyData::bytes(name, content))
    }

    fn with_steps(&self, steps: &Self) -> Self {
        Self(self.0.clone().with_steps(steps.0.clone()))
    }

    fn read(&self, py: Python<'_>, toml: &str, callback: Callback) -> PyResult<Table> {
        let (data, settings) = (self.0.clone(), with_overrides(Settings::default(), toml)?);
        Ok(Table::new(
            py,
            job::run(py, callback, move |progress| data.to_table(&settings, progress))?,
        ))
    }
}

#[pyclass(frozen, get_all, module = "radiomap._native")]
pub struct Table {
    parquet: Py<PyBytes>,
    warnings: Vec<String>,
    dropped_rows: BTreeMap<String, usize>,
}

impl Table {
    pub fn new(py: Python<'_>, table: ParquetTable) -> Self {
        let ParquetTable { bytes, warnings, dropped_rows, .. } = table;
        Self { parquet: PyBytes::new(py, &bytes).unbind(), warnings, dropped_rows }
    }
}

pub fn with_overrides(mut settings: Settings, toml: &str) -> PyResult<Settings> {
    settings.set_from_toml(toml).map_err(to_py_err)?;
    Ok(settings)
}
