//! Builds the `errors` layer from the outcomes of trials.

use runtime::locate::LocatorSpec;
use runtime::map::{BestLocatorFixes, Distribution, Errors, QUANTILE_STEPS, TestScan};
use runtime::math::stats;

use super::metrics::Outcome;
use super::pooled::PooledTrials;

pub fn errors(pooled: &PooledTrials<'_>, locators: &[&LocatorSpec], ranking: &[String]) -> Errors {
    let (mut errors, radius_m, mut is_timed) = (Errors::default(), pooled.ground_radius_m(), false);
    for trial in &pooled.0 {
        errors.scans.extend(trial.scans.iter().map(|scan| TestScan {
            trip: (errors.trips.len() + scan.trip) as u32,
            truth: scan.truth,
            is_on_surveyed_ground: Some(scan.off_survey_m <= radius_m),
        }));
        errors.trips.extend_from_slice(&trial.trips);
        let mut trips = trial.scans.chunk_by(|a, b| a.trip == b.trip);
        is_timed |= trips.any(|trip| trip.len() > 1 && trip.iter().all(|at| at.time_ms.is_some()));
    }
    // Without timestamps a tracker's result depends on the row order, so it cannot be a finalist.
    let mut time_scopes = Vec::new();
    for spec in ranking.iter().filter_map(|name| locators.iter().find(|spec| spec.name == name)) {
        if (is_timed || spec.is_static()) && !time_scopes.contains(&spec.sees) {
            time_scopes.push(spec.sees);
            let fixes = pooled
                .outcomes(spec)
                .into_iter()
                .flatten()
                .map(|outcome| Some(outcome.fix?.position));
            errors
                .finalists
                .push(BestLocatorFixes { locator: spec.name.to_owned(), fixes: fixes.collect() });
        }
    }
    for spec in locators {
        let errors_m = stats::sorted(pooled.outcomes(spec).iter().flatten().map(Outcome::error_m));
        let quantile =
            |step| stats::quantile_of_sorted(&errors_m, step as f64 / QUANTILE_STEPS as f64);
        let finite =
            (0..=QUANTILE_STEPS).map_while(quantile).take_while(|metres| metres.is_finite());
        let quantiles_m: Vec<f32> = finite.map(|metres| metres as f32).collect();
        if !quantiles_m.is_empty() {
            errors.distributions.push(Distribution { locator: spec.name.to_owned(), quantiles_m });
        }
    }
    errors
}
