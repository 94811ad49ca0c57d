//! The Bayesian filter of Honkavirta et al., section IV-A, on the links between points.
//!
//! As printed it moves exactly one point a scan. Here each point is also its own neighbour, and
//! the filter takes as many steps as the elapsed time and the survey's speed call for. It obeys
//! one-ways, a point without scans borrows the nearest fingerprint within `particles.reach_m`, and
//! a belief that has lost the trip starts again from the scan alone.

use std::sync::Arc;

use super::particle_filter::{DivergenceDetector, MeasurementModel};
use super::single_scan::{posterior, summarise};
use crate::locate::Estimator;
use crate::locate::estimate::Estimate;
use crate::locate::query::Query;
use crate::locate::scores::Scores;
use crate::map::RadioMap;
use crate::roads::Grid;
use crate::settings::PointEstimate;
use crate::support::rows::Rows;
use crate::survey::PointId;

/// Points with less than this share of the best one's probability are forgotten.
const FORGET_BELOW: f64 = 1e-12;

#[derive(Clone)]
pub struct GraphFilter<'m, S> {
    grid: &'m Grid,
    /// Where one step from each point may end, itself included.
    neighbours: Arc<Rows<usize>>,
    sensor: S,
    estimate: PointEstimate,
    steps_per_s: f64,
    /// The fraction of a step that earlier scans left over.
    steps_due: f64,
    divergence: DivergenceDetector,
    /// Probabilities, up to a factor.
    belief: Scores,
    scratch: Scores,
}

impl<'m, S: MeasurementModel> GraphFilter<'m, S> {
    pub fn new(map: &'m RadioMap, sensor: S, estimate: PointEstimate) -> Self {
        let grid = &map.grid;
        let outgoing = grid.outgoing(|arc| !grid.is_wrong_way(arc));
        let around = |(point, arcs): (usize, &[_])| {
            arcs.iter().map(|&arc| grid.ends(arc).1.index()).chain([point]).collect::<Vec<_>>()
        };
        Self {
            grid,
            neighbours: Arc::new(outgoing.rows().enumerate().map(around).collect()),
            sensor,
            estimate,
            steps_per_s: map.motion.speed_mps / grid.usual_link_m(),
            steps_due: 0.0,
            divergence: DivergenceDetector::default(),
            belief: Scores::default(),
            scratch: Scores::default(),
        }
    }

    fn predict(&mut self, seconds: f64) {
        self.steps_due += seconds * self.steps_per_s;
        for _ in 0..self.steps_due as u32 {
            self.scratch.clear();
            for (point, probability) in self.belief.iter() {
                let ends = self.neighbours.row(point);
                ends.iter().for_each(|&end| self.scratch.add(end, probability / ends.len() as f64));
            }
            std::mem::swap(&mut self.belief, &mut self.scratch);
        }
        self.steps_due = self.steps_due.fract();
    }
}

impl<S: MeasurementModel> Estimator for GraphFilter<'_, S> {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        self.predict(query.elapsed_s);
        let best_match = self.sensor.observe(query);
        let ln_likelihood = |point: usize| match best_match {
            Some(_) => self.sensor.ln_likelihood(
                query,
                &self.grid.points[point],
                Some(PointId::new(point)),
            ),
            None => 0.0,
        };
        let scores = &mut self.scratch;
        scores.clear();
        self.belief.iter().for_each(|(point, _)| scores.add(point, ln_likelihood(point)));
        let best_held = scores.best().unwrap_or(f64::NEG_INFINITY);
        if best_match.is_some_and(|best_match| self.divergence.is_lost(best_held, &best_match)) {
            scores.clear();
            (0..self.grid.points.len()).for_each(|point| scores.add(point, ln_likelihood(point)));
        } else {
            self.belief.iter().for_each(|(point, probability)| scores.add(point, probability.ln()));
        }
        let best = scores.best()?;
        self.belief.clear();
        let probabilities = scores.iter().map(|(point, score)| (point, (score - best).exp()));
        probabilities
            .filter(|entry| entry.1 > FORGET_BELOW)
            .for_each(|(point, p)| self.belief.add(point, p));
        summarise(self.grid, scores, &posterior(self.grid, scores)?, self.estimate)
    }
}

#[cfg(test)]
mod tests {
    use crate::fit::tests::scan;
    use crate::locate::likelihoods::histogram::{Density, HistogramLikelihood};
    use crate::locate::tests::{assert_close, ln_likelihoods, run, three_points};

    /// The printed matrix has no self-loops, and would take one step where this trip needs two.
    #[test]
    fn the_filter_agrees_with_summing_over_every_path() {
        let mut map = three_points(&[]);
        map.motion.speed_mps = 10.0;
        let mut scans = [scan(&[(0, -68.0)]), scan(&[(0, -72.0)]), scan(&[(1, -58.0)])];
        scans.iter_mut().zip([0, 1000, 3000]).for_each(|(scan, ms)| scan.time_ms = Some(ms));
        let kernel = HistogramLikelihood::new(
            map.histograms.as_ref().unwrap(),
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
            (total, moment) = (total + weight, moment + weight * map.grid.points[c].x);
        }
        assert_close(
            &[run("graph-filter", &map, &scans)[2].unwrap().position.x],
            &[moment / total],
        );
    }
}
