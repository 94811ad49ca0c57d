//! Runs locators on test scans and gathers their outcomes, fold after fold.

use rayon::prelude::*;

use super::gates::{self, Offset};
use super::metrics::{Outcome, figures};
use super::split::ground_radius_m;
use crate::frame::Position;
use crate::locate::{EmitterMapping, LocatorSpec};
use crate::map::{Errors, GateKind, HeldOut, LocatorResult, RadioMap, Validation};
use crate::settings::{GateSettings, Settings};
use crate::spatial::PlaceIndex;
use crate::support::progress::Progress;
use crate::support::stats;
use crate::survey::{Scan, Survey};

/// All that a trial shows.
pub struct Findings {
    pub validation: Validation,
    pub errors: Errors,
    /// The locators, best first.
    pub ranking: Vec<String>,
    /// By locator.
    offsets: Vec<(&'static str, Option<Offset>)>,
}

impl Findings {
    /// Puts the verdicts of the gates into the validation. A worsening is measured against `before`.
    pub fn judge(
        &mut self,
        limits: &GateSettings,
        before: Option<&Validation>,
    ) -> crate::error::Result<()> {
        const ON: &str = "the test scans";
        let name = crate::locate::find(&limits.locator)?.name;
        let before = before.and_then(|before| before.figures_of(name));
        let mut all = gates::of_figures(limits, ON, self.validation.figures_of(name), before);
        let offset_m =
            self.offsets.iter().find(|one| one.0 == name).and_then(|one| Some(one.1?.metres));
        all.extend(
            limits.max_offset_m.map(|limit_m| gates::gate(GateKind::Offset, ON, offset_m, limit_m)),
        );
        self.validation.gates = all;
        Ok(())
    }
}

pub struct Trial {
    locators: Vec<&'static LocatorSpec>,
    /// By locator: its outcomes, or why it was skipped.
    results: Vec<Result<Vec<Outcome>, String>>,
    /// The labels of the trips so far.
    trips: Vec<String>,
    is_timed: bool,
    /// The test scans so far, unanswered.
    blanks: Vec<Outcome>,
    has_pseudoranges: bool,
    has_floors: bool,
    ground_radius_m: f64,
}

impl Trial {
    pub fn new(locators: Vec<&'static LocatorSpec>) -> Self {
        let results = vec![Err("no scan could be tested".to_owned()); locators.len()];
        Self {
            locators,
            results,
            trips: Vec::new(),
            is_timed: false,
            blanks: Vec::new(),
            has_pseudoranges: false,
            has_floors: false,
            ground_radius_m: 0.0,
        }
    }

    /// `progress` advances by one for each locator.
    pub fn run(
        &mut self,
        map: &RadioMap,
        test: &Survey,
        settings: &Settings,
        progress: &dyn Progress,
    ) {
        if self.trips.is_empty() {
            self.ground_radius_m = ground_radius_m(map.surveyed_diagonal_m());
        }
        self.has_floors = test.frame.has_floors;
        let blank = self.blank_outcomes(map, test);
        let scans: Vec<Vec<&Scan>> =
            test.trips.iter().map(|trip| trip.scans.iter().map(|at| &at.scan).collect()).collect();
        let names = EmitterMapping::new(&test.emitters, map);
        let all = crate::locate::with_each(&self.locators, map, settings, &scans, &names, || {
            progress.advance(1)
        });
        for ((spec, result), fixes) in self.locators.iter().zip(&mut self.results).zip(all) {
            let answered = |(mut outcome, fix): (Outcome, _)| {
                outcome.fix = fix;
                // Without true heights, errors are horizontal.
                if let Some(fix) = outcome.fix.as_mut().filter(|_| !test.frame.has_z) {
                    fix.position.z = 0.0;
                }
                outcome
            };
            let outcomes = fixes
                .map(|fixes| blank.iter().copied().zip(fixes.into_iter().flatten()).map(answered));
            match (outcomes, result) {
                (Ok(outcomes), Ok(earlier)) => earlier.extend(outcomes),
                (Err(_), Ok(earlier)) => earlier.extend(&blank),
                // The folds so far had no pseudoranges, and their scans count as not fixed.
                (Ok(outcomes), result) if spec.needs_pseudoranges() => {
                    *result = Ok(self.blanks.iter().copied().chain(outcomes).collect())
                }
                (outcomes, result) => *result = outcomes.map(Iterator::collect),
            }
        }
        self.blanks.extend(blank);
        self.has_pseudoranges |= map.frame.anchor.is_some() && test.has_pseudoranges();
        self.trips.extend(test.trips.iter().map(|trip| trip.label.clone()));
        self.is_timed |= test.trips.iter().any(|trip| trip.scans.len() > 1 && trip.is_timed());
    }

    fn blank_outcomes(&self, map: &RadioMap, test: &Survey) -> Vec<Outcome> {
        let comparable = |at: Position| Position {
            floor: if test.frame.has_floors { at.floor } else { 0 },
            ..at
        };
        let surveyed = PlaceIndex::new(map.surveyed_points().map(|(_, at)| comparable(at)));
        let trips = (self.trips.len()..).zip(&test.trips);
        let scans =
            trips.flat_map(|(trip, scans)| scans.scans.iter().map(move |at| (trip, at.position)));
        let blank = |(trip, truth)| {
            let is_on_surveyed_ground =
                surveyed.nearest_within(&comparable(truth), self.ground_radius_m).is_some();
            Outcome { trip, truth, is_on_surveyed_ground, fix: None }
        };
        scans.map(blank).collect()
    }

    /// The outcomes of each locator that ran.
    pub fn outcomes(&self) -> impl Iterator<Item = (&'static LocatorSpec, &[Outcome])> {
        self.locators
            .iter()
            .zip(&self.results)
            .filter_map(|(spec, result)| Some((*spec, result.as_deref().ok()?)))
    }

    /// Each locator's cost: the mean of its median and its mean error, on the scans that any of
    /// them answered. A scan without a fix costs the worst error that any made on it, but no more
    /// than a usual locator's worst of all: one that is lost in a city errs by kilometres.
    pub fn merits(&self) -> Vec<(&'static LocatorSpec, f64)> {
        fn worst_of<'a>(outcomes: impl IntoIterator<Item = &'a Outcome>) -> Option<f64> {
            outcomes.into_iter().map(Outcome::error_m).filter(|m| m.is_finite()).reduce(f64::max)
        }
        let scans = self.outcomes().map(|(_, all)| all.len()).max().unwrap_or(0);
        let worst_m: Vec<Option<f64>> = (0..scans)
            .map(|scan| worst_of(self.outcomes().filter_map(|(_, all)| all.get(scan))))
            .collect();
        let usual_worst_m =
            stats::median(self.outcomes().filter_map(|(_, all)| worst_of(all))).unwrap_or(0.0);
        let charge_m = |(outcome, worst_m): (&Outcome, &Option<f64>)| match outcome.fix {
            Some(_) => Some(outcome.error_m()),
            None => Some((*worst_m)?.min(usual_worst_m)),
        };
        let cost = |outcomes: &[Outcome]| {
            let errors = || outcomes.iter().zip(&worst_m).filter_map(charge_m);
            Some(stats::median(errors())?.midpoint(stats::mean(errors())?))
        };
        self.outcomes().filter_map(|(spec, outcomes)| Some((spec, cost(outcomes)?))).collect()
    }

    /// That of a locator, on the trips whose numbers pass `counts`.
    pub fn offset(&self, locator: &str, counts: impl Fn(usize) -> bool) -> Option<Offset> {
        Offset::of(
            self.outcomes()
                .find(|one| one.0.name == locator)?
                .1
                .iter()
                .filter(|outcome| counts(outcome.trip)),
        )
    }

    pub fn finish(self, held_out: HeldOut, mut description: String, seed: u64) -> Findings {
        if self.has_pseudoranges {
            description +=
                " The logs hold pseudoranges, which `auto`, `tracker` and `smoother` use too.";
        }
        let ranking = super::rank(self.merits());
        let offsets =
            self.outcomes().map(|(spec, all)| (spec.name, Offset::of(all.iter()))).collect();
        let outcomes = self.outcomes().collect();
        let errors = super::record::errors(self.trips.clone(), outcomes, &ranking, self.is_timed);
        let summarise = |(spec, result): (&&LocatorSpec, Result<Vec<Outcome>, String>)| {
            let name = spec.name.to_owned();
            match result {
                Err(skipped) => LocatorResult::Skipped { name, skipped },
                Ok(outcomes) => {
                    let on_ground = outcomes.iter().filter(|outcome| outcome.is_on_surveyed_ground);
                    LocatorResult::Scored {
                        name,
                        all: Box::new(figures(outcomes.iter(), self.has_floors, seed)),
                        surveyed_ground: Box::new(figures(on_ground, self.has_floors, seed)),
                    }
                }
            }
        };
        let locators = self.locators.par_iter().zip(self.results).map(summarise).collect();
        let validation = Validation {
            held_out,
            description,
            ground_radius_m: self.ground_radius_m,
            locators,
            gates: Vec::new(),
        };
        Findings { validation, errors, ranking, offsets }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::locate::{LocalFix, find};

    #[test]
    fn a_locator_that_is_lost_does_not_set_the_cost_of_a_missing_fix() {
        let outcome = |error_m: &Option<f64>| {
            let fix = |x| LocalFix {
                position: Position::flat(x, 0.0),
                spread_m: 1.0,
                r68_m: 1.0,
                r95_m: 2.0,
            };
            Outcome {
                trip: 0,
                truth: Position::default(),
                is_on_surveyed_ground: true,
                fix: error_m.map(fix),
            }
        };
        let errors_m =
            [[Some(2.0), Some(2.0), None], [Some(8.0), Some(8.0), Some(20.0)], [Some(5000.0); 3]];
        let mut trial =
            Trial::new(["posterior", "nn", "lpm-classical"].map(|name| find(name).unwrap()).into());
        trial.results = errors_m.iter().map(|own| Ok(own.iter().map(outcome).collect())).collect();
        // The first is charged 20 m: its median is 2 and its mean 8.
        let costs: Vec<f64> = trial.merits().iter().map(|merit| merit.1).collect();
        assert_eq!(costs, [5.0, 10.0, 5000.0]);
    }
}
