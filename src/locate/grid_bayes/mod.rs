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

pub use evidence::{Evidence, ScanLikelihood};
pub use filter::GridFilter;
use filter::Observation;
use gnss_likelihood::{GnssLikelihood, GnssUpdate};
pub use median::GeometricMedian;
pub use state_graph::StateGraph;

use super::estimate::Estimate;
use super::query::Query;
use super::{Estimator, EstimatorFactory, each_trip};
use crate::map::{RadioMap, Weights};
use crate::settings::Settings;
use crate::support::kernels::exp_f32;

pub fn posterior<'m>(map: &'m RadioMap, _: &Settings) -> Option<EstimatorFactory<'m>> {
    each_trip(Posterior {
        median: GeometricMedian::for_one_scan(&map.grid),
        likelihood: ScanLikelihood::new(map)?,
        weights: map.tuning.posterior.weights,
    })
}

pub fn tracker<'m>(
    map: &'m RadioMap,
    settings: &Settings,
    looks_ahead: bool,
) -> Option<EstimatorFactory<'m>> {
    let filter = GridFilter::new(map, Arc::new(StateGraph::new(map)?), map.tuning.tracker);
    let likelihoods = Likelihoods {
        likelihood: ScanLikelihood::new(map)?,
        gnss: GnssLikelihood::new(map, &settings.gnss),
    };
    each_trip(Tracker { likelihoods, filter, looks_ahead })
}

#[derive(Clone)]
struct Posterior<'m> {
    median: GeometricMedian<'m>,
    likelihood: ScanLikelihood<'m>,
    weights: Weights,
}

impl Estimator for Posterior<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let evidence = self.likelihood.evaluate(query)?;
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
    let unmapped = query.unmapped as f64 / query.heard.len().max(1) as f64;
    Estimate { spread_m: estimate.spread_m * (1.0 + unmapped).sqrt(), ..estimate }
}

#[derive(Clone)]
struct Likelihoods<'m> {
    likelihood: ScanLikelihood<'m>,
    gnss: Option<GnssLikelihood<'m>>,
}

/// Which answer a query gets.
enum FixSource {
    Tracked,
    /// It was made off the map; this is what the satellites say, if anything.
    Elsewhere(Option<Estimate>),
}

impl Likelihoods<'_> {
    fn take(&mut self, query: &Query) -> (Observation<Evidence>, FixSource) {
        let evidence = self.likelihood.evaluate(query);
        let watched = self.gnss.as_mut().map(|gnss| gnss.update(query, evidence.as_ref()));
        let GnssUpdate { steps, is_off_the_map, own_fix } = watched.unwrap_or_default();
        let is_elsewhere = is_off_the_map || (query.is_mostly_unmapped() && steps.is_empty());
        let source = if is_elsewhere { FixSource::Elsewhere(own_fix) } else { FixSource::Tracked };
        (Observation { elapsed_s: query.elapsed_s, epochs: steps, evidence }, source)
    }
}

impl FixSource {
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
    likelihoods: Likelihoods<'m>,
    filter: GridFilter<'m>,
    looks_ahead: bool,
}

impl Estimator for Tracker<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (observation, source) = self.likelihoods.take(query);
        source.answer(self.filter.follow(&observation), query)
    }

    fn run(&mut self, queries: &[Query]) -> Vec<Option<Estimate>> {
        if !self.looks_ahead {
            return queries.iter().map(|query| self.step(query)).collect();
        }
        let mut sources = Vec::new();
        let estimates = self.filter.smooth(queries.iter().map(|query| {
            let (observation, source) = self.likelihoods.take(query);
            sources.push(source);
            observation
        }));
        let each = sources.into_iter().zip(estimates).zip(queries);
        each.map(|((source, estimate), query)| source.answer(estimate, query)).collect()
    }
}

#[cfg(test)]
mod tests;
