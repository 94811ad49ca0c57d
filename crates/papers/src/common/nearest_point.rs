//! Evaluates a likelihood defined on grid points at any position: Algorithm 4 of the LPM paper
//! (Bshara et al., "Fingerprinting Localization in Wireless Networks").

use runtime::frame::Position;
use runtime::locate::{LocatorContext, Query};
use runtime::spatial::Nearest;
use runtime::survey::PointId;

use super::particle_filter::{BestMatch, MeasurementModel};
use super::single_scan::{SingleScanEstimator, summarise};

/// Returns the paper's d_threshold, which is also the spread of the initial particles.
pub fn reach_m(context: &LocatorContext) -> f64 {
    let site_scale_m =
        (context.model.surveyed_diagonal_m() / 10.0).max(context.model.grid.spacing_m);
    context.settings.particles.reach_m.unwrap_or(site_scale_m.min(100.0))
}

/// Assigns to a position the likelihood of the nearest point that has a fingerprint.
pub struct NearestPointModel {
    single: SingleScanEstimator,
    nearest: Nearest,
    /// The nearest point within reach that has a fingerprint (possibly itself), indexed by point.
    nearest_of_point: Vec<Option<u32>>,
}

impl NearestPointModel {
    /// `fingerprinted` lists the points for which the likelihood has data, in any order.
    pub fn new(
        single: SingleScanEstimator,
        fingerprinted: impl Iterator<Item = PointId>,
        reach_m: f64,
    ) -> Self {
        let points = &single.grid.points;
        let mut has_data = vec![false; points.len()];
        fingerprinted.for_each(|point| has_data[point.index()] = true);
        let nearest = Nearest::new(points, |point| has_data[point], reach_m, single.grid.spacing_m);
        let substitute = |(point, at)| match has_data[point] {
            true => Some(point as u32),
            false => nearest.index.nearest_within(at, reach_m).map(|nearest| nearest as u32),
        };
        let nearest_of_point = points.iter().enumerate().map(substitute).collect();
        Self { single, nearest, nearest_of_point }
    }
}

impl MeasurementModel for NearestPointModel {
    fn best_match(&self, query: &Query) -> Option<BestMatch> {
        let (single, scored) = (&self.single, self.single.score(query));
        let best =
            summarise(&single.grid, &scored.scores, scored.posterior.as_ref()?, single.estimate)?;
        Some(BestMatch { position: best.position, ln_likelihood: scored.scores.best()? })
    }

    fn ln_likelihoods(&self, query: &Query, places: &[(Position, Option<PointId>)]) -> Vec<f64> {
        let scores = &self.single.score(query).scores;
        let precomputed = |&(_, point): &(Position, Option<PointId>)| {
            Some(self.nearest_of_point[point?.index()].map(|nearest| nearest as usize))
        };
        let all_precomputed: Option<Vec<_>> = places.iter().map(precomputed).collect();
        let nearest = all_precomputed
            .unwrap_or_else(|| self.nearest.find_each(places.iter().map(|(at, _)| at)));
        let ln_likelihood = |point: usize| {
            scores.get(point).unwrap_or_else(|| self.single.likelihood.at(query, scores, point))
        };
        nearest.into_iter().map(|point| point.map_or(scores.elsewhere, ln_likelihood)).collect()
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{engine, scan, three_points};

    use super::*;
    use crate::lpm::soft_lpm;
    use crate::tests::ln_likelihoods;

    /// Equation (41) is printed with arg max, which would pick the farthest point.
    #[test]
    fn a_position_takes_the_likelihood_of_the_nearest_point_in_reach_or_else_the_default() {
        let map = three_points(&[]);
        let single = soft_lpm(&engine(&map).context).unwrap();
        let query = Query::new(scan(&[(0, -61.0), (1, -70.0)]));
        let at_points = ln_likelihoods(&*single.likelihood, &map, query.scan.clone());
        let elsewhere = single.score(&query).scores.elsewhere;
        let places = [(3.0, 1.0), (12.0, 0.0), (27.0, 0.0), (0.0, 9.0)];
        let actual = NearestPointModel::new(single, (0..3).map(PointId), 8.0)
            .ln_likelihoods(&query, &places.map(|(x, y)| (Position::flat(x, y), None)));
        assert_eq!(actual[..3], at_points);
        assert!(actual[3] == elsewhere && elsewhere < actual[0]);
    }
}
