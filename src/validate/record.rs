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
        errors.trips.extend(trial.trips.iter().map(|trip| trip.label.clone()));
        let mut trips = trial.scans.chunk_by(|a, b| a.trip == b.trip);
        is_timed |= trips.any(|trip| trip.len() > 1 && trip.iter().all(|at| at.time_ms.is_some()));
    }
    // Without timestamps a tracker's result depends on the row order, so it cannot be a finalist.
    let mut finalists: Vec<&LocatorSpec> = Vec::new();
    for spec in ranking.iter().filter_map(|name| locators.iter().find(|spec| spec.name == name)) {
        if (is_timed || spec.is_static()) && finalists.iter().all(|other| other.sees != spec.sees) {
            finalists.push(spec);
        }
    }
    // `auto` is not ranked, but it may be the only locator that ran.
    if finalists.is_empty() {
        finalists.extend(locators.iter().find(|spec| pooled.outcomes(spec).is_ok()));
    }
    for spec in finalists {
        let outcomes = pooled.outcomes(spec).into_iter().flatten();
        let fixes = outcomes.map(|outcome| Some(outcome.fix?.position)).collect();
        errors.finalists.push(BestLocatorFixes { locator: spec.name.to_owned(), fixes });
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
