//! Makes a tile's map, either from scratch or by refreshing the old atlas's data for its area.

use fit::FitInputs;
use ingest::reason::Reason;
use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::map::{Calibration, Layer, LeftOut, Map, PooledNumbers, Tile};
use runtime::progress::Progress;
use runtime::spatial::{Bounds, Square, TileSquare};
use runtime::survey::{Emitter, Survey};
use runtime::tiles::TileSource;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::gather::Gathered;
use super::load::{self, Area};
use super::pool::SharedParameters;
use super::sightings::Verdict;
use super::sites::load_site;
use super::work::Work;
use crate::pipeline::refresh::update::{ReadingNumber, TileContext, Update};
use crate::pipeline::site::Site;

/// Tolerance for matching a verdict to a scan. Its position is rounded to about a centimetre.
const SAME_PLACE_M: f64 = 0.05;

#[derive(Clone, Serialize, Deserialize)]
pub struct TilePlan {
    pub square: Square,
    pub margin_m: f64,
    pub area: Area,
    /// Whether the tile may have to change even if it has no new scans.
    pub may_change: bool,
}

impl TilePlan {
    pub fn frame(&self, work: &Work) -> Frame {
        load::frame_at(work.job.grid.bounds(self.square).centre(), work.ledger.frame)
    }

    /// Returns the bounds of the square and its margin.
    pub fn ground(&self) -> Bounds {
        self.area.boxes[0]
    }

    pub fn old_tile<'w>(&self, work: &'w Work) -> Option<&'w Tile> {
        let index = &work.old.as_ref()?.index;
        Some(&index.tiles[index.number_of(self.square)?])
    }
}

pub enum TileBuilder<'a> {
    FromScratch(Box<Site>),
    Refreshing(Box<Update<'a>>),
}

/// Calls `then` with this tile's [`TileBuilder`]. `new` must hold all new scans that the builder will use.
pub fn with_builder<T>(
    work: &Work,
    plan: &TilePlan,
    pool: &SharedParameters,
    new: &[&Survey],
    progress: &dyn Progress,
    then: impl FnOnce(TileBuilder<'_>) -> Result<T>,
) -> Result<T> {
    let (settings, bounds) = (&work.job.settings, plan.ground());
    let Some(atlas) = &work.old else {
        return then(TileBuilder::FromScratch(load_site(work, bounds, new)?.into()));
    };
    let old = match plan.old_tile(work) {
        Some(tile) => atlas.open_tile(tile)?.read_with_record(Layer::ALL)?,
        None => {
            let gathered = Gathered::of_atlas(Some(atlas), bounds, plan.frame(work), settings)?;
            let places: Vec<_> = new.iter().flat_map(|survey| survey.positions()).collect();
            let site = gathered.site(&places, &atlas.index.settings)?;
            if gathered.survey.reading_count() == 0 {
                return then(TileBuilder::FromScratch(
                    load_site(work, bounds, new)?.or(site).into(),
                ));
            }
            fit_gathered(
                gathered,
                &site,
                &atlas.index.calibration(),
                &atlas.index.pooled,
                Layer::ALL,
                Some(bounds),
                progress,
            )?
        }
    };
    let surveys: Vec<&Survey> =
        new.iter().copied().chain(old.model.layers.survey.as_deref()).collect();
    if surveys.len() == new.len() {
        return Err(Error::input(
            &atlas.roots[0],
            "a tile lacks its survey; build the atlas again",
        ));
    }
    let mut left_out = LeftOut::default();
    for name in old.model.emitters.names() {
        work.ledger
            .left_out
            .has_opted_out(name)
            .into_iter()
            .for_each(|opted_out| left_out.add(name, opted_out));
    }
    let (site, excluded) =
        (load_site(work, bounds, &surveys)?, ingest::excluded_zones(&settings.privacy)?);
    let mut verdicts = load::verdicts_in(work, &plan.area)?;
    verdicts.retain(|verdict| verdict.log.is_none());
    let misplaced_in = |survey: &Survey| readings_of(&verdicts, survey);
    let mut update = Update::on_site(&old, site, settings, excluded, left_out);
    update.tile = Some(TileContext {
        square: TileSquare::new(work.job.grid, plan.square, &old.model.frame),
        ground: bounds,
        calibration: &pool.calibration,
        pooled: &pool.numbers,
        old_pooled: &atlas.index.pooled,
        newest_trip_ms: work.ledger.newest_trip_ms,
        misplaced_in: &misplaced_in,
    });
    then(TileBuilder::Refreshing(update.into()))
}

/// Returns the readings of `survey` that match `verdicts` on old sightings, each with its reason.
fn readings_of(verdicts: &[Verdict], survey: &Survey) -> Vec<(ReadingNumber, Reason)> {
    let Some(projection) = survey.frame.projection().filter(|_| !verdicts.is_empty()) else {
        return Vec::new();
    };
    let mut by_emitter_and_time: FxHashMap<(u64, Option<i64>), Vec<&Verdict>> =
        FxHashMap::default();
    verdicts.iter().for_each(|verdict| {
        by_emitter_and_time
            .entry((verdict.key, verdict.sighting.time_ms))
            .or_default()
            .push(verdict)
    });
    let (keys, mut readings) =
        (Vec::from_iter(survey.emitters.names().iter().map(Emitter::key)), Vec::new());
    for (trip, scans) in survey.trips.iter().map(|trip| &trip.scans).enumerate() {
        for (scan, at) in scans.iter().enumerate() {
            let is_here = |verdict: &&&Verdict| {
                projection.to_local(verdict.sighting.place()).horizontal_m(&at.position)
                    <= SAME_PLACE_M
            };
            for emitter in at.scan.readings().iter().map(|reading| reading.emitter) {
                let same = by_emitter_and_time.get(&(keys[emitter.index()], at.scan.time_ms));
                let matching = same.and_then(|candidates| candidates.iter().find(is_here));
                readings
                    .extend(matching.map(|verdict| (((trip, scan), emitter), verdict.reason())));
            }
        }
    }
    readings
}

/// Fits a map of `survey` with the atlas's shared parameters and calibration. `ground` is a tile's
/// bounds with its margin, and `None` for any other map.
pub fn fit_from_scratch(
    mut survey: Survey,
    site: &Site,
    calibration: &Calibration,
    pooled: &PooledNumbers,
    layers: &[Layer],
    ground: Option<Bounds>,
    progress: &dyn Progress,
) -> Result<Map> {
    let inputs = site.prepare(&mut survey, &calibration.settings, progress);
    fit::fit_calibrated(
        survey,
        FitInputs { pooled: Some(pooled), layers, ground, ..inputs },
        calibration.clone(),
        progress,
    )
}

/// Like [`fit_from_scratch`], but also records the gathered inputs and left-out emitters.
pub fn fit_gathered(
    Gathered { survey, inputs, left_out, .. }: Gathered,
    site: &Site,
    calibration: &Calibration,
    pooled: &PooledNumbers,
    layers: &[Layer],
    ground: Option<Bounds>,
    progress: &dyn Progress,
) -> Result<Map> {
    let mut map = fit_from_scratch(survey, site, calibration, pooled, layers, ground, progress)?;
    (map.record.provenance.inputs, map.record.left_out) = (inputs, left_out);
    Ok(map)
}
