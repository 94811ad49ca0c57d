//! Algorithm 1 of Bshara et al., "Robust Tracking in Cellular Networks Using HMM Filters and
//! Cell-ID Measurements". It uses emitter identities only. A Spot is an area that is one HMM state.
//!
//! The paper takes one step per scan, with scans two to three seconds apart. Here a longer interval
//! takes more steps, and a shorter one still takes one. The initial belief is uniform, not the
//! Cell-ID estimate. In a partial scan, undetected emitters are omitted from both likelihoods.

use std::sync::Arc;

use runtime::locate::{
    Estimate, Estimator, EstimatorFactory, LocatorContext, PositionMoments, Query, each_trip,
};
use runtime::map::Spots;
use runtime::settings::{PointEstimate, SpotLikelihood};

const STEP_S: f64 = 2.5;
/// Keeps (16) above zero for a scan that matches no Spot.
const MIN_PROBABILITY: f64 = 0.01;
/// Keeps (17) finite for an exact match.
const MIN_DISTANCE: f64 = 0.01;

pub fn make(context: &LocatorContext) -> Option<EstimatorFactory> {
    let (spots, likelihood) =
        (context.model.layers.spots.clone()?, context.settings.spots.likelihood);
    let mut empty_scan_costs = vec![0.0; spots.spots.len()];
    for share in spots.detections.items() {
        empty_scan_costs[share.spot as usize] += cost(likelihood, share.probability, false);
    }
    let estimate = context.settings.locate.estimate.unwrap_or(PointEstimate::Map);
    each_trip(SpotHmm {
        spots,
        likelihood,
        estimate,
        empty_scan_costs: empty_scan_costs.into(),
        belief: Vec::new(),
    })
}

/// Returns one emitter's term of the squared distance in (17), or the negative logarithm of (15).
fn cost(likelihood: SpotLikelihood, detection: f64, is_heard: bool) -> f64 {
    let miss = if is_heard { 1.0 - detection } else { detection };
    match likelihood {
        SpotLikelihood::Distance => miss * miss,
        SpotLikelihood::Product => -(1.0 - miss).max(MIN_PROBABILITY).ln(),
    }
}

#[derive(Clone)]
struct SpotHmm {
    spots: Arc<Spots>,
    likelihood: SpotLikelihood,
    estimate: PointEstimate,
    /// Each Spot's cost for a complete scan that detected nothing.
    empty_scan_costs: Arc<[f64]>,
    /// The probability of each Spot. It is empty until the first scan with a known emitter.
    belief: Vec<f64>,
}

impl SpotHmm {
    /// Applies equation (7). A row's floor probability goes to every Spot, and its listed entries
    /// add their excess over the floor.
    fn predict(&mut self) {
        let rows = || self.belief.iter().zip(&self.spots.spots).zip(self.spots.transitions.rows());
        let floor: f64 = rows().map(|((belief, spot), _)| belief * spot.floor_probability).sum();
        let mut next = vec![floor; self.belief.len()];
        for ((belief, spot), row) in rows() {
            for share in row {
                next[share.spot as usize] += belief * (share.probability - spot.floor_probability);
            }
        }
        self.belief = next;
    }

    /// Applies equation (8).
    fn correct(&mut self, query: &Query) {
        let term = |detection, is_heard| cost(self.likelihood, detection, is_heard);
        let if_complete = |cost: f64| if query.scan.complete { cost } else { 0.0 };
        let never_heard = query.heard.len() as f64 * term(0.0, true);
        let mut costs: Vec<f64> =
            self.empty_scan_costs.iter().map(|&total| if_complete(total) + never_heard).collect();
        for share in query.heard.iter().flat_map(|r| self.spots.detections.row(r.emitter.index())) {
            costs[share.spot as usize] += term(share.probability, true)
                - term(0.0, true)
                - if_complete(term(share.probability, false));
        }
        let min_cost = costs.iter().copied().fold(f64::MAX, f64::min);
        self.belief.resize(costs.len(), 1.0);
        for (belief, cost) in self.belief.iter_mut().zip(costs) {
            *belief *= match self.likelihood {
                SpotLikelihood::Distance => cost.max(0.0).sqrt().max(MIN_DISTANCE).recip(),
                SpotLikelihood::Product => (min_cost - cost).exp(),
            };
        }
        let total: f64 = self.belief.iter().sum();
        self.belief.iter_mut().for_each(|belief| *belief /= total);
    }
}

impl Estimator for SpotHmm {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        for _ in 0..(query.elapsed_s / STEP_S).round().max(1.0) as u32 {
            self.predict();
        }
        if !query.heard.is_empty() {
            self.correct(query);
        }
        let weighted =
            || self.spots.spots.iter().map(|spot| spot.centre).zip(self.belief.iter().copied());
        let moments: PositionMoments = weighted().collect();
        let fix = moments.estimate_at(match self.estimate {
            PointEstimate::Mean => moments.mean()?,
            PointEstimate::Map => weighted().max_by(|a, b| a.1.total_cmp(&b.1))?.0,
        })?;
        // Add the RMS distance from a square's centre to a uniformly distributed position in it.
        Some(Estimate { spread_m: fix.spread_m.hypot(self.spots.size_m / 6f64.sqrt()), ..fix })
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, map_of, run, scan, settings, survey_of};

    /// The first scan matches a column of H exactly, where the printed (17) divides by zero. The
    /// last matches no Spot, where the printed (16) is zero everywhere.
    #[test]
    fn both_likelihoods_agree_with_summing_over_every_path() {
        let hearing =
            |emitters: &[u32]| scan(&emitters.iter().map(|&e| (e, -70.0)).collect::<Vec<_>>());
        let visits: [(f64, &[u32]); 4] =
            [(5.0, &[0]), (15.0, &[0, 1]), (15.0, &[1]), (25.0, &[1, 2])];
        let h = [[1.0, 0.0, 0.0], [0.5, 1.0, 0.0], [0.0, 1.0, 1.0]];
        let step = [[0.9, 0.099, 0.001], [0.05, 0.9, 0.05], [0.001, 0.099, 0.9]];
        let trip: [&[u32]; 3] = [&[0], &[1], &[0, 2]];
        for name in ["distance", "product"] {
            let likelihood = |heard: &[u32], spot: usize| {
                let misses =
                    (0..3).map(|e| (f64::from(heard.contains(&e)) - h[spot][e as usize]).abs());
                match name {
                    "distance" => {
                        1.0 / misses.map(|miss: f64| miss * miss).sum::<f64>().sqrt().max(0.01)
                    }
                    _ => misses.map(|miss| (1.0 - miss).max(0.01)).product(),
                }
            };
            let (mut total, mut moment) = (0.0, 0.0);
            for path in (0..27).map(|path: usize| [1, 3, 9].map(|unit| path / unit % 3)) {
                let evidence: f64 = (0..3).map(|k| likelihood(trip[k], path[k])).product();
                let weight = step[path[0]][path[1]] * step[path[1]][path[2]] * evidence;
                (total, moment) = (total + weight, moment + weight * (5.0 + 10.0 * path[2] as f64));
            }
            let pairs =
                [("spots.size_m", "10"), ("spots.likelihood", name), ("locate.estimate", "mean")];
            let map = map_of(
                survey_of(visits.map(|(x, e)| ([x, 5.0], hearing(e)))),
                None,
                &settings(&pairs),
            );
            let fix = run("spot-hmm", &map, &trip.map(hearing))[2].unwrap();
            assert_close(&[fix.position.x], &[moment / total]);
        }
    }
}
