//! Fits the bandwidths and weights of `posterior`, by the mean error of its held-out fixes.

use nalgebra::{Matrix3, SVector, Vector3};
use rayon::prelude::*;

use super::Fold;
use crate::fit;
use crate::frame::Position;
use crate::locate::grid_bayes::{GeometricMedian, ScanLikelihood};
use crate::locate::{EmitterMapping, queries};
use crate::map::{PosteriorTuning, TERMS, Weights};
use crate::support::minimise::{Slope, minimise};

const BANDWIDTH_SCALES: [f64; 2] = [0.6, 1.6];
/// The bandwidths leave their default only for a mean error that is smaller by this share.
const WORTHWHILE_GAIN: f64 = 0.015;
const SCANS: usize = 1_600;
/// Of a scan's candidates, the best so many are kept, and as many stand in for the rest.
const CANDIDATES: usize = 150;
const ITERATIONS: usize = 10;

type Terms = SVector<f64, TERMS>;

/// One held-out scan.
struct TuningScan {
    /// Each candidate's offset from the truth, its terms, and how many candidates it stands for.
    candidates: Vec<(Vector3<f64>, Terms, f64)>,
    softness_m2: f64,
}

/// `caution` holds the weights near their defaults. It leaves the folds with the chosen bandwidths.
pub fn tune(folds: &mut [Fold], caution: f64) -> PosteriorTuning {
    let usual = PosteriorTuning::default();
    let start: Vec<f64> = usual.weights.iter().map(|weight| f64::from(*weight).ln()).collect();
    let mut best = (usual.bandwidth_scale, cases(folds, &usual.weights));
    if best.1.len() < super::radii::FEWEST_FIXES {
        return usual;
    }
    let mut least = ln_mean_error(&best.1, &start).0 - WORTHWHILE_GAIN;
    for scale in BANDWIDTH_SCALES {
        folds.iter_mut().for_each(|fold| fit::refit_field(&mut fold.map, scale));
        let tried = cases(folds, &usual.weights);
        let cost = ln_mean_error(&tried, &start).0;
        if cost < least {
            (best, least) = ((scale, tried), cost);
        }
    }
    let (bandwidth_scale, cases) = best;
    // The last scale that was tried is still in place.
    if Some(&bandwidth_scale) != BANDWIDTH_SCALES.last() {
        folds.iter_mut().for_each(|fold| fit::refit_field(&mut fold.map, bandwidth_scale));
    }

    let evaluate = |ln_weights: &[f64]| {
        let (mut cost, mut gradient) = ln_mean_error(&cases, ln_weights);
        // How sharp the posterior should be shows in any folds, so a common change is cheaper.
        let changes: Vec<f64> =
            ln_weights.iter().zip(&start).map(|(now, usual)| now - usual).collect();
        let common = 0.7 * changes.iter().sum::<f64>() / TERMS as f64;
        for (slope, change) in gradient.iter_mut().zip(changes) {
            cost += caution * change * (change - common);
            *slope += 2.0 * caution * (change - common);
        }
        // Scaled so that the solver's first step is a sensible one.
        Some((10.0 * cost, gradient.into_iter().map(|slope| 10.0 * slope).collect()))
    };
    let found = minimise(start.clone(), 3e-3, 15, evaluate).unwrap_or(start.clone());
    PosteriorTuning {
        bandwidth_scale,
        weights: std::array::from_fn(|term| found[term].exp() as f32),
        is_fitted: true,
    }
}

fn cases(folds: &[Fold], weights: &Weights) -> Vec<TuningScan> {
    let stride =
        folds.iter().map(|fold| fold.test.scan_count()).sum::<usize>().div_ceil(SCANS).max(1);
    let of_fold = |Fold { map, test }: &Fold| {
        let Some(likelihood) = ScanLikelihood::new(map) else { return Vec::new() };
        let softness_m2 = GeometricMedian::for_one_scan(&map.grid).softness_m2;
        let scans: Vec<_> = test.scans().step_by(stride).collect();
        let queries = queries(
            scans.iter().map(|at| &at.scan),
            &EmitterMapping::new(&test.emitters, map),
            &map.settings,
        );
        let case = |likelihood: &mut ScanLikelihood<'_>,
                    (at, query): (&&crate::survey::SurveyScan, _)| {
            let evidence = likelihood.evaluate(query)?;
            let scores = evidence.scores(weights);
            let mut order: Vec<usize> = (0..scores.len()).collect();
            order.sort_unstable_by(|&a, &b| scores[b].total_cmp(&scores[a]));
            let (best, rest) = order.split_at(CANDIDATES.min(order.len()));
            let stride = rest.len().div_ceil(CANDIDATES).max(1);
            let kept =
                best.iter().map(|i| (i, 1)).chain(rest.iter().step_by(stride).map(|i| (i, stride)));
            let offset = |to: &Position| {
                Vector3::new(to.x - at.position.x, to.y - at.position.y, to.z - at.position.z)
            };
            let candidate = |(&i, count): (&usize, usize)| {
                (
                    offset(&map.grid.points[evidence.points[i] as usize]),
                    SVector::from(evidence.terms_of(i)).cast(),
                    count as f64,
                )
            };
            Some(TuningScan { candidates: kept.map(candidate).collect(), softness_m2 })
        };
        scans
            .par_iter()
            .zip(&queries)
            .with_min_len(50)
            .map_with(likelihood, case)
            .flatten()
            .collect()
    };
    folds.par_iter().flat_map_iter(of_fold).collect()
}

/// The logarithm of the mean error, and its gradient by the logarithms of the weights.
fn ln_mean_error(cases: &[TuningScan], ln_weights: &[f64]) -> Slope {
    let weights = Terms::from_fn(|term, _| ln_weights[term].exp());
    let each: Vec<(f64, Terms)> =
        cases.par_iter().map(|case| case.error(&weights, ITERATIONS)).collect();
    let (error, gradient) =
        each.into_iter().fold((0.0, Terms::zeros()), |sum, one| (sum.0 + one.0, sum.1 + one.1));
    (error.ln(), (gradient.component_mul(&weights) / error).iter().copied().collect())
}

impl TuningScan {
    /// The error of the geometric median, and its gradient by the weights. The median is where the
    /// candidates' pulls balance, so its derivative follows from that of the balance.
    fn error(&self, weights: &Terms, iterations: usize) -> (f64, Terms) {
        let scores: Vec<f64> =
            self.candidates.iter().map(|candidate| candidate.1.dot(weights)).collect();
        let best = scores.iter().copied().fold(f64::MIN, f64::max);
        let weighted = self.candidates.iter().zip(scores).filter(|(_, score)| *score > best - 14.0);
        let weighted: Vec<_> = weighted
            .map(|((at, terms, count), score)| (at, terms, count * (score - best).exp()))
            .collect();
        let balance = |pull: &dyn Fn(&Vector3<f64>, f64) -> f64| {
            let (sum, total) =
                weighted.iter().fold((Vector3::zeros(), 0.0), |(sum, total), &(at, _, p)| {
                    let pull = pull(at, p);
                    (sum + at * pull, total + pull)
                });
            sum / total
        };
        let mut fix = balance(&|_, probability| probability);
        for _ in 0..iterations {
            fix = balance(&|at, probability| {
                probability / ((at - fix).norm_squared() + self.softness_m2).sqrt()
            });
        }
        let (mut stiffness, mut shifts) =
            (Matrix3::zeros(), nalgebra::SMatrix::<f64, 3, TERMS>::zeros());
        for &(at, terms, probability) in &weighted {
            let (away, squared) = (at - fix, (at - fix).norm_squared() + self.softness_m2);
            let pull = probability / squared.sqrt();
            stiffness += pull * (Matrix3::identity() - away * away.transpose() / squared);
            shifts += pull * away * (terms - weighted[0].1).transpose();
        }
        let error = (fix.norm_squared() + 0.01 * self.softness_m2).sqrt();
        // Between two far modes the balance is slack, and a few such scans would swamp the rest.
        let slack = stiffness + Matrix3::identity() * stiffness.trace() * (0.5 / iterations as f64);
        (
            error,
            slack
                .try_inverse()
                .map_or(Terms::zeros(), |inverse| (inverse * shifts).transpose() * fix / error),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::{gaussian, seeded};

    #[test]
    fn the_gradient_of_the_error_agrees_with_finite_differences() {
        let mut random = seeded(1);
        let mut candidate = |_| {
            let at = Vector3::from_fn(|_, _| 5.0 + 20.0 * gaussian(&mut random));
            (at, Terms::from_fn(|_, _| gaussian(&mut random)), 1.0)
        };
        let case =
            TuningScan { candidates: (0..40).map(&mut candidate).collect(), softness_m2: 25.0 };
        let weights = Terms::repeat(0.4);
        let (_, gradient) = case.error(&weights, 20_000);
        for term in 0..TERMS {
            let at = |step: f64| case.error(&(weights + Terms::ith(term, step)), 200).0;
            assert!(
                (gradient[term] - (at(1e-5) - at(-1e-5)) / 2e-5).abs() < 1e-3 * gradient.norm()
            );
        }
    }
}
