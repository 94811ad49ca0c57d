//! Splits shapes at 180 degrees of longitude, as RFC 7946 recommends. A GIS would otherwise draw
//! them the long way around the world.

use super::features::Shape;

/// Longitude and latitude.
type Vertex = [f64; 2];

/// Splits a line, or a ring that crosses the antimeridian at most twice, into parts. A shape that
/// does not cross is returned as a single part.
pub fn parts(shape: Shape, vertices: Vec<Vertex>) -> Vec<Vec<Vertex>> {
    let mut parts = vec![Vec::new()];
    for (number, &to) in vertices.iter().enumerate() {
        let from = vertices[number.saturating_sub(1)];
        if (to[0] - from[0]).abs() > 180.0 {
            let (before, after) = (180.0 - from[0].abs(), 180.0 - to[0].abs());
            let lat =
                from[1] + (to[1] - from[1]) * before / (before + after).max(f64::MIN_POSITIVE);
            parts.last_mut().expect("there is a part").push([180f64.copysign(from[0]), lat]);
            parts.push(vec![[180f64.copysign(to[0]), lat]]);
        }
        parts.last_mut().expect("there is a part").push(to);
    }
    if shape == Shape::Polygon && parts.len() == 3 {
        let last = parts.remove(2);
        parts[0].extend(last);
        let start = parts[1][0];
        parts[1].push(start);
    }
    parts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_is_cut_where_it_crosses_and_a_square_becomes_two_closed_rings() {
        let line = parts(Shape::Line, vec![[179.0, 0.0], [-177.0, 4.0]]);
        assert_eq!(line, [[[179.0, 0.0], [180.0, 1.0]], [[-180.0, 1.0], [-177.0, 4.0]]]);
        let square = vec![[179.0, 0.0], [-179.0, 0.0], [-179.0, 2.0], [179.0, 2.0], [179.0, 0.0]];
        let west = [[179.0, 0.0], [180.0, 0.0], [180.0, 2.0], [179.0, 2.0], [179.0, 0.0]];
        let east = [[-180.0, 0.0], [-179.0, 0.0], [-179.0, 2.0], [-180.0, 2.0], [-180.0, 0.0]];
        assert_eq!(parts(Shape::Polygon, square), [west, east]);
    }
}
