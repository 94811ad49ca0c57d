//! Collects the test scans and fixes of an atlas's validation, across all of its tiles.
//!
//! Each tile has its own coordinate frame. To pool the tiles, each scan gets a *world position*:
//! its longitude and latitude times [`METRES_PER_DEGREE`]. That projection distorts distances, so
//! a fix is not projected, but keeps its offset in metres from the true position. An atlas stores
//! its held-out errors in the same way.

use std::collections::BTreeMap;

use papers::LOCATORS;
use runtime::frame::{Degrees, Frame, Position};
use runtime::locate::LocalFix;
use runtime::map::{BestLocatorFixes, Errors, TestScan};
use runtime::spatial::METRES_PER_DEGREE;
use runtime::survey::{Scan, Survey, SurveyScan, Trip};
use serde::{Deserialize, Serialize};

use super::trial::Trial;

/// The maximum duration of a held-out time block.
const BLOCK_MS: i64 = 60_000;

#[derive(Default, Serialize, Deserialize)]
pub struct WorldTrial {
    pub scans: Vec<WorldScan>,
    /// Each locator's fix for each scan, with x and y relative to the true position, or the reason
    /// why the locator ran in no tile.
    fixes: BTreeMap<String, Result<Vec<Option<LocalFix>>, String>>,
}

#[derive(Serialize, Deserialize)]
pub struct WorldScan {
    pub file: String,
    trip: String,
    device: String,
    time_ms: Option<i64>,
    truth: Position,
    /// The distance to the nearest surveyed point.
    off_survey_m: f64,
}

pub fn to_world(place: Degrees, at: &Position) -> Position {
    Position { x: place.lon * METRES_PER_DEGREE, y: place.lat * METRES_PER_DEGREE, ..*at }
}

pub fn from_world(at: &Position) -> Degrees {
    Degrees { lat: at.y / METRES_PER_DEGREE, lon: at.x / METRES_PER_DEGREE }
}

/// Translates `at` horizontally by the vector from `from` to `to`.
fn moved(at: Position, from: &Position, to: &Position) -> Position {
    Position { x: at.x - from.x + to.x, y: at.y - from.y + to.y, ..at }
}

impl WorldTrial {
    /// Creates a trial without fixes from the scans that `place` maps to a world position. `files`
    /// is indexed by the trips' `input`.
    pub fn without_fixes(
        test: &Survey,
        files: &[String],
        place: impl Fn(&Position) -> Option<Position>,
    ) -> Self {
        let mut scans = Vec::new();
        for Trip { input, label, device, scans: trip_scans } in &test.trips {
            scans.extend(trip_scans.iter().filter_map(|at| {
                Some(WorldScan {
                    truth: place(&at.position)?,
                    file: files.get(*input as usize).cloned().unwrap_or_default(),
                    trip: label.clone(),
                    device: device.clone(),
                    time_ms: at.scan.time_ms,
                    off_survey_m: f64::INFINITY,
                })
            }));
        }
        Self { scans, fixes: BTreeMap::new() }
    }

    /// Returns the part of a tile's trial whose true positions pass `keep`.
    pub fn of(trial: &Trial, files: &[String], keep: impl Fn(Degrees) -> bool) -> Self {
        let projection = trial.test.frame.projection().expect("a tile is on the Earth");
        let place = |at: &Position| {
            let place = projection.to_degrees(at);
            keep(place).then(|| to_world(place, at))
        };
        let (mut part, mut next) = (Self::without_fixes(&trial.test, files, place), 0..);
        let numbers: Vec<_> =
            trial.test.positions().map(|at| place(&at).and_then(|_| next.next())).collect();
        part.fill(trial, &numbers);
        part
    }

    /// Copies the results of `trial`. `numbers` maps each of its scans to an index in `self.scans`.
    pub fn fill(&mut self, trial: &Trial, numbers: &[Option<usize>]) {
        let truths: Vec<Position> = trial.test.positions().collect();
        let index_pairs =
            || numbers.iter().enumerate().filter_map(|(source, target)| Some((source, (*target)?)));
        for (source, target) in index_pairs() {
            let nearest_m = &mut self.scans[target].off_survey_m;
            *nearest_m = nearest_m.min(trial.off_survey_m[source]);
        }
        for (name, result) in &trial.fixes {
            let Some((fixes, slots)) = self.slots_for(name, result) else { continue };
            for (source, target) in index_pairs() {
                let from_truth = |at| moved(at, &truths[source], &Position::default());
                slots[target] =
                    fixes[source].map(|fix| LocalFix { position: from_truth(fix.position), ..fix });
            }
        }
    }

    /// Records whether the locator `name` ran in a tile. If it did, returns the value in `result`
    /// and the locator's list of fixes, with one slot per scan. The reason for skipping a locator
    /// is kept only if it ran in no tile. Otherwise the scans that it skipped have no fix.
    fn slots_for<'a, T>(
        &mut self,
        name: &str,
        result: &'a Result<T, String>,
    ) -> Option<(&'a T, &mut Vec<Option<LocalFix>>)> {
        let entry = self.fixes.entry(name.to_owned()).or_insert_with(|| Err(String::new()));
        match (result, entry.is_ok()) {
            (Err(reason), false) => *entry = Err(reason.clone()),
            (Ok(_), false) => *entry = Ok(Vec::new()),
            _ => {}
        }
        let slots = entry.as_mut().ok()?;
        slots.resize(self.scans.len(), None);
        Some((result.as_ref().ok()?, slots))
    }

    /// Adds a locator that has no entry yet, either without fixes or with a reason for not running.
    pub fn add_untried(&mut self, name: &str, reason: Option<String>) {
        self.fixes.entry(name.to_owned()).or_insert(reason.map_or(Ok(Vec::new()), Err));
    }

    pub fn append(&mut self, mut other: Self) {
        let first = self.scans.len();
        self.scans.append(&mut other.scans);
        for (name, result) in &other.fixes {
            if let Some((fixes, slots)) = self.slots_for(name, result) {
                slots[first..][..fixes.len()].copy_from_slice(fixes);
            }
        }
    }

    /// Keeps the scans for which `is_kept` is true.
    pub fn retain(&mut self, is_kept: &[bool]) {
        fn retain<T>(items: &mut Vec<T>, is_kept: &[bool]) {
            let mut verdicts = is_kept.iter();
            items.retain(|_| verdicts.next() == Some(&true));
        }
        retain(&mut self.scans, is_kept);
        self.fixes.values_mut().flatten().for_each(|fixes| retain(fixes, is_kept));
    }

    pub fn fix(&self, locator: &str, scan: usize) -> Option<LocalFix> {
        let fix = (*self.fixes.get(locator)?.as_ref().ok()?.get(scan)?)?;
        Some(LocalFix {
            position: moved(fix.position, &Position::default(), &self.truth(scan)),
            ..fix
        })
    }

    pub fn truth(&self, scan: usize) -> Position {
        self.scans[scan].truth
    }

    /// Returns one trial in which the pieces of each trip, or of each time block, are rejoined.
    pub fn pooled(&self, frame: Frame, surveyed_diagonal_m: f64, is_in_blocks: bool) -> Trial {
        let trip_of = |&scan: &usize| {
            let WorldScan { file, trip, device, time_ms, .. } = &self.scans[scan];
            (file, trip, device, time_ms.filter(|_| is_in_blocks).map(|ms| ms.div_euclid(BLOCK_MS)))
        };
        let mut order = Vec::from_iter(0..self.scans.len());
        order.sort_by_key(|scan| (trip_of(scan), self.scans[*scan].time_ms));
        let survey_scan = |&scan: &usize| SurveyScan {
            scan: Scan::new(self.scans[scan].time_ms, true, Vec::new()),
            position: self.scans[scan].truth,
            ..SurveyScan::default()
        };
        let trip = |same: &[usize]| Trip {
            label: self.scans[same[0]].trip.clone(),
            scans: same.iter().map(survey_scan).collect(),
            ..Trip::default()
        };
        let trips = order.chunk_by(|a, b| trip_of(a) == trip_of(b)).map(trip).collect();
        let mut fixes = BTreeMap::new();
        for (name, result) in &self.fixes {
            let ordered =
                result.as_ref().map(|_| order.iter().map(|&scan| self.fix(name, scan)).collect());
            fixes.extend(
                LOCATORS.find(name).map(|spec| (spec.name, ordered.map_err(String::clone))),
            );
        }
        Trial {
            test: Survey { frame, trips, ..Survey::default() },
            off_survey_m: order.iter().map(|&scan| self.scans[scan].off_survey_m).collect(),
            surveyed_diagonal_m,
            fixes,
        }
    }
}

/// Returns the errors of the scans that `place` maps to a new position, with their fixes moved too.
pub fn moved_errors(errors: &Errors, place: impl Fn(&Position) -> Option<Position>) -> Errors {
    let placed = |(number, scan): (usize, &TestScan)| Some((number, place(&scan.truth)?));
    let kept: Vec<_> = errors.scans.iter().enumerate().filter_map(placed).collect();
    let finalist = |old: &BestLocatorFixes| {
        let fix = |(scan, to): &(usize, Position)| {
            Some(moved(old.fixes[*scan]?, &errors.scans[*scan].truth, to))
        };
        BestLocatorFixes { locator: old.locator.clone(), fixes: kept.iter().map(fix).collect() }
    };
    Errors {
        trips: errors.trips.clone(),
        scans: kept.iter().map(|&(scan, truth)| TestScan { truth, ..errors.scans[scan] }).collect(),
        finalists: errors.finalists.iter().map(finalist).collect(),
        distributions: errors.distributions.clone(),
    }
}
