//! The roads, tower positions and floor plan that a survey is fitted with.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use fit::FitInputs;
use fit::snap::Snapper;
use runtime::frame::Position;
use runtime::map::Model;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::{Emitter, Emitters, Survey};
use runtime::text::{count, grouped};
use runtime::walkable::{FloorPlan, Grid};

use super::update::merge::renumbered;

#[derive(Clone, Default)]
pub struct Site {
    pub roads: Option<Arc<Snapper>>,
    pub towers: BTreeMap<Emitter, Position>,
    pub plan: Arc<FloorPlan>,
}

impl Site {
    pub fn new(
        roads: Option<Grid>,
        towers: BTreeMap<Emitter, Position>,
        settings: &Settings,
    ) -> Self {
        let snapper = |grid| Arc::new(Snapper::new(Arc::new(grid), &settings.snap));
        Self { roads: roads.map(snapper), towers, plan: Arc::default() }
    }

    /// Returns the site that `model` was fitted with.
    pub fn of_model(model: &Model, settings: &Settings) -> Self {
        let emitters = model.emitters.names().iter().zip(model.coverage.iter());
        let towers = emitters.filter_map(|(name, covered)| Some((name.clone(), covered.tower?)));
        let roads = model.grid.has_roads().then(|| model.grid.roads_only());
        Self { plan: model.plan.clone(), ..Self::new(roads, towers.collect(), settings) }
    }

    /// Takes the roads and the plan from `other` if this site has none, and the towers that it lacks.
    pub fn or(self, mut other: Self) -> Self {
        other.towers.extend(self.towers);
        let plan = if self.plan.is_empty() { other.plan } else { self.plan };
        Self { roads: self.roads.or(other.roads), towers: other.towers, plan }
    }

    pub fn grid(&self) -> Option<Arc<Grid>> {
        self.roads.as_ref().map(|roads| roads.grid.clone())
    }

    pub fn snap(&self, survey: &mut Survey, progress: &dyn Progress) {
        let Some(roads) = &self.roads else { return };
        progress.begin("snapping", survey.scan_count());
        roads.snap(survey, progress);
        let off = survey.scans().filter(|at| at.arc.is_none()).count();
        let on = count(survey.scan_count() - off, "scan");
        progress.end(&format!("{on} on roads, {} off them", grouped(off)));
    }

    /// Returns the inputs for fitting `survey`, which must have been snapped.
    pub fn fit_inputs<'a>(&self, survey: &Survey, settings: &'a Settings) -> FitInputs<'a> {
        let towers = survey.emitters.names().iter().map(|name| self.towers.get(name).copied());
        FitInputs {
            plan: self.plan.clone(),
            ..FitInputs::new(settings, self.grid(), towers.collect())
        }
    }

    /// Adds the towers that pass `is_wanted` to the survey's emitters, even if no scan heard them.
    pub fn add_towers(&self, survey: &mut Survey, is_wanted: impl Fn(&Emitter, &Position) -> bool) {
        let wanted =
            self.towers.iter().filter(|(name, at)| is_wanted(name, at)).map(|(name, _)| name);
        let names: BTreeSet<&Emitter> = survey.emitters.names().iter().chain(wanted).collect();
        let mut emitters: Emitters = names.into_iter().cloned().collect();
        survey.trips = renumbered(survey, &mut emitters);
        survey.emitters = Arc::new(emitters);
    }
}
