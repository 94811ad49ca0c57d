//! The part of each floor in which a receiver is likely to be: the floor without the rooms that the
//! survey never entered. It is rasterised, so that it can be looked up for every cell of a belief.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use super::{FloorPlan, Space, SpaceKind};
use crate::frame::{Extent, Position};

/// A surveyed point this close to a wall may be on its other side.
const WALL_MARGIN_M: f64 = 0.75;
const CELL_M: f64 = 0.5;
/// The cells of a larger floor are larger, so that it has about this many.
const MAX_CELLS: f64 = 1e6;
/// The raster extends this many cells beyond the plan.
const MARGIN_CELLS: f64 = 4.0;

pub struct LikelyArea {
    plan: Arc<FloorPlan>,
    surveyed: Vec<Position>,
    /// Each floor of the plan, with its raster once that is needed.
    floors: Vec<(i16, OnceLock<FloorRaster>)>,
}

pub struct FloorRaster {
    corner: Position,
    cell_m: f64,
    columns: usize,
    rows: usize,
    /// The index of the nearest likely cell, indexed by cell. Empty if the floor has no likely cell.
    nearest: Vec<u32>,
    /// The distance to the nearest likely cell, indexed by cell.
    depths_m: Vec<f32>,
    /// Whether the survey left the building, or the plan does not say where that ends.
    is_outside_likely: bool,
    /// The indices in the plan of the rooms that the survey never entered.
    pub unentered: Vec<usize>,
}

impl LikelyArea {
    pub fn new(plan: Arc<FloorPlan>, surveyed: Vec<Position>) -> Self {
        let floors = plan.floors().into_iter().map(|floor| (floor, OnceLock::new())).collect();
        Self { plan, surveyed, floors }
    }

    /// Returns `None` if the plan does not show this floor.
    pub fn floor(&self, floor: i16) -> Option<&FloorRaster> {
        let (_, raster) = self.floors.iter().find(|(number, _)| *number == floor)?;
        Some(raster.get_or_init(|| FloorRaster::new(&self.plan, floor, &self.surveyed)))
    }

    /// Moves an unlikely position to the nearest likely one, if that is within `reach_m`.
    pub fn constrain(&self, at: Position, reach_m: f64) -> Position {
        let Some(raster) = self.floor(at.floor) else { return at };
        let nearest = raster.cell_at(at.x, at.y).and_then(|cell| raster.nearest.get(cell));
        let Some(Position { x, y, .. }) = nearest.map(|&cell| raster.centre(cell as usize)) else {
            return at;
        };
        let is_in_room = raster.unentered.iter().any(|&room| self.plan.spaces[room].contains(&at));
        let is_outside =
            !raster.is_outside_likely && !self.plan.spaces.iter().any(|space| space.contains(&at));
        let moved = Position { x, y, ..at };
        if (is_in_room || is_outside) && moved.horizontal_m(&at) <= reach_m { moved } else { at }
    }
}

impl FloorRaster {
    fn new(plan: &FloorPlan, floor: i16, surveyed: &[Position]) -> Self {
        let surveyed: Vec<&Position> = surveyed.iter().filter(|at| at.floor == floor).collect();
        let is_clear_of = |space: &Space, at: &Position| space.wall_distance_m(at) > WALL_MARGIN_M;
        let is_entered =
            |room: &Space| surveyed.iter().any(|at| room.contains(at) && is_clear_of(room, at));
        let is_unentered = |&index: &usize| {
            let space = &plan.spaces[index];
            space.floor == floor && space.kind == SpaceKind::Room && !is_entered(space)
        };
        let is_outside = |at: &&Position| {
            plan.on_floor(floor).all(|space| !space.contains(at) && is_clear_of(space, at))
        };
        let has_only_rooms = plan.on_floor(floor).all(|space| space.kind == SpaceKind::Room);

        let extent = Extent::of(plan.on_floor(floor).flat_map(Space::corners));
        let (min, max) = extent.map_or(Default::default(), |extent| (extent.min, extent.max));
        let cell_m = CELL_M.max((max.x - min.x).max(max.y - min.y) / MAX_CELLS.sqrt());
        let count = |length_m: f64| (length_m / cell_m + 2.0 * MARGIN_CELLS) as usize;
        let mut raster = Self {
            corner: Position {
                x: min.x - MARGIN_CELLS * cell_m,
                y: min.y - MARGIN_CELLS * cell_m,
                z: 0.0,
                floor,
            },
            cell_m,
            columns: count(max.x - min.x),
            rows: count(max.y - min.y),
            nearest: Vec::new(),
            depths_m: Vec::new(),
            is_outside_likely: has_only_rooms || surveyed.iter().any(is_outside),
            unentered: (0..plan.spaces.len()).filter(is_unentered).collect(),
        };
        let mut is_likely = vec![raster.is_outside_likely; raster.columns * raster.rows];
        plan.on_floor(floor).for_each(|space| raster.fill(&mut is_likely, space, true));
        for &room in &raster.unentered {
            raster.fill(&mut is_likely, &plan.spaces[room], false);
        }
        raster.find_nearest(&is_likely);
        raster
    }

    /// Sets the cells whose centres are in `space` to `value`.
    fn fill(&self, cells: &mut [bool], space: &Space, value: bool) {
        let Some(Extent { min, max }) = Extent::of(space.corners()) else { return };
        let first_from = |offset_m: f64, count: usize| {
            ((offset_m / self.cell_m - 0.5).ceil() as usize).min(count)
        };
        for row in first_from(min.y - self.corner.y, self.rows)
            ..first_from(max.y - self.corner.y, self.rows)
        {
            let mut crossings: Vec<f64> =
                space.crossings(self.centre(row * self.columns).y).collect();
            crossings.sort_by(f64::total_cmp);
            for span in crossings.chunks_exact(2) {
                let [from, to] =
                    [0, 1].map(|end| first_from(span[end] - self.corner.x, self.columns));
                cells[row * self.columns..][from..to].fill(value);
            }
        }
    }

    /// Passes each likely cell on from neighbour to neighbour, for as long as it is the nearest.
    fn find_nearest(&mut self, is_likely: &[bool]) {
        let mut queue: VecDeque<usize> =
            (0..is_likely.len()).filter(|&cell| is_likely[cell]).collect();
        if queue.is_empty() {
            return;
        }
        let mut nearest: Vec<u32> = (0..is_likely.len() as u32).collect();
        let mut depths_m: Vec<f32> = is_likely
            .iter()
            .map(|&is_likely| if is_likely { 0.0 } else { f32::INFINITY })
            .collect();
        while let Some(cell) = queue.pop_front() {
            for next in self.neighbours(cell).filter(|&next| !is_likely[next]) {
                let depth_m =
                    self.centre(next).horizontal_m(&self.centre(nearest[cell] as usize)) as f32;
                if depth_m < depths_m[next] {
                    (nearest[next], depths_m[next]) = (nearest[cell], depth_m);
                    queue.push_back(next);
                }
            }
        }
        (self.nearest, self.depths_m) = (nearest, depths_m);
    }

    fn neighbours(&self, cell: usize) -> impl Iterator<Item = usize> {
        let (row, column) = (cell / self.columns, cell % self.columns);
        let left = (column > 0).then(|| cell - 1);
        let right = (column + 1 < self.columns).then_some(cell + 1);
        let above = (row + 1 < self.rows).then_some(cell + self.columns);
        [left, right, cell.checked_sub(self.columns), above].into_iter().flatten()
    }

    fn centre(&self, cell: usize) -> Position {
        let [x, y] = [cell % self.columns, cell / self.columns]
            .map(|index| (index as f64 + 0.5) * self.cell_m);
        Position { x: self.corner.x + x, y: self.corner.y + y, ..self.corner }
    }

    fn cell_at(&self, x: f64, y: f64) -> Option<usize> {
        let (column, row) = ((x - self.corner.x) / self.cell_m, (y - self.corner.y) / self.cell_m);
        let is_within =
            (0.0..self.columns as f64).contains(&column) && (0.0..self.rows as f64).contains(&row);
        is_within.then(|| row as usize * self.columns + column as usize)
    }

    /// Returns the distance from a place to the likely area, which is zero within it.
    pub fn depth_m(&self, x: f64, y: f64) -> f32 {
        let beyond_m = if self.is_outside_likely { 0.0 } else { f32::INFINITY };
        self.cell_at(x, y).and_then(|cell| self.depths_m.get(cell).copied()).unwrap_or(beyond_m)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A floor of 20 by 10 m. Two rooms fill all of it but a corridor 2 m wide along y = 0.
    fn area(surveyed: &[[f64; 2]]) -> LikelyArea {
        let space = |kind, [left, right, bottom]: [f64; 3]| Space {
            floor: 0,
            kind,
            name: String::new(),
            rings: vec![vec![[left, bottom], [right, bottom], [right, 10.0], [left, 10.0]]],
        };
        let spaces = vec![
            space(SpaceKind::Outline, [0.0, 20.0, 0.0]),
            space(SpaceKind::Room, [0.0, 10.0, 2.0]),
            space(SpaceKind::Room, [10.0, 20.0, 2.0]),
        ];
        let surveyed = surveyed.iter().map(|&[x, y]| Position::flat(x, y)).collect();
        LikelyArea::new(Arc::new(FloorPlan { spaces, images: Vec::new() }), surveyed)
    }

    fn constrained(area: &LikelyArea, [x, y]: [f64; 2], reach_m: f64) -> [f64; 2] {
        let at = area.constrain(Position::flat(x, y), reach_m);
        [at.x, at.y]
    }

    #[test]
    fn an_uncertain_fix_leaves_a_room_unless_the_survey_entered_it() {
        // The second point is too close to the wall to prove that the first room was entered.
        let area = area(&[[15.0, 6.0], [3.0, 2.3]]);
        assert_eq!(constrained(&area, [3.3, 4.0], 5.0), [3.25, 1.75]);
        assert_eq!(constrained(&area, [3.3, 4.0], 1.0), [3.3, 4.0]);
        assert_eq!(constrained(&area, [14.0, 4.0], 5.0), [14.0, 4.0]);
        assert_eq!(area.floor(0).unwrap().depth_m(3.3, 4.8), 3.0);
    }

    #[test]
    fn the_outside_is_unlikely_unless_the_survey_went_there() {
        assert_eq!(constrained(&area(&[]), [5.3, -1.0], 5.0), [5.25, 0.25]);
        assert_eq!(constrained(&area(&[[0.0, -30.0]]), [5.3, -1.0], 5.0), [5.3, -1.0]);
    }
}
