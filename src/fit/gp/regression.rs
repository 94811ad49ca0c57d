//! Gaussian process regression with a constant mean and the Matérn 3/2 kernel (2): the marginal
//! likelihood (10), its gradient, and the predictions (5) and (6).

use faer::linalg::solvers::{DenseSolveCore, Llt, Solve};
use faer::{Mat, Side};

use super::training::Training;
use crate::frame::Position;
use crate::map::Hyperparameters;
use crate::support::stats::LN_SQRT_TAU;

const SQRT_3: f64 = 1.732_050_807_568_877_2;

pub struct Regression<'a> {
    training: &'a Training,
    hyperparameters: Hyperparameters,
    /// The mean that maximises the likelihood, which has a closed form.
    pub mean_dbm: f64,
    /// The lower triangle of the kernel, without noise.
    kernel: Mat<f64>,
    factor: Llt<f64>,
    /// The inverse covariance times the levels less their mean.
    weights: Vec<f64>,
}

impl Hyperparameters {
    fn scaled_distance(&self, a: &Position, b: &Position) -> f64 {
        a.radio_distance_m(b) * (SQRT_3 / self.length_m)
    }

    fn covariance(&self, a: &Position, b: &Position) -> f64 {
        let r = self.scaled_distance(a, b);
        self.signal_db * self.signal_db * (1.0 + r) * (-r).exp()
    }
}

impl<'a> Regression<'a> {
    /// `None` without training points. The least noise allowed keeps the matrix well conditioned,
    /// so no further jitter is added.
    pub fn new(training: &'a Training, hyperparameters: Hyperparameters) -> Option<Self> {
        let (n, places) = (Some(training.len()).filter(|&n| n > 0)?, &training.places);
        let lower =
            |i, j| if i >= j { hyperparameters.covariance(&places[i], &places[j]) } else { 0.0 };
        let kernel = Mat::from_fn(n, n, |i: usize, j: usize| lower(i, j));
        let mut covariance = kernel.clone();
        for (i, share) in training.noise_shares.iter().enumerate() {
            covariance[(i, i)] += hyperparameters.noise_db.powi(2) * share;
        }
        let factor = covariance.llt(Side::Lower).ok()?;
        let solved = factor.solve(Mat::from_fn(n, 2, |i, j| [training.levels_dbm[i], 1.0][j]));
        let (of_levels, of_ones) = (solved.col_as_slice(0), solved.col_as_slice(1));
        let mean_dbm = of_levels.iter().sum::<f64>() / of_ones.iter().sum::<f64>();
        let weights =
            of_levels.iter().zip(of_ones).map(|(level, one)| level - mean_dbm * one).collect();
        Some(Self { training, hyperparameters, mean_dbm, kernel, factor, weights })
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
        let (inverse, places) = (self.factor.inverse(), &self.training.places);
        let mut gradient = [0.0; 3];
        for j in 0..places.len() {
            let (kernel, inverse) = (self.kernel.col_as_slice(j), inverse.col_as_slice(j));
            let pull = |i: usize| self.weights[i] * self.weights[j] - inverse[i];
            gradient[0] += pull(j) * kernel[j];
            gradient[2] +=
                pull(j) * self.hyperparameters.noise_db.powi(2) * self.training.noise_shares[j];
            for i in j + 1..places.len() {
                let r = self.hyperparameters.scaled_distance(&places[i], &places[j]);
                gradient[0] += 2.0 * pull(i) * kernel[i];
                gradient[1] += pull(i) * kernel[i] * r * r / (1.0 + r);
            }
        }
        gradient
    }

    /// The mean and the variance of the noise-free level at each place.
    pub fn predict(&self, places: &[Position]) -> Vec<(f64, f64)> {
        const BATCH: usize = 512;
        let known = &self.training.places;
        let mut predictions = Vec::with_capacity(places.len());
        for batch in places.chunks(BATCH) {
            let covariance =
                |i: usize, j: usize| self.hyperparameters.covariance(&known[i], &batch[j]);
            let mut cross = Mat::from_fn(known.len(), batch.len(), covariance);
            let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
            let means: Vec<f64> = (0..batch.len())
                .map(|j| self.mean_dbm + dot(cross.col_as_slice(j), &self.weights))
                .collect();
            self.factor.L().solve_lower_triangular_in_place(&mut cross);
            predictions.extend(means.into_iter().enumerate().map(|(j, mean)| {
                let explained = dot(cross.col_as_slice(j), cross.col_as_slice(j));
                (mean, (self.hyperparameters.signal_db.powi(2) - explained).max(0.0))
            }));
        }
        predictions
    }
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
            cell_m: 1.0,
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
