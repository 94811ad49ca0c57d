//! Extends a map around emitters of known position, with predictions in place of a survey.

use std::collections::{BTreeMap, BTreeSet};

use runtime::collections::rows::Rows;
use runtime::frame::{Cell, Position};
use runtime::map::{
    Coverage, LevelDistribution, RangeAnchor, RangeModel, SignalModel, SignalPrediction,
};
use runtime::math::stats;
use runtime::spatial::PlaceIndex;
use runtime::survey::{Emitters, PointId, Survey, is_cellular};
use runtime::walkable::Grid;

use crate::anchors::DEFAULT_DEVIATION_M;

/// The lattice's spacing and its reach from an emitter, relative to the gap between two emitters.
const SPACING_PER_GAP: f64 = 0.1;
const REACH_PER_GAP: f64 = 1.5;
const MIN_SPACING_M: f64 = 0.5;
/// Each point gets predictions for this many of the nearest emitters.
const EMITTERS_PER_POINT: usize = 32;
const SHADOWING_DB: f32 = 8.0;
const MAX_HEARD: f64 = 0.9;

/// Typical propagation for one kind of radio.
struct Propagation {
    level_at_1_m_dbm: f64,
    loss_per_decade_db: f64,
    sensitivity_dbm: f64,
    /// The antenna's height above the receiver.
    height_m: f64,
    /// The usual distance between two emitters.
    gap_m: f64,
    range_deviation_m: f64,
}

impl Propagation {
    fn of(radio: &str) -> Self {
        let indoors = Self {
            level_at_1_m_dbm: -40.0,
            loss_per_decade_db: 30.0,
            sensitivity_dbm: -90.0,
            height_m: 1.0,
            gap_m: 15.0,
            range_deviation_m: DEFAULT_DEVIATION_M,
        };
        match radio {
            "ble" | "bluetooth" => {
                Self { level_at_1_m_dbm: -60.0, loss_per_decade_db: 20.0, ..indoors }
            }
            _ if is_cellular(radio) => Self {
                level_at_1_m_dbm: -10.0,
                loss_per_decade_db: 30.0,
                sensitivity_dbm: -110.0,
                height_m: 30.0,
                gap_m: 1000.0,
                range_deviation_m: 100.0,
            },
            _ => indoors,
        }
    }

    fn level_dbm(&self, tower: &Position, at: &Position) -> f64 {
        self.level_at_1_m_dbm
            - self.loss_per_decade_db * tower.radio_distance_m(at).hypot(self.height_m).log10()
    }
}

/// The known positions of a survey's emitters.
pub struct Towers<'a> {
    emitters: &'a Emitters,
    /// Each emitter's index and position.
    placed: Vec<(usize, Position)>,
    /// The median distance from an emitter's place to the next one.
    gap_m: f64,
}

impl<'a> Towers<'a> {
    /// Returns `None` if no position is known.
    pub fn new(emitters: &'a Emitters, positions: &[Option<Position>]) -> Option<Self> {
        let placed: Vec<_> = positions
            .iter()
            .enumerate()
            .filter_map(|(emitter, at)| Some((emitter, (*at)?)))
            .collect();
        let usual_m = Propagation::of(&emitters.names()[placed.first()?.0].radio).gap_m;
        let index = PlaceIndex::new(placed.iter().map(|(_, at)| *at));
        // The cells of one mast and the networks of one access point share a place.
        let gap_m = |(_, at): &(usize, Position)| {
            index
                .nearest_first(at)
                .map(|(_, metres)| metres)
                .find(|&metres| metres > usual_m / 20.0)
        };
        Some(Self {
            emitters,
            gap_m: stats::median(placed.iter().filter_map(gap_m)).unwrap_or(usual_m),
            placed,
        })
    }

    pub fn spacing_m(&self) -> f64 {
        stats::round_to((SPACING_PER_GAP * self.gap_m).max(MIN_SPACING_M), 1)
    }

    /// Returns the points of a square lattice that lie near an emitter.
    pub fn lattice(&self) -> Vec<Position> {
        let (spacing_m, reach_m) = (self.spacing_m(), REACH_PER_GAP * self.gap_m);
        let centre = |(floor, x, y): Cell| Position {
            x: (x as f64 + 0.5) * spacing_m,
            y: (y as f64 + 0.5) * spacing_m,
            z: 0.0,
            floor,
        };
        let (mut cells, reach) = (BTreeSet::new(), (reach_m / spacing_m).ceil() as i64);
        for (_, tower) in &self.placed {
            let (floor, x, y) = tower.cell(spacing_m);
            let square =
                (-reach..=reach).flat_map(|i| (-reach..=reach).map(move |j| (floor, x + i, y + j)));
            cells.extend(square.filter(|&cell| centre(cell).horizontal_m(tower) <= reach_m));
        }
        cells.into_iter().map(centre).collect()
    }

    /// Makes the emitters that no scan heard known to the locators.
    pub fn add_coverage(&self, coverage: &mut [Coverage]) {
        for &(emitter, centre) in &self.placed {
            if coverage[emitter].scans == 0 {
                coverage[emitter] =
                    Coverage { scans: 1, centre, spread_m: self.gap_m, tower: Some(centre) };
            }
        }
    }

    /// Returns, for each radio, how much stronger than predicted the survey's levels are.
    fn offsets_db(&self, survey: &Survey, coverage: &[Coverage]) -> BTreeMap<&'a str, f64> {
        let mut residuals_db: BTreeMap<&str, Vec<f64>> = BTreeMap::new();
        for (at, reading) in
            survey.scans().flat_map(|at| at.scan.heard().map(move |reading| (at, reading)))
        {
            if let Some((tower, level_dbm)) =
                coverage[reading.emitter.index()].tower.zip(reading.level_dbm)
            {
                let radio = &self.emitters.name(reading.emitter).radio;
                let predicted_dbm = Propagation::of(radio).level_dbm(&tower, &at.position);
                residuals_db.entry(radio).or_default().push(f64::from(level_dbm) - predicted_dbm);
            }
        }
        residuals_db
            .into_iter()
            .filter_map(|(radio, residuals_db)| Some((radio, stats::median(residuals_db)?)))
            .collect()
    }

    /// Predicts the levels at the points without scans, and the ranges that were not surveyed.
    pub fn add_predictions(
        &self,
        field: &mut SignalModel,
        survey: &Survey,
        grid: &Grid,
        coverage: &[Coverage],
        scans_at: &[u32],
    ) {
        let (index, offsets_db) =
            (PlaceIndex::numbered(self.placed.iter().copied()), self.offsets_db(survey, coverage));
        let mut predicted: Vec<Vec<SignalPrediction>> = vec![Vec::new(); coverage.len()];
        for (point, at) in grid.points.iter().enumerate().filter(|(point, _)| scans_at[*point] == 0)
        {
            for (emitter, _) in index.nearest_first(at).take(EMITTERS_PER_POINT) {
                let radio = self.emitters.names()[emitter].radio.as_str();
                let (propagation, tower) =
                    (Propagation::of(radio), coverage[emitter].tower.unwrap_or(*at));
                let mean_dbm =
                    propagation.level_dbm(&tower, at) + offsets_db.get(radio).unwrap_or(&0.0);
                let odds_against =
                    ((propagation.sensitivity_dbm - mean_dbm) / f64::from(SHADOWING_DB)).exp();
                let heard = (MAX_HEARD / (1.0 + odds_against)) as f32;
                let level =
                    LevelDistribution { mean_dbm: mean_dbm as f32, deviation_db: SHADOWING_DB };
                predicted[emitter].push(SignalPrediction {
                    point: PointId::new(point),
                    heard,
                    serving: heard / 2.0,
                    level,
                });
            }
        }
        let ranges = field.ranges.get_or_insert_with(|| RangeModel {
            anchors: vec![None; coverage.len()],
            scans: Rows::from_pairs(grid.points.len(), []),
            ranges: Rows::default(),
        });
        for &(emitter, position) in &self.placed {
            let deviation_m =
                Propagation::of(&self.emitters.names()[emitter].radio).range_deviation_m;
            ranges.anchors[emitter].get_or_insert(RangeAnchor {
                position,
                offset_m: 0.0,
                scale: 1.0,
                deviation_m,
            });
            let mean_dbm = stats::mean(
                predicted[emitter].iter().map(|prediction| prediction.level.mean_dbm.into()),
            );
            let anywhere = mean_dbm.map(|mean_dbm| LevelDistribution {
                mean_dbm: mean_dbm as f32,
                deviation_db: 2.0 * SHADOWING_DB,
            });
            field.sources[emitter].level = field.sources[emitter].level.or(anywhere);
        }
        for (predicted, fitted) in predicted.iter_mut().zip(field.forecasts.rows()) {
            // The sort is stable, so a prediction from the tower replaces an extrapolated one.
            predicted.extend(fitted);
            predicted.sort_by_key(|prediction| prediction.point);
            predicted.dedup_by_key(|prediction| prediction.point);
        }
        field.forecasts = predicted.into_iter().collect();
    }
}
