//! Our own locators: `posterior`, `tracker` and `smoother`. `docs/own-locators.md` has the model.

mod evidence;
mod filter;
mod gnss_likelihood;
mod median;
mod per_speed;
mod similarity;
mod state_graph;
mod transition;

use std::sync::Arc;

pub use evidence::{Evidence, Witness};
pub use filter::Filter;
use filter::Moment;
use gnss_likelihood::{Lookout, Sightings};
pub use median::Median;
pub use state_graph::Ways;

use super::estimate::Estimate;
use super::query::Query;
use super::{Estimator, Factory, each_trip};
use crate::map::{RadioMap, Weights};
use crate::settings::Settings;
use crate::support::kernels::exp_f32;

pub fn posterior<'m>(map: &'m RadioMap, _: &Settings) -> Option<Factory<'m>> {
    each_trip(Posterior {
        median: Median::for_one_scan(&map.grid),
        witness: Witness::new(map)?,
        weights: map.tuning.posterior.weights,
    })
}

pub fn tracker<'m>(
    map: &'m RadioMap,
    settings: &Settings,
    looks_ahead: bool,
) -> Option<Factory<'m>> {
    let filter = Filter::new(map, Arc::new(Ways::new(map)?), map.tuning.tracker);
    let senses = Senses { witness: Witness::new(map)?, lookout: Lookout::new(map, &settings.gnss) };
    each_trip(Tracker { senses, filter, looks_ahead })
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
            .map(|(&point, score)| (point, exp_f32(score)));
        self.median.of(probabilities).map(|estimate| widened(estimate, query))
    }
}

/// The more of a scan the map does not know, the likelier it is that the scan was made elsewhere.
fn widened(estimate: Estimate, query: &Query) -> Estimate {
    let strangers = query.strangers as f64 / query.heard.len().max(1) as f64;
    Estimate { spread_m: estimate.spread_m * (1.0 + strangers).sqrt(), ..estimate }
}

#[derive(Clone)]
struct Senses<'m> {
    witness: Witness<'m>,
    lookout: Option<Lookout<'m>>,
}

/// Which answer a query gets.
enum Ruling {
    Tracked,
    /// It was made off the map; this is what the satellites say, if anything.
    Elsewhere(Option<Estimate>),
}

impl Senses<'_> {
    fn take(&mut self, query: &Query) -> (Moment<Evidence>, Ruling) {
        let evidence = self.witness.weigh(query);
        let watched = self.lookout.as_mut().map(|lookout| lookout.watch(query, evidence.as_ref()));
        let Sightings { steps, is_off_the_map, own_fix } = watched.unwrap_or_default();
        let is_elsewhere = is_off_the_map || (query.is_mostly_foreign() && steps.is_empty());
        let ruling = if is_elsewhere { Ruling::Elsewhere(own_fix) } else { Ruling::Tracked };
        (Moment { elapsed_s: query.elapsed_s, sightings: steps, evidence }, ruling)
    }
}

impl Ruling {
    fn answer(self, tracked: Option<Estimate>, query: &Query) -> Option<Estimate> {
        match self {
            Self::Tracked if !query.scan.epochs().is_empty() => tracked,
            Self::Tracked => Some(widened(tracked?, query)),
            Self::Elsewhere(fix) => fix,
        }
    }
}

#[derive(Clone)]
struct Tracker<'m> {
    senses: Senses<'m>,
    filter: Filter<'m>,
    looks_ahead: bool,
}

impl Estimator for Tracker<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (moment, ruling) = self.senses.take(query);
        ruling.answer(self.filter.follow(&moment), query)
    }

    fn run(&mut self, queries: &[Query]) -> Vec<Option<Estimate>> {
        if !self.looks_ahead {
            return queries.iter().map(|query| self.step(query)).collect();
        }
        let mut rulings = Vec::new();
        let estimates = self.filter.smooth(queries.iter().map(|query| {
            let (moment, ruling) = self.senses.take(query);
            rulings.push(ruling);
            moment
        }));
        let each = rulings.into_iter().zip(estimates).zip(queries);
        each.map(|((ruling, estimate), query)| ruling.answer(estimate, query)).collect()
    }
}

#[cfg(test)]
mod tests;
