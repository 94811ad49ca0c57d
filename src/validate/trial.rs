//! A trial: the fixes that locators produce on one map for one set of test scans.

use std::collections::BTreeMap;

use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::Position;
use runtime::locate::{Family, LocalFix, LocatorSpec, ModelEngine, NO_PSEUDORANGES, Trips};
use runtime::map::{Calibration, Model};
use runtime::progress::{Progress, Quiet};
use runtime::spatial::PlaceIndex;
use runtime::survey::{Aids, Survey, Trip};
use serde::{Deserialize, Serialize};

use super::signal::{LevelErrors, level_errors};

/// The fix for each test scan, or the reason why the locator cannot run.
type TrialFixes = Result<Vec<Option<LocalFix>>, String>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Trial {
    /// The scans to locate. A trial that was stored or pooled has only its results.
    #[serde(skip)]
    pub(super) test: Survey,
    pub(super) trips: Vec<TrialTrip>,
    pub scans: Vec<TrialScan>,
    pub(super) has_floors: bool,
    pub(super) has_pseudoranges: bool,
    pub surveyed_diagonal_m: f64,
    /// The fixes of each locator, keyed by its name.
    pub(super) fixes: BTreeMap<String, TrialFixes>,
}

/// The names of a test trip. Those that the log does not give are empty.
#[derive(Clone, Serialize, Deserialize)]
pub struct TrialTrip {
    pub label: String,
    pub device: String,
    pub operator: String,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct TrialScan {
    /// The index of the scan's trip. The scans of a trip are consecutive.
    pub(super) trip: usize,
    /// The trip's `input`.
    pub input: u32,
    pub(super) time_ms: Option<i64>,
    pub(super) truth: Position,
    /// The distance to the nearest surveyed point on the scan's floor.
    pub(super) off_survey_m: f64,
    pub(super) levels: LevelErrors,
}

impl Trial {
    /// Creates a trial in which no locator has run yet.
    pub fn new(model: &Model, test: Survey) -> Self {
        let has_floors = test.frame.has_floors;
        let comparable =
            |at: Position| Position { floor: if has_floors { at.floor } else { 0 }, ..at };
        let surveyed = PlaceIndex::new(model.surveyed_points().map(|(_, at)| comparable(at)));
        let mut scans = Vec::new();
        for (number, trip) in test.trips.iter().enumerate() {
            for at in &trip.scans {
                let nearest = surveyed.nearest(&comparable(at.position));
                scans.push(TrialScan {
                    trip: number,
                    input: trip.input,
                    time_ms: at.scan.time_ms,
                    truth: at.position,
                    off_survey_m: nearest.map_or(f64::INFINITY, |(_, metres)| metres),
                    levels: LevelErrors::default(),
                });
            }
        }
        let names = |trip: &Trip| TrialTrip {
            label: trip.label.clone(),
            device: trip.device.clone(),
            operator: trip.operator(&test.emitters).unwrap_or_default().to_owned(),
        };
        Self {
            trips: test.trips.iter().map(names).collect(),
            scans,
            has_floors,
            has_pseudoranges: has_usable_pseudoranges(&test),
            surveyed_diagonal_m: model.surveyed_diagonal_m(),
            fixes: BTreeMap::new(),
            test,
        }
    }

    /// Creates a trial and runs `locators` in it. Those that use ranges or steps also run without.
    pub fn of(
        engine: &ModelEngine,
        test: Survey,
        locators: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut trial = Self::new(&engine.context.model, test);
        trial.run(engine, locators, progress)?;
        if trial.test.aids() != Aids::NONE {
            let mut unaided = Self { test: trial.test.with_only(Aids::NONE), ..Self::default() };
            let affected: Vec<_> =
                locators.iter().copied().filter(|spec| uses_aids(spec.name)).collect();
            unaided.run(engine, &affected, &Quiet(progress))?;
            trial
                .fixes
                .extend(unaided.fixes.into_iter().map(|(name, fixes)| (unaided_key(&name), fixes)));
        }
        Ok(trial)
    }

    /// Runs those of `locators` that have not run yet. `auto` reuses the fixes of the locators that
    /// it chooses. `progress` advances by one for each scan and locator.
    pub fn run(
        &mut self,
        engine: &ModelEngine,
        locators: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<()> {
        let scans: Vec<_> = self.test.trips.iter().map(Trip::without_positions).collect();
        let trips = Trips { scans: &scans, emitters: &self.test.emitters };
        let (mut pending, mut auto) = (BTreeMap::new(), None);
        for &spec in locators {
            if self.fixes.contains_key(spec.name) {
                continue;
            }
            let chosen = match spec.needs_pseudoranges() && !self.test.sensors().pseudoranges {
                true => Err(NO_PSEUDORANGES.to_owned()),
                false => engine.choose(spec, trips),
            };
            let prepared = chosen.and_then(|by_trip| {
                for choice in by_trip.iter().filter(|choice| !self.fixes.contains_key(choice.name))
                {
                    pending.insert(choice.name, engine.prepare(choice)?);
                }
                Ok(by_trip)
            });
            match prepared {
                Ok(by_trip) if spec.family == Family::Auto => auto = Some((spec.name, by_trip)),
                Ok(_) => {}
                Err(reason) => _ = self.fixes.insert(spec.name.to_owned(), Err(reason)),
            }
        }
        let prepared: Vec<_> = pending.values().cloned().collect();
        let answers = engine.locate_with_each(&prepared, trips, progress);
        progress.check()?;
        // Without true heights, errors are horizontal.
        let comparable = |mut fix: LocalFix| {
            fix.position.z = if self.test.frame.has_z { fix.position.z } else { 0.0 };
            fix
        };
        for (name, answers) in pending.into_keys().zip(answers) {
            let fixes = answers.into_iter().map(|answer| answer.ok().map(comparable));
            self.fixes.insert(name.to_owned(), Ok(fixes.collect()));
        }
        if let Some((name, by_trip)) = auto {
            self.fixes.insert(name.to_owned(), self.joined(&by_trip));
        }
        Ok(())
    }

    /// Predicts the levels of the test scans on `model`.
    pub fn predict_levels(&mut self, model: &Model) {
        for (scan, levels) in self.scans.iter_mut().zip(level_errors(model, &self.test)) {
            scan.levels = levels;
        }
    }

    /// Concatenates each trip's fixes from the locator that `by_trip` names for it.
    fn joined(&self, by_trip: &[&LocatorSpec]) -> TrialFixes {
        let mut joined = Vec::new();
        for (trip, spec) in self.test.trips.iter().zip(by_trip) {
            let fixes = self.fixes[spec.name].as_ref()?;
            joined.extend_from_slice(&fixes[joined.len()..][..trip.scans.len()]);
        }
        Ok(joined)
    }

    /// Recomputes the radii of the fixes, which must be radio-only, from `calibration`.
    pub fn set_radii(&mut self, calibration: &Calibration) {
        for (name, fixes) in &mut self.fixes {
            let radii = calibration.radii_of(name, Aids::NONE);
            for fix in fixes.iter_mut().flatten().flatten() {
                (fix.r68_m, fix.r95_m) = radii.of(fix.spread_m, fix.mismatch, fix.drift_m);
            }
        }
    }

    /// Replaces the test scans by copies with all their measurements, and sets aside the fixes that
    /// these affect.
    pub fn add_measurements(&mut self, test: Survey) {
        if test.aids() != Aids::NONE {
            let set_aside = |(name, fixes): (String, _)| {
                (if uses_aids(&name) { unaided_key(&name) } else { name }, fixes)
            };
            self.fixes = std::mem::take(&mut self.fixes).into_iter().map(set_aside).collect();
        }
        let is_radio_only =
            |name: &str| !LOCATORS.find(name).is_ok_and(|spec| spec.sensors.pseudoranges);
        if test.sensors().pseudoranges {
            self.fixes.retain(|name, _| is_radio_only(name));
            self.has_pseudoranges = has_usable_pseudoranges(&test);
        }
        self.test = test;
    }
}

fn uses_aids(name: &str) -> bool {
    LOCATORS.find(name).is_ok_and(|spec| spec.family == Family::GridBayes)
}

/// Returns the key in a trial of a locator's fixes without ranges and steps.
pub fn unaided_key(name: &str) -> String {
    format!("{name} unaided")
}

fn has_usable_pseudoranges(test: &Survey) -> bool {
    test.frame.anchor.is_some() && test.sensors().pseudoranges
}
