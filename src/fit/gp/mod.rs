//! The `gp` layer: a Gaussian process for each emitter, after Richter and Toledano-Ayala,
//! "Ubiquitous and Seamless Localization", section 2.

mod regression;
mod search;
#[cfg(feature = "gdal")]
pub mod surface;
mod training;

use std::collections::BTreeMap;

use rayon::prelude::*;

use crate::frame::Position;
use crate::map::{Gp, GpModel, Hyperparameters, Moments, Prediction, pooled_variance_db2};
use crate::roads::Grid;
use crate::settings::GpSettings;
use crate::support::progress::Progress;
use crate::support::rows::Rows;
use crate::support::stats;
use crate::survey::{Emitters, PlaceIndex, PointId};
use regression::Regression;
use training::{NOISE_FLOOR, Training};

pub fn fit(
    moments: &Rows<Moments>,
    grid: &Grid,
    emitters: &Emitters,
    settings: &GpSettings,
    known: Option<&Gp>,
    progress: &dyn Progress,
) -> Gp {
    let training =
        |emitter| Training::new(moments.row(emitter), grid, settings.max_training_points);
    let own_hyperparameters = |emitter: usize| {
        let found = match known {
            Some(gp) => gp.models[emitter].filter(|m| !m.is_pooled).map(|m| m.hyperparameters),
            None if moments.row(emitter).len() < settings.min_training_points => None,
            None => search::best_hyperparameters(&training(emitter), grid.spacing_m),
        };
        progress.advance(1);
        found
    };
    let own: Vec<_> = (0..emitters.len()).into_par_iter().map(own_hyperparameters).collect();
    let pooled = pool_by_radio(&own, emitters);
    let usual = Hyperparameters { signal_db: 8.0, length_m: 5.0 * grid.spacing_m, noise_db: 5.0 };
    let index = PlaceIndex::new(grid.points.iter().copied());
    let predict = |emitter: usize| {
        let of_radio = pooled.get(emitters.names()[emitter].radio.as_str()).copied();
        let hyperparameters = own[emitter].or(of_radio).unwrap_or(usual);
        let training = training(emitter);
        let regression = Regression::new(&training, hyperparameters)?;
        let points = points_in_reach(&training, hyperparameters.length_m, grid, &index);
        let places: Vec<Position> = points.iter().map(|&point| *grid.at(point)).collect();
        let predictions = points.into_iter().zip(regression.predict(&places));
        let predictions = predictions.map(|(point, (mean, variance))| Prediction {
            point,
            mean_dbm: mean as f32,
            variance_db2: variance as f32,
        });
        // Where every point has many readings, the noise of their means hides that of one scan.
        let noise_db2 = hyperparameters.noise_db.powi(2);
        let within_db2 = pooled_variance_db2(moments.row(emitter)).unwrap_or(0.0);
        let model = GpModel {
            hyperparameters,
            is_pooled: own[emitter].is_none(),
            mean_dbm: regression.mean_dbm,
            scan_variance_db2: noise_db2.max(NOISE_FLOOR * noise_db2 + within_db2),
            training_points: training.len() as u32,
            ln_marginal_likelihood: regression.ln_marginal_likelihood(),
        };
        Some((model, predictions.collect::<Vec<_>>()))
    };
    let (models, predictions): (Vec<_>, Vec<_>) =
        (0..emitters.len()).into_par_iter().map(|emitter| predict(emitter).unzip()).unzip();
    Gp { models, predictions: predictions.into_iter().map(Option::unwrap_or_default).collect() }
}

/// The median of each hyperparameter over a radio's fitted emitters.
fn pool_by_radio<'a>(
    own: &[Option<Hyperparameters>],
    emitters: &'a Emitters,
) -> BTreeMap<&'a str, Hyperparameters> {
    let mut by_radio: BTreeMap<&str, Vec<Hyperparameters>> = BTreeMap::new();
    for (emitter, own) in emitters.names().iter().zip(own) {
        by_radio.entry(&emitter.radio).or_default().extend(own);
    }
    let medians = |all: &[Hyperparameters]| {
        Some(Hyperparameters {
            signal_db: stats::median(all.iter().map(|one| one.signal_db))?,
            length_m: stats::median(all.iter().map(|one| one.length_m))?,
            noise_db: stats::median(all.iter().map(|one| one.noise_db))?,
        })
    };
    by_radio.into_iter().filter_map(|(radio, all)| Some((radio, medians(&all)?))).collect()
}

fn points_in_reach(
    training: &Training,
    length_m: f64,
    grid: &Grid,
    index: &PlaceIndex,
) -> Vec<PointId> {
    let reach_m = training.reach_m(length_m);
    let is_near = |point: &usize| training.is_within(&grid.points[*point], reach_m);
    index.around(&training.places, reach_m).into_iter().filter(is_near).map(PointId::new).collect()
}

#[cfg(test)]
mod tests {
    use crate::fit::tests::{map_of, scan, settings, survey_of};

    #[test]
    fn an_emitter_with_few_readings_takes_its_radios_hyperparameters_and_is_marked() {
        let scans = (0..30).map(|i| {
            let levels = [(0, -70.0 + 9.0 * (i as f32 / 4.0).sin()), (1, -80.0)];
            ([f64::from(i) * 10.0, 0.0], scan(&levels[..if i < 3 { 2 } else { 1 }]))
        });
        let gp = map_of(survey_of(scans), None, &settings(&[])).gp.unwrap();
        let [rich, poor] = [0, 1].map(|emitter| gp.models[emitter].unwrap());
        assert!(!rich.is_pooled && poor.is_pooled);
        assert_eq!(poor.hyperparameters, rich.hyperparameters);
        assert!((poor.mean_dbm + 80.0).abs() < 1e-6);
    }
}
