//! Translates a log's emitter ids into a map's.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::context::LocatorContext;
use crate::map::{Coverage, Model};
use crate::survey::{Code, EmitterId, Emitters, Scan};

pub struct EmitterMapping {
    known: Vec<Option<EmitterId>>,
    /// Whether the map has any emitter of the same radio type, indexed by the log's emitter.
    pub is_radio_mapped: Vec<bool>,
    /// The candidate cells in the map for each neighbour cell that is identified only by its code.
    same_code: FxHashMap<EmitterId, Vec<EmitterId>>,
    coverage: Arc<[Coverage]>,
}

/// The map's cells, keyed by code number.
struct CellsByCode(FxHashMap<u16, Vec<(EmitterId, Code)>>);

impl CellsByCode {
    fn new(model: &Model) -> Self {
        let mut cells: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for cell in (0..model.emitters.len()).map(EmitterId::new) {
            if let Some(code) = model.emitters.code(cell)
                && model.coverage[cell.index()].scans > 0
            {
                cells.entry(code.number).or_default().push((cell, code));
            }
        }
        Self(cells)
    }
}

impl EmitterMapping {
    pub fn new(from: &Emitters, context: &LocatorContext) -> Self {
        let Model { emitters: to, coverage, .. } = &context.model;
        let known = |name| to.find(name).filter(|id| coverage[id.index()].scans > 0);
        // A map's emitters are sorted by radio.
        let is_mapped =
            |radio: &String| to.names().binary_search_by(|name| name.radio.cmp(radio)).is_ok();
        let mut same_code = FxHashMap::default();
        for (number, name) in from.names().iter().enumerate().filter(|(_, name)| name.is_local()) {
            let Some(code) = from.code(EmitterId::new(number)) else { continue };
            let by_code = context.tables.get("cells", || CellsByCode::new(&context.model));
            let cells = by_code.0.get(&code.number).into_iter().flatten();
            let matching =
                cells.filter(|(cell, cell_code)| name.may_be(code, to.name(*cell), *cell_code));
            same_code.insert(EmitterId::new(number), matching.map(|(cell, _)| *cell).collect());
        }
        Self {
            known: from.names().iter().map(known).collect(),
            is_radio_mapped: from.names().iter().map(|name| is_mapped(&name.radio)).collect(),
            same_code,
            coverage: coverage.clone(),
        }
    }

    /// Returns the map's id for an emitter of `scan`. The scan has no position, so an ambiguous
    /// cell code resolves to the candidate nearest to another emitter in the scan.
    pub fn get(&self, emitter: EmitterId, scan: &Scan) -> Option<EmitterId> {
        let known = |emitter: EmitterId| self.known.get(emitter.index()).copied().flatten();
        let Some(cells) = self.same_code.get(&emitter) else { return known(emitter) };
        let mut named =
            scan.readings().iter().filter(|reading| !self.same_code.contains_key(&reading.emitter));
        let Some(reference) = named.find_map(|reading| known(reading.emitter)) else {
            return known(emitter).or(cells.first().copied().filter(|_| cells.len() == 1));
        };
        let centre = |cell: &EmitterId| &self.coverage[cell.index()].centre;
        let distance_m = |cell: &EmitterId| centre(cell).horizontal_m(centre(&reference));
        cells.iter().copied().min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)))
    }
}
