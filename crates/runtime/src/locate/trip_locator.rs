//! A locator that is fed one trip scan by scan.

use std::sync::Arc;

use super::emitter_mapping::EmitterMapping;
use super::engine::ModelEngine;
use super::estimator::Estimator;
use super::family::Family;
use super::prepared::{FixResult, PreparedLocator};
use super::query::{Query, QueryBuilder};
use super::spec::{LocatorSpec, TimeScope};
use crate::survey::{Aids, Emitters, Scan, Step};

pub const NEEDS_WHOLE_TRIP: &str = "it needs the whole trip at once";

/// Tracks one receiver on one model. It keeps its engine alive, and can move between threads.
pub struct ModelTrip {
    pub engine: ModelEngine,
    pub locator: Arc<PreparedLocator>,
    estimator: Box<dyn Estimator>,
    queries: QueryBuilder,
    /// What the scans so far contained. Set only for `auto`, which chooses again when this changes.
    seen: Option<TripFlags>,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct TripFlags {
    lacks_a_time: bool,
    has_readings: bool,
    has_levels: bool,
    has_aids: bool,
}

impl TripFlags {
    fn with(self, scan: &Scan) -> Self {
        Self {
            lacks_a_time: self.lacks_a_time || scan.time_ms.is_none(),
            has_readings: self.has_readings || !scan.readings().is_empty(),
            has_levels: self.has_levels || scan.has_levels(),
            has_aids: self.has_aids || Aids::of([scan].into_iter()) != Aids::NONE,
        }
    }

    /// Chooses a locator by the same rule as for whole trips, but excludes smoothers.
    fn best(self, engine: &ModelEngine) -> &'static LocatorSpec {
        let sees = if self.lacks_a_time { TimeScope::Scan } else { TimeScope::TripSoFar };
        engine.registry.best(
            &engine.contents,
            &engine.context.calibration,
            sees,
            self.has_levels || !self.has_readings,
            self.has_aids,
        )
    }
}

impl ModelTrip {
    /// Starts a trip, or returns the reason that the locator cannot run.
    pub fn new(engine: &ModelEngine, spec: &'static LocatorSpec) -> Result<Self, String> {
        let seen = (spec.family == Family::Auto).then(TripFlags::default);
        let spec = seen.map_or(spec, |seen| seen.best(engine));
        if spec.sees == TimeScope::WholeTrip {
            return Err(NEEDS_WHOLE_TRIP.to_owned());
        }
        let locator = engine.prepare(spec)?;
        let queries = QueryBuilder::new(&engine.context.settings.locate, spec.sensors)
            .for_family(spec.family);
        Ok(Self { engine: engine.clone(), estimator: locator.start(), locator, queries, seen })
    }

    /// Returns the fix after `steps`, which were made since the last scan.
    pub fn after_steps(&self, steps: &[Step]) -> FixResult {
        self.locator.answer(&Query::default(), self.estimator.after_steps(steps))
    }

    /// Locates the trip's next scan. `emitters` is the table that the scan's emitter ids refer to.
    pub fn next(&mut self, scan: &Scan, emitters: &Emitters) -> FixResult {
        if let Some(seen) = self.seen.as_mut().filter(|seen| seen.with(scan) != **seen) {
            *seen = seen.with(scan);
            let best = self.engine.prepare(seen.best(&self.engine)).ok();
            if let Some(best) = best.filter(|best| !Arc::ptr_eq(best, &self.locator)) {
                self.queries =
                    self.queries.clone().for_locator(best.spec.family, best.spec.sensors);
                (self.estimator, self.locator) = (best.start(), best);
            }
        }
        let query = self.queries.next(scan, &EmitterMapping::new(emitters, &self.engine.context));
        if query.starts_anew {
            self.estimator = self.locator.start();
        }
        self.locator.answer(&query, self.estimator.step(&query))
    }
}
