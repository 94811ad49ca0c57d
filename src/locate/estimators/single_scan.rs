//! A fix from one scan: the best point, or the posterior mean under a uniform prior.

use std::sync::Arc;

use crate::locate::Estimator;
use crate::locate::estimate::{Estimate, PositionMoments};
use crate::locate::likelihoods::Likelihood;
use crate::locate::query::Query;
use crate::locate::scores::Scores;
use crate::roads::Grid;
use crate::settings::PointEstimate;

/// A point this many nats below the best adds nothing that shows in a fix.
const NEGLIGIBLE: f64 = 25.0;
/// Scores this close are a tie.
const TIE: f64 = 1e-9;

#[derive(Clone)]
pub struct SingleScanEstimator<'m> {
    pub grid: &'m Grid,
    pub likelihood: Arc<dyn Likelihood + 'm>,
    pub estimate: PointEstimate,
    /// Those of the last scan.
    pub scores: Scores,
}

impl<'m> SingleScanEstimator<'m> {
    pub fn new(grid: &'m Grid, likelihood: impl Likelihood + 'm, estimate: PointEstimate) -> Self {
        Self { grid, likelihood: Arc::new(likelihood), estimate, scores: Scores::default() }
    }

    /// Scores the scan, and gives the posterior's moments if any point can explain it.
    pub fn posterior(&mut self, query: &Query) -> Option<PositionMoments> {
        self.scores.clear();
        self.likelihood.score(query, &mut self.scores);
        posterior(self.grid, &self.scores)
    }
}

impl Estimator for SingleScanEstimator<'_> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let posterior = self.posterior(query)?;
        summarise(self.grid, &self.scores, &posterior, self.estimate)
    }
}

/// The moments of the points, weighted by the exponentials of their scores.
pub fn posterior(grid: &Grid, scores: &Scores) -> Option<PositionMoments> {
    let best = scores.best()?;
    let counted = scores.iter().filter(|entry| entry.1 > best - NEGLIGIBLE);
    Some(counted.map(|(point, score)| (grid.points[point], (score - best).exp())).collect())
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
