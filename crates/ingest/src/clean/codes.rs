//! Identifies neighbour cells that were logged only by their code (PCI, PSC or BSIC). Each takes
//! the identity of a nearby cell with that code, or else one name across all serving areas.

use runtime::survey::{Code, Emitter};
use rustc_hash::FxHashMap;

use crate::log::{Coordinates, Log, MARGIN_LINE};

/// Networks reuse a code only at distances greater than this.
const MAX_DISTANCE_M: f64 = 5_000.0;
/// Maximum number of positions sampled to represent where a cell was heard.
const MAX_PLACES: usize = 64;

struct CodedCell {
    name: Emitter,
    code: Code,
    places: Vec<Coordinates>,
}

impl CodedCell {
    /// Returns a sort key that puts names with an operator first.
    fn rank(&self) -> (bool, &Emitter, Code) {
        (self.name.operator().is_none(), &self.name, self.code)
    }

    fn distance_m(&self, from: &Coordinates) -> f64 {
        self.places.iter().map(|at| at.distance_m(from)).fold(f64::MAX, f64::min)
    }
}

pub fn resolve(logs: &mut [Log]) {
    if logs.iter().flat_map(|log| log.emitters.names()).any(Emitter::is_local) {
        resolve_to_cells(logs);
        join_across_areas(logs);
    }
}

/// Groups cells by code number, in rank order. `are_local` selects code-only or identified cells.
fn cells_heard(logs: &[Log], are_local: bool) -> FxHashMap<u16, Vec<CodedCell>> {
    let mut heard_at: FxHashMap<(&Emitter, Code), Vec<Coordinates>> = FxHashMap::default();
    for log in logs {
        for (scan, place) in log.scans().filter_map(|scan| Some((scan, scan.place?))) {
            let coded = scan.readings().filter_map(|r| {
                Some((log.emitters.name(r.emitter), log.emitters.code(r.emitter)?))
            });
            for cell in coded.filter(|(name, _)| name.is_local() == are_local) {
                heard_at.entry(cell).or_default().push(place.coordinates);
            }
        }
    }
    let mut by_number: FxHashMap<u16, Vec<CodedCell>> = FxHashMap::default();
    for ((name, code), places) in heard_at {
        let places = places.iter().step_by(places.len().div_ceil(MAX_PLACES)).copied().collect();
        by_number.entry(code.number).or_default().push(CodedCell {
            name: name.clone(),
            code,
            places,
        });
    }
    by_number.values_mut().for_each(|cells| cells.sort_by(|a, b| a.rank().cmp(&b.rank())));
    by_number
}

/// Reassigns each code-only reading to the cell that `find` returns for its name, code and place.
fn rename<'c>(
    logs: &mut [Log],
    repair: &'static str,
    find: impl Fn(&Emitter, Code, &Coordinates) -> Option<&'c CodedCell>,
) {
    for Log { trips, emitters, account, .. } in logs {
        for scan in trips.iter_mut().flat_map(|trip| &mut trip.scans) {
            let Some(place) = scan.place else { continue };
            for entry in &mut scan.entries {
                let Some(reading) = &mut entry.reading else { continue };
                let local = emitters.name(reading.emitter);
                let code = emitters.code(reading.emitter).filter(|_| local.is_local());
                if let Some(cell) = code.and_then(|code| find(local, code, &place.coordinates)) {
                    reading.emitter = emitters.intern(cell.name.clone());
                    emitters.note_code(reading.emitter, cell.code);
                    account.count_repair(repair, usize::from(entry.line != MARGIN_LINE));
                }
            }
        }
    }
}

fn resolve_to_cells(logs: &mut [Log]) {
    let cells = cells_heard(logs, false);
    rename(logs, "neighbour's code resolved to its cell", |local, code, at| {
        let fitting = cells
            .get(&code.number)?
            .iter()
            .filter(|cell| local.may_be(code, &cell.name, cell.code));
        let nearest =
            fitting.map(|cell| (cell.distance_m(at), cell)).min_by(|a, b| a.0.total_cmp(&b.0))?;
        (nearest.0 <= MAX_DISTANCE_M).then_some(nearest.1)
    });
}

/// Merges the names that one neighbour gets from different serving areas, keeping the lowest.
fn join_across_areas(logs: &mut [Log]) {
    let cells = cells_heard(logs, true);
    let mut first_names: FxHashMap<&Emitter, &CodedCell> = FxHashMap::default();
    for same_number in cells.values() {
        for (number, cell) in same_number.iter().enumerate() {
            let is_same = |other: &&CodedCell| {
                other.code == cell.code
                    && cell.name.may_be(cell.code, &other.name, other.code)
                    && cell.places.iter().any(|at| other.distance_m(at) <= MAX_DISTANCE_M)
            };
            if let Some(earlier) = same_number[..number].iter().find(is_same) {
                let first = first_names.get(&earlier.name).copied().unwrap_or(earlier);
                first_names.insert(&cell.name, first);
            }
        }
    }
    rename(logs, "neighbour named as in the next area", |local, _, _| {
        first_names.get(local).copied()
    });
}
