//! Combines the trials of an atlas's tiles.
//!
//! Each tile has its own coordinate frame. To pool the tiles, each scan gets a *world position*:
//! its longitude and latitude times [`METRES_PER_DEGREE`]. That projection distorts distances, so
//! a fix is not projected, but keeps its offset in metres from the true position. An atlas stores
//! its held-out errors in the same way.

use runtime::frame::{Degrees, Position};
use runtime::locate::LocalFix;
use runtime::map::{BestLocatorFixes, Errors, TestScan};
use runtime::spatial::METRES_PER_DEGREE;

use super::trial::{Trial, TrialScan};

/// The maximum duration of a held-out time block.
const BLOCK_MS: i64 = 60_000;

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

impl Trial {
    /// Returns the results for the scans whose true position passes `keep`, at world positions.
    pub fn in_world(&self, keep: impl Fn(Degrees) -> bool) -> Self {
        let projection = self.test.frame.projection().expect("a tile is on the Earth");
        let (mut part, mut targets) = (self.without_scans(), Vec::new());
        for scan in &self.scans {
            let place = projection.to_degrees(&scan.truth);
            targets.push(keep(place).then(|| {
                part.scans.push(TrialScan { truth: to_world(place, &scan.truth), ..*scan });
                part.scans.len() - 1
            }));
        }
        part.fill(self, &targets);
        part
    }

    fn without_scans(&self) -> Self {
        Self { trips: self.trips.clone(), has_floors: self.has_floors, ..Self::default() }
    }

    /// Copies the results of `part`. `targets` has the index in this trial of each of its scans.
    /// The reason for skipping a locator is kept only if it ran in no part.
    pub fn fill(&mut self, part: &Self, targets: &[Option<usize>]) {
        let pairs = || (0..).zip(targets).filter_map(|(from, to)| Some((from, (*to)?)));
        self.has_pseudoranges |= part.has_pseudoranges;
        for (from, to) in pairs() {
            let nearest_m = &mut self.scans[to].off_survey_m;
            *nearest_m = nearest_m.min(part.scans[from].off_survey_m);
            if self.scans[to].levels == Default::default() {
                self.scans[to].levels = part.scans[from].levels;
            }
        }
        for (name, result) in &part.fixes {
            let entry = self.fixes.entry(name.clone()).or_insert_with(|| Err(String::new()));
            if entry.is_err() {
                *entry =
                    result.as_ref().map(|_| vec![None; self.scans.len()]).map_err(Clone::clone);
            }
            let (Ok(fixes), Ok(slots)) = (result, entry) else { continue };
            for (from, to) in pairs() {
                let place = |at| moved(at, &part.scans[from].truth, &self.scans[to].truth);
                slots[to] =
                    fixes[from].map(|fix| LocalFix { position: place(fix.position), ..fix });
            }
        }
    }

    /// Adds a locator that has no entry yet, either without fixes or with a reason for not running.
    pub fn add_untried(&mut self, name: &str, reason: Option<String>) {
        let result = reason.map_or(Ok(vec![None; self.scans.len()]), Err);
        self.fixes.entry(name.to_owned()).or_insert(result);
    }

    /// Returns one trial in which the pieces of each trip, or of each time block, are rejoined.
    pub fn rejoined(parts: &[Self], surveyed_diagonal_m: f64, is_in_blocks: bool) -> Self {
        let mut order = Vec::new();
        for (number, part) in parts.iter().enumerate() {
            for (index, scan) in part.scans.iter().enumerate() {
                let block = scan.time_ms.filter(|_| is_in_blocks).map(|ms| ms.div_euclid(BLOCK_MS));
                let names = &part.trips[scan.trip];
                let trip = (&names.label, &names.device, scan.input, block);
                order.push((trip, scan.time_ms, number, index));
            }
        }
        order.sort_unstable();
        let has_floors = parts.iter().any(|part| part.has_floors);
        let mut whole = Self { has_floors, surveyed_diagonal_m, ..Self::default() };
        let mut targets: Vec<_> = parts.iter().map(|part| vec![None; part.scans.len()]).collect();
        for trip in order.chunk_by(|a, b| a.0 == b.0) {
            for &(.., part, index) in trip {
                targets[part][index] = Some(whole.scans.len());
                whole.scans.push(TrialScan { trip: whole.trips.len(), ..parts[part].scans[index] });
            }
            let (.., part, index) = trip[0];
            whole.trips.push(parts[part].trips[parts[part].scans[index].trip].clone());
        }
        parts.iter().zip(&targets).for_each(|(part, targets)| whole.fill(part, targets));
        whole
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
