//! Fits a map's layers to a snapped survey. One file a layer.

mod coverage;
mod field;
mod gp;
mod histograms;
mod lpm;
mod motion;
mod path_loss;
mod ranks;
mod reusable;
mod spots;
mod thin;

pub use field::networks::infer as networks;
#[cfg(feature = "gdal")]
pub use gp::surface::Surface;

use crate::frame::Position;
use crate::map::{Gp, Layer, RadioMap, TrackerTuning, Tuning};
use crate::roads::{self, Grid};
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::support::text::count;
use crate::survey::Survey;
use reusable::ReusableFit;

/// All that a fit needs besides the survey, and that every fold of a validation shares.
#[derive(Clone, Copy)]
pub struct FitInputs<'a> {
    pub settings: &'a Settings,
    pub roads: Option<&'a Grid>,
    /// By emitter, or empty.
    pub towers: &'a [Option<Position>],
    pub layers: &'a [Layer],
    /// Takes the hyperparameters from here instead of searching for them.
    pub known_gp: Option<&'a Gp>,
    /// A map of nearly the same survey and the same settings. Its tuning is kept, and so is
    /// whatever the differences do not touch.
    pub earlier: Option<&'a RadioMap>,
}

pub fn fit(mut survey: Survey, fit_inputs: &FitInputs<'_>, progress: &dyn Progress) -> RadioMap {
    let settings = fit_inputs.settings;
    progress.begin("gathering readings by point", 0);
    let motion = motion::fit(&survey, fit_inputs.roads.is_some());
    let mut grid = roads::place_scans(&mut survey, fit_inputs.roads, &settings.grid);
    if let Some(thinned) = thin::thin(&survey, settings) {
        survey = thinned;
        grid = roads::place_scans(&mut survey, fit_inputs.roads, &settings.grid);
    }
    let mut scans_at = vec![0; grid.points.len()];
    survey.scans().for_each(|at| scans_at[at.point.index()] += 1);

    let compared = || fit_inputs.earlier.and_then(|map| ReusableFit::new(map, &survey, &grid));
    let (histograms, (coverage, earlier)) = rayon::join(
        || histograms::fit(&survey),
        || (coverage::fit(&survey, fit_inputs.towers), compared()),
    );
    let earlier = earlier.as_ref();
    progress.end(&count(grid.points.len(), "point"));
    let moments = &histograms.moments;
    let wants = |layer: Layer| {
        fit_inputs.layers.contains(&layer) && !(layer.needs_levels() && moments.items().is_empty())
    };
    let gp = wants(Layer::Gp)
        .then(|| gp::fit(moments, &grid, &survey.emitters, fit_inputs, earlier, progress));
    if gp.is_none() {
        progress.begin("fitting layers", 0);
    }
    let towers = if settings.path_loss.use_towers { fit_inputs.towers } else { &[] };
    let usual = || Tuning { tracker: TrackerTuning::usual_for(&motion), ..Tuning::default() };
    let tuning = fit_inputs.earlier.map_or_else(usual, |map| map.tuning.clone());
    let field = || {
        let scale = tuning.posterior.bandwidth_scale;
        wants(Layer::Field)
            .then(|| field::fit(&survey, &grid, &coverage, gp.as_ref(), scale, earlier))
    };
    let others = || {
        let is_predicted = wants(Layer::Lpm) && settings.lpm.predict_undriven;
        let path_loss = (wants(Layer::PathLoss) || is_predicted)
            .then(|| path_loss::fit(moments, &grid, towers, earlier));
        let predictor = path_loss.as_ref().filter(|_| is_predicted);
        let predictor = predictor.map(|model| (model, &grid, &scans_at[..]));
        let lpm = wants(Layer::Lpm).then(|| lpm::fit(&histograms, &settings.lpm, predictor));
        let spots = wants(Layer::Spots).then(|| spots::fit(&survey, &grid, &settings.spots));
        (path_loss, lpm, spots, wants(Layer::Ranks).then(|| ranks::fit(&survey)))
    };
    let (field, (path_loss, lpm, spots, ranks)) = rayon::join(field, others);
    let fitted = earlier.map_or(coverage.len(), ReusableFit::touched_count);
    progress.end(&count(fitted, "emitter"));
    RadioMap {
        settings: settings.clone(),
        frame: survey.frame,
        emitters: survey.emitters.clone(),
        field,
        coverage,
        spots,
        ranks,
        histograms: wants(Layer::Histograms).then_some(histograms),
        survey: Some(survey),
        grid,
        scans_at,
        motion,
        tuning,
        lpm,
        path_loss,
        gp,
        ..RadioMap::default()
    }
}

/// Fits the `field` layer again with other bandwidths.
pub fn refit_field(map: &mut RadioMap, bandwidth_scale: f64) {
    map.field = None;
    if let Some(survey) = &map.survey {
        map.field = Some(field::fit(
            survey,
            &map.grid,
            &map.coverage,
            map.gp.as_ref(),
            bandwidth_scale,
            None,
        ));
    }
}

#[cfg(test)]
pub mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::support::progress::Silent;
    use crate::survey::{Emitter, EmitterId, Reading, Scan, SurveyScan, Trip};

    /// A complete, untimed scan of numbered emitters, in which the first one serves.
    pub fn scan(levels: &[(u32, f32)]) -> Scan {
        let reading = |(rank, &(emitter, level)): (usize, &(u32, f32))| Reading {
            emitter: EmitterId(emitter),
            level_dbm: Some(level),
            serving: rank == 0,
        };
        Scan::new(None, true, levels.iter().enumerate().map(reading).collect())
    }

    /// One trip in site metres.
    pub fn survey_of(scans: impl IntoIterator<Item = ([f64; 2], Scan)>) -> Survey {
        let place = |([x, y], scan): ([f64; 2], Scan)| SurveyScan {
            scan,
            position: Position::flat(x, y),
            ..Default::default()
        };
        let trip = Trip { scans: scans.into_iter().map(place).collect(), ..Trip::default() };
        let readings = trip.scans.iter().flat_map(|at| at.scan.readings());
        let highest = readings.map(|reading| reading.emitter.0).max().unwrap_or(0);
        let emitters = (0..=highest).map(|number| Emitter::new("wifi", &format!("ap{number:03}")));
        Survey { emitters: Arc::new(emitters.collect()), trips: vec![trip], ..Survey::default() }
    }

    pub fn settings(pairs: &[(&str, &str)]) -> Settings {
        let mut settings = Settings::default();
        pairs.iter().for_each(|(key, value)| settings.set(key, value).unwrap());
        settings
    }

    pub fn map_of(mut survey: Survey, roads: Option<&Grid>, settings: &Settings) -> RadioMap {
        if let Some(grid) = roads {
            roads::snap_to_roads(&mut survey, grid, &settings.snap, &Silent);
        }
        let fit_inputs = FitInputs {
            settings,
            roads,
            towers: &[],
            layers: &Layer::ALL,
            known_gp: None,
            earlier: None,
        };
        fit(survey, &fit_inputs, &Silent)
    }
}
