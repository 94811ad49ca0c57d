//! The likelihood of a scan at each grid point. Only the candidates, which are the points that
//! share an emitter with the scan, are visited.

use runtime::locate::Query;

use crate::common::scores::Scores;

pub trait Likelihood: Send + Sync {
    /// Returns the log likelihood of each candidate point.
    fn score(&self, query: &Query) -> Scores;

    /// Returns the term for undetected emitters that a non-candidate adds to `Scores::elsewhere`.
    fn non_detection_term(&self, _query: &Query, _point: usize) -> f64 {
        0.0
    }

    /// Returns the log likelihood of any point, given the scores of the candidates.
    fn at(&self, query: &Query, scores: &Scores, point: usize) -> f64 {
        scores
            .get(point)
            .unwrap_or_else(|| scores.elsewhere + self.non_detection_term(query, point))
    }
}
