//! One epoch's likelihood: equation (24) of Richter and Toledano-Ayala, linearised about a nearby
//! position.

use nalgebra::{Matrix2, SMatrix, SVector, Vector2, Vector3};

use super::rough::redundancy;
use crate::settings::RangeLikelihood;
use crate::survey::TIME_SCALES;

/// The degrees of freedom of the heavy-tailed likelihood, which is Student's t.
const DEGREES_OF_FREEDOM: f64 = 4.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gaussian {
    pub mean_m: f64,
    pub variance_m2: f64,
}

impl Gaussian {
    /// The height prior for a receiver anywhere on land.
    pub const ANY_HEIGHT: Self = Self { mean_m: 0.0, variance_m2: 4e6 };
}

/// A corrected pseudorange: `excess_m` is `gradient` times the vector from the epoch's origin to
/// the receiver, plus the clock's offset from `time_scale`, plus noise.
#[derive(Clone, Copy, Debug)]
pub struct Range {
    pub time_scale: usize,
    pub excess_m: f64,
    pub gradient: Vector3<f64>,
    pub variance_m2: f64,
}

#[derive(Clone, Debug)]
pub struct CorrectedEpoch {
    /// The linearisation point: x, y and the height above the ellipsoid.
    pub origin_m: Vector3<f64>,
    pub ranges: Vec<Range>,
    pub likelihood: RangeLikelihood,
    /// The power to which the likelihood is raised.
    pub exponent: f64,
    /// The time since the previous epoch.
    pub since_s: f64,
    pub clock_was_reset: bool,
}

/// An epoch's likelihood at one position, with the height and clock offsets that fit best there.
#[derive(Clone, Copy, Debug)]
pub struct PlaceFit {
    pub ln_likelihood: f64,
    pub height: Gaussian,
    /// The clock offset of each time scale, or `None` if the epoch has no satellite on that scale.
    pub clocks: [Option<Gaussian>; TIME_SCALES],
}

/// The position from one epoch alone.
#[derive(Clone, Copy, Debug)]
pub struct GnssFix {
    pub place_m: Vector2<f64>,
    pub covariance_m2: Matrix2<f64>,
    pub height: Gaussian,
    /// The number of redundant satellites. With none, multipath errors cannot be detected.
    pub spare: usize,
    /// The weighted sum of squared residuals. It is about `spare` if the variances are right.
    pub misfit: f64,
}

impl GnssFix {
    pub fn spread_m(&self) -> f64 {
        self.covariance_m2.trace().sqrt()
    }
}

impl CorrectedEpoch {
    /// Whether the epoch has enough satellites to solve for the position and the clock offsets.
    pub fn is_solvable(&self) -> bool {
        self.spare().is_some()
    }

    fn spare(&self) -> Option<usize> {
        redundancy(self.ranges.iter().map(|range| range.time_scale)).try_into().ok()
    }

    /// Returns the number of reweighted least-squares iterations needed to maximise the likelihood.
    pub fn rounds(&self) -> usize {
        if self.likelihood == RangeLikelihood::Gaussian { 1 } else { 6 }
    }

    /// Returns a range's least-squares weight, given its residual in the previous iteration.
    pub fn weight(&self, range: &Range, residual_m: f64) -> f64 {
        self.exponent
            / match self.likelihood {
                RangeLikelihood::Gaussian => range.variance_m2,
                RangeLikelihood::HeavyTailed => {
                    (DEGREES_OF_FREEDOM * range.variance_m2 + residual_m * residual_m)
                        / (DEGREES_OF_FREEDOM + 1.0)
                }
            }
    }

    /// Returns the likelihood at `place_m`, after solving for the clock offsets and the height.
    pub fn fit_at(&self, place_m: Vector2<f64>, height_prior: Gaussian) -> PlaceFit {
        let displacement_m = place_m.push(height_prior.mean_m) - self.origin_m;
        let excess_m = |range: &Range| range.excess_m - range.gradient.dot(&displacement_m);
        let residual_m = |range: &Range, rise_m: f64, clocks_m: &[f64; TIME_SCALES]| {
            excess_m(range) - range.gradient.z * rise_m - clocks_m[range.time_scale]
        };
        let (mut rise_m, mut precision) = (0.0, 0.0);
        let (mut clocks_m, mut weights) = ([0.0; TIME_SCALES], [0.0; TIME_SCALES]);
        for round in 0..self.rounds() {
            let (mut slopes, mut excesses) = ([0.0; TIME_SCALES], [0.0; TIME_SCALES]);
            let mut rhs = 0.0;
            (precision, weights) = (height_prior.variance_m2.recip(), [0.0; TIME_SCALES]);
            for range in &self.ranges {
                let last_m = if round == 0 { 0.0 } else { residual_m(range, rise_m, &clocks_m) };
                let (weight, slope) = (self.weight(range, last_m), range.gradient.z);
                weights[range.time_scale] += weight;
                slopes[range.time_scale] += weight * slope;
                excesses[range.time_scale] += weight * excess_m(range);
                precision += weight * slope * slope;
                rhs += weight * slope * excess_m(range);
            }
            // Eliminates each clock offset, which absorbs the error common to its satellites.
            let observed_scales = || (0..TIME_SCALES).filter(|&scale| weights[scale] > 0.0);
            for scale in observed_scales() {
                precision -= slopes[scale] * slopes[scale] / weights[scale];
                rhs -= slopes[scale] * excesses[scale] / weights[scale];
            }
            rise_m = rhs / precision;
            for scale in observed_scales() {
                clocks_m[scale] = (excesses[scale] - slopes[scale] * rise_m) / weights[scale];
            }
        }
        let squares = (self.ranges.iter())
            .map(|range| residual_m(range, rise_m, &clocks_m).powi(2) / range.variance_m2);
        let misfit = match self.likelihood {
            RangeLikelihood::Gaussian => squares.sum(),
            RangeLikelihood::HeavyTailed => {
                (DEGREES_OF_FREEDOM + 1.0)
                    * squares
                        .map(|z2| 1.0 + z2 / DEGREES_OF_FREEDOM)
                        .product::<f64>()
                        .min(1e300)
                        .ln()
            }
        };
        let clock = |scale: usize| Gaussian {
            mean_m: clocks_m[scale],
            variance_m2: weights[scale].recip() + precision.recip(),
        };
        PlaceFit {
            ln_likelihood: -0.5
                * (self.exponent * misfit + rise_m * rise_m / height_prior.variance_m2),
            height: Gaussian {
                mean_m: height_prior.mean_m + rise_m,
                variance_m2: precision.recip(),
            },
            clocks: std::array::from_fn(|scale| (weights[scale] > 0.0).then(|| clock(scale))),
        }
    }

    /// Returns the maximum-likelihood fix. Its covariance is not tempered by `exponent`.
    pub fn fix(&self) -> Option<GnssFix> {
        const UNKNOWNS: usize = 3 + TIME_SCALES;
        const MAX_SPREAD_M: f64 = 1000.0;
        let row = |range: &Range| {
            let mut row = range.gradient.fixed_resize::<UNKNOWNS, 1>(0.0);
            row[3 + range.time_scale] = 1.0;
            row
        };
        let (mut state, mut fix) = (SVector::<f64, UNKNOWNS>::zeros(), None);
        let spare = self.spare()?;
        for round in 0..2 * self.rounds() {
            let mut normal = SMatrix::<f64, UNKNOWNS, UNKNOWNS>::identity() * 1e-12;
            let (mut rhs, mut misfit) = (SVector::<f64, UNKNOWNS>::zeros(), 0.0);
            for range in &self.ranges {
                let (row, residual_m) = (row(range), range.excess_m - row(range).dot(&state));
                let weight =
                    self.weight(range, if round == 0 { 0.0 } else { residual_m }) / self.exponent;
                normal += weight * row * row.transpose();
                rhs += weight * residual_m * row;
                misfit += weight * residual_m * residual_m;
            }
            let covariance = normal.cholesky()?.inverse();
            state += covariance * rhs;
            let place_m = self.origin_m.xy() + state.xy();
            fix = Some(GnssFix {
                place_m,
                covariance_m2: covariance.fixed_view::<2, 2>(0, 0).into(),
                height: Gaussian { mean_m: self.origin_m.z + state.z, variance_m2: covariance.m33 },
                spare,
                misfit,
            });
        }
        fix.filter(|fix| fix.spread_m() < MAX_SPREAD_M)
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};

    use super::*;
    use crate::gnss::Receiver;
    use crate::gnss::tests::{ANCHOR, HEIGHT_M, epoch_at};

    fn corrected() -> CorrectedEpoch {
        let epoch = epoch_at([40.0, -25.0], 0.0, 3e5, 8);
        Receiver::new(ANCHOR, Default::default()).correct(&epoch, None).unwrap()
    }

    /// The reference is one joint Gaussian over all ranges, with the height and clocks in its
    /// covariance.
    #[test]
    fn the_likelihood_marginalises_height_and_clocks() {
        let (mut corrected, height_prior) =
            (corrected(), Gaussian { mean_m: HEIGHT_M + 9.0, variance_m2: 30.0 });
        corrected.likelihood = RangeLikelihood::Gaussian;
        corrected.ranges.iter_mut().for_each(|range| range.excess_m -= 3e5);
        corrected.ranges[5..].iter_mut().for_each(|range| range.time_scale = 2);
        let covariance = DMatrix::from_fn(8, 8, |i, j| {
            let (a, b) = (corrected.ranges[i], corrected.ranges[j]);
            f64::from(i == j) * a.variance_m2
                + f64::from(a.time_scale == b.time_scale) * 1e8
                + a.gradient.z * b.gradient.z * height_prior.variance_m2
        });
        for place_m in [Vector2::new(40.0, -25.0), Vector2::new(55.0, -10.0)] {
            let displacement_m = place_m.push(height_prior.mean_m) - corrected.origin_m;
            let residuals = DVector::from_fn(8, |i, _| {
                corrected.ranges[i].excess_m - corrected.ranges[i].gradient.dot(&displacement_m)
            });
            let slow = -0.5 * residuals.dot(&covariance.clone().lu().solve(&residuals).unwrap());
            assert!((corrected.fit_at(place_m, height_prior).ln_likelihood - slow).abs() < 1e-4);
        }
    }

    #[test]
    fn multipath_biases_the_gaussian_fix_far_more_than_the_heavy_tailed_one() {
        let error_m = |corrected: &CorrectedEpoch| {
            (corrected.fix().unwrap().place_m - Vector2::new(40.0, -25.0)).norm()
        };
        let mut corrected = corrected();
        corrected.likelihood = RangeLikelihood::Gaussian;
        assert!(error_m(&corrected) < 0.01);
        corrected.ranges[1].excess_m += 80.0;
        assert!(error_m(&corrected) > 15.0);
        corrected.likelihood = RangeLikelihood::HeavyTailed;
        assert!(error_m(&corrected) < 2.0);
        corrected.ranges.truncate(3);
        assert!(corrected.fix().is_none());
    }
}
