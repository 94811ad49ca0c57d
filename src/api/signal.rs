//! The public API for levels, coverage and the positions of emitters.

use std::path::Path;

use ingest::{LogSource, Logs, Zone};
use runtime::error::{Error, Result};
use runtime::progress::Silent;
use runtime::signal::{NetworkChoice, Quantity};

use super::radio_map::RadioMap;
use super::survey_data::SurveyData;
use super::tables::ParquetTable;
use crate::export::layer_file::{self, LayerFormat};
use crate::pipeline::{Drawn, SignalRequest};

/// Asks a map about the signal, as `radiomap predict`, `coverage` and `emitters` do.
///
/// ```no_run
/// let map = radiomap::RadioMap::open("town.radiomap")?;
/// let coverage = radiomap::Signal::new().radios(["lte"]).coverage(&map, Some(-105.0), None)?;
/// println!("{}", coverage["networks"][0]["holes"][0]["streets"]);
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Debug, Default)]
#[must_use]
pub struct Signal {
    networks: NetworkChoice,
    area: Vec<Zone>,
    quantity: Quantity,
}

impl Signal {
    /// Creates a question about the RSSI of all networks.
    pub fn new() -> Self {
        Self::default()
    }

    /// Restricts it to these radios.
    pub fn radios(mut self, radios: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.networks.radios = radios.into_iter().map(Into::into).collect();
        self
    }

    /// Restricts it to the operator `MCC-MNC`.
    pub fn operator(mut self, operator: &str) -> Self {
        self.networks.operator = Some(operator.to_owned());
        self
    }

    /// Restricts the coverage and the emitters to an area, as [`Export::area`](crate::Export::area) does.
    pub fn area(mut self, area: &str) -> Result<Self> {
        self.area = Zone::parse(area).map_err(|it| Error::Unusable(format!("the area: {it}")))?;
        Ok(self)
    }

    /// Asks about `rss`, `rsrq` or `sinr`.
    pub fn quantity(mut self, name: &str) -> Result<Self> {
        self.quantity = name.parse()?;
        Ok(self)
    }

    /// Predicts at each row of `points`, which must be one file or the content of one.
    pub fn predict(&self, map: &RadioMap, points: &SurveyData) -> Result<ParquetTable> {
        let settings = &map.job_settings().ingest;
        let points = match &points.0 {
            LogSource::Paths(paths) if paths.len() == 1 => {
                ingest::read_points(&paths[0], None, settings)
            }
            LogSource::Bytes(name, content) => ingest::read_points(name, Some(content), settings),
            _ => Err(Error::Unusable("the points must be one table".to_owned())),
        };
        let (table, warnings) = map.whole()?.predict(&points?, &self.networks, self.quantity)?;
        ParquetTable::new(&table, warnings, &Logs::default())
    }

    /// Returns the coverage as `schemas/coverage.schema.json` describes it, and writes its points
    /// and holes to `output` if that is given.
    pub fn coverage(
        &self,
        map: &RadioMap,
        threshold: Option<f64>,
        output: Option<&Path>,
    ) -> Result<serde_json::Value> {
        let (report, Drawn { layers, frame, credit }) =
            map.whole()?.coverage(&self.request(), self.quantity, threshold, &Silent)?;
        if let Some(path) = output {
            LayerFormat::of(path)?.write(layers, &frame, credit.as_deref(), path)?;
        }
        Ok(serde_json::json!(report))
    }

    /// Places the emitters with these names, or all if there are no names.
    pub fn emitters(&self, map: &RadioMap, names: &[String]) -> Result<ParquetTable> {
        let (Drawn { mut layers, frame, .. }, warnings) =
            map.whole()?.placed_emitters(names, &self.request(), &Silent)?;
        ParquetTable::new(
            &layer_file::table_of(layers.remove(0), &frame),
            warnings,
            &Logs::default(),
        )
    }

    fn request(&self) -> SignalRequest {
        SignalRequest { area: self.area.clone(), networks: self.networks.clone() }
    }
}
