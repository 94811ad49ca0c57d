//! Gaussian process regression with a constant mean and the Matérn 3/2 kernel (2): the marginal
//! likelihood (10), its gradient, and the predictions (5) and (6).

use std::ops::Range;

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, Side};

use super::training::Training;
use crate::frame::{FLOOR_AS_M, Position};
use crate::map::Hyperparameters;
use crate::support::kernels::{dot, exp, vectorised};
use crate::support::stats::LN_SQRT_TAU;

const SQRT_3: f64 = 1.732_050_807_568_877_2;

pub struct Regression<'a> {
    training: &'a Training,
    hyperparameters: Hyperparameters,
    /// The mean that maximises the likelihood, which has a closed form.
    pub mean_dbm: f64,
    /// exp(-r), laid out as the training set's distances.
    decays: Vec<f64>,
    factor: Llt<f64>,
    /// The inverse covariance times the levels less their mean.
    weights: Vec<f64>,
}

impl<'a> Regression<'a> {
    /// `None` without training points. The least noise allowed keeps the matrix well conditioned,
    /// so no further jitter is added.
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
        let factor = covariance.llt(Side::Lower).ok()?;
        let solved = factor.solve(Mat::from_fn(n, 2, |i, j| [training.levels_dbm[i], 1.0][j]));
        let (of_levels, of_ones) = (solved.col_as_slice(0), solved.col_as_slice(1));
        let mean_dbm = of_levels.iter().sum::<f64>() / of_ones.iter().sum::<f64>();
        let weights =
            of_levels.iter().zip(of_ones).map(|(level, one)| level - mean_dbm * one).collect();
        Some(Self { training, hyperparameters, mean_dbm, decays, factor, weights })
    }

    pub fn ln_marginal_likelihood(&self) -> f64 {
        let term = |i: usize| {
            let misfit = (self.training.levels_dbm[i] - self.mean_dbm) * self.weights[i];
            -0.5 * misfit - self.factor.L()[(i, i)].ln() - LN_SQRT_TAU
        };
        (0..self.training.len()).map(term).sum()
    }

    /// The gradient of the log marginal likelihood by the logarithms of signal, length and noise.
    /// The mean sits at its optimum, so its own movement adds nothing.
    pub fn gradient(&self) -> [f64; 3] {
        let Hyperparameters { signal_db, length_m, noise_db } = self.hyperparameters;
        let (inverse, distances_m) = (self.factor.inverse(), self.training.distances_m());
        // Each entry of the triangle pulls on the covariance; one off the diagonal does so twice.
        let (mut pulls, mut diagonal, mut noise) = (self.decays.clone(), 0.0, 0.0);
        let [plain, once, twice] = vectorised! {
            for (j, span) in columns(self.training.len()) {
                let (own, inverse) = (self.weights[j], &inverse.col_as_slice(j)[j..]);
                for ((pull, weight), inverse) in pulls[span.clone()].iter_mut().zip(&self.weights[j..]).zip(inverse) {
                    *pull *= weight * own - inverse;
                }
                diagonal += pulls[span.start];
                noise += pulls[span.start] * self.training.noise_shares[j];
            }
            let (plain, once) = (pulls.iter().sum::<f64>(), dot(&pulls, distances_m));
            for (pull, metres) in pulls.iter_mut().zip(distances_m) {
                *pull *= metres;
            }
            [plain, once, dot(&pulls, distances_m)]
        };
        let (per_metre, signal_db2) = (SQRT_3 / length_m, signal_db * signal_db);
        [
            signal_db2 * (2.0 * (plain + per_metre * once) - diagonal),
            signal_db2 * per_metre * per_metre * twice,
            noise_db * noise_db * noise,
        ]
    }

    /// The mean and the variance of the noise-free level at each place.
    pub fn predict(&self, places: &[Position]) -> Vec<(f64, f64)> {
        const BATCH: usize = 256;
        let (per_metre, signal_db2) =
            (SQRT_3 / self.hyperparameters.length_m, self.hyperparameters.signal_db.powi(2));
        let (known, mut predictions) = (&self.training.places, Vec::with_capacity(places.len()));
        for batch in places.chunks(BATCH) {
            let axes: [fn(&Position) -> f64; 3] =
                [|at| at.x, |at| at.y, |at| FLOOR_AS_M * f64::from(at.floor)];
            let [xs, ys, zs] = axes.map(|axis| batch.iter().map(axis).collect::<Vec<f64>>());
            let (mut means, mut variances) =
                (vec![self.mean_dbm; batch.len()], vec![signal_db2; batch.len()]);
            let mut cross = Mat::zeros(batch.len(), known.len());
            vectorised!(for (i, at) in known.iter().enumerate() {
                let ([x, y, z], weight) = (axes.map(|axis| axis(at)), self.weights[i]);
                let targets = xs.iter().zip(&ys).zip(&zs).zip(&mut means);
                for (entry, (((own_x, own_y), own_z), mean)) in
                    cross.col_as_slice_mut(i).iter_mut().zip(targets)
                {
                    let r = per_metre
                        * ((own_x - x).powi(2) + (own_y - y).powi(2) + (own_z - z).powi(2)).sqrt();
                    *entry = signal_db2 * (1.0 + r) * exp(-r);
                    *mean += weight * *entry;
                }
            });
            self.factor.L().solve_lower_triangular_in_place(cross.as_mut().transpose_mut());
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

/// Each column of a lower triangle of size `n`, with where it lies when they follow each other.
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

    use super::*;
    use crate::support::{gaussian, seeded};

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
            for (axis, analytic) in likelihood(&training, values).gradient().into_iter().enumerate()
            {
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

    #[test]
    fn the_likelihood_ignores_a_common_offset_which_the_printed_10_would_not() {
        let (plain, mut raised) = (random_training(4, 20), random_training(4, 20));
        raised.levels_dbm.iter_mut().for_each(|level| *level += 30.0);
        let [a, b] =
            [&plain, &raised].map(|t| likelihood(t, [6.0, 80.0, 3.0]).ln_marginal_likelihood());
        assert!((a - b).abs() < 1e-9);
    }

    #[test]
    fn two_points_give_the_case_worked_by_hand() {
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
