//! The error of `posterior` on one held-out scan, as a differentiable function of its weights.

use nalgebra::{Matrix3, SVector, Vector2, Vector3};
use runtime::frame::Position;
use runtime::locate::grid_bayes::{LogLikelihoodTerms, ONE_SCAN_SOFTNESS_LINKS, SingleScan};
use runtime::map::{TERMS, Weights};
use runtime::math::kernels::{dot, exp_f32, highest, vectorised};

/// A scan keeps this many of its best candidates, plus an even sample of as many of the rest.
const CANDIDATES: usize = 150;
/// A candidate whose score is this far below the best gets zero probability.
const NEGLIGIBLE_NATS: f32 = 30.0;
const ITERATIONS: usize = 10;

/// One number for each term of the log-likelihood.
pub type PerTerm = SVector<f64, TERMS>;

/// The candidate points of a held-out scan, stored as one column per attribute.
pub struct TuningScan {
    /// Each candidate's offset from the true position, along each axis.
    offsets_m: [Vec<f32>; 3],
    /// Each candidate's log-likelihood terms, minus those of the best candidate.
    terms: [Vec<f32>; TERMS],
    /// Number of original candidates that each kept candidate represents.
    counts: Vec<f32>,
    softness_m2: f32,
    /// The offset of the regression's estimate from the true position.
    pub regressed_m: Option<Vector2<f64>>,
    max_pull_m: f64,
    /// `None` unless the map has several floors and the scan's floor is one of them.
    pub floors: Option<TuningFloors>,
}

/// The floor data of a held-out scan. Floors are numbered from 0.
pub struct TuningFloors {
    pub truth: usize,
    pub votes: Vec<f32>,
    candidate_floors: Vec<u16>,
}

struct Median {
    /// The offset of the fix from the true position.
    fix_m: Vector3<f64>,
    error_m: f64,
    gradient: PerTerm,
}

impl TuningScan {
    /// Keeps a subset of the scan's candidates, ranked by their scores under `weights`.
    pub fn new(
        evidence: &LogLikelihoodTerms,
        weights: &Weights,
        points: &[Position],
        truth: &Position,
        locator: &SingleScan,
    ) -> Self {
        // Scores are never positive, so sorting by the bits of their magnitude puts the best first.
        let key =
            |(score, candidate): (f32, u64)| u64::from(score.abs().to_bits()) << 32 | candidate;
        let mut order: Vec<u64> = evidence.scores(weights).into_iter().zip(0..).map(key).collect();
        order.sort_unstable();
        let (best, rest) = order.split_at(CANDIDATES.min(order.len()));
        let stride = rest.len().div_ceil(CANDIDATES).max(1);
        let kept: Vec<usize> = best
            .iter()
            .chain(rest.iter().step_by(stride))
            .map(|&key| key as u32 as usize)
            .collect();
        let axes: [fn(&Position) -> f64; 3] = [|at| at.x, |at| at.y, |at| at.z];
        let offset_m = |axis: fn(&Position) -> f64, candidate: usize| {
            (axis(&points[evidence.points[candidate] as usize]) - axis(truth)) as f32
        };
        Self {
            offsets_m: axes
                .map(|axis| kept.iter().map(|&candidate| offset_m(axis, candidate)).collect()),
            terms: evidence.terms.each_ref().map(|column| {
                kept.iter().map(|&candidate| column[candidate] - column[kept[0]]).collect()
            }),
            counts: (0..kept.len())
                .map(|rank| if rank < best.len() { 1.0 } else { stride as f32 })
                .collect(),
            softness_m2: locator.median.softness_m2 as f32,
            regressed_m: evidence.regressed.map(|at| Vector2::new(at.x - truth.x, at.y - truth.y)),
            max_pull_m: locator.max_pull_m,
            floors: locator.floors.as_ref().and_then(|floors| {
                let floor_of =
                    |&candidate: &usize| floors.of_point[evidence.points[candidate] as usize];
                Some(TuningFloors {
                    truth: floors.number_of(truth.floor)?,
                    votes: evidence.floor_votes.clone(),
                    candidate_floors: kept.iter().map(floor_of).collect(),
                })
            }),
        }
    }

    /// Returns the typical length of the grid's links.
    pub fn link_m(&self) -> f64 {
        f64::from(self.softness_m2.sqrt()) / ONE_SCAN_SOFTNESS_LINKS
    }

    /// Returns each candidate's unnormalised posterior probability.
    #[inline(always)]
    fn probabilities(&self, weights: &PerTerm) -> Vec<f32> {
        let mut probabilities = vec![0.0; self.counts.len()];
        for (terms, &weight) in self.terms.iter().zip(weights) {
            for (score, term) in probabilities.iter_mut().zip(terms) {
                *score += weight as f32 * term;
            }
        }
        let best = highest(&probabilities, f32::MIN);
        for (score, count) in probabilities.iter_mut().zip(&self.counts) {
            *score =
                if *score > best - NEGLIGIBLE_NATS { count * exp_f32(*score - best) } else { 0.0 };
        }
        probabilities
    }

    /// Returns the unnormalised posterior of each floor. Empty without [`TuningScan::floors`].
    pub fn floor_beliefs(&self, weights: &PerTerm) -> Vec<f32> {
        let Some(floors) = &self.floors else { return Vec::new() };
        let mut beliefs = vec![0.0; floors.votes.len()];
        for (&floor, probability) in floors.candidate_floors.iter().zip(self.probabilities(weights))
        {
            beliefs[usize::from(floor)] += probability;
        }
        beliefs
    }

    /// Returns the errors after moving the fix by each of `shares` towards the regression estimate.
    pub fn pulled_errors_m<const N: usize>(&self, weights: &PerTerm, shares: [f64; N]) -> [f64; N] {
        let fix_m = vectorised!(self.median(weights, ITERATIONS)).fix_m;
        let away_m =
            self.regressed_m.map_or(Vector2::zeros(), |regressed_m| regressed_m - fix_m.xy());
        let pull_m = away_m.cap_magnitude(self.max_pull_m).push(0.0);
        shares.map(|share| (fix_m + share * pull_m).norm())
    }

    /// Returns the error of the geometric median after `iterations` Weiszfeld iterations, and its
    /// gradient with respect to the weights. At the median, the candidates' weighted directions
    /// (pulls) sum to zero. The gradient follows from that by the implicit function theorem.
    #[inline(always)]
    fn median(&self, weights: &PerTerm, iterations: usize) -> Median {
        let (ones, probabilities) = (vec![1.0; self.counts.len()], self.probabilities(weights));
        let (mut fix_m, mut pulls, mut squares_m2) =
            ([0.0; 3], probabilities.clone(), ones.clone());
        let [xs, ys, zs] = &self.offsets_m;
        for _ in 0..=iterations {
            let total = dot(&pulls, &ones);
            fix_m = [dot(&pulls, xs) / total, dot(&pulls, ys) / total, dot(&pulls, zs) / total];
            for (square, ((x, y), z)) in squares_m2.iter_mut().zip(xs.iter().zip(ys).zip(zs)) {
                *square = (x - fix_m[0]).powi(2)
                    + (y - fix_m[1]).powi(2)
                    + (z - fix_m[2]).powi(2)
                    + self.softness_m2;
            }
            for ((pull, probability), square) in
                pulls.iter_mut().zip(&probabilities).zip(&squares_m2)
            {
                *pull = probability / square.sqrt();
            }
        }

        // Compute the Jacobians of the sum of pulls with respect to the fix and to the weights.
        let mut fix_jacobian = Matrix3::identity() * f64::from(dot(&pulls, &ones));
        let mut weights_jacobian = nalgebra::SMatrix::<f64, 3, TERMS>::zeros();
        let away_m = [0, 1, 2]
            .map(|axis| self.offsets_m[axis].iter().map(|at| at - fix_m[axis]).collect::<Vec<_>>());
        let mut along = ones;
        for axis in 0..3 {
            for ((along, pull), away) in along.iter_mut().zip(&pulls).zip(&away_m[axis]) {
                *along = pull * away;
            }
            for (term, terms) in self.terms.iter().enumerate() {
                weights_jacobian[(axis, term)] = dot(&along, terms).into();
            }
            for (along, square) in along.iter_mut().zip(&squares_m2) {
                *along /= square;
            }
            for (other, away) in away_m.iter().enumerate() {
                fix_jacobian[(axis, other)] -= f64::from(dot(&along, away));
            }
        }
        // Regularise: between distant modes the matrix is nearly singular, and a few such scans
        // would dominate the gradient.
        fix_jacobian += Matrix3::identity() * fix_jacobian.trace() * (0.5 / iterations as f64);
        let fix_m: Vector3<f64> = Vector3::from(fix_m).cast();
        let error_m = (fix_m.norm_squared() + 0.01 * f64::from(self.softness_m2)).sqrt();
        let gradient = fix_jacobian
            .try_inverse()
            .map(|inverse| (inverse * weights_jacobian).transpose() * fix_m / error_m);
        Median { fix_m, error_m, gradient: gradient.unwrap_or_default() }
    }

    pub fn error_and_gradient(&self, weights: &PerTerm) -> (f64, PerTerm) {
        let Median { error_m, gradient, .. } = vectorised!(self.median(weights, ITERATIONS));
        (error_m, gradient)
    }
}

#[cfg(test)]
mod tests {
    use runtime::math::random::{gaussian, seeded};

    use super::*;

    #[test]
    fn the_gradient_of_the_error_agrees_with_finite_differences() {
        let mut random = seeded(1);
        let mut column = |mean: f64, deviation: f64| {
            (0..40).map(|_| (mean + deviation * gaussian(&mut random)) as f32).collect()
        };
        let scan = TuningScan {
            offsets_m: [(); 3].map(|()| column(5.0, 20.0)),
            terms: [(); TERMS].map(|()| column(0.0, 1.0)),
            counts: column(1.0, 0.0),
            softness_m2: 25.0,
            regressed_m: None,
            max_pull_m: 0.0,
            floors: None,
        };
        let weights = PerTerm::repeat(0.4);
        let gradient = scan.median(&weights, 20_000).gradient;
        for term in 0..TERMS {
            let at = |step: f64| scan.median(&(weights + PerTerm::ith(term, step)), 200).error_m;
            assert!(
                (gradient[term] - (at(3e-3) - at(-3e-3)) / 6e-3).abs() < 1e-3 * gradient.norm()
            );
        }
    }
}
