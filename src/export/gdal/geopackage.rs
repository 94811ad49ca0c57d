//! Layers of features as a GeoPackage.

use std::path::Path;

use gdal::errors::GdalError;
use gdal::vector::{
    Feature, Geometry, LayerAccess, LayerOptions, OGRFieldType, OGRwkbGeometryType,
};
use gdal::{Dataset, DriverManager, Metadata};

use crate::error::Result;
use crate::export::features::{Features, Shape};
use crate::frame::{Position, Projection};
use crate::support::table::{Column, Values};

pub fn write(
    layers: &[Features],
    projection: Option<Projection>,
    credit: Option<&str>,
    path: &Path,
) -> Result<()> {
    super::write(path, "gpkg", |name| {
        // The file would otherwise hold the time of writing, and equal maps give equal files.
        gdal::config::set_thread_local_config_option(
            "OGR_CURRENT_DATE",
            "2000-01-01T00:00:00.000Z",
        )?;
        // GDAL gets the SQLite that is linked into this program, which checks foreign keys unasked.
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
    let ty = match features.shape {
        Shape::Point => OGRwkbGeometryType::wkbPoint,
        Shape::Line => OGRwkbGeometryType::wkbLineString,
        Shape::Polygon => OGRwkbGeometryType::wkbPolygon,
    };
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
        feature.set_geometry(geometry(ty, vertices, projection)?)?;
        for (field, column) in
            columns.iter().enumerate().filter(|(_, column)| column.is_present(row))
        {
            // GDAL reads numbers and times from text, and ends a text at a NUL.
            feature.set_field_string(field, &column.text(row).replace('\0', "\u{fffd}"))?;
        }
        feature.create(&layer)?;
    }
    Ok(())
}

fn geometry(
    kind: OGRwkbGeometryType::Type,
    vertices: &[Position],
    projection: Option<Projection>,
) -> Result<Geometry, GdalError> {
    if kind == OGRwkbGeometryType::wkbPolygon {
        let mut polygon = Geometry::empty(kind)?;
        polygon.add_geometry(geometry(OGRwkbGeometryType::wkbLinearRing, vertices, projection)?)?;
        return Ok(polygon);
    }
    let mut shape = Geometry::empty(kind)?;
    for at in vertices {
        let place = projection.map(|projection| projection.to_degrees(at));
        shape.add_point_2d(place.map_or((at.x, at.y), |place| (place.lon, place.lat)));
    }
    Ok(shape)
}
