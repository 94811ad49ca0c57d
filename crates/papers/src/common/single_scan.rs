//! Estimates a fix from one scan: the most likely point, or the posterior mean under a uniform
//! prior.

use std::sync::Arc;

use runtime::locate::{Estimate, Estimator, LocatorContext, PositionMoments, Query};
use runtime::math::kernels::{exp, vectorised};
use runtime::settings::PointEstimate;
use runtime::walkable::Grid;

use crate::common::likelihood::Likelihood;
use crate::common::scores::Scores;

/// Points this far below the best log likelihood have a negligible effect and are skipped.
const CUTOFF_NATS: f64 = 25.0;
/// Scores that differ by no more than this are tied.
const TIE_TOLERANCE: f64 = 1e-9;

#[derive(Clone)]
pub struct SingleScanEstimator {
    pub grid: Arc<Grid>,
    pub likelihood: Arc<dyn Likelihood>,
    /// The likelihood's name: the cache key under which locators share its tables and scores.
    name: &'static str,
    pub estimate: PointEstimate,
}

pub struct ScoredScan {
    pub scores: Scores,
    /// The posterior's moments, or `None` if the likelihood is zero at every point.
    pub posterior: Option<PositionMoments>,
}

impl SingleScanEstimator {
    /// Creates an estimator that returns the most likely point.
    pub fn new(
        context: &LocatorContext,
        name: &'static str,
        likelihood: Arc<dyn Likelihood>,
    ) -> Self {
        Self { grid: context.model.grid.clone(), likelihood, name, estimate: PointEstimate::Map }
    }

    /// Like `new`, but builds the likelihood only once per engine. Returns `None` if that fails.
    pub fn shared<L: Likelihood + 'static>(
        context: &LocatorContext,
        name: &'static str,
        likelihood: impl FnOnce() -> Option<L>,
    ) -> Option<Self> {
        Some(Self::new(context, name, context.tables.try_get(name, likelihood)?))
    }

    /// Sets the point estimate to `locate.estimate`, or to `paper_default` if that is unset.
    pub fn with_default_estimate(
        self,
        context: &LocatorContext,
        paper_default: PointEstimate,
    ) -> Self {
        Self { estimate: context.settings.locate.estimate.unwrap_or(paper_default), ..self }
    }

    pub fn score(&self, query: &Query) -> Arc<ScoredScan> {
        query.memo.get(self.name, || {
            let scores = self.likelihood.score(query);
            ScoredScan { posterior: posterior(&self.grid, &scores), scores }
        })
    }
}

impl Estimator for SingleScanEstimator {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let ScoredScan { scores, posterior } = &*self.score(query);
        summarise(&self.grid, scores, posterior.as_ref()?, self.estimate)
    }
}

/// Returns the moments of the points' positions, each weighted by the exponential of its score.
pub fn posterior(grid: &Grid, scores: &Scores) -> Option<PositionMoments> {
    let best = scores.best()?;
    let mut weights: Vec<_> =
        scores.iter().filter(|&(_, score)| score > best - CUTOFF_NATS).collect();
    vectorised!(for (_, score) in &mut weights {
        *score = exp(*score - best);
    });
    Some(weights.into_iter().map(|(point, weight)| (grid.points[point], weight)).collect())
}

/// Returns the posterior mean or the most likely point. Tied points are averaged.
pub fn summarise(
    grid: &Grid,
    scores: &Scores,
    posterior: &PositionMoments,
    method: PointEstimate,
) -> Option<Estimate> {
    if method == PointEstimate::Mean {
        return posterior.estimate();
    }
    let best = scores.best()?;
    let tied = scores.iter().filter(|entry| entry.1 >= best - TIE_TOLERANCE);
    posterior.estimate_at(
        tied.map(|(point, _)| (grid.points[point], 1.0)).collect::<PositionMoments>().mean()?,
    )
}
