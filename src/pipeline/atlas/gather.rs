//! Extracts the survey, roads and towers of an area from existing maps.

use std::collections::BTreeMap;
use std::sync::Arc;

use fit::FitInputs;
use ingest::roads::{Line, regions};
use runtime::error::Result;
use runtime::frame::{Degrees, Frame, Position};
use runtime::map::{AtlasIndex, Layer, LeftOut, Map};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::Bounds;
use runtime::survey::{
    Emitter, EmitterId, Emitters, LogSummary, Reading, Survey, SurveyScan, Trip,
};

use crate::pipeline::any_map::TiledMap;
use crate::pipeline::site::Site;
use crate::pipeline::update::merge::renumbered;

#[derive(Default)]
pub struct Gathered {
    /// The scans, which are not snapped to roads.
    pub survey: Survey,
    /// The logs' summaries, indexed by the trips' `input`. They count only the gathered rows.
    pub inputs: Vec<LogSummary>,
    pub left_out: LeftOut,
    lines: Vec<Line>,
    towers: BTreeMap<Emitter, Position>,
}

impl Gathered {
    /// Takes each scan in `bounds` from the tile whose square contains it.
    pub fn new(map: &TiledMap, bounds: Bounds, frame: Frame) -> Result<Self> {
        let grid = map.index.grid;
        let mut gatherer = Gatherer {
            bounds,
            road_bounds: bounds.padded(map.index.settings.roads.margin_m),
            emitters: Emitters::default(),
            gathered: Self { survey: Survey { frame, ..Survey::default() }, ..Self::default() },
        };
        for tile in map.index.tiles_within(gatherer.road_bounds) {
            let has_scans = grid.bounds(tile.square).overlaps(&bounds);
            let tile_map = map.read_tile(tile, if has_scans { &[Layer::Survey] } else { &[] })?;
            gatherer.add(&tile_map, |place| grid.contains(tile.square, place));
            // A map file does not record where its left-out emitters were.
            if !grid.is_unbounded() {
                gatherer.gathered.left_out.0.extend(tile_map.record.left_out.0.clone());
            }
        }
        Ok(gatherer.finish())
    }

    /// Fits a map with the calibration and shared parameters in `index`. `ground` is a tile's
    /// bounds with its margin, and `None` for any other map.
    pub fn fit(
        self,
        site: &Site,
        index: &AtlasIndex,
        layers: &[Layer],
        ground: Option<Bounds>,
        progress: &dyn Progress,
    ) -> Result<Map> {
        let Self { mut survey, inputs, left_out, .. } = self;
        site.snap(&mut survey, progress);
        let pooled = Some(&index.pooled);
        let fit_inputs =
            FitInputs { pooled, layers, ground, ..site.fit_inputs(&survey, &index.settings) };
        let mut map = fit::fit_calibrated(survey, fit_inputs, index.calibration(), progress)?;
        (map.record.provenance.inputs, map.record.left_out) = (inputs, left_out);
        Ok(map)
    }

    /// Returns the towers, and the roads near the survey or near `others`.
    pub fn site(&self, others: &[Position], settings: &Settings) -> Result<Site> {
        let places: Vec<Position> = self.survey.positions().chain(others.iter().copied()).collect();
        let roads =
            regions::grid_near(self.lines.clone(), true, &places, &self.survey.frame, settings)?;
        Ok(Site::new(roads, self.towers.clone(), settings))
    }
}

struct Gatherer {
    bounds: Bounds,
    road_bounds: Bounds,
    emitters: Emitters,
    gathered: Gathered,
}

impl Gatherer {
    fn add(&mut self, map: &Map, is_in_tile: impl Fn(Degrees) -> bool) {
        let model = &map.model;
        let (Some(from), Some(to)) =
            (model.frame.projection(), self.gathered.survey.frame.projection())
        else {
            return;
        };
        let is_near = |place| self.road_bounds.contains(place) && is_in_tile(place);
        self.gathered.lines.extend(regions::lines_of(&model.grid, from, is_near));
        let Some(survey) = &model.layers.survey else { return };
        let reprojected = |at: &Position| {
            let Position { x, y, .. } = to.to_local(from.to_degrees(at));
            Position { x, y, ..*at }
        };
        let is_wanted = |place| self.bounds.contains(place) && is_in_tile(place);
        let wanted: Vec<bool> =
            survey.positions().map(|at| is_wanted(from.to_degrees(&at))).collect();
        let mut numbers: Vec<Option<EmitterId>> = vec![None; model.emitters.len()];
        for mut trip in survey.part(|scan| wanted[scan]).trips {
            for at in &mut trip.scans {
                let renumber = |reading: &Reading| {
                    let adopt = || self.emitters.adopt(&model.emitters, reading.emitter);
                    Reading {
                        emitter: *numbers[reading.emitter.index()].get_or_insert_with(adopt),
                        ..*reading
                    }
                };
                let readings = at.scan.readings().iter().map(renumber).collect();
                let scan = at.scan.with_readings(readings);
                *at = SurveyScan {
                    scan,
                    position: reprojected(&at.position),
                    arc: None,
                    ..at.clone()
                };
            }
            trip.input = self.input_number(map.record.provenance.inputs.get(trip.input as usize));
            if let Some(log) = self.gathered.inputs.get_mut(trip.input as usize) {
                log.rows +=
                    trip.scans.iter().map(|at| at.scan.readings().len().max(1)).sum::<usize>();
                (log.kept, log.scans) = (log.rows, log.scans + trip.scans.len());
            }
            self.gathered.survey.trips.push(trip);
        }
        for (emitter, covered) in
            model.coverage.iter().enumerate().filter(|(index, _)| numbers[*index].is_some())
        {
            let name = &model.emitters.names()[emitter];
            self.gathered.towers.extend(covered.tower.map(|at| (name.clone(), reprojected(&at))));
        }
    }

    fn input_number(&mut self, log: Option<&LogSummary>) -> u32 {
        let Some(log) = log else { return 0 };
        let inputs = &mut self.gathered.inputs;
        let number =
            inputs.iter().rposition(|input| input.stamp == log.stamp).unwrap_or_else(|| {
                let (stamp, format) = (log.stamp.clone(), log.format.clone());
                inputs.push(LogSummary { stamp, format, ..LogSummary::default() });
                inputs.len() - 1
            });
        number as u32
    }

    fn finish(self) -> Gathered {
        let Self { emitters, mut gathered, .. } = self;
        let mut names = emitters.names().to_vec();
        names.sort();
        let mut sorted: Emitters = names.into_iter().collect();
        gathered.survey.emitters = Arc::new(emitters);
        gathered.survey.trips = rejoined(renumbered(&gathered.survey, &mut sorted));
        gathered.survey.emitters = Arc::new(sorted);
        gathered
    }
}

/// Rejoins the pieces of timestamped trips that were cut at tile borders.
fn rejoined(mut pieces: Vec<Trip>) -> Vec<Trip> {
    const MAX_GAP_S: f64 = 60.0;
    pieces.sort_by_cached_key(|trip| {
        (trip.input, trip.label.clone(), trip.device.clone(), trip.scans[0].scan.time_ms)
    });
    let mut trips: Vec<Trip> = Vec::new();
    for mut piece in pieces {
        let follows = |last: &&mut Trip| {
            let gap_s = piece.scans[0].scan.seconds_since(&last.scans[last.scans.len() - 1].scan);
            (last.input, &last.label, &last.device) == (piece.input, &piece.label, &piece.device)
                && gap_s.is_some_and(|seconds| (0.0..=MAX_GAP_S).contains(&seconds))
        };
        match trips.last_mut().filter(follows) {
            Some(last) => last.scans.append(&mut piece.scans),
            None => trips.push(piece),
        }
    }
    trips
}
