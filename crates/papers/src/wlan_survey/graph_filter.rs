//! The Bayesian filter of Honkavirta et al., section IV-A, on the links between points.
//!
//! The printed filter moves exactly one point per scan. Here each point is also a neighbour of
//! itself, and the number of steps follows from the elapsed time and the survey's speed. The filter
//! obeys one-way roads, uses the nearest fingerprint within `particles.reach_m` for a point without
//! scans, and restarts from the current scan alone when it diverges.

use std::sync::Arc;

use runtime::collections::rows::Rows;
use runtime::collections::slots::Slots;
use runtime::locate::{Estimate, Estimator, Query};
use runtime::map::Model;
use runtime::settings::PointEstimate;
use runtime::survey::PointId;
use runtime::walkable::Grid;

use crate::common::nearest_point::NearestPointModel;
use crate::common::particle_filter::{DivergenceDetector, MeasurementModel};
use crate::common::scores::Scores;
use crate::common::single_scan::{posterior, summarise};

/// A point is dropped from the belief if its probability is below this fraction of the highest.
const MIN_RELATIVE_PROBABILITY: f64 = 1e-12;

#[derive(Clone)]
pub struct GraphFilter {
    grid: Arc<Grid>,
    /// The points reachable in one step from each point, including the point itself.
    neighbours: Arc<Rows<usize>>,
    sensor: Arc<NearestPointModel>,
    estimate: PointEstimate,
    steps_per_s: f64,
    /// The fractional step carried over from earlier scans.
    steps_due: f64,
    divergence: DivergenceDetector,
    /// Points and their unnormalised probabilities.
    belief: Vec<(usize, f64)>,
}

impl GraphFilter {
    pub fn new(model: &Model, sensor: NearestPointModel, estimate: PointEstimate) -> Self {
        let grid = &model.grid;
        let outgoing = grid.outgoing(|arc| !grid.is_wrong_way(arc));
        let reachable = |(point, arcs): (usize, &[_])| {
            arcs.iter().map(|&arc| grid.ends(arc).1.index()).chain([point]).collect::<Vec<_>>()
        };
        Self {
            grid: grid.clone(),
            neighbours: Arc::new(outgoing.rows().enumerate().map(reachable).collect()),
            sensor: Arc::new(sensor),
            estimate,
            steps_per_s: model.motion.speed_mps / grid.typical_link_m(),
            steps_due: 0.0,
            divergence: DivergenceDetector::default(),
            belief: Vec::new(),
        }
    }

    fn predict(&mut self, seconds: f64) {
        self.steps_due += seconds * self.steps_per_s;
        for _ in 0..self.steps_due as u32 {
            let mut next = Slots::<f64>::default();
            for (point, probability) in self.belief.drain(..) {
                let ends = self.neighbours.row(point);
                ends.iter().for_each(|&end| *next.entry(end) += probability / ends.len() as f64);
            }
            self.belief.extend(next.iter().map(|(point, probability)| (point, *probability)));
        }
        self.steps_due = self.steps_due.fract();
    }

    /// Returns the log likelihood of each of `points`, or zeros if `is_informative` is false.
    fn score(
        &self,
        query: &Query,
        points: impl Iterator<Item = usize> + Clone,
        is_informative: bool,
    ) -> Scores {
        let place = |point: usize| (self.grid.points[point], Some(PointId::new(point)));
        let places: Vec<_> = points.clone().map(place).collect();
        match is_informative {
            true => points.zip(self.sensor.ln_likelihoods(query, &places)).collect(),
            false => points.map(|point| (point, 0.0)).collect(),
        }
    }
}

impl Estimator for GraphFilter {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        self.predict(query.elapsed_s);
        let best_match = self.sensor.best_match(query);
        let mut scores =
            self.score(query, self.belief.iter().map(|&(point, _)| point), best_match.is_some());
        let best_score = scores.best().unwrap_or(f64::NEG_INFINITY);
        if best_match.is_some_and(|best_match| self.divergence.is_lost(best_score, &best_match)) {
            scores = self.score(query, 0..self.grid.points.len(), true);
        } else {
            self.belief
                .iter()
                .for_each(|&(point, probability)| scores.add(point, probability.ln()));
        }
        let best = scores.best()?;
        let probabilities = scores.iter().map(|(point, score)| (point, (score - best).exp()));
        self.belief = probabilities
            .filter(|&(_, probability)| probability > MIN_RELATIVE_PROBABILITY)
            .collect();
        summarise(&self.grid, &scores, &posterior(&self.grid, &scores)?, self.estimate)
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, run, scan, three_points};

    use crate::tests::ln_likelihoods;
    use crate::wlan_survey::histogram::{Density, HistogramLikelihood};
    use crate::wlan_survey::histogram_index::HistogramIndex;

    /// The printed matrix has no self-loops, and would take one step where this trip needs two.
    #[test]
    fn the_filter_agrees_with_summing_over_every_path() {
        let mut map = three_points(&[]);
        map.model.motion.speed_mps = 10.0;
        let mut scans = [scan(&[(0, -68.0)]), scan(&[(0, -72.0)]), scan(&[(1, -58.0)])];
        scans.iter_mut().zip([0, 1000, 3000]).for_each(|(scan, ms)| scan.time_ms = Some(ms));
        let kernel = HistogramLikelihood::new(
            HistogramIndex::new(&map.model).unwrap().into(),
            Density::Kernel,
            &Default::default(),
        );
        let evidence = scans.clone().map(|scan| ln_likelihoods(&kernel, &map, scan));
        let step = [[0.5, 0.5, 0.0], [1.0 / 3.0; 3], [0.0, 0.5, 0.5]];
        let (mut total, mut moment) = (0.0, 0.0);
        for [a, b, between, c] in
            (0..81).map(|path: usize| [1, 3, 9, 27].map(|unit| path / unit % 3))
        {
            let prior = step[a][b] * step[b][between] * step[between][c];
            let weight = prior * (evidence[0][a] + evidence[1][b] + evidence[2][c]).exp();
            (total, moment) = (total + weight, moment + weight * map.model.grid.points[c].x);
        }
        assert_close(
            &[run("graph-filter", &map, &scans)[2].unwrap().position.x],
            &[moment / total],
        );
    }
}
