//! Fits the `gp` layer: a Gaussian process for each emitter, following Richter and Toledano-Ayala,
//! "Ubiquitous and Seamless Localization", section 2.

mod regression;
mod search;
mod training;

use std::cell::LazyCell;
use std::collections::BTreeMap;

use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::frame::Position;
use runtime::map::{
    Gp, GpModel, Hyperparameters, Moments, PooledNumbers, Prediction, pooled_variance_db2,
};
use runtime::math::stats;
use runtime::progress::Progress;
use runtime::settings::GpSettings;
use runtime::spatial::{PlaceIndex, points_near};
use runtime::survey::{Emitters, PointId};
use runtime::text::count;
use runtime::walkable::Grid;

use crate::reusable::{ReusableFit, is_negligible};
use regression::Regression;
use training::{NOISE_FLOOR, Training};

pub fn fit(
    moments: &Rows<Moments>,
    grid: &Grid,
    emitters: &Emitters,
    settings: &GpSettings,
    atlas_pooled: Option<&PooledNumbers>,
    earlier: Option<&ReusableFit<'_>>,
    progress: &dyn Progress,
) -> Gp {
    let training =
        |emitter| Training::new(moments.row(emitter), grid, settings.max_training_points);
    let unchanged = |emitter: usize| {
        let (earlier, gp, number) =
            (earlier?, earlier?.model.layers.gp.as_deref()?, earlier?.unchanged_index(emitter)?);
        Some((earlier, gp.models[number]?, gp.predictions.row(number)))
    };
    // Only an atlas warm-starts the search. Refreshing a single map must give the same result as a
    // build, but an atlas fits each emitter in several tiles and would spend a fifth of its refresh
    // time on searches from scratch.
    let warm_start = |emitter: usize| {
        let earlier = earlier.filter(|_| atlas_pooled.is_some())?;
        let model = earlier.model.layers.gp.as_deref()?.models[earlier.earlier_indices[emitter]?]?;
        (!model.is_pooled).then_some(model.hyperparameters)
    };
    let fit_hyperparameters = |emitter: usize| {
        let hyperparameters = match unchanged(emitter) {
            Some((_, model, _)) => (!model.is_pooled).then_some(model.hyperparameters),
            _ if progress.is_cancelled() => None,
            _ if moments.row(emitter).len() < settings.min_training_points => None,
            _ => search::best_hyperparameters(
                &training(emitter),
                grid.spacing_m,
                warm_start(emitter),
            ),
        };
        progress.advance(1);
        hyperparameters
    };
    progress.begin("fitting Gaussian processes", emitters.len());
    let fitted: Vec<_> =
        (0..emitters.len()).into_par_iter().with_max_len(4).map(fit_hyperparameters).collect();
    progress.end(&count(fitted.iter().flatten().count(), "emitter"));
    progress.begin("fitting the other layers", 0);
    let mut pooled = pool_by_radio(&fitted, emitters);
    for (emitter, name) in emitters.names().iter().enumerate() {
        let before = unchanged(emitter)
            .filter(|(_, model, _)| model.is_pooled)
            .map(|(_, model, _)| model.hyperparameters);
        if let Some((before, now)) = before.zip(pooled.get_mut(name.radio.as_str()))
            && [
                (before.signal_db, now.signal_db),
                (before.length_m, now.length_m),
                (before.noise_db, now.noise_db),
            ]
            .into_iter()
            .all(|(before, now)| is_negligible(before, now))
        {
            *now = before;
        }
    }
    let shared = atlas_pooled.iter().flat_map(|atlas| &atlas.hyperparameters);
    pooled.extend(shared.map(|(radio, values)| (radio.as_str(), *values)));
    let defaults =
        Hyperparameters { signal_db: 8.0, length_m: 5.0 * grid.spacing_m, noise_db: 5.0 };
    let index = PlaceIndex::new(grid.points.iter().copied());
    let predict = |emitter: usize| {
        if progress.is_cancelled() {
            return None;
        }
        let radio_pooled = pooled.get(emitters.names()[emitter].radio.as_str()).copied();
        let hyperparameters = fitted[emitter].or(radio_pooled).unwrap_or(defaults);
        // The training set is built lazily, because a refresh does not need it for most emitters.
        let training = LazyCell::new(|| training(emitter));
        let reach_m = LazyCell::new(|| training.reach_m(hyperparameters.length_m));
        let reaches =
            |points: &PlaceIndex| !points.around(&training.places, 1.001 * *reach_m).is_empty();
        if let Some((earlier, model, predictions)) = unchanged(emitter)
            && model.hyperparameters == hyperparameters
            && !earlier.added.as_ref().is_some_and(reaches)
        {
            return Some((
                model,
                earlier.renumbered(predictions, |prediction| &mut prediction.point),
            ));
        }
        let regression = Regression::new(&training, hyperparameters)?;
        let points = points_near(&training.places, *reach_m, &grid.points, &index);
        let places: Vec<Position> = points.iter().map(|&point| grid.points[point]).collect();
        let predictions = points.into_iter().map(PointId::new).zip(regression.predict(&places));
        let predictions = predictions.map(|(point, (mean, variance))| Prediction {
            point,
            mean_dbm: mean as f32,
            variance_db2: variance as f32,
        });
        // If every point has many readings, the noise fitted to their means understates a scan's.
        let noise_db2 = hyperparameters.noise_db.powi(2);
        let within_db2 = pooled_variance_db2(moments.row(emitter)).unwrap_or(0.0);
        let model = GpModel {
            hyperparameters,
            is_pooled: fitted[emitter].is_none(),
            mean_dbm: regression.mean_dbm,
            scan_variance_db2: noise_db2.max(NOISE_FLOOR * noise_db2 + within_db2),
            training_points: training.len() as u32,
            ln_marginal_likelihood: regression.ln_marginal_likelihood(),
        };
        Some((model, predictions.collect::<Vec<_>>()))
    };
    let (models, predictions) = Rows::in_parallel_with_extra(emitters.len(), |emitter| {
        predict(emitter)
            .map_or((None, Vec::new()), |(model, predictions)| (Some(model), predictions))
    });
    Gp { models, predictions }
}

/// Returns the median of each hyperparameter over each radio type's individually fitted emitters.
pub fn pool_by_radio<'a>(
    fitted: &[Option<Hyperparameters>],
    emitters: &'a Emitters,
) -> BTreeMap<&'a str, Hyperparameters> {
    let mut by_radio: BTreeMap<&str, Vec<Hyperparameters>> = BTreeMap::new();
    for (emitter, hyperparameters) in emitters.names().iter().zip(fitted) {
        by_radio.entry(&emitter.radio).or_default().extend(hyperparameters);
    }
    let medians = |samples: &[Hyperparameters]| {
        Some(Hyperparameters {
            signal_db: stats::median(samples.iter().map(|entry| entry.signal_db))?,
            length_m: stats::median(samples.iter().map(|entry| entry.length_m))?,
            noise_db: stats::median(samples.iter().map(|entry| entry.noise_db))?,
        })
    };
    by_radio.into_iter().filter_map(|(radio, samples)| Some((radio, medians(&samples)?))).collect()
}

#[cfg(test)]
mod tests {
    use fixtures::{map_of, scan, settings, survey_of};

    #[test]
    fn an_emitter_with_few_readings_takes_its_radios_hyperparameters_and_is_marked() {
        let scans = (0..30).map(|i| {
            let levels = [(0, -70.0 + 9.0 * (i as f32 / 4.0).sin()), (1, -80.0)];
            ([f64::from(i) * 10.0, 0.0], scan(&levels[..if i < 3 { 2 } else { 1 }]))
        });
        let gp = map_of(survey_of(scans), None, &settings(&[])).model.layers.gp.unwrap();
        let [frequent, rare] = [0, 1].map(|emitter| gp.models[emitter].unwrap());
        assert!(!frequent.is_pooled && rare.is_pooled);
        assert_eq!(rare.hyperparameters, frequent.hyperparameters);
        assert!((rare.mean_dbm + 80.0).abs() < 1e-6);
    }
}
