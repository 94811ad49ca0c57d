//! The likelihoods of Table II of Honkavirta et al., "A Comparative Survey of WLAN Location
//! Fingerprinting Methods".
//!
//! The paper has no rule for an emitter that only the scan or only the point has. Here an emitter
//! that the point lacks has the density [`FLOOR_PER_DB`], which is also added to every other
//! density. One that the scan lacks is ignored, because the paper's product runs over the scan. A
//! point's variance is at least 1 dB²; with a single reading, it is the map's pooled variance.

use std::f64::consts::TAU;
use std::sync::Arc;

use runtime::locate::Query;
use runtime::map::{Bin, Histograms, Moments, pooled_variance_db2};
use runtime::math::kernels::{ln, vectorised};
use runtime::settings::HistogramSettings;

use super::histogram_index::{HistogramIndex, TabulatedFunction};
use crate::common::likelihood::Likelihood;
use crate::common::scores::Scores;

/// The outlier density: 1% of readings are assumed to be uniform over a range of 100 dB.
pub const FLOOR_PER_DB: f64 = 1e-4;
/// The width of the RSSI range that the histogram's uniform prior covers.
const RANGE_DB: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub enum Density {
    Histogram,
    Kernel,
    Gaussian,
    Lognormal,
    Exponential,
    Inverse,
}

impl Density {
    pub fn name(self) -> &'static str {
        ["histogram", "kernel", "gaussian", "lognormal", "exponential", "inverse"][self as usize]
    }
}

pub struct HistogramLikelihood {
    index: Arc<HistogramIndex>,
    table: TabulatedFunction,
    density: Density,
    settings: HistogramSettings,
    variances: PooledVariance,
    /// The kernel's value at each integer difference in dB.
    kernels: Vec<f64>,
}

/// Supplies a usable variance even for a point with one reading, or with identical readings.
#[derive(Clone, Copy)]
pub struct PooledVariance {
    pub pooled_db2: f64,
}

impl PooledVariance {
    pub fn new(histograms: &Histograms) -> Self {
        const DEFAULT_VARIANCE_DB2: f64 = 16.0;
        let pooled = pooled_variance_db2(histograms.moments.items());
        Self { pooled_db2: pooled.unwrap_or(DEFAULT_VARIANCE_DB2).max(1.0) }
    }

    pub fn of(&self, moments: &Moments) -> f64 {
        if moments.count > 1 { f64::from(moments.variance_db2).max(1.0) } else { self.pooled_db2 }
    }
}

impl HistogramLikelihood {
    pub fn new(index: Arc<HistogramIndex>, density: Density, settings: &HistogramSettings) -> Self {
        let variances = PooledVariance::new(&index.histograms);
        Self {
            index,
            table: TabulatedFunction::default(),
            density,
            settings: settings.clone(),
            variances,
            kernels: (0..100).map(|db| (-f64::from(db) / settings.kernel_width_db).exp()).collect(),
        }
    }

    fn density(&self, level: f64, moments: &Moments, bins: &[Bin]) -> f64 {
        let (mean, count) = (f64::from(moments.mean_dbm), f64::from(moments.count));
        let normal =
            |x: f64, variance: f64| (-0.5 * x * x / variance).exp() / (TAU * variance).sqrt();
        match self.density {
            // The uniform prior has the weight of one reading.
            Density::Histogram => {
                let rounded = (level + 0.5f64.copysign(level)) as i16;
                let bin = bins.iter().find(|bin| bin.level_dbm == rounded);
                (bin.map_or(0.0, |bin| f64::from(bin.count)) + 1.0 / RANGE_DB) / (count + 1.0)
            }
            Density::Kernel => {
                let width = self.settings.kernel_width_db;
                let kernel = |bin: &Bin| {
                    let difference_db = (level - f64::from(bin.level_dbm)).abs();
                    match self.kernels.get(difference_db as usize) {
                        Some(&tabulated) if f64::from(difference_db as u8) == difference_db => {
                            tabulated
                        }
                        _ => (-difference_db / width).exp(),
                    }
                };
                let sum: f64 = bins.iter().map(|bin| f64::from(bin.count) * kernel(bin)).sum();
                0.5 * sum / (count * width)
            }
            Density::Gaussian => normal(level - mean, self.variances.of(moments)),
            // The absolute value of the RSSI is log-normal, with the point's mean and variance.
            Density::Lognormal => {
                let (size, mean_size) = (level.abs().max(1.0), mean.abs().max(1.0));
                let variance = (self.variances.of(moments) / (mean_size * mean_size)).ln_1p();
                normal((size / mean_size).ln() + variance / 2.0, variance) / size
            }
            Density::Exponential => 0.5 * (-(level - mean).abs()).exp(),
            Density::Inverse => {
                let (size, limit) = ((level - mean).abs(), self.settings.inverse_limit_db);
                let shape = if size <= 1.0 { 2.0 - size } else { f64::from(size <= limit) / size };
                shape / (2.0 * limit.ln() + 3.0)
            }
        }
    }
}

impl Likelihood for HistogramLikelihood {
    fn score(&self, query: &Query) -> Scores {
        let mut sums = self.index.sums_for(query);
        for (emitter, level) in query.levels() {
            let gains = |histograms: &[(&Moments, &[Bin])]| {
                let mut gains: Vec<f64> = histograms
                    .iter()
                    .map(|(moments, bins)| self.density(level, moments, bins))
                    .collect();
                vectorised!(for gain in &mut gains {
                    *gain = ln(1.0 + *gain / FLOOR_PER_DB);
                });
                gains
            };
            self.index.add(&mut sums, (emitter, level), 1.0, &self.table, gains);
        }
        sums.into_scores(query.levels().count() as f64 * FLOOR_PER_DB.ln())
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, map_of, scan, settings, survey_of};

    use super::*;
    use crate::tests::ln_likelihoods;

    /// Returns the density at a point with readings -58, -58 and -64 (mean -60, variance 12).
    fn density(kind: Density) -> impl Fn(f64) -> f64 {
        let scans = [-58.0, -58.0, -64.0].map(|level| ([0.0, 0.0], scan(&[(0, level)])));
        let map = map_of(survey_of(scans), None, &settings(&[]));
        move |level| {
            let densities = HistogramLikelihood::new(
                HistogramIndex::new(&map.model).unwrap().into(),
                kind,
                &Default::default(),
            );
            ln_likelihoods(&densities, &map, scan(&[(0, level as f32)]))[0].exp() - FLOOR_PER_DB
        }
    }

    #[test]
    fn each_density_matches_a_worked_example() {
        let actual = [
            Density::Histogram,
            Density::Kernel,
            Density::Gaussian,
            Density::Exponential,
            Density::Inverse,
        ]
        .map(|kind| density(kind)(-58.0));
        let expected = [
            2.01 / 4.0,
            (2.0 * 0.5 + 0.5 * (-3f64).exp()) / (3.0 * 2.0),
            (-4.0 / 24f64).exp() / (24.0 * std::f64::consts::PI).sqrt(),
            0.5 * (-2f64).exp(),
            1.0 / ((2.0 * 20f64.ln() + 3.0) * 2.0),
        ];
        assert_close(&actual, &expected);
    }

    /// As printed, the two Gaussian exponents lack their factor 2, so the densities integrate to
    /// 0.71, and the log-normal of the centred residual is undefined for half of all readings.
    #[test]
    fn densities_integrate_to_one_with_the_points_mean() {
        for kind in [
            Density::Kernel,
            Density::Gaussian,
            Density::Lognormal,
            Density::Exponential,
            Density::Inverse,
        ] {
            let density = density(kind);
            let levels = || (0..1600).map(|step| -110.0 + (f64::from(step) + 0.5) / 16.0);
            let mass: f64 = levels().map(|level| density(level) / 16.0).sum();
            let mean: f64 = levels().map(|level| level * density(level) / 16.0).sum::<f64>() / mass;
            assert!(
                (mass - 1.0).abs() < 1e-3 && (mean + 60.0).abs() < 1e-2,
                "{kind:?} {mass} {mean}"
            );
        }
    }

    #[test]
    fn the_lognormal_matches_a_worked_example() {
        // A log-normal of mean 60 and variance 12 has s^2 = ln(1 + 12/3600) and m = ln 60 - s^2/2.
        let (s2, m) = (0.003_327_790_1, 4.092_680_667);
        let expected = (-(58f64.ln() - m).powi(2) / (2.0 * s2)).exp() / (58.0 * (TAU * s2).sqrt());
        assert_close(&[density(Density::Lognormal)(-58.0)], &[expected]);
    }
}
