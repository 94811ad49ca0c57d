//! Writes layers of features as KML, for Google Earth, with one folder for each layer.

use std::io::{self, Write};

use runtime::frame::Projection;
use runtime::table::Table;

use super::escape_markup;
use super::features::{Features, Shape};

/// The colours of five equal classes of levels from weak to strong, as blue, green and red.
const LEVEL_COLOURS: [&str; 5] = ["540144", "8b523b", "8c9021", "63c85d", "25e7fd"];
const OTHER_COLOUR: &str = "005ed5";

pub fn write(
    layers: &[Features],
    projection: Projection,
    credit: Option<&str>,
    out: &mut dyn Write,
) -> io::Result<()> {
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(out, r#"<kml xmlns="http://www.opengis.net/kml/2.2"><Document>"#)?;
    if let Some(credit) = credit {
        writeln!(out, "<description>{}</description>", escape_markup(&escape_markup(credit)))?;
    }
    for colour in LEVEL_COLOURS.iter().chain([&OTHER_COLOUR]) {
        writeln!(
            out,
            "<Style id=\"c{colour}\"><IconStyle><color>ff{colour}</color><scale>0.5</scale></IconStyle>\
             <LineStyle><color>ff{colour}</color><width>2</width></LineStyle>\
             <PolyStyle><color>55{colour}</color></PolyStyle></Style>"
        )?;
    }
    for layer in layers {
        writeln!(out, "<Folder><name>{}</name>", layer.name)?;
        for (row, (vertices, colour)) in
            layer.vertices.rows().zip(colours(&layer.fields)).enumerate()
        {
            write!(out, "<Placemark><styleUrl>#c{colour}</styleUrl><ExtendedData>")?;
            for column in layer.fields.columns.iter().filter(|column| column.is_present(row)) {
                // Google Earth shows a value as HTML, so it must not contain a tag even when unescaped.
                let value = escape_markup(&column.text(row).replace('<', "&lt;"));
                write!(out, r#"<Data name="{}"><value>{value}</value></Data>"#, column.name)?;
            }
            let (start, end) = match layer.shape {
                Shape::Point => ("<Point>", "</Point>"),
                Shape::Line => ("<LineString>", "</LineString>"),
                Shape::Polygon => (
                    "<Polygon><outerBoundaryIs><LinearRing>",
                    "</LinearRing></outerBoundaryIs></Polygon>",
                ),
            };
            let places = vertices.iter().map(|at| projection.to_degrees(at));
            let places: Vec<String> =
                places.map(|at| format!("{:.7},{:.7}", at.lon, at.lat)).collect();
            let coordinates = places.join(" ");
            writeln!(
                out,
                "</ExtendedData>{start}<coordinates>{coordinates}</coordinates>{end}</Placemark>"
            )?;
        }
        writeln!(out, "</Folder>")?;
    }
    writeln!(out, "</Document></kml>")
}

/// Returns the colour of each feature: by its level if it has one, scaled to the layer's range.
fn colours(fields: &Table) -> Vec<&'static str> {
    let levels =
        ["rss", "rsrq", "sinr"].iter().find_map(|name| fields.get_optional::<f64>(name).ok());
    let levels = levels.unwrap_or(vec![None; fields.rows]);
    let [low, high] =
        [f64::min, f64::max].map(|pick| levels.iter().flatten().copied().reduce(pick));
    let colour = |level: &Option<f64>| {
        let share = ((*level)? - low?) / (high? - low? + 0.01);
        LEVEL_COLOURS.get((share * LEVEL_COLOURS.len() as f64) as usize).copied()
    };
    levels.iter().map(|level| colour(level).unwrap_or(OTHER_COLOUR)).collect()
}
