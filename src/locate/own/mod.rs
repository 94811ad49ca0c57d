//! Our own locators: `posterior`, `tracker` and `smoother`. `docs/own-locators.md` has the model.

mod evidence;
mod filter;
mod lanes;
mod median;
mod motion;
mod ways;

use std::sync::Arc;

pub use evidence::{Evidence, Witness};
pub use filter::Filter;
pub use median::Median;
pub use ways::Ways;

use super::estimate::Estimate;
use super::query::Query;
use super::{Estimator, Factory, each_trip};
use crate::map::{RadioMap, Weights};
use crate::settings::Settings;

pub fn posterior<'m>(map: &'m RadioMap, _: &Settings) -> Option<Factory<'m>> {
    each_trip(Posterior {
        median: Median::for_one_scan(&map.grid),
        witness: Witness::new(map)?,
        weights: map.tuning.posterior.weights,
    })
}

pub fn tracker<'m>(map: &'m RadioMap, looks_ahead: bool) -> Option<Factory<'m>> {
    let filter = Filter::new(map, Arc::new(Ways::new(map)?), map.tuning.tracker);
    each_trip(Tracker { witness: Witness::new(map)?, filter, looks_ahead })
}

#[derive(Clone)]
struct Posterior<'m> {
    median: Median<'m>,
    witness: Witness<'m>,
    weights: Weights,
}

impl Estimator for Posterior<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let evidence = self.witness.weigh(query)?;
        let probabilities = evidence
            .points
            .iter()
            .zip(evidence.scores(&self.weights))
            .map(|(&point, score)| (point, score.exp()));
        self.median.of(probabilities).map(|estimate| widened(estimate, query))
    }
}

/// The more of a scan the map does not know, the likelier it is that the scan was made elsewhere.
fn widened(estimate: Estimate, query: &Query) -> Estimate {
    let strangers = query.strangers as f64 / query.heard.len().max(1) as f64;
    Estimate { spread_m: estimate.spread_m * (1.0 + strangers).sqrt(), ..estimate }
}

#[derive(Clone)]
struct Tracker<'m> {
    witness: Witness<'m>,
    filter: Filter<'m>,
    looks_ahead: bool,
}

impl Estimator for Tracker<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let estimate = self.filter.step(query.elapsed_s, self.witness.weigh(query).as_ref())?;
        (!query.is_mostly_foreign()).then(|| widened(estimate, query))
    }

    fn run(&mut self, queries: &[Query]) -> Vec<Option<Estimate>> {
        if !self.looks_ahead {
            return queries.iter().map(|query| self.step(query)).collect();
        }
        let estimates = self
            .filter
            .smooth(queries.iter().map(|query| (query.elapsed_s, self.witness.weigh(query))));
        let answer = |(estimate, query): (Option<Estimate>, &Query)| {
            Some(widened(estimate.filter(|_| !query.is_mostly_foreign())?, query))
        };
        estimates.into_iter().zip(queries).map(answer).collect()
    }
}

#[cfg(test)]
mod tests;
