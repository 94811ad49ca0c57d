//! Gaussian process regression with a constant mean and the Matérn 3/2 kernel (2): the marginal
//! likelihood (10), its gradient, and the predictions (5) and (6).

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::{Mat, Par};
use nalgebra::{Matrix3, Vector3};
use runtime::frame::{FLOOR_EQUIVALENT_M, Position};
use runtime::map::Hyperparameters;
use runtime::math::kernels::{dot, exp, vectorised};
use runtime::math::stats::LN_SQRT_TAU;

use super::training::Training;
use crate::cholesky::cholesky_factor;

const SQRT_3: f64 = 1.732_050_807_568_877_2;

pub struct Regression<'a> {
    training: &'a Training,
    hyperparameters: Hyperparameters,
    /// The mean that maximises the likelihood, which has a closed form.
    pub mean_dbm: f64,
    /// The kernel's factor exp(-r) for each pair, in the layout of [`Training::distances_m()`].
    decays: Vec<f64>,
    /// The covariance's Cholesky factor, in the lower triangle.
    factor: Mat<f64>,
    /// The inverse covariance times the RSSI residuals from `mean_dbm`.
    weights: Vec<f64>,
}

/// Derivatives of the log marginal likelihood with respect to ln signal, ln length and ln noise.
pub struct Derivatives {
    pub gradient: Vector3<f64>,
    /// The average of the observed and the expected information (Gilmour, Thompson and Cullis,
    /// 1995). It approximates the negative Hessian, is never indefinite, and is cheap to compute.
    pub information: Matrix3<f64>,
}

impl<'a> Regression<'a> {
    /// Returns `None` if there are no training points or the factorisation fails. The lower bound
    /// on the noise keeps the matrix well conditioned, so no jitter is added.
    pub fn new(training: &'a Training, hyperparameters: Hyperparameters) -> Option<Self> {
        let n = Some(training.len()).filter(|&n| n > 0)?;
        let (per_metre, signal_db2) =
            (SQRT_3 / hyperparameters.length_m, hyperparameters.signal_db.powi(2));
        let (distances_m, mut covariance) = (training.distances_m(), Mat::zeros(n, n));
        let mut decays = distances_m.to_vec();
        vectorised! {
            for decay in &mut decays {
                *decay = exp(-*decay * per_metre);
            }
            for (j, span) in columns(n) {
                let column = &mut covariance.col_as_slice_mut(j)[j..];
                for ((entry, metres), decay) in column.iter_mut().zip(&distances_m[span.clone()]).zip(&decays[span]) {
                    *entry = signal_db2 * (1.0 + metres * per_metre) * decay;
                }
                column[0] += hyperparameters.noise_db.powi(2) * training.noise_shares[j];
            }
        };
        let factor = cholesky_factor(covariance)?;
        let mut solved = Mat::from_fn(n, 2, |i, j| [training.levels_dbm[i], 1.0][j]);
        factor.solve_lower_triangular_in_place(solved.as_mut());
        factor.transpose().solve_upper_triangular_in_place(solved.as_mut());
        let (solved_levels, solved_ones) = (solved.col_as_slice(0), solved.col_as_slice(1));
        let mean_dbm = solved_levels.iter().sum::<f64>() / solved_ones.iter().sum::<f64>();
        let weights = solved_levels
            .iter()
            .zip(solved_ones)
            .map(|(level, one)| level - mean_dbm * one)
            .collect();
        Some(Self { training, hyperparameters, mean_dbm, decays, factor, weights })
    }

    pub fn ln_marginal_likelihood(&self) -> f64 {
        let term = |i: usize| {
            let misfit = (self.training.levels_dbm[i] - self.mean_dbm) * self.weights[i];
            -0.5 * misfit - self.factor[(i, i)].ln() - LN_SQRT_TAU
        };
        (0..self.training.len()).map(term).sum()
    }

    /// Returns the derivatives. The mean is at its optimum, so its change adds nothing to the
    /// gradient.
    pub fn derivatives(&self) -> Derivatives {
        let Self { training, hyperparameters, mean_dbm, decays, factor, weights } = self;
        let Hyperparameters { signal_db, length_m, noise_db } = *hyperparameters;
        let (n, inverse, distances_m) = (training.len(), inverse(factor), training.distances_m());
        // If V is the derivative of the covariance K with respect to one hyperparameter, that
        // component of the gradient is (w' V w - tr(K^-1 V)) / 2.
        let scale = 3.0 * (signal_db / length_m).powi(2);
        let (mut column, mut by_length, mut length_trace) = (vec![0.0; n], vec![0.0; n], 0.0);
        vectorised!(for (j, span) in columns(n) {
            let (column, weight) = (&mut column[j..], weights[j]);
            let entries = column.iter_mut().zip(&distances_m[span.clone()]).zip(&decays[span]);
            for (((entry, metres), decay), sum) in entries.zip(&mut by_length[j..]) {
                *entry = scale * metres * metres * decay;
                *sum += *entry * weight;
            }
            by_length[j] += dot(column, &weights[j..]);
            length_trace += 2.0 * dot(column, &inverse.col_as_slice(j)[j..]);
        });
        let noise_db2 = |i: usize| noise_db * noise_db * training.noise_shares[i];
        let noise_trace: f64 = (0..n).map(|i| 2.0 * noise_db2(i) * inverse[(i, i)]).sum();
        let traces = [2.0 * n as f64 - noise_trace, length_trace, noise_trace];
        // Each column is the product V w for one hyperparameter.
        let mut products = Mat::from_fn(n, 3, |i, number| {
            let by_noise = 2.0 * noise_db2(i) * weights[i];
            [2.0 * (training.levels_dbm[i] - mean_dbm) - by_noise, by_length[i], by_noise][number]
        });
        let gradient =
            Vector3::from_fn(|i, _| 0.5 * (dot(weights, products.col_as_slice(i)) - traces[i]));
        factor.solve_lower_triangular_in_place(products.as_mut());
        let information =
            Matrix3::from_fn(|i, j| 0.5 * dot(products.col_as_slice(i), products.col_as_slice(j)));
        Derivatives { gradient, information }
    }

    /// Returns the mean and the variance of the noise-free RSSI at each position.
    pub fn predict(&self, places: &[Position]) -> Vec<(f64, f64)> {
        const BATCH: usize = 256;
        let (per_metre, signal_db2) =
            (SQRT_3 / self.hyperparameters.length_m, self.hyperparameters.signal_db.powi(2));
        let (known, mut predictions) = (&self.training.places, Vec::with_capacity(places.len()));
        for batch in places.chunks(BATCH) {
            let axes: [fn(&Position) -> f64; 3] =
                [|at| at.x, |at| at.y, |at| FLOOR_EQUIVALENT_M * f64::from(at.floor)];
            let [xs, ys, zs] = axes.map(|axis| batch.iter().map(axis).collect::<Vec<f64>>());
            let (mut means, mut variances) =
                (vec![self.mean_dbm; batch.len()], vec![signal_db2; batch.len()]);
            let mut cross = Mat::zeros(batch.len(), known.len());
            vectorised!(for (i, at) in known.iter().enumerate() {
                let ([x, y, z], weight) = (axes.map(|axis| axis(at)), self.weights[i]);
                let targets = xs.iter().zip(&ys).zip(&zs).zip(&mut means);
                for (entry, (((target_x, target_y), target_z), mean)) in
                    cross.col_as_slice_mut(i).iter_mut().zip(targets)
                {
                    let r = per_metre
                        * ((target_x - x).powi(2)
                            + (target_y - y).powi(2)
                            + (target_z - z).powi(2))
                        .sqrt();
                    *entry = signal_db2 * (1.0 + r) * exp(-r);
                    *mean += weight * *entry;
                }
            });
            self.factor.solve_lower_triangular_in_place(cross.as_mut().transpose_mut());
            vectorised!(for i in 0..known.len() {
                for (variance, explained) in variances.iter_mut().zip(cross.col_as_slice(i)) {
                    *variance -= explained * explained;
                }
            });
            predictions.extend(
                means.into_iter().zip(variances.into_iter().map(|variance| variance.max(0.0))),
            );
        }
        predictions
    }
}

/// Returns the lower triangle of the inverse of the matrix with this Cholesky factor.
fn inverse(factor: &Mat<f64>) -> Mat<f64> {
    let mut inverse = Mat::zeros(factor.nrows(), factor.nrows());
    let mut scratch =
        MemBuffer::new(llt::inverse::inverse_scratch::<f64>(factor.nrows(), Par::Seq));
    llt::inverse::inverse(inverse.as_mut(), factor.as_ref(), Par::Seq, MemStack::new(&mut scratch));
    inverse
}

/// Returns each column's index and range in a lower triangle of size `n`, packed by columns.
#[inline(always)]
fn columns(n: usize) -> impl Iterator<Item = (usize, Range<usize>)> {
    (0..n).scan(0, move |end, j| {
        *end += n - j;
        Some((j, *end - (n - j)..*end))
    })
}

#[cfg(test)]
pub mod tests {
    use rand::RngExt;
    use runtime::math::random::{gaussian, seeded};

    use super::*;

    pub fn random_training(seed: u64, points: usize) -> Training {
        let (mut random, mut training) = (seeded(seed), Training::default());
        for _ in 0..points {
            let at =
                Position::flat(random.random_range(0.0..300.0), random.random_range(0.0..300.0));
            let level =
                -75.0 + 9.0 * (at.x / 50.0).sin() + at.y / 40.0 + 3.0 * gaussian(&mut random);
            training.places.push(at);
            training.levels_dbm.push(level);
            training.noise_shares.push(random.random_range(0.25..1.0));
        }
        training
    }

    fn likelihood(
        training: &Training,
        [signal_db, length_m, noise_db]: [f64; 3],
    ) -> Regression<'_> {
        Regression::new(training, Hyperparameters { signal_db, length_m, noise_db }).unwrap()
    }

    #[test]
    fn the_gradient_agrees_with_finite_differences() {
        for (seed, values) in [(1, [6.0, 80.0, 3.0]), (2, [1.0, 5.0, 9.0]), (3, [20.0, 900.0, 0.6])]
        {
            let training = random_training(seed, 40);
            let gradient = likelihood(&training, values).derivatives().gradient;
            for (axis, analytic) in gradient.iter().enumerate() {
                let at = |step: f64| {
                    let mut moved = values;
                    moved[axis] *= step.exp();
                    likelihood(&training, moved).ln_marginal_likelihood()
                };
                let numeric = (at(1e-5) - at(-1e-5)) / 2e-5;
                assert!(
                    (analytic - numeric).abs() < 1e-5 * (1.0 + numeric.abs()),
                    "{analytic} {numeric}"
                );
            }
        }
    }

    /// Scaling signal and noise together scales the covariance K, so that V = 2 K.
    #[test]
    fn the_information_on_the_common_scale_is_twice_the_misfit() {
        let training = random_training(5, 30);
        let regression = likelihood(&training, [6.0, 80.0, 3.0]);
        let (both, misfit) =
            (Vector3::new(1.0, 0.0, 1.0), dot(&regression.weights, &training.levels_dbm));
        let information = both.dot(&(regression.derivatives().information * both));
        assert!((information / (2.0 * misfit) - 1.0).abs() < 1e-9);
    }

    #[test]
    fn the_likelihood_ignores_a_common_offset_unlike_the_printed_equation_10() {
        let (plain, mut raised) = (random_training(4, 20), random_training(4, 20));
        raised.levels_dbm.iter_mut().for_each(|level| *level += 30.0);
        let [a, b] =
            [&plain, &raised].map(|t| likelihood(t, [6.0, 80.0, 3.0]).ln_marginal_likelihood());
        assert!((a - b).abs() < 1e-9);
    }

    #[test]
    fn a_regression_on_two_points_matches_a_worked_example() {
        // r = 1 between the two, so k = 4 * 2/e; the covariance is [[5, k], [k, 5]].
        let training = Training {
            places: vec![Position::flat(0.0, 0.0), Position::flat(10.0, 0.0)],
            levels_dbm: vec![-60.0, -70.0],
            noise_shares: vec![1.0, 1.0],
            ..Training::default()
        };
        let regression = likelihood(&training, [2.0, 10.0 * SQRT_3, 1.0]);
        let k = 8.0 / std::f64::consts::E;
        let expected = -25.0 / (5.0 - k) - 0.5 * (25.0 - k * k).ln() - 2.0 * LN_SQRT_TAU;
        assert!((regression.ln_marginal_likelihood() - expected).abs() < 1e-12);
        let (mean, variance) = regression.predict(&training.places)[0];
        assert!((mean - (-65.0 + 5.0 * (4.0 - k) / (5.0 - k))).abs() < 1e-12);
        assert!((variance - (4.0 - (80.0 - 3.0 * k * k) / (25.0 - k * k))).abs() < 1e-12);
    }
}
