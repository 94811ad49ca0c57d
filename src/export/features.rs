//! A layer of GIS features, for the GeoJSON, KML and GeoPackage writers.

use runtime::collections::rows::Rows;
use runtime::frame::Position;
use runtime::table::Table;

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    Point,
    Line,
    /// One closed ring, anticlockwise.
    Polygon,
}

pub struct Features {
    pub name: &'static str,
    pub shape: Shape,
    /// The vertices, with one row per feature.
    pub vertices: Rows<Position>,
    pub fields: Table,
}

impl Features {
    pub fn of_points(
        name: &'static str,
        places: impl Iterator<Item = Position>,
        fields: Table,
    ) -> Self {
        Self { name, shape: Shape::Point, vertices: places.map(|at| [at]).collect(), fields }
    }
}
