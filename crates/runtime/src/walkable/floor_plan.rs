//! The plan of a building: the outline of each floor, and its rooms and corridors.

use crate::frame::{Extent, Position};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct FloorPlan {
    pub spaces: Vec<Space>,
    pub images: Vec<PlanImage>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SpaceKind {
    /// A whole floor.
    Outline,
    /// A corridor or a hall, which anyone may cross.
    Open,
    Room,
}

impl SpaceKind {
    pub const ALL: [Self; 3] = [Self::Outline, Self::Open, Self::Room];

    pub fn name(self) -> &'static str {
        ["outline", "open", "room"][self as usize]
    }
}

/// An area of one floor.
#[derive(Clone, Debug, PartialEq)]
pub struct Space {
    pub floor: i16,
    pub kind: SpaceKind,
    /// Empty if it has none.
    pub name: String,
    /// The corners of its outlines and holes, as x and y.
    pub rings: Vec<Vec<[f64; 2]>>,
}

/// A picture of one floor, which the report draws.
#[derive(Clone, Debug, PartialEq)]
pub struct PlanImage {
    /// The lower left corner, and the floor.
    pub corner: Position,
    pub metres_per_pixel: f64,
    /// The direction of the image's top, in degrees clockwise from the y axis.
    pub bearing_deg: f64,
    /// The PNG or JPEG file, in Base64.
    pub content: String,
}

impl Space {
    /// Returns the sides of all rings, each as its two ends.
    pub fn sides(&self) -> impl Iterator<Item = (&[f64; 2], &[f64; 2])> {
        self.rings.iter().flat_map(|ring| ring.iter().zip(ring.iter().cycle().skip(1)))
    }

    /// Returns each x at which a side crosses the line at `y`.
    pub fn crossings(&self, y: f64) -> impl Iterator<Item = f64> {
        let crossing = self.sides().filter(move |(a, b)| (a[1] > y) != (b[1] > y));
        crossing.map(move |(a, b)| a[0] + (y - a[1]) / (b[1] - a[1]) * (b[0] - a[0]))
    }

    pub fn contains(&self, at: &Position) -> bool {
        at.floor == self.floor && self.crossings(at.y).filter(|&x| x <= at.x).count() % 2 == 1
    }

    /// Returns the distance from `at` to the nearest side.
    pub fn wall_distance_m(&self, at: &Position) -> f64 {
        let distance_m = |(a, b): (&[f64; 2], &[f64; 2])| {
            let (a, b) = (Position::flat(a[0], a[1]), Position::flat(b[0], b[1]));
            a.towards(&b, at.share_along(&a, &b)).horizontal_m(at)
        };
        self.sides().map(distance_m).fold(f64::INFINITY, f64::min)
    }

    pub fn corners(&self) -> impl Iterator<Item = Position> + Clone {
        self.rings.iter().flatten().map(|&[x, y]| Position { x, y, z: 0.0, floor: self.floor })
    }
}

impl FloorPlan {
    pub fn is_empty(&self) -> bool {
        self.spaces.is_empty() && self.images.is_empty()
    }

    pub fn on_floor(&self, floor: i16) -> impl Iterator<Item = &Space> + Clone {
        self.spaces.iter().filter(move |space| space.floor == floor)
    }

    pub fn extent(&self) -> Option<Extent> {
        Extent::of(self.spaces.iter().flat_map(Space::corners))
    }

    /// Returns the floors that have spaces, in ascending order.
    pub fn floors(&self) -> Vec<i16> {
        let floors: std::collections::BTreeSet<i16> =
            self.spaces.iter().map(|space| space.floor).collect();
        floors.into_iter().collect()
    }

    /// Returns the name of the room at `at`, or else that of the corridor or hall.
    pub fn room_at(&self, at: &Position) -> Option<&str> {
        let named = self
            .spaces
            .iter()
            .filter(|space| space.kind != SpaceKind::Outline && !space.name.is_empty());
        Some(&named.filter(|space| space.contains(at)).max_by_key(|space| space.kind)?.name)
    }
}
