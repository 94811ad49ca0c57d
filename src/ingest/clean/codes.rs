//! Gives neighbours that are known only by their code the identity of a nearby cell with that code.

use rustc_hash::FxHashMap;

use crate::ingest::log::{Coordinates, Log};
use crate::survey::{Code, Emitter};

/// Networks reuse a code farther apart than this.
const MAX_DISTANCE_M: f64 = 5_000.0;
/// So many places stand for where a cell was heard.
const PLACES: usize = 64;

pub fn resolve(logs: &mut [Log]) {
    if !logs.iter().flat_map(|log| log.emitters.names()).any(Emitter::is_local) {
        return;
    }
    let mut heard_at: FxHashMap<(&Emitter, Code), Vec<Coordinates>> = FxHashMap::default();
    for log in logs.iter() {
        for (scan, place) in log.scans().filter_map(|scan| Some((scan, scan.place?))) {
            let coded = scan.readings().filter_map(|r| {
                Some((log.emitters.name(r.emitter), log.emitters.code(r.emitter)?))
            });
            coded
                .filter(|(name, _)| !name.is_local())
                .for_each(|cell| heard_at.entry(cell).or_default().push(place.coordinates));
        }
    }
    let mut by_number: FxHashMap<u16, Vec<(Emitter, Code, Vec<Coordinates>)>> =
        FxHashMap::default();
    for ((name, code), places) in heard_at {
        let sample = places.iter().step_by(places.len().div_ceil(PLACES)).copied().collect();
        by_number.entry(code.number).or_default().push((name.clone(), code, sample));
    }
    for Log { trips, emitters, account, .. } in logs {
        for scan in trips.iter_mut().flat_map(|trip| &mut trip.scans) {
            let Some(place) = scan.place else { continue };
            for reading in scan.entries.iter_mut().filter_map(|entry| entry.reading.as_mut()) {
                let local = emitters.name(reading.emitter);
                let Some(code) = emitters.code(reading.emitter).filter(|_| local.is_local()) else {
                    continue;
                };
                let fitting = by_number
                    .get(&code.number)
                    .into_iter()
                    .flatten()
                    .filter(|(name, own, _)| local.may_be(code, name, *own));
                let distance_m = |places: &[Coordinates]| {
                    places
                        .iter()
                        .map(|at| at.distance_m(&place.coordinates))
                        .fold(f64::MAX, f64::min)
                };
                let nearest = fitting
                    .map(|cell| (distance_m(&cell.2), cell))
                    .min_by(|a, b| a.0.total_cmp(&b.0).then(a.1.0.cmp(&b.1.0)));
                if let Some((_, (name, own, _))) =
                    nearest.filter(|nearest| nearest.0 <= MAX_DISTANCE_M)
                {
                    reading.emitter = emitters.intern(name.clone());
                    emitters.note_code(reading.emitter, *own);
                    account.mend("neighbour's code resolved to its cell", 1);
                }
            }
        }
    }
}
