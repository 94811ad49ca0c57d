//! Turns scans into fixes. A locator is a likelihood and an estimator; `registry` names them all.

mod auto;
mod emitter_mapping;
mod estimate;
mod estimators;
mod fusion;
pub mod grid_bayes;
mod likelihoods;
mod locators;
mod mapless;
mod motions;
mod query;
mod registry;
mod scores;

use rayon::prelude::*;

pub use auto::{Locator, NO_PSEUDORANGES, for_satellites_alone, with_each};
pub use mapless::locate_without_map;
pub use registry::{AUTO, Entry, LOCATORS, Sees, find};

use crate::frame::Position;
use crate::map::{Radii, RadioMap};
use crate::settings::Settings;
use crate::survey::{Emitters, Scan};
pub use emitter_mapping::Translation;
use estimate::Estimate;
use query::{Pacer, Query};

/// The paper's filters take errors that last for independent, and so are too sure by about this.
const FUSION_OVERCONFIDENCE: f64 = 1.5;

/// A locator's answer, in the map's frame.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct LocalFix {
    pub position: Position,
    /// The locator's own idea of its error, from which the radii are calibrated.
    pub spread_m: f64,
    pub r68_m: f64,
    pub r95_m: f64,
}

/// The state of one locator on one trip.
pub trait Estimator: Send {
    fn step(&mut self, query: &Query) -> Option<Estimate>;

    /// Answers a whole trip. Only a locator that looks ahead does better than step by step.
    fn run(&mut self, queries: &[Query]) -> Vec<Option<Estimate>> {
        queries.iter().map(|query| self.step(query)).collect()
    }
}

/// Makes a fresh estimator for each trip.
pub type Factory<'m> = Box<dyn Fn() -> Box<dyn Estimator + 'm> + Send + Sync + 'm>;

/// Starts every trip from a copy of `fresh`, which should share its large parts.
fn each_trip<'m>(fresh: impl Estimator + Clone + Sync + 'm) -> Option<Factory<'m>> {
    Some(Box::new(move || Box::new(fresh.clone())))
}

/// One named locator, ready on one map.
struct Prepared<'m> {
    entry: &'static Entry,
    map: &'m RadioMap,
    factory: Factory<'m>,
    radii: Radii,
    pacer: Pacer,
}

impl<'m> Prepared<'m> {
    /// The error says why the locator cannot run on this map.
    fn new(entry: &'static Entry, map: &'m RadioMap, settings: &Settings) -> Result<Self, String> {
        if let Some(reason) = entry.unmet_by(map) {
            return Err(reason);
        }
        let factory =
            (entry.make)(map, settings).ok_or("the map lacks a layer that its settings need")?;
        let radii = map.tuning.radii.get(entry.name).copied().unwrap_or(Radii::UNCALIBRATED);
        Ok(Self {
            entry,
            map,
            factory,
            radii,
            pacer: Pacer::new(&settings.locate).for_locator(entry),
        })
    }

    /// One answer for each scan of a trip.
    fn locate(&self, scans: &[&Scan], names: &Translation) -> Vec<Option<LocalFix>> {
        const STATIC_BATCH: usize = 256;
        let queries = self.pacer.clone().run(scans.iter().copied(), names);
        let runs: Vec<&[Query]> = match self.entry.sees {
            Sees::Scan => queries.chunks(STATIC_BATCH).collect(),
            _ => queries.chunk_by(|_, next| !next.starts_anew).collect(),
        };
        let fixes = |run: &&[Query]| {
            let estimates = (self.factory)().run(run);
            estimates
                .into_iter()
                .zip(*run)
                .map(|(estimate, query)| self.fix(query, estimate))
                .collect::<Vec<_>>()
        };
        runs.par_iter().flat_map_iter(fixes).collect()
    }

    fn fix(&self, query: &Query, estimate: Option<Estimate>) -> Option<LocalFix> {
        // A tracker may coast over silence, but unknown emitters alone say "somewhere else".
        let is_sighted = self.entry.needs_pseudoranges() || !query.scan.epochs().is_empty();
        let Estimate { position, spread_m } =
            estimate.filter(|_| is_sighted || !query.is_foreign())?;
        let spread_m = match self.entry.needs_pseudoranges() {
            true => spread_m * FUSION_OVERCONFIDENCE,
            // A point stands for the ground around it, so no belief is sharper than the grid.
            false => spread_m.hypot(self.map.grid.spacing_m / 2.0),
        };
        // A map's radii are calibrated on radio alone.
        let (r68_m, r95_m) = if is_sighted { Radii::UNCALIBRATED } else { self.radii }.of(spread_m);
        (position.x + position.y + spread_m).is_finite().then_some(LocalFix {
            position,
            spread_m,
            r68_m,
            r95_m,
        })
    }
}

/// A locator that is fed one trip scan by scan.
pub struct Live<'m> {
    prepared: Prepared<'m>,
    estimator: Box<dyn Estimator + 'm>,
    pacer: Pacer,
}

impl<'m> Live<'m> {
    /// `auto` becomes the best locator that needs no later scan. The error says why it cannot run.
    pub fn new(
        entry: &'static Entry,
        map: &'m RadioMap,
        settings: &Settings,
    ) -> Result<Self, String> {
        let entry = if entry.name == AUTO { auto::best(map, Sees::TripSoFar, true) } else { entry };
        if entry.sees == Sees::WholeTrip {
            return Err("it needs the whole trip at once".to_owned());
        } else if entry.needs_pseudoranges() {
            return Err("it needs pseudoranges, which only the command line reads".to_owned());
        }
        let prepared = Prepared::new(entry, map, settings)?;
        Ok(Self { estimator: (prepared.factory)(), pacer: prepared.pacer.clone(), prepared })
    }

    /// `emitters` names the scan's emitters.
    pub fn next(&mut self, scan: &Scan, emitters: &Emitters) -> Option<LocalFix> {
        let query = self.pacer.next(scan, &Translation::new(emitters, self.prepared.map));
        if query.starts_anew {
            self.estimator = (self.prepared.factory)();
        }
        self.prepared.fix(&query, self.estimator.step(&query))
    }
}

/// One trip's scans as locators see them.
pub fn queries<'a>(
    scans: impl Iterator<Item = &'a Scan>,
    names: &Translation,
    settings: &Settings,
) -> Vec<Query> {
    Pacer::new(&settings.locate).run(scans, names)
}

#[cfg(test)]
pub mod tests;
