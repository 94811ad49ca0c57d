//! From a trial's outcomes to the `errors` layer.

use super::metrics::Outcome;
use crate::locate::LocatorSpec;
use crate::map::{Distribution, Errors, Finalist, QUANTILE_STEPS, TestScan};
use crate::support::stats;

/// Unless the trips are timed, a tracker is only as good as the order of their rows happens to be,
/// and is no finalist.
pub fn errors(
    trips: Vec<String>,
    all: Vec<(&LocatorSpec, &[Outcome])>,
    ranking: &[String],
    is_timed: bool,
) -> Errors {
    // A locator that could not run in the first folds has fewer outcomes.
    let fullest = all.iter().map(|one| one.1).max_by_key(|outcomes| outcomes.len()).unwrap_or(&[]);
    let ranked = ranking.iter().filter_map(|name| all.iter().find(|one| one.0.name == name));
    let (mut kinds, mut finalists) = (Vec::new(), Vec::new());
    for (spec, outcomes) in ranked.filter(|one| one.1.len() == fullest.len()) {
        if (is_timed || spec.is_static()) && !kinds.contains(&spec.sees) {
            kinds.push(spec.sees);
            let fixes = outcomes.iter().map(|outcome| Some(outcome.fix?.position)).collect();
            finalists.push(Finalist { locator: spec.name.to_owned(), fixes });
        }
    }
    let distribution = |(spec, outcomes): &(&LocatorSpec, &[Outcome])| {
        let errors = stats::sorted(outcomes.iter().map(Outcome::error_m));
        let quantile =
            |step| stats::quantile_of_sorted(&errors, step as f64 / QUANTILE_STEPS as f64);
        let known =
            (0..=QUANTILE_STEPS).map_while(quantile).take_while(|metres| metres.is_finite());
        Distribution {
            locator: spec.name.to_owned(),
            quantiles_m: known.map(|metres| metres as f32).collect(),
        }
    };
    Errors {
        trips,
        scans: fullest
            .iter()
            .map(|one| TestScan { trip: one.trip as u32, truth: one.truth })
            .collect(),
        finalists,
        distributions: all
            .iter()
            .map(distribution)
            .filter(|one| !one.quantiles_m.is_empty())
            .collect(),
    }
}
