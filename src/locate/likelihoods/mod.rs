//! How well each point explains a scan. Only points that share an emitter with it are visited.

pub mod bayes_net;
pub mod gp;
pub mod histogram;
pub mod histogram_compare;
pub mod histogram_index;
pub mod lpm;

use super::query::Query;
use super::scores::Scores;

pub trait Likelihood: Send + Sync {
    /// The log likelihood of each candidate point.
    fn score(&self, query: &Query) -> Scores;

    /// What a point that is no candidate adds to `Scores::elsewhere`.
    fn silence(&self, _query: &Query, _point: usize) -> f64 {
        0.0
    }

    /// The log likelihood of any point, given the scores of the candidates.
    fn at(&self, query: &Query, scores: &Scores, point: usize) -> f64 {
        scores.get(point).unwrap_or_else(|| scores.elsewhere + self.silence(query, point))
    }
}
