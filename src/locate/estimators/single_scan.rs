//! A fix from one scan: the best point, or the posterior mean under a uniform prior.

use std::sync::Arc;

use crate::locate::context::LocatorContext;
use crate::locate::estimate::{Estimate, PositionMoments};
use crate::locate::estimator::Estimator;
use crate::locate::likelihoods::Likelihood;
use crate::locate::query::Query;
use crate::locate::scores::Scores;
use crate::roads::Grid;
use crate::settings::PointEstimate;
use crate::support::kernels::{exp, vectorised};

/// A point this many nats below the best adds nothing that shows in a fix.
const NEGLIGIBLE: f64 = 25.0;
/// Scores this close are a tie.
const TIE: f64 = 1e-9;

#[derive(Clone)]
pub struct SingleScanEstimator {
    pub grid: Arc<Grid>,
    pub likelihood: Arc<dyn Likelihood>,
    /// The likelihood's, under which the locators that use it share its tables and scores.
    name: &'static str,
    pub estimate: PointEstimate,
}

pub struct ScoredScan {
    pub scores: Scores,
    /// `None` if no point can explain the scan.
    pub posterior: Option<PositionMoments>,
}

impl SingleScanEstimator {
    /// It gives the best point.
    pub fn new(
        context: &LocatorContext,
        name: &'static str,
        likelihood: Arc<dyn Likelihood>,
    ) -> Self {
        Self { grid: context.model.grid.clone(), likelihood, name, estimate: PointEstimate::Map }
    }

    /// With a likelihood that is made once for the engine. `None` if it cannot be made.
    pub fn shared<L: Likelihood + 'static>(
        context: &LocatorContext,
        name: &'static str,
        likelihood: impl FnOnce() -> Option<L>,
    ) -> Option<Self> {
        Some(Self::new(context, name, context.tables.try_get(name, likelihood)?))
    }

    /// With the estimate that the settings choose, or else that of the locator's paper.
    pub fn estimating(self, context: &LocatorContext, papers_choice: PointEstimate) -> Self {
        Self { estimate: context.settings.locate.estimate.unwrap_or(papers_choice), ..self }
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

/// The moments of the points, weighted by the exponentials of their scores.
pub fn posterior(grid: &Grid, scores: &Scores) -> Option<PositionMoments> {
    let best = scores.best()?;
    let mut counted: Vec<_> =
        scores.iter().filter(|&(_, score)| score > best - NEGLIGIBLE).collect();
    vectorised!(for (_, score) in &mut counted {
        *score = exp(*score - best);
    });
    Some(counted.into_iter().map(|(point, weight)| (grid.points[point], weight)).collect())
}

/// The mean, or the best point; of several equally good ones, their mean.
pub fn summarise(
    grid: &Grid,
    scores: &Scores,
    posterior: &PositionMoments,
    how: PointEstimate,
) -> Option<Estimate> {
    if how == PointEstimate::Mean {
        return posterior.estimate();
    }
    let best = scores.best()?;
    let tied = scores.iter().filter(|entry| entry.1 >= best - TIE);
    posterior.estimate_at(
        tied.map(|(point, _)| (grid.points[point], 1.0)).collect::<PositionMoments>().mean()?,
    )
}
