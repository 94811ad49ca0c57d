//! Summarises trials into the validation table and checks the gates.

use std::collections::BTreeMap;

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::frame::Degrees;
use runtime::locate::LocatorSpec;
use runtime::map::{AtlasIndex, Errors, GateKind, HeldOut, LocatorResult, TileResult, Validation};
use runtime::math::stats::round_to;
use runtime::settings::{GateSettings, Settings};

use super::metrics::{Outcome, figures, worst_first};
use super::pooled::PooledTrials;
use super::trial::{Trial, unaided_key};
use super::world_trial::from_world;
use super::{gates, record};

const WORST_TILES: usize = 5;

pub struct Findings {
    pub validation: Validation,
    pub errors: Errors,
    /// The locators, best first.
    pub ranking: Vec<String>,
    /// The position offset of the locator that the gates check.
    offset_m: Option<f64>,
}

impl Findings {
    pub fn new(
        trials: &[Trial],
        locators: &[&'static LocatorSpec],
        held_out: HeldOut,
        mut description: String,
        settings: &Settings,
    ) -> Self {
        let pooled = PooledTrials(trials.iter().collect());
        if trials.iter().any(|trial| trial.has_pseudoranges) {
            description +=
                " The logs hold pseudoranges, which `auto`, `tracker` and `smoother` use too.";
        }
        let has_floors = trials.iter().any(|trial| trial.has_floors);
        let summarise = |spec: &LocatorSpec, key: &str| {
            let name = spec.name.to_owned();
            let outcomes: Vec<Outcome> = match pooled.outcomes_of(key) {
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
        let best = errors.finalists.first().and_then(|best| LOCATORS.find(&best.locator).ok());
        let unaided = locators.iter().map(|spec| summarise(spec, &unaided_key(spec.name)));
        let validation = Validation {
            held_out,
            description,
            ground_radius_m: pooled.ground_radius_m(),
            locators: locators.par_iter().map(|spec| summarise(spec, spec.name)).collect(),
            unaided: unaided
                .filter(|result| matches!(result, LocatorResult::Scored { .. }))
                .collect(),
            recommended: errors.finalists.iter().map(|finalist| finalist.locator.clone()).collect(),
            gates: Vec::new(),
            scans_changed_since: 0,
            unknown_emitter_share: None,
            signal: super::signal::signal_figures(
                trials.iter().flat_map(|trial| &trial.scans).map(|scan| scan.levels),
            ),
            placement: None,
            groups: best
                .map_or(Vec::new(), |best| super::groups::groups(&pooled, best, settings.seed)),
            worst_tiles: Vec::new(),
        };
        let gated_outcomes =
            LOCATORS.find(&settings.gate.locator).ok().and_then(|spec| pooled.outcomes(spec).ok());
        Self {
            validation,
            errors,
            ranking,
            offset_m: gated_outcomes.and_then(|outcomes| gates::offset_m(&outcomes)),
        }
    }

    /// Lists the worst tiles of an atlas in the validation. `trials` have world positions.
    pub fn rank_tiles(&mut self, trials: &[Trial], index: &AtlasIndex, settings: &Settings) {
        let pooled = PooledTrials(trials.iter().collect());
        let preferred = [&settings.gate.locator].into_iter().chain(&self.ranking);
        let locators = preferred.filter_map(|name| LOCATORS.find(name).ok());
        let mut ran = locators.filter_map(|spec| Some((spec, pooled.outcomes(spec).ok()?)));
        let Some((spec, outcomes)) = ran.next() else { return };
        let mut by_tile: BTreeMap<usize, Vec<Outcome>> = BTreeMap::new();
        for outcome in outcomes {
            if let Some(tile) = index.tile_at(from_world(&outcome.truth)) {
                by_tile.entry(tile).or_default().push(outcome);
            }
        }
        let results = &mut self.validation.worst_tiles;
        for (tile, outcomes) in by_tile.iter().filter(|tile| tile.1.len() >= gates::MIN_SCANS) {
            let Degrees { lat, lon } = from_world(&outcomes[outcomes.len() / 2].truth);
            results.push(TileResult {
                tile: index.tiles[*tile].square.to_string(),
                lat: round_to(lat, 5),
                lon: round_to(lon, 5),
                locator: spec.name.to_owned(),
                figures: figures(outcomes.iter(), false, settings.seed),
            });
        }
        results.sort_by(|a, b| worst_first(&a.figures, &b.figures));
        results.truncate(WORST_TILES);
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
        let offset_m = self.offset_m;
        checked.extend(
            limits.max_offset_m.map(|limit_m| gates::gate(GateKind::Offset, ON, offset_m, limit_m)),
        );
        self.validation.gates = checked;
        Ok(gates::unchecked_worsening(limits, &self.validation.gates))
    }
}
