//! The Python binding of a map and its jobs. Settings are passed as TOML, and reports as JSON.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;

use pyo3::prelude::*;
use radiomap::{Build, Export, RadioMap, Refresh, Remove, Settings, Signal};
use serde_json::json;

use crate::errors::to_py_err;
use crate::job::{self, Callback};
use crate::logs::{Logs, Table, with_overrides};
use crate::trip::Trip;

#[pyclass(frozen, module = "radiomap._native")]
pub struct Map(Arc<RadioMap>);

/// The inputs of a build or refresh, other than its logs.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Inputs {
    roads: Option<PathBuf>,
    towers: Option<PathBuf>,
    floor_plan: Vec<PathBuf>,
    validate: bool,
    toml: String,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct ExportRequest {
    format: String,
    compact: bool,
    area: Option<String>,
    radios: Vec<String>,
    layers: Vec<String>,
}

/// A question about the signal.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct SignalRequest {
    radios: Vec<String>,
    operator: Option<String>,
    area: Option<String>,
    quantity: String,
}

impl SignalRequest {
    fn parsed(self) -> Result<Signal, radiomap::Error> {
        let signal = Signal::new().radios(self.radios).quantity(&self.quantity)?;
        let signal =
            self.operator.iter().fold(signal, |signal, operator| signal.operator(operator));
        self.area.iter().try_fold(signal, |signal, area| signal.area(area))
    }
}

#[pymethods]
impl Map {
    #[staticmethod]
    fn open(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        job::run(py, None, |_| Ok(Self(RadioMap::open_lazily(path)?.into())))
    }

    /// Like `open`, but reads everything at once, so the file is not needed afterwards.
    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        job::run(py, None, |_| Ok(Self(RadioMap::open(path)?.into())))
    }

    #[staticmethod]
    fn build(
        py: Python<'_>,
        logs: &Logs,
        test: Option<&Logs>,
        inputs: Inputs,
        callback: Callback,
    ) -> PyResult<Self> {
        let settings = with_overrides(Settings::default(), &inputs.toml)?;
        let mut build = Build::from_data(logs.0.clone()).settings(settings);
        build = inputs.roads.into_iter().fold(build, Build::roads);
        build = inputs.towers.into_iter().fold(build, Build::towers);
        build = inputs.floor_plan.into_iter().fold(build, Build::floor_plan);
        if let Some(test) = test {
            build = build.test_on(test.0.clone());
        } else if !inputs.validate {
            build = build.without_validation();
        }
        job::run(py, callback, move |progress| Ok(Self(build.run_with(progress)?.into())))
    }

    /// Returns the new map, if there is one, and the report as JSON.
    fn refresh(
        &self,
        py: Python<'_>,
        logs: &Logs,
        inputs: Inputs,
        callback: Callback,
    ) -> PyResult<(Option<Self>, String)> {
        let mut refresh = Refresh::new(logs.0.clone()).settings(self.settings_with(&inputs.toml)?);
        refresh = inputs.roads.into_iter().fold(refresh, Refresh::roads);
        refresh = inputs.towers.into_iter().fold(refresh, Refresh::towers);
        refresh = inputs.floor_plan.into_iter().fold(refresh, Refresh::floor_plan);
        if !inputs.validate {
            refresh = refresh.without_validation();
        }
        let old = self.0.clone();
        let new = job::run(py, callback, move |progress| refresh.run_with(&old, progress))?;
        Ok((new.map.map(|map| Self(map.into())), json!(new.report).to_string()))
    }

    /// Returns the new map, and the report as JSON.
    fn remove(
        &self,
        py: Python<'_>,
        names: [Vec<String>; 4],
        callback: Callback,
    ) -> PyResult<(Option<Self>, String)> {
        let [logs, trips, emitters, areas] = names;
        let mut remove = logs.into_iter().fold(Remove::new(), Remove::log);
        remove = trips.into_iter().fold(remove, Remove::trip);
        remove = emitters.into_iter().fold(remove, Remove::emitter);
        remove = areas.into_iter().fold(remove, Remove::area);
        let old = self.0.clone();
        let new = job::run(py, callback, move |progress| remove.run_with(&old, progress))?;
        Ok((new.map.map(|map| Self(map.into())), json!(new.report).to_string()))
    }

    fn survey(&self, py: Python<'_>) -> PyResult<Table> {
        let map = self.0.clone();
        Ok(Table::new(py, job::run(py, None, move |_| map.survey_table())?))
    }

    fn predict(&self, py: Python<'_>, points: &Logs, request: SignalRequest) -> PyResult<Table> {
        let (map, points) = (self.0.clone(), points.0.clone());
        Ok(Table::new(py, job::run(py, None, move |_| request.parsed()?.predict(&map, &points))?))
    }

    /// Returns the coverage as JSON.
    fn coverage(
        &self,
        py: Python<'_>,
        request: SignalRequest,
        threshold: Option<f64>,
        output: Option<PathBuf>,
    ) -> PyResult<String> {
        let map = self.0.clone();
        job::run_to_end(py, None, move |_| {
            Ok(request.parsed()?.coverage(&map, threshold, output.as_deref())?.to_string())
        })
    }

    fn emitters(
        &self,
        py: Python<'_>,
        names: Vec<String>,
        request: SignalRequest,
    ) -> PyResult<Table> {
        let map = self.0.clone();
        Ok(Table::new(py, job::run(py, None, move |_| request.parsed()?.emitters(&map, &names))?))
    }

    /// Returns the validation as JSON, and the warnings.
    fn validate(
        &self,
        py: Python<'_>,
        logs: &Logs,
        toml: &str,
        callback: Callback,
    ) -> PyResult<(String, Vec<String>)> {
        let (map, data, settings) = (self.0.clone(), logs.0.clone(), self.settings_with(toml)?);
        let report =
            job::run(py, callback, move |progress| map.validate_with(&data, &settings, progress))?;
        Ok((json!(report.validation).to_string(), report.warnings))
    }

    fn locate(
        &self,
        py: Python<'_>,
        logs: &Logs,
        locator: String,
        toml: &str,
        callback: Callback,
    ) -> PyResult<Table> {
        let (map, data, settings) = (self.0.clone(), logs.0.clone(), self.settings_with(toml)?);
        let fixes = job::run(py, callback, move |progress| {
            map.locate_logs(&locator, &data, &settings, progress)
        });
        Ok(Table::new(py, fixes?))
    }

    fn follow(&self, py: Python<'_>, locator: String, toml: &str) -> PyResult<Trip> {
        let (map, settings) = (self.0.clone(), self.settings_with(toml)?);
        job::run(py, None, move |_| map.engine_with([&locator], &settings)?.start_trip(&locator))
            .map(Trip::new)
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        let map = self.0.clone();
        job::run_to_end(py, None, move |_| map.save(path))
    }

    /// Exports the map and returns the warnings.
    fn export(
        &self,
        py: Python<'_>,
        path: PathBuf,
        request: ExportRequest,
        callback: Callback,
    ) -> PyResult<Vec<String>> {
        let ExportRequest { format, compact, area, radios, layers } = request;
        let mut export = Export::new(&format).map_err(to_py_err)?.radios(radios).layers(layers);
        if compact {
            export = export.compact();
        }
        if let Some(area) = area {
            export = export.area(&area).map_err(to_py_err)?;
        }
        let map = self.0.clone();
        job::run_to_end(py, callback, move |progress| export.run_with(&map, path, progress))
    }

    fn write_report(&self, py: Python<'_>, path: PathBuf, is_summary: bool) -> PyResult<()> {
        let map = self.0.clone();
        job::run_to_end(py, None, move |_| {
            if is_summary { map.write_summary(path) } else { map.write_report(path) }
        })
    }

    fn report_html(&self, py: Python<'_>, title: String) -> PyResult<String> {
        let map = self.0.clone();
        job::run(py, None, move |_| map.report_html(&title))
    }

    fn is_atlas(&self) -> bool {
        self.0.is_atlas()
    }

    fn validation_json(&self) -> Option<String> {
        self.0.validation().map(|validation| json!(validation).to_string())
    }

    fn settings_json(&self) -> String {
        json!(self.0.settings()).to_string()
    }

    fn warnings(&self) -> Vec<String> {
        self.0.warnings().to_vec()
    }

    fn dropped_rows(&self) -> BTreeMap<String, usize> {
        self.0.dropped_rows()
    }

    fn locators(&self) -> Vec<&'static str> {
        self.0.locators()
    }
}

impl Map {
    fn settings_with(&self, toml: &str) -> PyResult<Settings> {
        with_overrides(self.0.job_settings(), toml)
    }
}
