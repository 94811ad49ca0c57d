//! From a log's numbers for its emitters to a map's.

use rustc_hash::FxHashMap;

use crate::frame::Position;
use crate::map::RadioMap;
use crate::survey::{Code, Emitter, EmitterId, Emitters, Scan};

pub struct EmitterMapping {
    known: Vec<Option<EmitterId>>,
    /// Whether the map has any emitter of each one's radio.
    pub(super) is_radio_mapped: Vec<bool>,
    /// For a neighbour known only by its code: the map's cells that it may be.
    same_code: FxHashMap<EmitterId, Vec<EmitterId>>,
    /// Where the map's cells of this log, and their namesakes, are heard.
    centres: FxHashMap<EmitterId, Position>,
}

impl EmitterMapping {
    pub fn new(from: &Emitters, to: &RadioMap) -> Self {
        let known = |name| to.emitters.find(name).filter(|id| to.coverage[id.index()].scans > 0);
        // A map's emitters are sorted by radio.
        let is_mapped = |radio: &String| {
            to.emitters.names().binary_search_by(|name| name.radio.cmp(radio)).is_ok()
        };
        let mut names = Self {
            known: from.names().iter().map(known).collect(),
            is_radio_mapped: from.names().iter().map(|name| is_mapped(&name.radio)).collect(),
            same_code: FxHashMap::default(),
            centres: FxHashMap::default(),
        };
        let coded = |all: &'_ Emitters| {
            (0..all.len())
                .map(EmitterId::new)
                .filter_map(|id| Some((id, all.code(id)?)))
                .collect::<Vec<_>>()
        };
        if from.names().iter().any(Emitter::is_local) {
            let cells = coded(&to.emitters);
            for (local, code) in coded(from).into_iter().filter(|(id, _)| from.name(*id).is_local())
            {
                let fits = |(cell, own): &&(EmitterId, Code)| {
                    from.name(local).may_be(code, to.emitters.name(*cell), *own)
                };
                names.same_code.insert(
                    local,
                    cells
                        .iter()
                        .filter(fits)
                        .map(|cell| cell.0)
                        .filter(|cell| to.coverage[cell.index()].scans > 0)
                        .collect(),
                );
            }
            let all = names.known.iter().flatten().chain(names.same_code.values().flatten());
            names.centres = all.map(|&id| (id, to.coverage[id.index()].centre)).collect();
        }
        names
    }

    /// The map's number for an emitter of `scan`. A code is resolved by where the scan's other
    /// emitters are, as the scan itself has no position.
    pub(super) fn get(&self, emitter: EmitterId, scan: &Scan) -> Option<EmitterId> {
        let known = |emitter: EmitterId| self.known.get(emitter.index()).copied().flatten();
        let Some(same_code) = self.same_code.get(&emitter) else { return known(emitter) };
        let mut named =
            scan.readings().iter().filter(|reading| !self.same_code.contains_key(&reading.emitter));
        let Some(here) = named.find_map(|reading| known(reading.emitter)) else {
            return known(emitter).or(same_code.first().copied().filter(|_| same_code.len() == 1));
        };
        let distance_m = |cell: &EmitterId| self.centres[cell].horizontal_m(&self.centres[&here]);
        same_code.iter().copied().min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)))
    }
}
