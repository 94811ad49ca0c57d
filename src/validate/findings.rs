//! Summarises trials into the validation table and checks the gates.

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{Errors, GateKind, HeldOut, LocatorResult, Validation};
use runtime::settings::{GateSettings, Settings};

use super::gates::{self, Offset};
use super::metrics::{Outcome, figures};
use super::pooled::PooledTrials;
use super::record;
use super::trial::Trial;

pub struct Findings {
    pub validation: Validation,
    pub errors: Errors,
    /// The locators, best first.
    pub ranking: Vec<String>,
    /// The position offset of the locator that the gates check.
    offset: Option<Offset>,
}

impl Findings {
    pub fn new(
        trials: &[Trial],
        locators: &[&'static LocatorSpec],
        held_out: HeldOut,
        mut description: String,
        settings: &Settings,
    ) -> Self {
        let (pooled, tests) =
            (PooledTrials(trials.iter().collect()), trials.iter().map(|trial| &trial.test));
        if tests.clone().any(|test| test.frame.anchor.is_some() && test.sensors().pseudoranges) {
            description +=
                " The logs hold pseudoranges, which `auto`, `tracker` and `smoother` use too.";
        }
        let has_floors = tests.clone().any(|test| test.frame.has_floors);
        let summarise = |spec: &&LocatorSpec| {
            let name = spec.name.to_owned();
            let outcomes: Vec<Outcome> = match pooled.outcomes(spec) {
                Ok(outcomes) => outcomes,
                Err(skipped) => return LocatorResult::Skipped { name, skipped },
            };
            let on_ground = outcomes.iter().filter(|outcome| outcome.is_on_surveyed_ground);
            LocatorResult::Scored {
                name,
                all: Box::new(figures(outcomes.iter(), has_floors, settings.seed)),
                surveyed_ground: Box::new(figures(on_ground, has_floors, settings.seed)),
            }
        };
        let ranking = pooled.ranking(locators);
        let errors = record::errors(&pooled, locators, &ranking);
        let validation = Validation {
            held_out,
            description,
            ground_radius_m: pooled.ground_radius_m(),
            locators: locators.par_iter().map(summarise).collect(),
            recommended: errors.finalists.iter().map(|finalist| finalist.locator.clone()).collect(),
            gates: Vec::new(),
            worst_tiles: Vec::new(),
        };
        let gated_outcomes =
            LOCATORS.find(&settings.gate.locator).ok().and_then(|spec| pooled.outcomes(spec).ok());
        Self {
            validation,
            errors,
            ranking,
            offset: gated_outcomes.and_then(|outcomes| Offset::of(outcomes.iter())),
        }
    }

    /// Checks the gates and stores the results in the validation. Worsening is measured against
    /// `before`. Returns a warning if that has no baseline for a worsening limit.
    pub fn check_gates(
        &mut self,
        limits: &GateSettings,
        before: Option<&Validation>,
    ) -> Result<Option<String>> {
        const ON: &str = "the test scans";
        let name = LOCATORS.find(&limits.locator)?.name;
        let before = before.and_then(|before| before.figures_of(name));
        let mut checked = gates::of_figures(limits, ON, self.validation.figures_of(name), before);
        let offset_m = self.offset.map(|offset| offset.metres);
        checked.extend(
            limits.max_offset_m.map(|limit_m| gates::gate(GateKind::Offset, ON, offset_m, limit_m)),
        );
        self.validation.gates = checked;
        Ok(gates::unchecked_worsening(limits, &self.validation.gates))
    }
}
