//! The public API for exporting a map to another format.

use std::path::Path;

use clap::ValueEnum;
use ingest::Zone;
use runtime::error::{Error, Result};
use runtime::progress::{Progress, Silent};

use super::radio_map::RadioMap;
use crate::export::formats::{Format, Request};

/// Writes a map in another format, as `radiomap export` does.
///
/// ```no_run
/// let map = radiomap::RadioMap::open("town.radiomap")?;
/// radiomap::Export::new("runtime")?.radios(["wifi"]).run(&map, "phone.radiomap")?;
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Debug)]
#[must_use]
pub struct Export {
    format: Format,
    request: Request,
}

impl Export {
    /// Creates an export in the format `runtime`, `runtime-atlas`, `gpkg`, `geojson`, `kml`, `geotiff`,
    /// `mls-csv` or `npz`.
    pub fn new(format: &str) -> Result<Self> {
        let unknown = |_| {
            let values = Format::value_variants().iter().filter_map(Format::to_possible_value);
            let names: Vec<String> = values.map(|value| value.get_name().to_owned()).collect();
            Error::Unusable(format!("unknown format `{format}`; choose from {}", names.join(", ")))
        };
        let format = Format::from_str(format, true).map_err(unknown)?;
        Ok(Self { format, request: Request::default() })
    }

    /// Restricts the export to an area: a circle `LAT,LON,RADIUS_M`, a box or polygon of `LAT,LON`
    /// corners, or the polygons of a GeoJSON file.
    pub fn area(mut self, area: &str) -> Result<Self> {
        let to_error = |problem| Error::Unusable(format!("the area: {problem}"));
        self.request.area = Zone::parse(area).map_err(to_error)?;
        Ok(self)
    }

    /// Restricts the export to the emitters of these radios.
    pub fn radios(mut self, radios: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.request.networks.radios = radios.into_iter().map(Into::into).collect();
        self
    }

    /// Restricts the export to these layers or, for `npz`, these matrices.
    pub fn layers(mut self, layers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.request.layers = layers.into_iter().map(Into::into).collect();
        self
    }

    /// Prunes and rounds a runtime map, keeping only what `posterior`, `tracker` and `smoother`
    /// need.
    pub fn compact(mut self) -> Self {
        self.request.is_compact = true;
        self
    }

    /// Writes the file atomically and returns warnings. It never overwrites a full map.
    pub fn run(&self, map: &RadioMap, path: impl AsRef<Path>) -> Result<Vec<String>> {
        self.run_with(map, path, &Silent)
    }

    /// Like [`Export::run`], but reports each stage to `progress`.
    pub fn run_with(
        &self,
        map: &RadioMap,
        path: impl AsRef<Path>,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        map.whole()?.export(self.format, &self.request, path.as_ref(), progress)
    }
}
