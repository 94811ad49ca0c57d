//! The marginal likelihood (1) of the Vienna paper on consecutive fingerprints.
//!
//! The paper does not specify its network's structure. Here the emitter at each rank depends on the
//! one at the previous rank. Each conditional table has a Dirichlet prior with the weight of one
//! scan, divided among the emitters by how often they are detected at the point at any rank.
//! Integrating it out leaves (count + prior share) / (total + 1). Only the first seven ranks count.

use std::sync::Arc;

use runtime::locate::Query;
use runtime::map::{MAX_RANKS, Model, RankCount, Ranks};
use runtime::survey::EmitterId;

use crate::common::likelihood::Likelihood;
use crate::common::scores::Scores;

pub struct BayesNet {
    ranks: Arc<Ranks>,
    scans_at: Arc<[u32]>,
    /// The sum of all rank counts, indexed by point.
    readings_at: Vec<u32>,
    /// An emitter's prior share in the absence of data.
    uniform_share: f64,
}

impl BayesNet {
    pub fn new(model: &Model) -> Option<Self> {
        let (ranks, mut readings_at) =
            (model.layers.ranks.clone()?, vec![0u32; model.grid.points.len()]);
        for entry in ranks.counts.items() {
            let total = &mut readings_at[entry.point.index()];
            *total = total.saturating_add(entry.count);
        }
        let emitters = ranks.counts.rows().filter(|row| !row.is_empty()).count();
        Some(Self {
            ranks,
            scans_at: model.scans_at.clone(),
            readings_at,
            uniform_share: 1.0 / emitters.max(1) as f64,
        })
    }
}

impl Likelihood for BayesNet {
    fn score(&self, query: &Query) -> Scores {
        let mut scores = Scores::default();
        let order: Vec<EmitterId> =
            query.scan.ranked().iter().take(MAX_RANKS).map(|r| r.emitter).collect();
        let mut rows: Vec<&[RankCount]> =
            order.iter().map(|e| self.ranks.counts.row(e.index())).collect();
        let serving_row = rows.first().copied().unwrap_or_default();
        for point in serving_row.chunk_by(|a, b| a.point == b.point).map(|counts| counts[0].point) {
            let (mut likelihood, mut total) = (1.0, f64::from(self.scans_at[point.index()]));
            for (rank, row) in rows.iter_mut().enumerate() {
                *row = &row[row.iter().take_while(|entry| entry.point < point).count()..];
                let previous = rank.checked_sub(1).map(|before| order[before]);
                let (mut at_any_rank, mut at_rank, mut after_previous) = (0.0, 0.0, 0.0);
                for entry in row.iter().take_while(|entry| entry.point == point) {
                    let (count, is_at_rank) =
                        (f64::from(entry.count), usize::from(entry.rank) == rank);
                    at_any_rank += count;
                    at_rank += if is_at_rank { count } else { 0.0 };
                    after_previous +=
                        if is_at_rank && entry.previous == previous { count } else { 0.0 };
                }
                let share = (at_any_rank + self.uniform_share)
                    / (f64::from(self.readings_at[point.index()]) + 1.0);
                likelihood *= (after_previous + share) / (total + 1.0);
                total = at_rank;
            }
            scores.add(point.index(), likelihood.ln());
        }
        scores.elsewhere = f64::NEG_INFINITY;
        scores
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, map_of, scan, settings, survey_of};

    use super::*;
    use crate::tests::ln_likelihoods;

    #[test]
    fn the_marginal_likelihood_matches_a_worked_example_and_requires_the_serving_cell() {
        let survey = survey_of([
            ([0.0, 0.0], scan(&[(0, -70.0), (1, -60.0)])),
            ([0.0, 0.0], scan(&[(0, -70.0), (2, -80.0)])),
            ([0.0, 0.0], scan(&[(1, -60.0), (0, -70.0)])),
            ([9.0, 0.0], scan(&[(1, -60.0)])),
        ]);
        let map = map_of(survey, None, &settings(&[]));
        let actual = ln_likelihoods(
            &BayesNet::new(&map.model).unwrap(),
            &map,
            scan(&[(0, -90.0), (1, -50.0)]),
        );
        // There are three emitters and six readings: three of emitter 0 and two of emitter 1.
        let (share_0, share_1): (f64, f64) = ((3.0 + 1.0 / 3.0) / 7.0, (2.0 + 1.0 / 3.0) / 7.0);
        assert_close(&actual[..1], &[((2.0 + share_0) / 4.0 * (1.0 + share_1) / 3.0).ln()]);
        assert_eq!(actual[1], f64::NEG_INFINITY);
    }
}
