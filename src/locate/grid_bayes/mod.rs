//! `posterior`, `tracker` and `smoother`: Bayesian estimation over the grid's points, from one
//! scan, as a filter and as a smoother. `docs/own-locators.md` has the model.

mod evidence;
mod filter;
mod forecast_blocks;
mod gnss_likelihood;
mod median;

mod similarity;
mod state_graph;
mod transition;

use std::collections::VecDeque;
use std::sync::Arc;

pub use evidence::{LogLikelihoodTerms, ScanLikelihood};
pub use filter::{ForwardStep, GridFilter};
use gnss_likelihood::{GnssLikelihood, GnssUpdate};
pub use median::GeometricMedian;
use state_graph::StateGraph;

use super::context::LocatorContext;
use super::estimate::Estimate;
use super::estimator::{Estimator, EstimatorFactory, each_trip};
use super::query::Query;
use crate::map::Weights;
use crate::support::kernels::exp_f32;

/// The smoother answers this many steps at a time, looking at least so many further ahead.
const BLOCK_STEPS: usize = 400;
const LOOK_AHEAD_STEPS: usize = 200;

pub fn posterior(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(SingleScanGridEstimator {
        median: GeometricMedian::for_one_scan(&context.model.grid),
        likelihood: likelihood(context)?,
        weights: context.calibration.posterior.weights,
    })
}

pub fn tracker(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(Tracker::new(context)?)
}

pub fn smoother(context: &LocatorContext) -> Option<EstimatorFactory> {
    let (steps, estimates, sources) = Default::default();
    each_trip(Smoother { tracker: Tracker::new(context)?, steps, estimates, sources })
}

pub fn likelihood(context: &LocatorContext) -> Option<Arc<ScanLikelihood>> {
    context.tables.try_get("field", || ScanLikelihood::new(&context.model, context.point_index()))
}

pub fn filter(context: &LocatorContext) -> Option<GridFilter> {
    let graph = context.tables.try_get("field", || StateGraph::new(&context.model))?;
    Some(GridFilter::new(&context.model, graph, context.calibration.tracker))
}

fn shared_evidence(likelihood: &ScanLikelihood, query: &Query) -> Arc<Option<LogLikelihoodTerms>> {
    query.memo.get("field", || likelihood.evaluate(query))
}

/// The factor on a fix's spread. The more emitters the map lacks, the likelier the scan is from
/// elsewhere.
fn widening(query: &Query) -> f64 {
    (1.0 + query.unmapped as f64 / query.heard.len().max(1) as f64).sqrt()
}

#[derive(Clone)]
struct SingleScanGridEstimator {
    median: GeometricMedian,
    likelihood: Arc<ScanLikelihood>,
    weights: Weights,
}

impl Estimator for SingleScanGridEstimator {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let shared = shared_evidence(&self.likelihood, query);
        let evidence = Option::as_ref(&shared)?;
        let scores = evidence.points.iter().zip(evidence.scores(&self.weights));
        let estimate = self.median.of(scores.map(|(&point, score)| (point, exp_f32(score))));
        MapStatus::Grid { widening: widening(query) }.choose(estimate)
    }
}

/// Where a scan's fix comes from.
#[derive(Clone, Copy)]
enum MapStatus {
    Grid {
        widening: f64,
    },
    /// The scan was made off the map, and gets the satellites' own fix if there is one.
    OffMap(Option<Estimate>),
}

impl MapStatus {
    fn choose(self, on_grid: Option<Estimate>) -> Option<Estimate> {
        match self {
            Self::Grid { widening } => {
                on_grid.map(|found| Estimate { spread_m: found.spread_m * widening, ..found })
            }
            Self::OffMap(fix) => fix,
        }
    }
}

#[derive(Clone)]
struct Tracker {
    radio: Arc<ScanLikelihood>,
    gnss: Option<GnssLikelihood>,
    filter: GridFilter,
    belief: Arc<ForwardStep>,
}

impl Tracker {
    fn new(context: &LocatorContext) -> Option<Self> {
        Some(Self {
            radio: likelihood(context)?,
            gnss: GnssLikelihood::new(context),
            filter: filter(context)?,
            belief: Arc::default(),
        })
    }

    /// The steps of the query's epochs and then of its scan, which `tracker` and `smoother` share.
    fn advance(&mut self, query: &Query) -> (Arc<Vec<Arc<ForwardStep>>>, MapStatus) {
        let shared = shared_evidence(&self.radio, query);
        let evidence = Option::as_ref(&shared);
        let GnssUpdate { epochs, is_off_the_map, gnss_fix } =
            self.gnss.as_mut().map(|gnss| gnss.update(query, evidence)).unwrap_or_default();
        let steps = query.memo.get("forward", || {
            self.filter.forward(&self.belief, query.elapsed_s, &epochs, evidence)
        });
        self.belief = steps[steps.len() - 1].clone();
        let source = if is_off_the_map || (query.is_mostly_unmapped() && epochs.is_empty()) {
            MapStatus::OffMap(gnss_fix)
        } else {
            MapStatus::Grid {
                widening: if query.scan.epochs().is_empty() { widening(query) } else { 1.0 },
            }
        };
        (steps, source)
    }
}

impl Estimator for Tracker {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (_, source) = self.advance(query);
        source.choose(self.filter.estimate(&self.belief))
    }
}

#[derive(Clone)]
struct Smoother {
    tracker: Tracker,
    /// Those that the backward pass has yet to answer.
    steps: VecDeque<Arc<ForwardStep>>,
    /// By scan.
    estimates: Vec<Option<Estimate>>,
    sources: Vec<MapStatus>,
}

impl Smoother {
    fn answer_oldest(&mut self, count: usize) {
        self.estimates.extend(self.tracker.filter.smooth(self.steps.make_contiguous(), count));
        self.steps.drain(..count);
    }
}

impl Estimator for Smoother {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (steps, source) = self.tracker.advance(query);
        self.steps.extend(steps.iter().cloned());
        self.sources.push(source);
        if self.steps.len() >= BLOCK_STEPS + LOOK_AHEAD_STEPS {
            self.answer_oldest(BLOCK_STEPS);
        }
        None
    }

    fn smoothed(&mut self) -> Option<Vec<Option<Estimate>>> {
        self.answer_oldest(self.steps.len());
        Some(
            self.sources
                .iter()
                .zip(&self.estimates)
                .map(|(source, found)| source.choose(*found))
                .collect(),
        )
    }
}

#[cfg(test)]
mod tests;
