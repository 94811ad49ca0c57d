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
pub use registry::{AUTO, LOCATORS, LocatorSpec, Sees, find};

use crate::frame::Position;
use crate::map::{Radii, RadioMap};
use crate::settings::Settings;
use crate::survey::{Emitters, Scan};
pub use emitter_mapping::EmitterMapping;
use estimate::Estimate;
use query::{Query, QueryBuilder};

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
pub type EstimatorFactory<'m> = Box<dyn Fn() -> Box<dyn Estimator + 'm> + Send + Sync + 'm>;

/// Starts every trip from a copy of `fresh`, which should share its large parts.
fn each_trip<'m>(fresh: impl Estimator + Clone + Sync + 'm) -> Option<EstimatorFactory<'m>> {
    Some(Box::new(move || Box::new(fresh.clone())))
}

/// One named locator, ready on one map.
struct PreparedLocator<'m> {
    spec: &'static LocatorSpec,
    map: &'m RadioMap,
    factory: EstimatorFactory<'m>,
    radii: Radii,
    query_builder: QueryBuilder,
}

impl<'m> PreparedLocator<'m> {
    /// The error says why the locator cannot run on this map.
    fn new(
        spec: &'static LocatorSpec,
        map: &'m RadioMap,
        settings: &Settings,
    ) -> Result<Self, String> {
        if let Some(reason) = spec.unmet_by(map) {
            return Err(reason);
        }
        let factory =
            (spec.make)(map, settings).ok_or("the map lacks a layer that its settings need")?;
        let radii = map.tuning.radii.get(spec.name).copied().unwrap_or(Radii::UNCALIBRATED);
        Ok(Self {
            spec,
            map,
            factory,
            radii,
            query_builder: QueryBuilder::new(&settings.locate).for_locator(spec),
        })
    }

    /// One answer for each scan of a trip.
    fn locate(&self, scans: &[&Scan], names: &EmitterMapping) -> Vec<Option<LocalFix>> {
        const STATIC_BATCH: usize = 256;
        let queries = self.query_builder.clone().run(scans.iter().copied(), names);
        let runs: Vec<&[Query]> = match self.spec.sees {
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
        let has_gnss = self.spec.needs_pseudoranges() || !query.scan.epochs().is_empty();
        let Estimate { position, spread_m } =
            estimate.filter(|_| has_gnss || !query.hears_only_unmapped())?;
        let spread_m = match self.spec.needs_pseudoranges() {
            true => spread_m * FUSION_OVERCONFIDENCE,
            // A point stands for the ground around it, so no belief is sharper than the grid.
            false => spread_m.hypot(self.map.grid.spacing_m / 2.0),
        };
        // A map's radii are calibrated on radio alone.
        let (r68_m, r95_m) = if has_gnss { Radii::UNCALIBRATED } else { self.radii }.of(spread_m);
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
    prepared: PreparedLocator<'m>,
    estimator: Box<dyn Estimator + 'm>,
    query_builder: QueryBuilder,
}

impl<'m> Live<'m> {
    /// `auto` becomes the best locator that needs no later scan. The error says why it cannot run.
    pub fn new(
        spec: &'static LocatorSpec,
        map: &'m RadioMap,
        settings: &Settings,
    ) -> Result<Self, String> {
        let spec = if spec.name == AUTO { auto::best(map, Sees::TripSoFar, true) } else { spec };
        if spec.sees == Sees::WholeTrip {
            return Err("it needs the whole trip at once".to_owned());
        } else if spec.needs_pseudoranges() {
            return Err("it needs pseudoranges, which only the command line reads".to_owned());
        }
        let prepared = PreparedLocator::new(spec, map, settings)?;
        Ok(Self {
            estimator: (prepared.factory)(),
            query_builder: prepared.query_builder.clone(),
            prepared,
        })
    }

    /// `emitters` names the scan's emitters.
    pub fn next(&mut self, scan: &Scan, emitters: &Emitters) -> Option<LocalFix> {
        let query =
            self.query_builder.next(scan, &EmitterMapping::new(emitters, self.prepared.map));
        if query.starts_anew {
            self.estimator = (self.prepared.factory)();
        }
        self.prepared.fix(&query, self.estimator.step(&query))
    }
}

/// One trip's scans as locators see them.
pub fn queries<'a>(
    scans: impl Iterator<Item = &'a Scan>,
    names: &EmitterMapping,
    settings: &Settings,
) -> Vec<Query> {
    QueryBuilder::new(&settings.locate).run(scans, names)
}

#[cfg(test)]
pub mod tests;
