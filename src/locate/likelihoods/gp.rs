//! Equation (25) of Richter and Toledano-Ayala, with one scan's own variance added to the GP's.

use std::sync::Arc;

use super::Likelihood;
use crate::locate::query::Query;
use crate::locate::scores::Scores;
use crate::map::Gp;
use crate::support::rows::OnDemand;
use crate::support::stats::ln_normal;

pub struct GpLikelihood {
    gp: Arc<Gp>,
    /// By emitter, for each prediction: the log density at its mean, and half its precision.
    shapes: OnDemand<Box<[(f64, f64)]>>,
}

impl GpLikelihood {
    pub fn new(gp: Arc<Gp>) -> Self {
        Self { shapes: OnDemand::new(gp.models.len()), gp }
    }
}

impl Likelihood for GpLikelihood {
    fn score(&self, query: &Query) -> Scores {
        let mut scores = Scores::default();
        let mut elsewhere = 0.0;
        for (emitter, level) in query.levels() {
            let Some(model) = &self.gp.models[emitter] else { continue };
            let prior_variance = model.hyperparameters.signal_db.powi(2) + model.scan_variance_db2;
            let out_of_reach = ln_normal(level - model.mean_dbm, prior_variance);
            elsewhere += out_of_reach;
            let shapes = self.shapes.get(emitter, || {
                let variances = self
                    .gp
                    .predictions
                    .row(emitter)
                    .iter()
                    .map(|one| f64::from(one.variance_db2) + model.scan_variance_db2);
                variances.map(|variance| (ln_normal(0.0, variance), 0.5 / variance)).collect()
            });
            for (prediction, (peak, steepness)) in
                self.gp.predictions.row(emitter).iter().zip(shapes)
            {
                let residual = level - f64::from(prediction.mean_dbm);
                scores.add(
                    prediction.point.index(),
                    peak - steepness * residual * residual - out_of_reach,
                );
            }
        }
        scores.finish(elsewhere);
        scores
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::tests::scan;
    use crate::locate::tests::{assert_close, ln_likelihoods, three_points};
    use crate::map::{GpModel, Hyperparameters, Prediction};
    use crate::survey::PointId;

    #[test]
    fn a_point_out_of_reach_gets_the_prior_and_every_point_the_scans_own_variance() {
        let model = GpModel {
            hyperparameters: Hyperparameters { signal_db: 4.0, length_m: 1.0, noise_db: 3.0 },
            is_pooled: false,
            mean_dbm: -70.0,
            scan_variance_db2: 9.0,
            training_points: 1,
            ln_marginal_likelihood: 0.0,
        };
        let near = Prediction { point: PointId(1), mean_dbm: -64.0, variance_db2: 7.0 };
        let gp = Gp { models: vec![Some(model)], predictions: [[near]].into_iter().collect() };
        let found =
            ln_likelihoods(&GpLikelihood::new(gp.into()), &three_points(&[]), scan(&[(0, -60.0)]));
        let normal = |sigmas: f64, sigma: f64| {
            -0.5 * sigmas * sigmas - (sigma * std::f64::consts::TAU.sqrt()).ln()
        };
        assert_close(&found, &[normal(2.0, 5.0), normal(1.0, 4.0), normal(2.0, 5.0)]);
    }
}
