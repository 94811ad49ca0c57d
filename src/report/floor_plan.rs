//! The report's drawing data for a floor plan.

use runtime::math::stats::round_to;
use runtime::walkable::{FloorPlan, PlanImage, Space};
use serde_json::{Value, json};

/// Returns the spaces in the order of drawing, and the images.
pub fn of(plan: &FloorPlan) -> Value {
    let mut spaces: Vec<&Space> = plan.spaces.iter().collect();
    spaces.sort_by_key(|space| space.kind);
    let ring = |ring: &Vec<[f64; 2]>| {
        Vec::from_iter(ring.iter().map(|xy| xy.map(|metres| round_to(metres, 2))))
    };
    let space = |Space { floor, kind, name, rings }: &Space| json!({ "floor": floor, "kind": kind.name(), "name": name, "rings": Vec::from_iter(rings.iter().map(ring)) });
    let image = |PlanImage { corner, metres_per_pixel, bearing_deg, content }: &PlanImage| {
        json!({
            "floor": corner.floor,
            "x": corner.x,
            "y": corner.y,
            "metres_per_pixel": metres_per_pixel,
            "bearing_deg": bearing_deg,
            "content": content,
        })
    };
    json!({
        "spaces": Vec::from_iter(spaces.into_iter().map(space)),
        "images": Vec::from_iter(plan.images.iter().map(image)),
    })
}
