//! An R-tree for nearest-neighbour and radius searches among positions.

use std::collections::BTreeSet;
use std::ops::ControlFlow;

use rstar::primitives::GeomWithData;
use rstar::{AABB, RTree};

use crate::frame::{Extent, FLOOR_EQUIVALENT_M, Position};

/// The separation of floors in the tree. A search leaves its floor only if that floor is empty.
const FLOOR_SEPARATION_M: f64 = 1e7;

/// A spatial index of numbered places.
#[derive(Debug)]
pub struct PlaceIndex {
    tree: RTree<GeomWithData<[f64; 3], u32>>,
    floors: Vec<i16>,
}

fn key(at: &Position) -> [f64; 3] {
    [at.x, at.y, f64::from(at.floor) * FLOOR_SEPARATION_M]
}

impl PlaceIndex {
    /// Numbers the places in order.
    pub fn new(places: impl IntoIterator<Item = Position>) -> Self {
        Self::numbered(places.into_iter().enumerate())
    }

    pub fn numbered(places: impl IntoIterator<Item = (usize, Position)>) -> Self {
        let entry = |(number, at)| GeomWithData::new(key(&at), number as u32);
        let mut floors = BTreeSet::new();
        let places = places.into_iter().inspect(|(_, at)| floors.extend([at.floor]));
        Self {
            tree: RTree::bulk_load(places.map(entry).collect()),
            floors: floors.into_iter().collect(),
        }
    }

    /// Returns the nearest place and its distance in metres.
    pub fn nearest(&self, to: &Position) -> Option<(usize, f64)> {
        let (place, squared) = self.tree.nearest_neighbor_with_distance_2(key(to))?;
        Some((place.data as usize, squared.sqrt()))
    }

    /// Returns the nearest place, if it is on the same floor and within `radius_m`.
    pub fn nearest_within(&self, to: &Position, radius_m: f64) -> Option<usize> {
        self.nearest(to).filter(|neighbour| neighbour.1 <= radius_m).map(|neighbour| neighbour.0)
    }

    /// Returns the places on the same floor with their distances in metres, nearest first.
    pub fn nearest_first(&self, from: &Position) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        self.tree
            .nearest_neighbor_iter_with_distance_2(key(from))
            .map(|(place, squared)| (place.data as usize, squared.sqrt()))
            .take_while(|neighbour| neighbour.1 < FLOOR_SEPARATION_M)
    }

    /// Returns the places on the same floor within `radius_m`, in no particular order.
    pub fn within(
        &self,
        centre: &Position,
        radius_m: f64,
    ) -> impl Iterator<Item = usize> + use<'_> {
        let matches = self.tree.locate_within_distance(key(centre), radius_m * radius_m);
        matches.map(|place| place.data as usize)
    }

    /// Returns the places on any floor whose [`Position::radio_distance_m`] is at most `radius_m`.
    pub fn within_radio_distance(
        &self,
        centre: &Position,
        radius_m: f64,
    ) -> impl Iterator<Item = usize> + use<'_> {
        let centre = *centre;
        let on_floor = move |&floor: &i16| {
            let across_m2 = radius_m.powi(2)
                - ((f64::from(floor) - f64::from(centre.floor)) * FLOOR_EQUIVALENT_M).powi(2);
            (across_m2 >= 0.0).then(|| self.within(&Position { floor, ..centre }, across_m2.sqrt()))
        };
        self.floors.iter().filter_map(on_floor).flatten()
    }

    /// Returns the sorted indices of all places within the radio distance `radius_m` of any of
    /// `centres`. The result may also include places that are farther away.
    pub fn around(&self, centres: &[Position], radius_m: f64) -> Vec<usize> {
        let plan_cell = |at: &Position| Position { floor: 0, ..*at }.cell(4.0 * radius_m);
        let mut by_cell: Vec<_> = centres.iter().map(|at| (plan_cell(at), *at)).collect();
        by_cell.sort_unstable_by_key(|&(cell, _)| cell);
        let mut matches = Vec::new();
        for group in by_cell.chunk_by(|(a, _), (b, _)| a == b) {
            for &floor in &self.floors {
                let is_near = |at: &Position| {
                    f64::from(floor.abs_diff(at.floor)) * FLOOR_EQUIVALENT_M <= radius_m
                };
                let near = group.iter().map(|&(_, at)| at).filter(is_near);
                let Some(Extent { min, max }) =
                    Extent::of(near).map(|extent| extent.padded(radius_m))
                else {
                    continue;
                };
                let envelope = AABB::from_corners(
                    key(&Position { floor, ..min }),
                    key(&Position { floor, ..max }),
                );
                let _ = self.tree.locate_in_envelope_int(envelope, |place| {
                    matches.push(place.data as usize);
                    ControlFlow::<()>::Continue(())
                });
            }
        }
        matches.sort_unstable();
        matches.dedup();
        matches
    }
}
