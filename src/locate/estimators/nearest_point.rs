//! A likelihood over points, read at any place: Algorithm 4 of the LPM paper.

use std::sync::Arc;

use super::particle_filter::{BestMatch, MeasurementModel};
use super::single_scan::SingleScanEstimator;
use crate::frame::Position;
use crate::locate::Estimator;
use crate::locate::query::Query;
use crate::map::RadioMap;
use crate::settings::ParticleSettings;
use crate::spatial::Nearest;
use crate::survey::PointId;

/// The paper's d_threshold, which is also the spread of its first particles.
pub fn reach_m(map: &RadioMap, settings: &ParticleSettings) -> f64 {
    let to_suit_site = (map.surveyed_diagonal_m() / 10.0).max(map.grid.spacing_m);
    settings.reach_m.unwrap_or(to_suit_site.min(100.0))
}

/// Finds the nearest point that has a fingerprint.
struct NearestFingerprints<'m> {
    nearest: Nearest<'m>,
    of_point: Vec<Option<u32>>,
}

#[derive(Clone)]
pub struct NearestPointModel<'m> {
    single: SingleScanEstimator<'m>,
    fingerprints: Arc<NearestFingerprints<'m>>,
}

impl<'m> NearestPointModel<'m> {
    /// `fingerprinted` names the points for which the likelihood has data, in any order.
    pub fn new(
        single: SingleScanEstimator<'m>,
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
        let of_point = points.iter().enumerate().map(substitute).collect();
        Self { single, fingerprints: Arc::new(NearestFingerprints { nearest, of_point }) }
    }
}

impl MeasurementModel for NearestPointModel<'_> {
    fn observe(&mut self, query: &Query) -> Option<BestMatch> {
        let position = self.single.step(query)?.position;
        Some(BestMatch { position, ln_likelihood: self.single.scores.best()? })
    }

    fn ln_likelihood(&self, query: &Query, at: &Position, point: Option<PointId>) -> f64 {
        let NearestFingerprints { nearest, of_point } = &*self.fingerprints;
        let substitute = match point {
            Some(point) => of_point[point.index()].map(|substitute| substitute as usize),
            None => nearest.to(at),
        };
        let SingleScanEstimator { likelihood, scores, .. } = &self.single;
        substitute.map_or(scores.elsewhere, |point| likelihood.at(query, scores, point))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fit::tests::scan;
    use crate::locate::likelihoods::lpm::SoftLpm;
    use crate::locate::tests::{ln_likelihoods, three_points};
    use crate::settings::PointEstimate;

    /// (41) is printed as arg max, which would pick the farthest point.
    #[test]
    fn a_place_takes_the_likelihood_of_the_nearest_point_or_of_no_fingerprint() {
        let map = three_points(&[]);
        let soft = || SoftLpm::new(&map, &map.settings.lpm).unwrap();
        let query = Query::new(scan(&[(0, -61.0), (1, -70.0)]));
        let of_points = ln_likelihoods(&soft(), &map, query.scan.clone());
        let single = SingleScanEstimator::new(&map.grid, soft(), PointEstimate::Map);
        let mut sensor = NearestPointModel::new(single, (0..3).map(PointId), 8.0);
        sensor.observe(&query).unwrap();
        let at = |x, y| sensor.ln_likelihood(&query, &Position::flat(x, y), None);
        assert_eq!([at(3.0, 1.0), at(12.0, 0.0), at(27.0, 0.0)], of_points[..]);
        assert_eq!(at(0.0, 9.0), sensor.single.scores.elsewhere);
        assert!(at(0.0, 9.0) < at(3.0, 1.0));
    }
}
