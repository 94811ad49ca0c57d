//! Writes layers of features, or a table, in the format that a file's name calls for.

use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::math::stats::round_to;
use runtime::table::{Table, parquet};

use super::features::Features;
use super::{ending, geojson, kml, maybe_gzip, require_projection, write_csv};
use crate::store::atomic;

#[derive(Clone, Copy, PartialEq)]
pub enum LayerFormat {
    GeoJson,
    Kml,
    GeoPackage,
    /// CSV or Parquet, which holds only the first layer.
    Table,
}

impl LayerFormat {
    pub fn of(path: &Path) -> Result<Self> {
        match ending(path).0.as_str() {
            "geojson" | "json" => Ok(Self::GeoJson),
            "kml" => Ok(Self::Kml),
            "gpkg" => Ok(Self::GeoPackage),
            "" | "csv" | "txt" | "parquet" => Ok(Self::Table),
            _ => Err(Error::input(
                path,
                "the name must end in .csv, .parquet, .geojson, .kml or .gpkg",
            )),
        }
    }

    pub fn write(
        self,
        mut layers: Vec<Features>,
        frame: &Frame,
        credit: Option<&str>,
        path: &Path,
    ) -> Result<()> {
        let write_text = match self {
            Self::Table => return write_table(&table_of(layers.remove(0), frame), path),
            #[cfg(feature = "gdal")]
            Self::GeoPackage => {
                return super::gdal::geopackage::write(&layers, frame.projection(), credit, path);
            }
            #[cfg(not(feature = "gdal"))]
            Self::GeoPackage => return Err(Error::input(path, ingest::roads::crs::NEEDS_GDAL)),
            Self::GeoJson => geojson::write,
            Self::Kml => kml::write,
        };
        let projection = require_projection(frame, path)?;
        atomic::write(path, |out| {
            maybe_gzip(out, ending(path).1, |out| write_text(&layers, projection, credit, out))
        })
    }
}

/// Writes Parquet if the name ends in `.parquet`, and otherwise CSV.
pub fn write_table(table: &Table, path: &Path) -> Result<()> {
    let (ending, is_gzipped) = ending(path);
    atomic::write(path, |out| {
        maybe_gzip(out, is_gzipped, |out| {
            if ending == "parquet" { parquet::write(table, out) } else { write_csv(table, out) }
        })
    })
}

/// Returns a layer of points as a table, with their coordinates before the column `floor`.
pub fn table_of(Features { vertices, mut fields, .. }: Features, frame: &Frame) -> Table {
    let (positions, mut table) = (vertices.items(), Table::default());
    if let Some(projection) = frame.projection() {
        let degrees = || positions.iter().map(|at| projection.to_degrees(at));
        table = table
            .with("lat", degrees().map(|at| round_to(at.lat, 7)))
            .with("lon", degrees().map(|at| round_to(at.lon, 7)));
    }
    if frame.site_metres {
        table = table
            .with("x", positions.iter().map(|at| round_to(at.x, 2)))
            .with("y", positions.iter().map(|at| round_to(at.y, 2)));
    }
    let floor = fields.columns.iter().position(|column| column.name == "floor").unwrap_or(0);
    fields.columns.splice(floor..floor, table.columns);
    fields.columns.retain(|column| frame.has_floors || column.name != "floor");
    fields
}
