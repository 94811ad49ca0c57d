//! Extracts a single map from an atlas, for exports, plans and reports.

use std::borrow::Cow;
use std::sync::Arc;

use ingest::Zone;
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Anchor, Degrees, Frame, MAX_RADIUS_M, Position};
use runtime::map::{AtlasIndex, Layer, Map, Record, Tile};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::{Bounds, TileSquare};
use runtime::text::{count, grouped};
use runtime::walkable::Grid;
use rustc_hash::FxHashSet;

use super::gather::Gathered;
use super::layout;
use crate::pipeline::any_map::{AnyMap, TiledMap, lacks_survey};
use crate::report;
use crate::validate::{from_world, moved_errors};

/// Maximum distance at which local positions convert back to degrees. Lengths there are distorted.
const MAX_INVERTIBLE_M: f64 = 1.9 * MAX_RADIUS_M;
/// Maximum readings to fit for a report. More would make it slower than a refresh.
const MAX_REPORT_READINGS: usize = 1_000_000;
const MAX_PLAN_READINGS: usize = 5_000_000;
const OVERVIEW_POINTS: usize = 200_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// A map to locate on, which must fit in one local frame.
    Locating,
    OtherExport,
    /// Coverage and emitters, which need only the survey.
    Signal,
    /// A drive plan. Without an area, a large atlas is reduced to its most surveyed district.
    Plan,
    /// A report. Without an area, a large atlas is reduced to an [`overview`].
    Report,
}

impl AnyMap {
    /// Returns the map file itself, or the part of an atlas in and around `area`, with any warning.
    pub fn one_map(
        &self,
        area: &[Zone],
        purpose: Purpose,
        progress: &dyn Progress,
    ) -> Result<(Cow<'_, Map>, Option<String>)> {
        if self.atlas.is_none() {
            return Ok((Cow::Borrowed(&self.map), None));
        } else if !self.contents().layers.contains(&Layer::Survey) {
            return Err(lacks_survey());
        }
        cut(&self.tiled(), area, purpose, progress).map(|(map, warning)| (Cow::Owned(map), warning))
    }

    /// Returns the report as HTML. For an atlas it shows `area`, or everything if that is empty.
    pub fn report_html(
        &self,
        title: &str,
        area: &[Zone],
        detail: report::Detail<'_>,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<String> {
        let (map, note) = self.one_map(area, Purpose::Report, progress)?;
        let whole =
            self.atlas.as_ref().map(|atlas| report::AtlasSummary { index: &atlas.index, note });
        let (in_full, is_summary) = match detail {
            report::Detail::Full(names) => (&map.model.emitters_named(names)?[..], false),
            report::Detail::Summary => (&[][..], true),
        };
        let settings = &settings.report;
        Ok(report::html(&map, &report::Request { title, in_full, is_summary, whole, settings }))
    }
}

/// Fits a map of `area` and a margin, or of the whole atlas, with the atlas's shared parameters.
/// Also returns a warning if the map covers less than was requested.
fn cut(
    atlas: &TiledMap,
    area: &[Zone],
    purpose: Purpose,
    progress: &dyn Progress,
) -> Result<(Map, Option<String>)> {
    let (index, head) = (&atlas.index, &atlas.whole.map);
    let max_readings = match purpose {
        Purpose::Report if area.is_empty() => MAX_REPORT_READINGS,
        Purpose::Plan if area.is_empty() => MAX_PLAN_READINGS,
        _ => index.settings.atlas.above_rows,
    };
    let reach_m = if purpose == Purpose::Locating { MAX_RADIUS_M } else { MAX_INVERTIBLE_M };
    let (mut bounds, mut warning) = (bounds_of(index, area)?, None);
    let (mut frame, mut refusal) = frame_for(index, bounds, max_readings, reach_m)?;
    if refusal.is_some() && area.is_empty() && purpose == Purpose::Report {
        return Ok((overview(atlas, head, progress)?, Some(OVERVIEW_NOTE.to_owned())));
    } else if refusal.is_some() && area.is_empty() && purpose == Purpose::Plan {
        let squares: Vec<_> = index.tiles.iter().map(|tile| (tile.square, tile.readings)).collect();
        bounds = layout::district(index.grid, &squares, MAX_PLAN_READINGS).unwrap_or(bounds);
        (frame, refusal) = frame_for(index, bounds, usize::MAX, MAX_INVERTIBLE_M)?;
        let Degrees { lat, lon } = bounds.centre();
        warning = Some(format!(
            "the plan covers only the district around {lat:.3}, {lon:.3}; name an area to change it"
        ));
    }
    if let Some(problem) = refusal {
        return Err(Error::Unusable(format!(
            "{problem}, which is too much for one map; name a smaller area"
        )));
    }

    progress.begin("joining tiles", 0);
    let gathered = Gathered::new(atlas, bounds, frame)?;
    if gathered.survey.reading_count() == 0 {
        return Err(empty_area_error());
    }
    let layers = match purpose {
        Purpose::Report => &[Layer::Histograms, Layer::Gp, Layer::Spots][..],
        Purpose::Plan => &[Layer::Field],
        Purpose::Signal => &[],
        _ => Layer::ALL,
    };
    let site = gathered.site(&[], head.settings())?;
    let mut map = gathered.fit(&site, index, layers, None, &Quiet(progress))?;
    progress.end(&count(map.model.emitters.len(), "emitter"));
    map.record = record_in(head, bounds, &frame);
    Ok((map, warning))
}

const OVERVIEW_NOTE: &str = "This atlas is too large to draw in detail, so the map shows only \
                             where scans were made. A report on an area has its roads, \
                             passes and emitters.";

fn empty_area_error() -> Error {
    Error::Unusable("nothing that was surveyed lies in the area; latitude comes first".to_owned())
}

/// Returns the bounding box of `area`, padded by the widest margin of its tiles.
pub(super) fn bounds_of(index: &AtlasIndex, area: &[Zone]) -> Result<Bounds> {
    let outlines: Vec<_> = area.iter().map(Zone::outline).collect();
    let corners =
        outlines.iter().flat_map(|outline| &outline.0).map(|&[lat, lon]| Degrees { lat, lon });
    if !corners.clone().all(Degrees::is_on_earth) {
        return Err(empty_area_error());
    }
    let Some(bounds) = Bounds::around(corners) else { return Ok(Bounds::WORLD) };
    let bounds = bounds.padded(outlines.iter().map(|outline| outline.1).fold(0.0, f64::max));
    let margin_m = index
        .tiles_within(bounds)
        .map(|tile| tile.margin_m)
        .reduce(f64::max)
        .ok_or_else(empty_area_error)?;
    Ok(bounds.padded(margin_m))
}

/// Returns a frame for the tiles in `bounds`, and the reason if they do not fit in one map.
fn frame_for(
    index: &AtlasIndex,
    bounds: Bounds,
    max_readings: usize,
    reach_m: f64,
) -> Result<(Frame, Option<String>)> {
    let centres = index.tiles_within(bounds).map(|tile| index.grid.bounds(tile.square).centre());
    let Anchor { lat, lon, .. } =
        Anchor::centred_on(centres.clone()).ok_or_else(empty_area_error)?;
    let middle = Degrees { lat, lon };
    let farthest_m = centres.map(|centre| centre.distance_m(middle)).fold(0.0, f64::max);
    let readings: usize = index.tiles_within(bounds).map(|tile| tile.readings).sum();
    let refusal = if farthest_m + 1000.0 * index.grid.size_km.min(30.0) / 2.0 > reach_m {
        Some(format!("these tiles lie up to {:.0} km from their middle", farthest_m / 1000.0))
    } else {
        (readings > max_readings)
            .then(|| format!("these tiles hold {} readings", grouped(readings)))
    };
    Ok((index.frame.centred_on(middle), refusal))
}

/// Returns the atlas's record with only the held-out errors that lie in `bounds`.
fn record_in(head: &Map, bounds: Bounds, frame: &Frame) -> Record {
    let projection = frame.projection().expect("a tile is on the Earth");
    let place = |at: &Position| {
        let Position { x, y, .. } =
            projection.to_local(Some(from_world(at)).filter(|&place| bounds.contains(place))?);
        Some(Position { x, y, ..*at })
    };
    let errors = head.record.errors.as_ref().map(|errors| moved_errors(errors, place));
    Record { errors: errors.filter(|errors| !errors.scans.is_empty()), ..head.record.clone() }
}

/// Returns a map that contains only a sample of each tile's surveyed points.
fn overview(atlas: &TiledMap, head: &Map, progress: &dyn Progress) -> Result<Map> {
    let index = &atlas.index;
    let (frame, _) = frame_for(index, Bounds::WORLD, 0, 0.0)?;
    let projection = frame.projection().expect("a tile is on the Earth");
    let surveyed = index.total(|tile| tile.surveyed_points);
    // Points lie along streets, so their count is inverse to their spacing until streets merge.
    let spacing_m =
        index.pooled.spacing_m * (surveyed as f64 / OVERVIEW_POINTS as f64).clamp(1.0, 25.0);
    let sample_points = |tile: &Tile| {
        progress.check()?;
        let model = &atlas.read_tile(tile, &[])?.model;
        let (square, mut seen) =
            (TileSquare::new(index.grid, tile.square, &model.frame), FxHashSet::default());
        let places = model.surveyed_points().map(|(_, at)| at).filter(|at| square.contains(at));
        let places = places.map(|at| projection.to_local(square.projection.to_degrees(&at)));
        let max_points = (2 * OVERVIEW_POINTS * tile.surveyed_points).div_ceil(surveyed.max(1));
        let places: Vec<Position> = places.filter(|at| seen.insert(at.cell(spacing_m))).collect();
        Ok(places
            .iter()
            .copied()
            .step_by(places.len().div_ceil(max_points.max(1)).max(1))
            .collect::<Vec<_>>())
    };
    let points = index.tiles.par_iter().map(sample_points).collect::<Result<Vec<_>>>()?.concat();
    let mut map = Map { record: record_in(head, Bounds::WORLD, &frame), ..index.head() };
    (map.model.frame, map.model.scans_at) = (frame, vec![1; points.len()].into());
    map.model.grid = Arc::new(Grid { spacing_m, points, ..Grid::default() });
    Ok(map)
}
