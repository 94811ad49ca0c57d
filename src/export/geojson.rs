//! Writes layers of features as one GeoJSON collection. The property `layer` names each one's
//! layer.

use std::io::{self, Write};

use runtime::frame::{Position, Projection};
use runtime::math::stats::round_to;
use runtime::table::{Column, Values};
use serde_json::{Map, Value, json};

use super::antimeridian;
use super::features::{Features, Shape};

pub fn write(
    layers: &[Features],
    projection: Projection,
    credit: Option<&str>,
    out: &mut dyn Write,
) -> io::Result<()> {
    let lon_lat = |at: &Position| {
        let place = projection.to_degrees(at);
        [round_to(place.lon, 8), round_to(place.lat, 8)]
    };
    let credit =
        credit.map_or(String::new(), |credit| format!(r#""attribution":{},"#, json!(credit)));
    write!(out, r#"{{"type":"FeatureCollection",{credit}"features":["#)?;
    let mut separator = "";
    for layer in layers {
        for (row, vertices) in layer.vertices.rows().enumerate() {
            let parts = antimeridian::parts(layer.shape, vertices.iter().map(lon_lat).collect());
            let geometry = match (layer.shape, &parts[..]) {
                (Shape::Point, _) => json!({"type": "Point", "coordinates": parts[0][0]}),
                (Shape::Line, [line]) => json!({"type": "LineString", "coordinates": line}),
                (Shape::Line, _) => json!({"type": "MultiLineString", "coordinates": parts}),
                (Shape::Polygon, [ring]) => json!({"type": "Polygon", "coordinates": [ring]}),
                (Shape::Polygon, _) => {
                    let polygons: Vec<_> = parts.iter().map(|ring| [ring]).collect();
                    json!({"type": "MultiPolygon", "coordinates": polygons})
                }
            };
            let fields =
                layer.fields.columns.iter().map(|column| (column.name.clone(), value(column, row)));
            let properties: Map<_, _> =
                [("layer".to_owned(), json!(layer.name))].into_iter().chain(fields).collect();
            let feature =
                json!({"type": "Feature", "geometry": geometry, "properties": properties});
            write!(out, "{separator}\n{feature}")?;
            separator = ",";
        }
    }
    writeln!(out, "\n]}}")
}

fn value(column: &Column, row: usize) -> Value {
    match &column.values {
        _ if !column.is_present(row) => Value::Null,
        Values::Bool(values) => json!(values[row]),
        Values::Int(values) => json!(values[row]),
        Values::Double(values) => json!(values[row]),
        _ => json!(column.text(row)),
    }
}
