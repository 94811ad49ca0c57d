//! Prepares the locators' tables for a model and a calibration, and runs locators on whole trips.

use std::sync::Arc;

use super::context::LocatorContext;
use super::emitter_mapping::EmitterMapping;
use super::family::Family;
use super::prepared::{FixResult, PreparedLocator};
use super::query::{Query, QueryBuilder};
use super::registry::Registry;
use super::spec::{LocatorSpec, TimeScope};
use crate::error::{Error, Result};
use crate::map::{Calibration, Contents, Model};
use crate::parallel;
use crate::progress::Progress;
use crate::settings::Settings;
use crate::survey::{Aids, Emitters, Scan, Sensors};

pub const NO_PSEUDORANGES: &str = "the logs hold no pseudoranges";
pub const NOT_NAMED: &str = "it was not named when the engine was opened";
/// Single-scan locators process a trip in batches of this size, to keep all cores busy.
const STATIC_BATCH_SCANS: usize = 64;

/// Runs locators on one model. It owns its data, can be shared between threads, and is cheap to
/// clone. Each locator's tables are prepared once, on first use.
#[derive(Clone)]
pub struct ModelEngine {
    pub registry: Registry,
    pub context: Arc<LocatorContext>,
    /// The map's full contents. The model may hold only some of its layers.
    pub contents: Arc<Contents>,
}

/// The scans of several trips, with the emitter table that their emitter ids refer to.
#[derive(Clone, Copy)]
pub struct Trips<'a> {
    pub scans: &'a [Vec<&'a Scan>],
    pub emitters: &'a Emitters,
}

/// Locators that take the same queries and share their likelihoods, and so are stepped together.
struct LocatorGroup {
    family: Family,
    sensors: Sensors,
    locators: Vec<Arc<PreparedLocator>>,
}

impl ModelEngine {
    pub fn new(
        registry: Registry,
        model: &Model,
        calibration: &Calibration,
        settings: &Settings,
    ) -> Self {
        let context = LocatorContext {
            model: model.clone(),
            calibration: registry.calibration_for(calibration, settings),
            settings: settings.clone(),
            tables: Default::default(),
            tuned_tables: Default::default(),
        };
        Self { registry, context: Arc::new(context), contents: Arc::new(model.contents()) }
    }

    /// Prepares `locators`, and all that `auto` may choose. Fails if one of them cannot run.
    pub fn prepare_all(&self, locators: &[&'static LocatorSpec], measured: Sensors) -> Result<()> {
        let (registry, calibration) = (self.registry, &self.context.calibration);
        for spec in registry.candidates(locators, &self.contents, calibration, measured) {
            self.prepare(spec).map_err(|reason| cannot_run(spec, &reason))?;
        }
        Ok(())
    }

    /// Returns an engine with another calibration, sharing the tables that do not depend on it.
    pub fn with_calibration(&self, calibration: &Calibration) -> Self {
        let LocatorContext { model, settings, tables, .. } = &*self.context;
        let context = LocatorContext {
            model: model.clone(),
            calibration: calibration.clone(),
            settings: settings.clone(),
            tables: tables.clone(),
            tuned_tables: Default::default(),
        };
        Self { context: Arc::new(context), ..self.clone() }
    }

    /// Returns the prepared locator, or the reason that it cannot run. `spec` must not be `auto`.
    pub fn prepare(&self, spec: &'static LocatorSpec) -> Result<Arc<PreparedLocator>, String> {
        let prepare = || {
            let is_unloaded = |layer: &_| {
                self.contents.layers.contains(layer) && !self.context.model.layers.has(*layer)
            };
            if let Some(reason) = spec.unmet_by(&self.contents) {
                return Err(reason);
            } else if self
                .registry
                .layers_of([spec], &self.context.settings)
                .iter()
                .any(is_unloaded)
            {
                return Err(NOT_NAMED.to_owned());
            }
            PreparedLocator::new(spec, &self.context).map(Arc::new)
        };
        Result::clone(&self.context.tuned_tables.get(spec.name, prepare))
    }

    /// Returns the locator for each trip, with `auto` resolved, or the reason that `spec` cannot
    /// run.
    pub fn choose(
        &self,
        spec: &'static LocatorSpec,
        trips: Trips<'_>,
    ) -> Result<Vec<&'static LocatorSpec>, String> {
        let readings = || trips.scans.iter().flatten().flat_map(|scan| scan.readings());
        let has_levels =
            readings().next().is_none() || readings().any(|reading| reading.level_dbm.is_some());
        if spec.family != Family::Auto {
            self.prepare(spec)?;
            let can_run = has_levels || !spec.needs_levels();
            return can_run
                .then(|| vec![spec; trips.scans.len()])
                .ok_or("the logs hold no levels".to_owned());
        }
        let mapping = EmitterMapping::new(trips.emitters, &self.context);
        let is_known = |scan: &&Scan| {
            scan.readings().iter().any(|reading| mapping.get(reading.emitter, scan).is_some())
        };
        let for_trip = |scans: &Vec<&Scan>| {
            if self.contents.is_on_earth && scans.iter().any(|scan| scan.has_pseudoranges()) {
                let map = scans.iter().any(is_known).then_some(&*self.contents);
                return self.registry.for_satellites(map);
            }
            // Without timestamps, the rows may not be in time order.
            let is_timed = scans.len() > 1 && scans.iter().all(|scan| scan.time_ms.is_some());
            let sees = if is_timed { TimeScope::WholeTrip } else { TimeScope::Scan };
            let has_aids = Aids::of(scans.iter().copied()) != Aids::NONE;
            self.registry.best(
                &self.contents,
                &self.context.calibration,
                sees,
                has_levels,
                has_aids,
            )
        };
        Ok(trips.scans.iter().map(for_trip).collect())
    }

    /// Returns the fixes, indexed by trip and scan, or the reason that the locator cannot run. The
    /// result is incomplete if `progress` cancels.
    pub fn locate_trips(
        &self,
        spec: &'static LocatorSpec,
        trips: Trips<'_>,
        progress: &dyn Progress,
    ) -> Result<Vec<Vec<FixResult>>, String> {
        let mapping = EmitterMapping::new(trips.emitters, &self.context);
        let locate = |(scans, spec): (&Vec<&Scan>, _)| {
            let locator = self.prepare(spec)?;
            Ok(self.run(&[locator], scans, &mapping, progress).remove(0))
        };
        parallel::map(trips.scans.iter().zip(self.choose(spec, trips)?), 1, locate)
            .into_iter()
            .collect()
    }

    /// Returns each locator's fixes for the scans of all trips. `progress` advances by one for each
    /// fix; the result is incomplete if it cancels.
    pub fn locate_with_each(
        &self,
        locators: &[Arc<PreparedLocator>],
        trips: Trips<'_>,
        progress: &dyn Progress,
    ) -> Vec<Vec<FixResult>> {
        let mapping = EmitterMapping::new(trips.emitters, &self.context);
        let run = |scans: &Vec<&Scan>| self.run(locators, scans, &mapping, progress);
        let by_trip: Vec<_> = parallel::map(trips.scans.iter(), 1, run);
        concatenated(by_trip, locators.len())
    }

    /// Returns a function that turns a trip's scans into radio-only queries for `grid_bayes`.
    pub fn queries(&self, emitters: &Emitters) -> impl Fn(&[&Scan]) -> Vec<Query> + Sync + use<> {
        let mapping = EmitterMapping::new(emitters, &self.context);
        let builder = QueryBuilder::new(&self.context.settings.locate, Sensors::RADIO)
            .for_family(Family::GridBayes);
        move |scans| builder.clone().run(scans, &mapping)
    }

    /// Returns each locator's fixes for one trip.
    fn run(
        &self,
        locators: &[Arc<PreparedLocator>],
        scans: &[&Scan],
        mapping: &EmitterMapping,
        progress: &dyn Progress,
    ) -> Vec<Vec<FixResult>> {
        let measured = Sensors::of(scans.iter().copied());
        let mut groups: Vec<LocatorGroup> = Vec::new();
        // Each locator's group and its index within that group.
        let mut places = Vec::new();
        for locator in locators {
            let filtered = self.registry.filtered_by(locator.spec, &self.context.settings);
            let LocatorSpec { family, sensors, .. } = *filtered.unwrap_or(locator.spec);
            let sensors = sensors & measured;
            let existing =
                groups.iter().position(|group| (group.family, group.sensors) == (family, sensors));
            let group = existing.unwrap_or_else(|| {
                groups.push(LocatorGroup { family, sensors, locators: Vec::new() });
                groups.len() - 1
            });
            places.push((group, groups[group].locators.len()));
            groups[group].locators.push(locator.clone());
        }
        let builder = |sensors| QueryBuilder::new(&self.context.settings.locate, sensors);
        let shares_queries =
            |group: &LocatorGroup| group.sensors == Sensors::RADIO && !group.family.coasts();
        let shared_queries =
            groups.iter().any(shares_queries).then(|| builder(Sensors::RADIO).run(scans, mapping));
        let run = |group: &LocatorGroup| match shared_queries
            .as_ref()
            .filter(|_| shares_queries(group))
        {
            Some(queries) => group.run(queries, progress),
            None => {
                let queries = builder(group.sensors).for_family(group.family).run(scans, mapping);
                group.run(&queries, progress)
            }
        };
        let mut answers: Vec<_> = parallel::map(groups.iter(), 1, run);
        places
            .into_iter()
            .map(|(group, place)| std::mem::take(&mut answers[group][place]))
            .collect()
    }
}

impl LocatorGroup {
    /// Returns each locator's fixes for `queries`.
    fn run(&self, queries: &[Query], progress: &dyn Progress) -> Vec<Vec<FixResult>> {
        let segments: Vec<&[Query]> =
            match self.locators.iter().all(|locator| locator.spec.is_static()) {
                true => queries.chunks(STATIC_BATCH_SCANS).collect(),
                false => queries.chunk_by(|_, next| !next.starts_anew).collect(),
            };
        let run = |segment: &&[Query]| self.run_segment(segment, progress);
        concatenated(parallel::map(segments.iter(), 1, run), self.locators.len())
    }

    fn run_segment(&self, queries: &[Query], progress: &dyn Progress) -> Vec<Vec<FixResult>> {
        let mut estimators: Vec<_> = self.locators.iter().map(|locator| locator.start()).collect();
        let mut estimates = vec![Vec::new(); estimators.len()];
        for query in queries.iter().take_while(|_| !progress.is_cancelled()) {
            // The clone's memo caches the group's shared results, and is freed after this scan.
            let query = query.clone();
            for (estimator, estimates) in estimators.iter_mut().zip(&mut estimates) {
                estimates.push(estimator.step(&query));
            }
        }
        progress.advance(queries.len() * estimators.len());
        let mut answers = Vec::new();
        for ((locator, mut estimator), estimates) in
            self.locators.iter().zip(estimators).zip(estimates)
        {
            let estimates = queries.iter().zip(estimator.smoothed().unwrap_or(estimates));
            answers
                .push(estimates.map(|(query, estimate)| locator.answer(query, estimate)).collect());
        }
        answers
    }
}

/// Concatenates results indexed by part and locator into results indexed by locator.
fn concatenated(parts: Vec<Vec<Vec<FixResult>>>, locators: usize) -> Vec<Vec<FixResult>> {
    let mut by_locator = vec![Vec::new(); locators];
    for part in parts {
        by_locator.iter_mut().zip(part).for_each(|(joined, answers)| joined.extend(answers));
    }
    by_locator
}

pub fn cannot_run(spec: &LocatorSpec, reason: &str) -> Error {
    Error::Unusable(format!("`{}` cannot run, as {reason}", spec.name))
}
