//! The stage that chooses the tiles to fit, and their margins.

use std::collections::BTreeMap;

use runtime::error::Result;
use runtime::map::Tile;
use runtime::spatial::{Bounds, Square, TileSquare};
use runtime::text::count;

use super::stages::Stages;
use super::step::Step;
use crate::pipeline::any_map::TiledMap;
use crate::pipeline::atlas::layout::{self, Candidate, Divider, Readings};
use crate::pipeline::steps::load::Area;
use crate::pipeline::steps::margin::{self, Margin};
use crate::pipeline::steps::tile_builder::TilePlan;
use crate::pipeline::steps::tuning;

/// A tile that is to be fitted.
pub struct Planned {
    pub plan: TilePlan,
    pub size: Candidate,
}

impl Stages<'_> {
    pub fn area(&self, boxes: Vec<Bounds>) -> Area {
        Area { batches: self.accounts.batches_over(self.work.job.grid, &boxes), boxes }
    }

    fn new_cells(&self) -> Readings {
        self.accounts.cells.iter().map(|(square, cell)| (*square, cell.counts.readings)).collect()
    }

    /// Returns the tiles to fit, in spatial order, and the old tiles that stay unchanged.
    pub fn plan(&self, may_change: impl Fn(&Tile) -> bool) -> Result<(Vec<Planned>, Vec<Tile>)> {
        let (grid, old) = (self.work.job.grid, self.work.old.as_ref());
        let cells_of = |tile: &Tile| old.map_or(Ok(Vec::new()), |old| cells_of(old, tile));
        let divider = Divider {
            grid,
            max_readings: self.work.job.settings.atlas.tile_readings,
            cells_of: &cells_of,
        };
        let mut squares = divider.squares(self.new_cells(), self.work.old_tiles())?;
        squares.sort_by_cached_key(|square| square.spatial_order());
        let old_tile = |square| self.work.old_tile(square);
        let needs_margin = |square: &&Square| old_tile(**square).is_none() && !grid.is_unbounded();
        let measure = |&square: &Square| {
            let batches = self
                .accounts
                .batches_over(grid, &[grid.bounds(square).padded(margin::MAX_MARGIN_M)]);
            Step::Margin { square, batches }
        };
        let steps: Vec<_> = squares.iter().filter(needs_margin).map(measure).collect();
        self.run("measuring margins", &steps, &count(steps.len(), "tile"))?;

        let (mut planned, mut kept) = (Vec::new(), Vec::new());
        for square in squares {
            let Margin { metres, readings } = match old_tile(square) {
                _ if grid.is_unbounded() => Margin { metres: 0.0, readings: self.total_readings() },
                Some(tile) => Margin { metres: tile.margin_m, readings: 2 * tile.readings },
                None => self.work.summary(&margin::name(square))?,
            };
            let area = self.area(vec![grid.bounds(square).padded(metres)]);
            let may_change = old_tile(square).is_none_or(&may_change);
            if !may_change && area.batches.is_empty() {
                kept.extend(old_tile(square).cloned());
                continue;
            }
            let cells = self
                .accounts
                .cells_over(grid, grid.bounds(square))
                .filter(|(cell, _)| square.contains(*cell));
            let size =
                Candidate { scans: cells.map(|(_, cell)| cell.counts.scans).sum(), readings };
            planned.push(Planned {
                plan: TilePlan { square, margin_m: metres, area, may_change },
                size,
            });
        }
        Ok((planned, kept))
    }

    /// Returns the number of old and new readings.
    pub fn total_readings(&self) -> usize {
        let old: usize = self.work.old_tiles().iter().map(|tile| tile.readings).sum();
        old + self.accounts.total(|cell| cell.readings)
    }

    /// Returns the district to tune on.
    pub fn district(&self) -> Option<Area> {
        let mut squares = self.new_cells();
        squares.extend(self.work.old_tiles().iter().map(|tile| (tile.square, tile.readings)));
        Some(self.area(vec![layout::district(
            self.work.job.grid,
            &squares,
            tuning::DISTRICT_READINGS,
        )?]))
    }
}

fn cells_of(map: &TiledMap, tile: &Tile) -> Result<Readings> {
    let survey = map.read_survey(tile)?;
    let square = TileSquare::new(map.index.grid, tile.square, &survey.frame);
    let mut cells: BTreeMap<Square, usize> = BTreeMap::new();
    for at in survey.scans().filter(|at| square.contains(&at.position)) {
        *cells
            .entry(square.grid.cell_at(square.projection.to_degrees(&at.position)))
            .or_default() += at.scan.readings().len();
    }
    Ok(cells.into_iter().collect())
}
