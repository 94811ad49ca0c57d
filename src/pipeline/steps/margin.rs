//! The step that finds how wide a tile's margin must be.

use runtime::error::Result;
use runtime::frame::Frame;
use runtime::math::stats;
use runtime::settings::Settings;
use runtime::spatial::{Square, TileSquare, WorldGrid};
use runtime::survey::{Survey, SurveyScan};
use serde::{Deserialize, Serialize};

use super::load::{Area, AreaLogs};
use super::work::Work;
use crate::pipeline::atlas::gather::Gathered;
use crate::pipeline::update::merge::Merged;

const MIN_MARGIN_M: f64 = 250.0;
pub const MAX_MARGIN_M: f64 = 4000.0;
/// An emitter's sightings lie within about twice their RMS distance from their centroid.
const MARGIN_PER_SPREAD: f64 = 2.5;
/// The margin is wide enough for this share of the square's scans.
const SHARE_OF_SCANS: f64 = 0.75;
/// The margin stops growing when the tile's readings exceed `atlas.tile_readings` by this factor.
const MAX_GROWTH: usize = 3;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Margin {
    pub metres: f64,
    /// Number of readings in the square and its margin.
    pub readings: usize,
}

pub fn name(square: Square) -> String {
    format!("margin-{square}")
}

/// Measures the margin of `square`. `batches` must cover the widest possible margin.
pub fn measure(work: &Work, square: Square, batches: &[u32]) -> Result<Margin> {
    let bounds = work.job.grid.bounds(square);
    let frame = work.frame_for(bounds);
    let survey_with = |margin_m| {
        let area = Area { boxes: vec![bounds.padded(margin_m)], batches: batches.to_vec() };
        whole_survey(work, &area, frame)
    };
    fitted(work.job.grid, square, survey_with, &work.job.settings)
}

/// Returns the old and the new scans of an area that consists of one box, without any fading.
pub fn whole_survey(work: &Work, area: &Area, frame: Frame) -> Result<Survey> {
    let new = ingest::assemble(&AreaLogs::cleaned(work, area, None)?.logs, frame)?;
    let old = match &work.old {
        Some(old) if work.is_one_file() => old.read_survey(&old.index.tiles[0])?,
        Some(old) => Gathered::new(old, area.bounds(), frame)?.survey.into(),
        None => return Ok(new),
    };
    Ok(Merged::new(&old, &[], new, Vec::new()).survey)
}

/// Widens the margin until the emitters' spread stops growing. A narrow margin truncates their
/// coverage areas, and so underestimates the spread.
pub fn fitted(
    grid: WorldGrid,
    square: Square,
    survey_with: impl Fn(f64) -> Result<Survey>,
    settings: &Settings,
) -> Result<Margin> {
    let mut metres = MIN_MARGIN_M;
    loop {
        let survey = survey_with(metres)?;
        let (tile_square, readings) =
            (TileSquare::new(grid, square, &survey.frame), survey.reading_count());
        let needed_m =
            (MARGIN_PER_SPREAD * typical_spread_m(&survey, tile_square)).min(MAX_MARGIN_M);
        if needed_m <= 1.1 * metres
            || readings > settings.atlas.tile_readings.saturating_mul(MAX_GROWTH)
        {
            return Ok(Margin { metres, readings });
        }
        metres = (needed_m.min(2.0 * metres) / 50.0).ceil() * 50.0;
    }
}

fn typical_spread_m(survey: &Survey, square: TileSquare) -> f64 {
    let coverage = fit::coverage_of(survey, &[]);
    let median_spread_m = |at: &SurveyScan| {
        stats::median(
            at.scan.readings().iter().map(|reading| coverage[reading.emitter.index()].spread_m),
        )
    };
    let spreads_m =
        survey.scans().filter(|at| square.contains(&at.position)).filter_map(median_spread_m);
    stats::quantile(spreads_m, SHARE_OF_SCANS).unwrap_or(0.0)
}
