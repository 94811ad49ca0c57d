//! Algorithms 1 to 3 of Bshara et al., "Fingerprinting Localization in Wireless Networks".
//!
//! The paper assumes complete scans. In a partial scan, there is no penalty for an emitter that the
//! point has and the scan lacks.

use std::sync::Arc;

use runtime::locate::Query;
use runtime::map::{Calibration, Level, Lpm, Model};
use runtime::math::kernels::{ln, vectorised};
use runtime::math::stats::ln_normal;
use runtime::settings::LpmSettings;

use crate::common::likelihood::Likelihood;
use crate::common::scores::{ScoreAccumulator, Scores};

/// Returns the LPM row and the scan's RSSI for each emitter that is in both. An RSSI below y_min
/// counts as not detected, by equation (2b).
fn common_emitters<'a>(
    lpm: &'a Lpm,
    query: &'a Query,
) -> impl Iterator<Item = (&'a [Level], Option<f64>)> {
    let rows =
        query.heard.iter().map(|r| (lpm.levels.row(r.emitter.index()), r.level_dbm.map(f64::from)));
    rows.filter(|(row, level)| {
        !row.is_empty() && level.is_none_or(|level| level >= lpm.min_level_dbm)
    })
}

/// Returns the squared norm of (11) at each point that shares an emitter with the scan.
pub fn squared_distances(lpm: &Lpm, points: usize, query: &Query) -> Scores {
    let mut sums =
        ScoreAccumulator::new(points, common_emitters(lpm, query).map(|(row, _)| row.len()).sum());
    for (row, level) in common_emitters(lpm, query) {
        sums.add(
            row.iter().map(|entry| (entry.point.index(), squared_residual(level, entry.mean_dbm))),
        );
    }
    sums.into_scores(0.0)
}

/// Returns the squared RSSI residual, or zero for a reading without an RSSI.
#[inline(always)]
fn squared_residual(level_dbm: Option<f64>, mean_dbm: f32) -> f64 {
    level_dbm.map_or(0.0, |level| (level - f64::from(mean_dbm)).powi(2))
}

/// Returns the logarithm of equation (10), kept finite for an exact match.
pub fn ln_inverse_distance(squared_distance: f64) -> f64 {
    -0.5 * squared_distance.max(1e-12).ln()
}

/// Algorithm 2: only points with exactly the scan's set of emitters are candidates.
pub struct StrictLpm {
    lpm: Arc<Lpm>,
    emitters_at: Vec<u32>,
}

impl StrictLpm {
    pub fn new(model: &Model) -> Option<Self> {
        let (lpm, mut emitters_at) = (model.layers.lpm.clone()?, vec![0; model.grid.points.len()]);
        lpm.levels.items().iter().for_each(|level| emitters_at[level.point.index()] += 1);
        Some(Self { lpm, emitters_at })
    }
}

impl Likelihood for StrictLpm {
    fn score(&self, query: &Query) -> Scores {
        let mut scores = Scores::default();
        let mut rows: Vec<_> = common_emitters(&self.lpm, query).collect();
        rows.sort_by_key(|(row, _)| row.len());
        let distance_at = |point| {
            let residual = |(row, level): &(&[Level], Option<f64>)| {
                let entry = &row[row.binary_search_by_key(&point, |entry| entry.point).ok()?];
                Some(squared_residual(*level, entry.mean_dbm))
            };
            rows.iter().map(residual).sum::<Option<f64>>()
        };
        for entry in rows.first().map_or(&[][..], |rarest| rarest.0) {
            let has_no_other_emitters =
                self.emitters_at[entry.point.index()] as usize == rows.len();
            if (has_no_other_emitters || !query.scan.complete)
                && let Some(squared) = distance_at(entry.point)
            {
                scores.add(entry.point.index(), ln_inverse_distance(squared));
            }
        }
        scores.elsewhere = f64::NEG_INFINITY;
        scores
    }
}

/// Algorithm 3. The minimum in (26) is taken over the whole map, even in a particle filter, so that
/// a point's likelihood does not depend on where the other particles are.
pub struct SoftLpm {
    lpm: Arc<Lpm>,
    variance_db2: f64,
    /// The non-detection penalty, which is the logarithm of (21), for each item of the LPM.
    penalties: Vec<f32>,
    /// The sum of the penalties at each point.
    penalty_sums: Vec<f64>,
    /// The lowest and highest mean RSSI, indexed by emitter.
    extremes_dbm: Vec<[f32; 2]>,
}

impl SoftLpm {
    pub fn new(model: &Model, calibration: &Calibration, settings: &LpmSettings) -> Option<Self> {
        let lpm = model.layers.lpm.clone()?;
        let sigma_db = settings.sigma_db.or(calibration.lpm_sigma_db).unwrap_or(6.0);
        let mu = settings.mu.or(calibration.lpm_mu).unwrap_or(1.0);
        let ratio = |level: &Level| f64::from(level.mean_dbm).min(-1.0) / lpm.min_level_dbm;
        let mut penalties = vec![0.0; lpm.levels.items().len()];
        vectorised!(for (penalty, level) in penalties.iter_mut().zip(lpm.levels.items()) {
            *penalty = ln(mu * ratio(level)) as f32;
        });
        let mut penalty_sums = vec![0.0; model.grid.points.len()];
        for (level, penalty) in lpm.levels.items().iter().zip(&penalties) {
            penalty_sums[level.point.index()] += f64::from(*penalty);
        }
        let widen = |[low, high]: [f32; 2], level: &Level| {
            [low.min(level.mean_dbm), high.max(level.mean_dbm)]
        };
        let extremes_dbm =
            lpm.levels.rows().map(|row| row.iter().fold([f32::MAX, f32::MIN], widen)).collect();
        Some(Self { lpm, extremes_dbm, variance_db2: sigma_db.powi(2), penalties, penalty_sums })
    }
}

impl Likelihood for SoftLpm {
    fn score(&self, query: &Query) -> Scores {
        let terms = common_emitters(&self.lpm, query).map(|(row, _)| row.len()).sum();
        let (mut sums, mut elsewhere) =
            (ScoreAccumulator::new(self.penalty_sums.len(), terms), 0.0);
        let (half_precision, is_complete) =
            (0.5 / self.variance_db2, f64::from(query.scan.complete));
        for reading in &query.heard {
            let (emitter, level) = (reading.emitter.index(), reading.level_dbm.map(f64::from));
            let row = self.lpm.levels.row(emitter);
            if row.is_empty() || level.is_some_and(|level| level < self.lpm.min_level_dbm) {
                continue;
            }
            let [low, high] =
                self.extremes_dbm[emitter].map(|mean_dbm| squared_residual(level, mean_dbm));
            let worst = low.max(high);
            elsewhere += level.map_or(0.0, |_| ln_normal(worst.sqrt(), self.variance_db2));
            // The emitter was detected, so cancel its part of the point's non-detection term.
            let gain = |(entry, penalty): (&Level, &f32)| {
                let fit = half_precision * (worst - squared_residual(level, entry.mean_dbm));
                (entry.point.index(), fit - is_complete * f64::from(*penalty))
            };
            sums.add(row.iter().zip(&self.penalties[self.lpm.levels.span(emitter)]).map(gain));
        }
        let mut scores = sums.into_scores(elsewhere);
        scores.update(|point, score| score + self.non_detection_term(query, point));
        scores
    }

    fn non_detection_term(&self, query: &Query, point: usize) -> f64 {
        if query.scan.complete { self.penalty_sums[point] } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, scan, settings, three_points};

    use super::*;
    use crate::tests::ln_likelihoods;

    #[test]
    fn strict_keeps_only_the_point_that_hears_the_same_emitters() {
        let map = three_points(&[]);
        let actual = ln_likelihoods(
            &StrictLpm::new(&map.model).unwrap(),
            &map,
            scan(&[(0, -63.0), (1, -74.0)]),
        );
        assert_eq!(actual, [-(5f64.ln()), f64::NEG_INFINITY, f64::NEG_INFINITY]);
    }

    #[test]
    fn strict_lets_a_partial_scan_lack_emitters() {
        let (map, mut partial) = (three_points(&[]), scan(&[(0, -62.0)]));
        partial.complete = false;
        let actual = ln_likelihoods(&StrictLpm::new(&map.model).unwrap(), &map, partial);
        assert_close(&actual[..2], &[-(2f64.ln()), -(18f64.ln())]);
    }

    #[test]
    fn soft_follows_all_four_cases_of_equation_29_with_the_inequalities_restored() {
        let map = three_points(&[("lpm.min_level_dbm", "-100")]);
        let settings = settings(&[("lpm.sigma_db", "4"), ("lpm.mu", "0.5")]);
        let actual = ln_likelihoods(
            &SoftLpm::new(&map.model, &map.calibration, &settings.lpm).unwrap(),
            &map,
            scan(&[(0, -64.0)]),
        );
        let normal =
            |sigmas: f64| (-0.5 * sigmas * sigmas).exp() / (4.0 * std::f64::consts::TAU.sqrt());
        // Point 2 lacks emitter 0, so it takes that emitter's lowest term among the other points.
        let expected = [normal(1.0) * 0.35, normal(4.0), normal(4.0) * 0.25 * 0.45];
        assert_close(&actual, &expected.map(f64::ln));
    }
}
