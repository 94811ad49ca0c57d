//! Writes layers of features as a GeoPackage.

use std::path::Path;

use gdal::errors::GdalError;
use gdal::vector::{
    Feature, Geometry, LayerAccess, LayerOptions, OGRFieldType, OGRwkbGeometryType,
};
use gdal::{Dataset, DriverManager, Metadata};
use runtime::error::Result;
use runtime::frame::{Position, Projection};
use runtime::table::{Column, Values};

use crate::export::antimeridian;
use crate::export::features::{Features, Shape};

pub fn write(
    layers: &[Features],
    projection: Option<Projection>,
    credit: Option<&str>,
    path: &Path,
) -> Result<()> {
    super::write(path, "gpkg", |name| {
        // Fix the timestamp, so that equal maps produce identical files.
        gdal::config::set_thread_local_config_option(
            "OGR_CURRENT_DATE",
            "2000-01-01T00:00:00.000Z",
        )?;
        // GDAL uses the SQLite linked into this program, which enforces foreign keys by default.
        gdal::config::set_thread_local_config_option("OGR_SQLITE_PRAGMA", "foreign_keys=OFF")?;
        let mut file = DriverManager::get_driver_by_name("GPKG")?.create_vector_only(name)?;
        credit.iter().try_for_each(|credit| file.set_metadata_item("ATTRIBUTION", credit, ""))?;
        let mut transaction = file.start_transaction()?;
        layers.iter().try_for_each(|layer| add(&mut transaction, layer, projection))?;
        transaction.commit()?;
        Ok(file)
    })
}

fn add(
    file: &mut Dataset,
    features: &Features,
    projection: Option<Projection>,
) -> Result<(), GdalError> {
    let system = super::coordinate_system(projection.is_some())?;
    let parts_of = |vertices: &[Position]| match projection {
        Some(projection) => {
            let places = vertices.iter().map(|at| projection.to_degrees(at));
            antimeridian::parts(features.shape, places.map(|at| [at.lon, at.lat]).collect())
        }
        None => vec![vertices.iter().map(|at| [at.x, at.y]).collect()],
    };
    let is_cut = features.vertices.rows().any(|vertices| parts_of(vertices).len() > 1);
    let (single, multiple) = match features.shape {
        Shape::Point => (OGRwkbGeometryType::wkbPoint, OGRwkbGeometryType::wkbMultiPoint),
        Shape::Line => (OGRwkbGeometryType::wkbLineString, OGRwkbGeometryType::wkbMultiLineString),
        Shape::Polygon => (OGRwkbGeometryType::wkbPolygon, OGRwkbGeometryType::wkbMultiPolygon),
    };
    let ty = if is_cut { multiple } else { single };
    let layer = file.create_layer(LayerOptions {
        name: features.name,
        srs: Some(&system),
        ty,
        options: None,
    })?;
    let columns = &features.fields.columns;
    let kind = |column: &Column| match column.values {
        Values::Bool(_) | Values::Int(_) => OGRFieldType::OFTInteger,
        Values::Double(_) => OGRFieldType::OFTReal,
        Values::Time(_) => OGRFieldType::OFTDateTime,
        _ => OGRFieldType::OFTString,
    };
    layer.create_defn_fields(
        &columns.iter().map(|column| (&*column.name, kind(column))).collect::<Vec<_>>(),
    )?;
    for (row, vertices) in features.vertices.rows().enumerate() {
        let mut feature = Feature::new(layer.defn())?;
        let parts = parts_of(vertices);
        let mut whole = geometry(ty, if is_cut { &[] } else { &parts[0] })?;
        for part in parts.iter().filter(|_| is_cut) {
            whole.add_geometry(geometry(single, part)?)?;
        }
        feature.set_geometry(whole)?;
        for (field, column) in
            columns.iter().enumerate().filter(|(_, column)| column.is_present(row))
        {
            // GDAL parses numbers and times from text, and truncates text at a NUL.
            feature.set_field_string(field, &column.text(row).replace('\0', "\u{fffd}"))?;
        }
        feature.create(&layer)?;
    }
    Ok(())
}

fn geometry(kind: OGRwkbGeometryType::Type, vertices: &[[f64; 2]]) -> Result<Geometry, GdalError> {
    let mut shape = Geometry::empty(kind)?;
    match kind {
        OGRwkbGeometryType::wkbPolygon => {
            shape.add_geometry(geometry(OGRwkbGeometryType::wkbLinearRing, vertices)?)?
        }
        _ => vertices.iter().for_each(|&[x, y]| shape.add_point_2d((x, y))),
    }
    Ok(shape)
}
