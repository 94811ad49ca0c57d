//! The export formats that are written with GDAL.

pub mod geopackage;
pub mod geotiff;

use std::io::Write;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use gdal::errors::GdalError;
use gdal::spatial_ref::{AxisMappingStrategy, SpatialRef};
use gdal::{Dataset, vsi};
use runtime::error::{Error, Result};

use crate::store::atomic;

/// Lets `fill` create a dataset in GDAL's in-memory file system, then writes it out atomically.
fn write(
    path: &Path,
    ending: &str,
    fill: impl FnOnce(&str) -> Result<Dataset, GdalError>,
) -> Result<()> {
    static FILES: AtomicU64 = AtomicU64::new(0);
    ingest::roads::crs::silence_gdal();
    let name = format!("/vsimem/radiomap-{}.{ending}", FILES.fetch_add(1, Ordering::Relaxed));
    let bytes = fill(&name)
        .and_then(Dataset::close)
        .and_then(|()| vsi::get_vsi_mem_file_bytes_owned(&name));
    let bytes =
        bytes.map_err(|error| Error::input(path, format!("GDAL cannot write it: {error}")))?;
    atomic::write(path, |out| out.write_all(&bytes))
}

/// Returns WGS 84 in longitude-latitude order, or a local system in metres for a site plan.
fn coordinate_system(in_degrees: bool) -> Result<SpatialRef, GdalError> {
    let mut system = match in_degrees {
        true => SpatialRef::from_epsg(4326)?,
        false => SpatialRef::from_wkt(r#"LOCAL_CS["Site plan",UNIT["metre",1]]"#)?,
    };
    system.set_axis_mapping_strategy(AxisMappingStrategy::TraditionalGisOrder);
    Ok(system)
}
