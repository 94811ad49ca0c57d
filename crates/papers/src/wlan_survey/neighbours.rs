//! Nearest neighbours: equations (2) and (3) of Honkavirta et al., with the norms of its Table I.
//!
//! An emitter missing from the scan or the fingerprint is imputed at 1 dB below the map's lowest
//! RSSI. All neighbours that tie with the k-th are included. The two weighted norms need a sample
//! at each point, so by default they compare with point means; the others compare with single
//! scans. In the weighted norms, a missing emitter counts as one reading with the pooled variance.

use std::sync::Arc;

use runtime::collections::rows::Rows;
use runtime::frame::Position;
use runtime::locate::{
    Estimate, Estimator, EstimatorFactory, LocatorContext, PositionMoments, Query, each_trip,
};
use runtime::map::{Model, Moments};
use runtime::settings::{Fingerprints, NeighbourSettings, Norm};

use crate::common::scores::Scores;
use crate::wlan_survey::histogram::PooledVariance;

/// The minimum number of neighbours from which a fix's spread is estimated, even if k is smaller.
const SPREAD_NEIGHBOURS: usize = 8;

#[derive(Clone, Copy, PartialEq)]
pub enum Weighting {
    Nearest,
    Equal,
    InverseDistance,
}

pub fn make(context: &LocatorContext, weighting: Weighting) -> Option<EstimatorFactory> {
    let k = if weighting == Weighting::Nearest { 1 } else { context.settings.nn.k };
    each_trip(KnnEstimator {
        table: context
            .tables
            .try_get("nn", || FingerprintTable::new(&context.model, &context.settings.nn))?,
        k,
        searched: context.settings.nn.k.max(SPREAD_NEIGHBOURS),
        weighting,
    })
}

#[derive(Clone, Copy)]
struct FingerprintLevel {
    /// The fingerprint's index in `by_emitter`, or the emitter's index in `by_fingerprint`.
    other: u32,
    /// The RSSI relative to `not_heard_dbm`.
    above_floor_db: f32,
    weight: f32,
}

/// The fingerprints to search. Distances are stored as p-th powers, which sum over emitters.
struct FingerprintTable {
    places: Vec<Position>,
    by_emitter: Rows<FingerprintLevel>,
    /// The transpose of `by_emitter`. It is built only for the infinity norm, which is not a sum.
    by_fingerprint: Option<Rows<FingerprintLevel>>,
    /// Each fingerprint's distance from an empty scan.
    norms: Vec<f64>,
    /// The non-empty fingerprints, in ascending order of norm.
    by_norm: Vec<u32>,
    not_heard_dbm: f64,
    /// The weight of an emitter that a fingerprint lacks.
    default_weight: f64,
    p: f64,
}

impl FingerprintTable {
    fn new(model: &Model, settings: &NeighbourSettings) -> Option<Self> {
        let histograms = model.layers.histograms.as_deref()?;
        let variances = PooledVariance::new(histograms);
        let not_heard_dbm =
            f64::from(histograms.bins.items().iter().map(|bin| bin.level_dbm).min()?) - 1.0;
        let (p, default_weight) = match settings.norm {
            Norm::P | Norm::ModifiedP => (settings.p, 1.0),
            Norm::Infinity => (1.0, 1.0),
            Norm::Mahalanobis => (2.0, variances.pooled_db2.recip()),
        };
        let item = |other: usize, level: f32, weight: f64| FingerprintLevel {
            other: other as u32,
            above_floor_db: level - not_heard_dbm as f32,
            weight: weight as f32,
        };
        let is_weighted = matches!(settings.norm, Norm::ModifiedP | Norm::Mahalanobis);
        let default_over = if is_weighted || model.layers.survey.is_none() {
            Fingerprints::Points
        } else {
            Fingerprints::Scans
        };
        let (places, by_emitter) = if settings.over.unwrap_or(default_over) == Fingerprints::Scans {
            let survey = model.layers.survey.as_deref()?;
            let items = survey.scans().enumerate().flat_map(|(number, at)| {
                at.scan.heard().filter_map(move |r| {
                    Some((r.emitter.index(), item(number, r.level_dbm?, default_weight)))
                })
            });
            (survey.positions().collect(), Rows::from_pairs(model.emitters.len(), items))
        } else {
            let weight = |moments: &Moments| match settings.norm {
                Norm::ModifiedP => f64::from(moments.count).recip(),
                Norm::Mahalanobis => variances.of(moments).recip(),
                Norm::P | Norm::Infinity => 1.0,
            };
            let items = histograms
                .moments
                .map(|_, moments| item(moments.point.index(), moments.mean_dbm, weight(moments)));
            (model.grid.points.clone(), items)
        };
        let by_fingerprint = (settings.norm == Norm::Infinity).then(|| {
            let transposed = by_emitter.pairs().map(|(e, item)| {
                (item.other as usize, FingerprintLevel { other: e as u32, ..*item })
            });
            Rows::from_pairs(places.len(), transposed)
        });
        let (norms, by_norm) = (vec![0.0; places.len()], Vec::new());
        let mut table = Self {
            places,
            by_emitter,
            by_fingerprint,
            norms,
            by_norm,
            not_heard_dbm,
            default_weight,
            p,
        };
        for item in table.by_emitter.items() {
            let term = f64::from(item.weight) * table.power(item.above_floor_db.into());
            table.norms[item.other as usize] =
                table.combine(table.norms[item.other as usize], term);
        }
        table.by_norm =
            (0..table.norms.len() as u32).filter(|&i| table.norms[i as usize] > 0.0).collect();
        table.by_norm.sort_by(|&a, &b| table.norms[a as usize].total_cmp(&table.norms[b as usize]));
        Some(table)
    }

    #[inline]
    fn power(&self, difference: f64) -> f64 {
        match self.p {
            1.0 => difference.abs(),
            2.0 => difference * difference,
            p => difference.abs().powf(p),
        }
    }

    fn combine(&self, a: f64, b: f64) -> f64 {
        if self.by_fingerprint.is_some() { a.max(b) } else { a + b }
    }

    /// Returns fingerprints with their distances. The result includes the `wanted` nearest.
    fn nearest(&self, query: &Query, wanted: usize) -> Vec<(usize, f64)> {
        let scan_levels: Vec<_> =
            query.levels().map(|(e, level)| (e, level - self.not_heard_dbm)).collect();
        match scan_levels
            .iter()
            .map(|&(emitter, _)| self.by_emitter.row(emitter).len())
            .sum::<usize>()
        {
            0 => Vec::new(),
            shared if 8 * shared > self.norms.len() && self.by_fingerprint.is_none() => {
                self.nearest_exhaustive(&scan_levels, wanted)
            }
            _ => self.nearest_by_index(&scan_levels, wanted),
        }
    }

    /// Implements `nearest` by computing the distance to every fingerprint. If the scan shares
    /// emitters with many fingerprints, this is faster than tracking which ones.
    fn nearest_exhaustive(&self, scan_levels: &[(usize, f64)], wanted: usize) -> Vec<(usize, f64)> {
        const BLOCK: usize = 32;
        let sums = &mut self.norms.clone();
        let mut scan_norm = 0.0;
        for &(emitter, level) in scan_levels {
            let (scan_term, row) =
                (self.default_weight * self.power(level), self.by_emitter.row(emitter));
            scan_norm += scan_term;
            match self.p {
                1.0 => add_changes(sums, row, scan_term, |stored| {
                    (level - stored).abs() - stored.abs()
                }),
                2.0 => add_changes(sums, row, scan_term, |stored| level * (level - 2.0 * stored)),
                _ => add_changes(sums, row, scan_term, |stored| {
                    self.power(level - stored) - self.power(stored)
                }),
            }
        }
        let (mut candidates, mut smallest, mut limit) =
            (Vec::new(), Vec::<f64>::new(), f64::INFINITY);
        for (first, block) in (0..).step_by(BLOCK).zip(sums.chunks(BLOCK)) {
            // Most blocks have no distance within the limit, and this branch-free test skips them.
            if !block.iter().fold(false, |any, &rest| any | (rest <= limit)) {
                continue;
            }
            for (number, &rest) in (first..).zip(block) {
                if rest <= limit && self.norms[number] > 0.0 {
                    candidates.push((number, (scan_norm + rest).max(0.0)));
                    smallest.insert(smallest.partition_point(|&other| other <= rest), rest);
                    smallest.truncate(wanted);
                    limit = smallest.get(wanted - 1).map_or(limit, |last| last + 1e-6);
                }
            }
        }
        candidates
    }

    /// Implements `nearest` by visiting only the fingerprints that share an emitter with the scan,
    /// and those of the rest that have the smallest norms.
    fn nearest_by_index(&self, scan_levels: &[(usize, f64)], wanted: usize) -> Vec<(usize, f64)> {
        let mut distances = Scores::default();
        let mut scan_norm = 0.0;
        for &(emitter, level) in scan_levels {
            let scan_term = self.default_weight * self.power(level);
            scan_norm = self.combine(scan_norm, scan_term);
            for item in self.by_emitter.row(emitter) {
                let stored = f64::from(item.above_floor_db);
                let change =
                    f64::from(item.weight) * (self.power(level - stored) - self.power(stored));
                distances.add(item.other as usize, change - scan_term);
            }
        }
        match &self.by_fingerprint {
            Some(rows) => distances.update(|i, _| max_difference(scan_levels, rows.row(i))),
            None => distances.update(|i, change| (scan_norm + self.norms[i] + change).max(0.0)),
        }
        // A fingerprint without shared emitters can still be nearest, if both norms are small.
        let unshared =
            self.by_norm.iter().map(|&i| i as usize).filter(|&i| distances.get(i).is_none());
        let unshared_distances = unshared.map(|i| (i, self.combine(scan_norm, self.norms[i])));
        let last = unshared_distances.clone().take(wanted).last().map_or(0.0, |entry| entry.1);
        distances
            .iter()
            .chain(unshared_distances.take_while(|entry| entry.1 <= last + 1e-9))
            .collect()
    }
}

#[inline(always)]
fn add_changes(
    sums: &mut [f64],
    row: &[FingerprintLevel],
    scan_term: f64,
    change: impl Fn(f64) -> f64,
) {
    for item in row {
        sums[item.other as usize] +=
            f64::from(item.weight) * change(item.above_floor_db.into()) - scan_term;
    }
}

fn max_difference(scan_levels: &[(usize, f64)], fingerprint: &[FingerprintLevel]) -> f64 {
    let scan_level = |emitter: usize| {
        scan_levels.binary_search_by_key(&emitter, |h| h.0).map_or(0.0, |i| scan_levels[i].1)
    };
    let lacks = |emitter: usize| {
        fingerprint.binary_search_by_key(&(emitter as u32), |item| item.other).is_err()
    };
    let differences = fingerprint
        .iter()
        .map(|item| f64::from(item.above_floor_db) - scan_level(item.other as usize));
    differences
        .chain(scan_levels.iter().filter(|h| lacks(h.0)).map(|h| h.1))
        .map(f64::abs)
        .fold(0.0, f64::max)
}

#[derive(Clone)]
struct KnnEstimator {
    table: Arc<FingerprintTable>,
    k: usize,
    weighting: Weighting,
    /// The number of neighbours to search for. It is the same for `nn`, `knn` and `wknn`, so that
    /// they can share one search.
    searched: usize,
}

impl Estimator for KnnEstimator {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let table = &*self.table;
        let candidates = query.memo.get("nn", || table.nearest(query, self.searched));
        let wanted = self.k.max(SPREAD_NEIGHBOURS);
        let mut distances: Vec<f64> = candidates.iter().map(|entry| entry.1).collect();
        let mut nth = |n: usize| {
            Some(
                *distances
                    .select_nth_unstable_by(n.min(candidates.len()).checked_sub(1)?, f64::total_cmp)
                    .1
                    + 1e-9,
            )
        };
        let (spread_limit, limit) = (nth(wanted)?, nth(self.k)?);
        let around: PositionMoments = candidates
            .iter()
            .filter(|e| e.1 <= spread_limit)
            .map(|e| (table.places[e.0], 1.0))
            .collect();
        let near = candidates.iter().copied().filter(|entry| entry.1 <= limit);
        let weigh = |(i, distance): (usize, f64)| match self.weighting {
            Weighting::InverseDistance => {
                (table.places[i], distance.powf(table.p.recip()).max(1e-6).recip())
            }
            _ => (table.places[i], 1.0),
        };
        let neighbours: PositionMoments = near.map(weigh).collect();
        around.estimate_at(neighbours.mean()?)
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, map_of, scan, settings, survey_of, three_points, x_of};
    use rand::RngExt;
    use runtime::math::random::seeded;

    #[test]
    fn nn_knn_and_wknn_match_a_worked_example() {
        // A missing emitter counts as -91, so the distances are 8 + 6, 12 + 15 and 23 + 26 + 1.
        let (map, heard) = (three_points(&[("nn.k", "2")]), scan(&[(0, -68.0), (1, -76.0)]));
        let xs = ["nn", "knn", "wknn"].map(|name| x_of(name, &map, heard.clone()).unwrap());
        assert_close(&xs, &[0.0, 5.0, 10.0 * 14.0 / 41.0]);
    }

    #[test]
    fn the_weighted_norms_divide_by_a_points_count_or_variance() {
        // x = 0 has mean -60, two readings and variance 32; x = 9 has -70, four and 4/3.
        let readings =
            [(0.0, -56.0), (0.0, -64.0), (9.0, -69.0), (9.0, -71.0), (9.0, -69.0), (9.0, -71.0)];
        let weighted = |norm| {
            let survey = survey_of(readings.map(|(x, level)| ([x, 0.0], scan(&[(0, level)]))));
            x_of(
                "wknn",
                &map_of(survey, None, &settings(&[("nn.norm", norm)])),
                scan(&[(0, -66.0)]),
            )
            .unwrap()
        };
        let share = |near: f64, far: f64| 9.0 * near / (near + far);
        let expected = [share(6.0 / 2.0, 4.0 / 4.0), share((36.0f64 / 32.0).sqrt(), 12f64.sqrt())];
        assert_close(&[weighted("modified-p"), weighted("mahalanobis")], &expected);
    }

    #[test]
    fn the_sparse_search_agrees_with_comparing_dense_vectors() {
        let mut random = seeded(1);
        let mut dense = || {
            let mut levels = [(); 9].map(|()| match random.random_bool(0.2) {
                true => random.random_range(-90..-75) as f32,
                false => -91.0,
            });
            levels[random.random_range(0..9)] = -90.0;
            levels
        };
        let sparse = |levels: &[f32; 9]| {
            scan(&(0..).zip(*levels).filter(|l| l.1 > -91.0).collect::<Vec<_>>())
        };
        let known: Vec<[f32; 9]> = (0..60).map(|_| dense()).collect();
        for (norm, p) in [("p", 1.0), ("p", 2.0), ("p", 3.0), ("infinity", 1.0)] {
            let survey = survey_of(
                (0..).zip(&known).map(|(x, levels)| ([f64::from(x), 0.0], sparse(levels))),
            );
            let map =
                map_of(survey, None, &settings(&[("nn.norm", norm), ("nn.p", &p.to_string())]));
            for query in (0..40).map(|_| dense()) {
                let distance = |levels: &[f32; 9]| {
                    let terms = levels.iter().zip(query).map(|(a, b)| (a - b).abs().powi(p as i32));
                    if norm == "p" { terms.sum() } else { terms.fold(0.0, f32::max) }
                };
                let min_distance = known.iter().map(distance).fold(f32::MAX, f32::min);
                let tied =
                    (0..60).filter(|&i| distance(&known[i]) == min_distance).map(|i| i as f64);
                let expected = runtime::math::stats::mean(tied).unwrap();
                assert_close(&[x_of("nn", &map, sparse(&query)).unwrap()], &[expected]);
            }
        }
    }

    #[test]
    fn nn_over_points_compares_with_point_means_instead_of_single_scans() {
        let nearest = |over| {
            let survey = survey_of(
                [(0.0, -50.0), (0.0, -70.0), (9.0, -66.0)]
                    .map(|(x, level)| ([x, 0.0], scan(&[(0, level)]))),
            );
            x_of("nn", &map_of(survey, None, &settings(&[("nn.over", over)])), scan(&[(0, -69.0)]))
        };
        assert_eq!([nearest("scans"), nearest("points")], [Some(0.0), Some(9.0)]);
    }
}
