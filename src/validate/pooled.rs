//! Pools the outcomes of several trials, and ranks locators by them.

use runtime::locate::{Family, LocatorSpec};
use runtime::math::stats;

use super::metrics::Outcome;
use super::split::ground_radius_m;
use super::trial::Trial;

/// Another locator outranks the grid Bayes locators only if its cost is lower by this factor,
/// because a smaller lead among about 30 candidates is often chance.
const MIN_LEAD_FACTOR: f64 = 1.1;

pub struct PooledTrials<'a>(pub Vec<&'a Trial>);

impl PooledTrials<'_> {
    pub fn ground_radius_m(&self) -> f64 {
        self.0.first().map_or(0.0, |first| ground_radius_m(first.surveyed_diagonal_m))
    }

    /// Returns an outcome for every test scan, so that the outcomes of two locators pair up. A
    /// trial in which the locator could not run counts as having no fixes. If it ran in none, the
    /// error is the reason.
    pub fn outcomes(&self, locator: &LocatorSpec) -> Result<Vec<Outcome>, String> {
        self.outcomes_of(locator.name)
    }

    /// Like [`PooledTrials::outcomes`], for the fixes that the trials keep under `key`.
    pub fn outcomes_of(&self, key: &str) -> Result<Vec<Outcome>, String> {
        let results = || self.0.iter().filter_map(|trial| trial.fixes.get(key));
        if !results().any(Result::is_ok) {
            let reason = results().find_map(|result| result.clone().err());
            return Err(reason.unwrap_or_else(|| "no scan could be tested".to_owned()));
        }
        let (mut outcomes, mut first_trip) = (Vec::new(), 0);
        let ground_radius_m = self.ground_radius_m();
        for trial in &self.0 {
            let fixes = trial.fixes.get(key).and_then(|result| result.as_deref().ok());
            outcomes.extend(trial.scans.iter().enumerate().map(|(number, scan)| Outcome {
                trip: first_trip + scan.trip,
                truth: scan.truth,
                off_survey_m: scan.off_survey_m,
                is_on_surveyed_ground: scan.off_survey_m <= ground_radius_m,
                fix: fixes.and_then(|fixes| fixes[number]),
            }));
            first_trip += trial.trips.len();
        }
        Ok(outcomes)
    }

    /// Returns the cost of each of `locators` that ran, as [`costs_m`] defines it.
    pub fn costs_m(&self, locators: &[&'static LocatorSpec]) -> Vec<(&'static LocatorSpec, f64)> {
        let errors_m = |&spec: &&'static LocatorSpec| {
            Some((spec, self.outcomes(spec).ok()?.iter().map(Outcome::error_m).collect()))
        };
        let (ran, errors_m): (Vec<_>, Vec<_>) = locators.iter().filter_map(errors_m).unzip();
        ran.into_iter()
            .zip(costs_m(&errors_m))
            .filter_map(|(spec, cost_m)| Some((spec, cost_m?)))
            .collect()
    }

    /// Returns the names of `locators`, best first.
    pub fn ranking(&self, locators: &[&'static LocatorSpec]) -> Vec<String> {
        let mut costs = self.costs_m(locators);
        costs.retain(|(spec, _)| spec.family != Family::Auto);
        for (_, cost_m) in costs.iter_mut().filter(|(spec, _)| spec.family != Family::GridBayes) {
            *cost_m *= MIN_LEAD_FACTOR;
        }
        costs.sort_by(|(_, a), (_, b)| a.total_cmp(b));
        costs.into_iter().map(|(spec, _)| spec.name.to_owned()).collect()
    }
}

/// Returns each locator's cost: the average of its median and mean error, on the scans that any
/// locator fixed. `errors_m` is indexed by locator and scan, and is infinite without a fix. A
/// missing fix costs the upper quartile of the other locators' errors on that scan. That is capped
/// at the median of the locators' worst errors, because a lost locator is wrong by kilometres.
fn costs_m(errors_m: &[Vec<f64>]) -> Vec<Option<f64>> {
    fn worst(errors_m: impl Iterator<Item = f64>) -> Option<f64> {
        errors_m.filter(|metres| metres.is_finite()).reduce(f64::max)
    }
    let cap_m = stats::median(errors_m.iter().filter_map(|row_m| worst(row_m.iter().copied())))
        .unwrap_or(0.0);
    let charge_m = |scan: usize| {
        let answered = errors_m.iter().map(|row_m| row_m[scan]).filter(|metres| metres.is_finite());
        Some(stats::quantile(answered, 0.75)?.min(cap_m))
    };
    let charges_m: Vec<_> = (0..errors_m.first().map_or(0, Vec::len)).map(charge_m).collect();
    let cost_m = |row_m: &Vec<f64>| {
        let charged = || {
            row_m.iter().zip(&charges_m).filter_map(|(&error_m, &charge_m)| {
                if error_m.is_finite() { Some(error_m) } else { charge_m }
            })
        };
        Some(stats::median(charged())?.midpoint(stats::mean(charged())?))
    };
    errors_m.iter().map(cost_m).collect()
}

#[cfg(test)]
mod tests {
    use fixtures::{engine, heard_at, street, survey_of};
    use papers::LOCATORS;
    use runtime::map::Layer;
    use runtime::progress::Silent;

    use super::*;

    #[test]
    fn a_locator_that_is_lost_does_not_set_the_cost_of_a_missing_fix() {
        let errors_m = [vec![2.0, 2.0, f64::INFINITY], vec![8.0, 8.0, 20.0], vec![5000.0; 3]];
        // The first is charged 20 m: its median is 2 and its mean 8.
        assert_eq!(costs_m(&errors_m), [5.0, 10.0, 5000.0].map(Some));
        // The same holds if the others are each lost on another scan: the first is charged 8 m.
        let mut errors_m = vec![vec![2.0, 2.0, f64::INFINITY]];
        errors_m.extend(vec![vec![5000.0, 8.0, 8.0]; 4]);
        errors_m.push(vec![5000.0; 3]);
        assert_eq!(costs_m(&errors_m)[0], Some(3.0));
    }

    #[test]
    fn a_locator_that_is_skipped_in_one_fold_is_scored_on_all_scans_in_either_order() {
        let (whole, locators) =
            (street(), ["nn", "centroid"].map(|name| LOCATORS.find(name).unwrap()));
        let mut lacking = whole.clone();
        lacking.model.layers = whole.model.layers.only(&[Layer::Survey]);
        let trial = |map, places: &[f64]| {
            let mut test = survey_of(places.iter().map(|&x| ([x, 0.0], heard_at(x, None))));
            test.emitters = whole.model.emitters.clone();
            Trial::of(&engine(map), test, &locators, &Silent).unwrap()
        };
        let (skips, runs) =
            (trial(&lacking, &[101.0, 333.0, 480.0]), trial(&whole, &[702.0, 864.0]));
        let [first, last] = [vec![&skips, &runs], vec![&runs, &skips]].map(PooledTrials);
        let has_fix = |pooled: &PooledTrials<'_>| -> Vec<bool> {
            pooled
                .outcomes(locators[0])
                .unwrap()
                .iter()
                .map(|outcome| outcome.fix.is_some())
                .collect()
        };
        assert_eq!(has_fix(&first), [false, false, false, true, true]);
        assert_eq!(has_fix(&last), [true, true, false, false, false]);
        for (a, b) in first.costs_m(&locators).into_iter().zip(last.costs_m(&locators)) {
            assert!((a.1 - b.1).abs() < 1e-9);
        }
    }

    #[test]
    fn missing_pseudoranges_or_georeferencing_are_reported() {
        use fixtures::satellites::epoch_at;
        use fixtures::{engine, heard_at};

        let reason = |map: &runtime::map::Map, scan: runtime::survey::Scan| {
            let (fusion, test) =
                (LOCATORS.find("pf-fusion").unwrap(), fixtures::survey_of([([0.0; 2], scan)]));
            let trial = Trial::of(&engine(map), test, &[fusion], &Silent).unwrap();
            PooledTrials(vec![&trial]).outcomes(fusion).unwrap_err()
        };
        let mut map = street();
        map.model.frame.anchor = None;
        assert_eq!(reason(&map, heard_at(0.0, None)), "the logs hold no pseudoranges");
        assert!(
            reason(&map, heard_at(0.0, Some(0.0)).with_epochs(&[epoch_at([0.0; 2], 0.0, 0.0, 8)]))
                .contains("`ingest.origin`")
        );
    }
}
