//! Snaps a survey to its grid, and fits a map's layers to it. Each layer has a submodule.
//!
//! This crate is a part of `radiomap`, and its interface may change in any release.

pub mod anchors;
mod around_towers;
mod cholesky;
mod coverage;
mod field;
mod gp;
mod histograms;
mod lpm;
mod motion;
mod path_loss;
mod pooled;
mod ranks;
mod reusable;
mod scan_weights;
pub mod snap;
mod spots;
mod thin;

pub use coverage::fit as coverage_of;
pub use field::networks::infer as networks;
pub use field::ranges::by_emitter as ranges_by_emitter;

use std::borrow::Cow;
use std::sync::Arc;

pub use motion::fit as motion_of;
pub use pooled::pooled_numbers;
use runtime::error::Result;
use runtime::frame::Position;
use runtime::map::{Calibration, Layer, Layers, Map, Model, Motion, PooledNumbers, SignalModel};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::Bounds;
use runtime::survey::{Emitters, Survey, SurveyScan, Trip};
use runtime::text::count;
use runtime::walkable::{FloorPlan, Grid};

use around_towers::Towers;
use reusable::ReusableFit;

/// Everything that a fit needs besides the survey.
#[derive(Clone)]
pub struct FitInputs<'a> {
    pub settings: &'a Settings,
    pub roads: Option<Arc<Grid>>,
    /// The known tower positions, indexed by emitter. It may be empty.
    pub towers: Vec<Option<Position>>,
    pub plan: Arc<FloorPlan>,
    /// The layers to fit. The model also gets the survey and any layers that these depend on.
    pub layers: &'a [Layer],
    /// Multiplies the bandwidths of the `field` layer.
    pub bandwidth_scale: f64,
    /// A model fitted with the same settings to nearly the same survey. The parts that the
    /// differences do not affect are reused.
    pub earlier: Option<&'a Model>,
    /// An atlas's shared parameters, which replace those that would be estimated from this survey.
    /// Their bandwidths are already scaled.
    pub pooled: Option<&'a PooledNumbers>,
    /// A tile's square plus its margin. The tile's roads extend beyond these bounds, where they
    /// would be mistaken for unsurveyed roads.
    pub ground: Option<Bounds>,
}

impl<'a> FitInputs<'a> {
    pub fn new(
        settings: &'a Settings,
        roads: Option<Arc<Grid>>,
        towers: Vec<Option<Position>>,
    ) -> Self {
        let (layers, earlier, pooled, ground) = (Layer::ALL, None, None, None);
        Self {
            settings,
            roads,
            towers,
            plan: Arc::default(),
            layers,
            bandwidth_scale: 1.0,
            earlier,
            pooled,
            ground,
        }
    }

    /// Returns the inputs that `map` was fitted with, for refitting on part of its survey.
    pub fn of(map: &'a Map) -> Self {
        let Model { grid, coverage, .. } = &map.model;
        let roads = grid.has_roads().then(|| Arc::new(grid.roads_only()));
        let inputs = Self::new(
            map.settings(),
            roads,
            coverage.iter().map(|emitter| emitter.tower).collect(),
        );
        Self {
            bandwidth_scale: map.calibration.posterior.bandwidth_scale,
            plan: map.model.plan.clone(),
            ..inputs
        }
    }

    /// Returns the towers, if the map is to extend around them.
    fn extending<'e>(&self, emitters: &'e Emitters) -> Option<Towers<'e>> {
        Towers::new(emitters, if self.settings.grid.around_towers { &self.towers } else { &[] })
    }
}

/// A survey thinned according to the settings, with each scan assigned to a grid point.
pub struct GriddedSurvey {
    pub survey: Survey,
    grid: Grid,
    pub motion: Motion,
}

impl GriddedSurvey {
    pub fn new(mut survey: Survey, inputs: &FitInputs<'_>) -> Self {
        let FitInputs { settings, roads, pooled, .. } = inputs;
        let towers = inputs.extending(&survey.emitters);
        let lattice =
            towers.as_ref().filter(|_| roads.is_none()).map_or(Vec::new(), Towers::lattice);
        let fit_motion =
            |survey| motion::fit(survey, roads.is_some(), settings.locate.assumed_period_s);
        let (motion, fallback_spacing_m) =
            match (pooled, towers.filter(|_| survey.trips.is_empty())) {
                (Some(pooled), _) => (pooled.motion, Some(pooled.spacing_m)),
                // The lattice shows whether the site is a building.
                (None, Some(towers)) => {
                    let alone = |&position| Trip {
                        scans: vec![SurveyScan { position, ..Default::default() }],
                        ..Trip::default()
                    };
                    (
                        fit_motion(&survey.with_trips(lattice.iter().map(alone))),
                        Some(towers.spacing_m()),
                    )
                }
                (None, None) => (fit_motion(&survey), None),
            };
        let mut spacing = settings.grid.clone();
        spacing.spacing_m = spacing.spacing_m.or(fallback_spacing_m);
        let mut grid = snap::place_scans(&mut survey, roads.as_deref(), &lattice, &spacing);
        if let Some(thinned) = thin::thin(&survey, settings) {
            survey = thinned;
            grid = snap::place_scans(&mut survey, roads.as_deref(), &lattice, &spacing);
        }
        Self { survey, grid, motion }
    }
}

/// Fits a model to `survey`. Fails only if it is cancelled.
pub fn fit(survey: Survey, inputs: &FitInputs<'_>, progress: &dyn Progress) -> Result<Model> {
    fit_gridded(GriddedSurvey::new(survey, inputs), inputs, progress)
}

/// Fits a map with an existing calibration, using that calibration's bandwidth scale.
pub fn fit_calibrated(
    survey: Survey,
    inputs: FitInputs<'_>,
    calibration: Calibration,
    progress: &dyn Progress,
) -> Result<Map> {
    let inputs = FitInputs { bandwidth_scale: calibration.posterior.bandwidth_scale, ..inputs };
    Ok(Map { model: fit(survey, &inputs, progress)?, calibration, ..Map::default() })
}

pub fn fit_gridded(
    gridded: GriddedSurvey,
    inputs: &FitInputs<'_>,
    progress: &dyn Progress,
) -> Result<Model> {
    let (GriddedSurvey { survey, grid, motion }, settings) = (gridded, inputs.settings);
    progress.check()?;
    progress.begin("gathering readings by point", 0);
    let mut scans_at = vec![0; grid.points.len()];
    survey.scans().for_each(|at| scans_at[at.point.index()] += 1);
    // Our locators account for the ages of readings, so their layers use the survey as measured.
    // The others take a scan as logged, and are most accurate if the survey is also as logged.
    let measured = survey.as_measured();
    let find_reusable =
        || inputs.earlier.and_then(|model| ReusableFit::new(model, &measured, &grid));
    let (histograms, (mut coverage, earlier)) = rayon::join(
        || histograms::fit(&survey),
        || (coverage::fit(&measured, &inputs.towers), find_reusable()),
    );
    let (earlier, towers) = (earlier.as_ref(), inputs.extending(&survey.emitters));
    towers.iter().for_each(|towers| towers.add_coverage(&mut coverage));
    progress.end(&count(grid.points.len(), "point"));

    let (moments, pooled) = (&histograms.moments, inputs.pooled);
    let is_requested = |layer| inputs.layers.contains(&layer);
    let wants = |layer: Layer| {
        let is_dependency = match layer {
            Layer::Gp => is_requested(Layer::Field),
            Layer::PathLoss => is_requested(Layer::Lpm) && settings.lpm.predict_undriven,
            _ => false,
        };
        (is_requested(layer) || is_dependency)
            && !(layer.needs_levels() && moments.items().is_empty())
    };
    let has_ages = matches!(measured, Cow::Owned(_));
    let gp = wants(Layer::Gp).then(|| {
        let measured_moments = has_ages.then(|| histograms::fit(&measured).moments);
        let moments = measured_moments.as_ref().unwrap_or(moments);
        gp::fit(moments, &grid, &survey.emitters, &settings.gp, pooled, earlier, progress)
    });
    progress.check()?;
    if gp.is_none() {
        progress.begin("fitting layers", 0);
    }
    let field = || {
        let FitInputs { bandwidth_scale, ground, .. } = *inputs;
        let options = field::Options { bandwidth_scale, pooled, ground };
        wants(Layer::Field).then(|| {
            let surveys = (&*measured, &survey);
            let mut field = field::fit(surveys, &grid, &coverage, gp.as_ref(), options, earlier);
            field.regression = field::regression::fit(&field, &grid);
            field.ranges = field::ranges::fit(&measured, &grid, &coverage);
            if let Some(towers) = &towers {
                towers.add_predictions(&mut field, &measured, &grid, &coverage, &scans_at);
            }
            field
        })
    };
    let others = || {
        let towers = if settings.path_loss.use_towers { &inputs.towers[..] } else { &[] };
        let exponent = pooled.and_then(|pooled| pooled.path_loss_exponent);
        let path_loss = wants(Layer::PathLoss).then(|| {
            path_loss::fit(moments, &grid, towers, exponent, earlier.filter(|_| !has_ages))
        });
        let (mut lpm_settings, mut spot_settings) = (settings.lpm.clone(), settings.spots.clone());
        if let Some(pooled) = pooled {
            lpm_settings.min_level_dbm = lpm_settings.min_level_dbm.or(pooled.min_level_dbm);
            spot_settings.size_m = spot_settings.size_m.or(pooled.spot_size_m);
        }
        let predictor = path_loss.as_ref().filter(|_| settings.lpm.predict_undriven);
        let predictor = predictor.map(|model| (model, &grid, &scans_at[..]));
        let lpm = wants(Layer::Lpm).then(|| lpm::fit(&histograms, &lpm_settings, predictor));
        let spots = wants(Layer::Spots).then(|| spots::fit(&survey, &grid, &spot_settings));
        (path_loss, lpm, spots, wants(Layer::Ranks).then(|| ranks::fit(&survey)))
    };
    let (field, (path_loss, lpm, spots, ranks)) = rayon::join(field, others);
    progress
        .end(&count(earlier.map_or(coverage.len(), ReusableFit::changed_emitter_count), "emitter"));
    progress.check()?;
    Ok(Model {
        frame: survey.frame,
        emitters: survey.emitters.clone(),
        grid: Arc::new(grid),
        scans_at: scans_at.into(),
        coverage: coverage.into(),
        motion,
        plan: inputs.plan.clone(),
        layers: Layers {
            histograms: wants(Layer::Histograms).then(|| Arc::new(histograms)),
            survey: Some(Arc::new(survey)),
            lpm: lpm.map(Arc::new),
            path_loss: path_loss.map(Arc::new),
            spots: spots.map(Arc::new),
            gp: gp.map(Arc::new),
            ranks: ranks.map(Arc::new),
            field: field.map(Arc::new),
        },
    })
}

/// Returns a copy of the model whose `field` layer is refitted with bandwidths scaled by `scale`.
pub fn with_bandwidth_scale(model: &Model, scale: f64, settings: &Settings) -> Model {
    let Model { grid, coverage, layers, .. } = model;
    let refit = |(survey, before): (&Survey, &SignalModel)| {
        let surveys = (&*survey.as_measured(), survey);
        let options = field::Options { bandwidth_scale: scale, pooled: None, ground: None };
        let mut field = field::fit(surveys, grid, coverage, layers.gp.as_deref(), options, None);
        (field.regression, field.ranges) = (before.regression.clone(), before.ranges.clone());
        let inputs =
            FitInputs::new(settings, None, coverage.iter().map(|covered| covered.tower).collect());
        if let Some(towers) = inputs.extending(&model.emitters) {
            towers.add_predictions(&mut field, surveys.0, grid, coverage, &model.scans_at);
        }
        Arc::new(field)
    };
    let field = layers.survey.as_deref().zip(layers.field.as_deref()).map(refit);
    Model { layers: Layers { field, ..layers.clone() }, ..model.clone() }
}
