//! Fits the `field` layer: an emitter's detection probability and RSSI at every point near it.
//!
//! One point has too few scans to estimate a detection probability, so the estimate is smoothed
//! over nearby points. Where those also have few scans, it shrinks towards a wider smoothing and
//! then towards a rate for the whole emitter. Unsurveyed areas thus stay possible without being
//! favoured.

mod caches;
mod circles;
pub mod networks;
mod presence;
pub mod ranges;
pub mod regression;
mod turns;

use runtime::collections::rows::Rows;
use runtime::map::{
    Coverage, EmitterParameters, Fingerprint, Gp, GpModel, LevelDistribution, PooledNumbers,
    SignalModel, SignalPrediction, Strength,
};
use runtime::math::stats;
use runtime::spatial::{Bounds, PlaceIndex};
use runtime::survey::{Reading, Survey, SurveyScan};
use runtime::walkable::Grid;

use crate::reusable::{ReusableFit, is_negligible};
use crate::scan_weights::{Weighted, weights};
use presence::DetectionSmoother;

/// The bandwidth for smoothing detections, as a fraction of a network's median coverage radius.
const BANDWIDTH_PER_RADIUS: f64 = 0.12;

/// One detection of an emitter, in the scan with index `scan`.
#[derive(Clone, Copy)]
struct Detection {
    scan: u32,
    strength: f32,
    serving: bool,
}

/// The fields of [`FitInputs`](super::FitInputs) that this layer uses.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    pub bandwidth_scale: f64,
    pub pooled: Option<&'a PooledNumbers>,
    pub ground: Option<Bounds>,
}

/// Fits everything except the regression and the ranges, which do not depend on the bandwidths.
/// `survey` is the result of [`Survey::as_measured`] on `logged`.
pub fn fit(
    (survey, logged): (&Survey, &Survey),
    grid: &Grid,
    coverage: &[Coverage],
    gp: Option<&Gp>,
    Options { bandwidth_scale, pooled, ground }: Options<'_>,
    earlier: Option<&ReusableFit<'_>>,
) -> SignalModel {
    let ((scans, network_of), turns) = rayon::join(
        || (sorted_scans(survey), networks::infer(survey)),
        || turns::count(survey, grid),
    );
    let network_count = network_of.iter().max().map_or(0, |&last| usize::from(last) + 1);
    let index = PlaceIndex::new(grid.points.iter().copied());
    let gap_m = median_gap_m(&scans, grid);
    let pooled_for = |network: usize| {
        let first = network_of.iter().position(|&id| usize::from(id) == network)?;
        pooled?.network_of(&survey.emitters.names()[first])
    };
    let bandwidth_m = |network: usize| {
        if let Some(pooled) = pooled_for(network) {
            return pooled.bandwidth_m;
        }
        let members =
            coverage.iter().zip(&network_of).filter(|(_, id)| usize::from(**id) == network);
        let mut radii: Vec<_> =
            members.map(|(covered, _)| (covered.spread_m, f64::from(covered.scans))).collect();
        let radius_m = stats::weighted_quantile(&mut radii, 0.5).unwrap_or(0.0);
        bandwidth_scale * (BANDWIDTH_PER_RADIUS * radius_m).max(1.2 * gap_m)
    };
    let mut bandwidths_m: Vec<f64> = (0..network_count).map(bandwidth_m).collect();
    let earlier =
        earlier.and_then(|earlier| Some((earlier, earlier.model.layers.field.as_deref()?)));
    let earlier = earlier.filter(|(earlier, field)| has_same_networks(earlier, field, &network_of));
    let mut keeps_bandwidth = vec![false; network_count];
    let before = earlier.iter().flat_map(|(_, field)| &field.network_bandwidths_m);
    for (network, &before_m) in before.enumerate().take(network_count) {
        if is_negligible(before_m, bandwidths_m[network]) {
            (bandwidths_m[network], keeps_bandwidth[network]) = (before_m, true);
        }
    }
    let pooled_bandwidths_m =
        pooled.iter().flat_map(|atlas| &atlas.networks).map(|network| network.bandwidth_m);
    let narrowest_m = bandwidths_m.iter().copied().chain(pooled_bandwidths_m).reduce(f64::min);
    let bandwidth_m = narrowest_m.unwrap_or(gap_m) / 2.0;
    let smoothers: Vec<DetectionSmoother<'_>> = (0..network_count)
        .map(|network| {
            DetectionSmoother::new(
                &scans,
                |e| usize::from(network_of[e.index()]) == network,
                grid,
                &index,
                bandwidths_m[network],
            )
        })
        .collect();

    let mut weakest_dbm = vec![0.0f32; network_count];
    for reading in survey.scans().flat_map(|at| at.scan.readings()) {
        let weakest = &mut weakest_dbm[usize::from(network_of[reading.emitter.index()])];
        *weakest = weakest.min(reading.level_dbm.unwrap_or(0.0) - 1.0);
    }
    for (network, weakest) in weakest_dbm.iter_mut().enumerate() {
        *weakest = pooled_for(network).map_or(*weakest, |pooled| pooled.weakest_dbm);
    }
    let source = |(emitter, &network): (usize, &u8)| EmitterParameters {
        network,
        weakest_dbm: weakest_dbm[usize::from(network)],
        level: gp
            .and_then(|gp| gp.models[emitter])
            .map(|model| level(&model, model.mean_dbm, model.hyperparameters.signal_db.powi(2))),
        ..EmitterParameters::default()
    };
    let mut sources: Vec<EmitterParameters> = network_of.iter().enumerate().map(source).collect();

    let heard = (0..)
        .zip(&scans)
        .flat_map(|(scan, (at, _))| at.scan.heard().map(move |reading| (scan, reading)));
    let heard = heard.map(|(scan, Reading { emitter, level_dbm, serving, .. })| {
        (
            emitter.index(),
            Detection { scan, strength: sources[emitter.index()].strength(level_dbm), serving },
        )
    });
    let heard = Rows::from_pairs(sources.len(), heard);
    let circles = circles::fit(&scans, &heard, grid, &network_of, &bandwidths_m);
    for ((source, sightings), circle) in sources.iter_mut().zip(heard.rows()).zip(circles) {
        source.sightings = sightings.iter().map(|detection| scans[detection.scan as usize].1).sum();
        source.circle = circle;
    }
    let affected = |(smoother, keeps): (&DetectionSmoother<'_>, bool)| {
        Some(smoother.affected_by(&earlier.filter(|_| keeps)?.0.changed))
    };
    let affected: Vec<Option<Vec<bool>>> =
        smoothers.iter().zip(keeps_bandwidth).map(affected).collect();
    let is_candidate = candidates(survey, grid, ground);
    let forecasts_of = |emitter: usize| {
        let network = usize::from(network_of[emitter]);
        let reused =
            earlier.zip(affected[network].as_ref()).and_then(|((earlier, field), is_affected)| {
                let row = earlier
                    .renumbered(field.forecasts.row(earlier.unchanged_index(emitter)?), |entry| {
                        &mut entry.point
                    });
                Some(row).filter(|row| !row.iter().any(|entry| is_affected[entry.point.index()]))
            });
        let mut forecasts = reused.unwrap_or_else(|| {
            let radius_m = coverage[emitter].spread_m;
            smoothers[network].forecasts(&scans, heard.row(emitter), radius_m, &is_candidate)
        });
        if let Some((gp, elsewhere)) = gp.zip(sources[emitter].level) {
            add_levels(&mut forecasts, gp, emitter, elsewhere);
        }
        forecasts
    };
    SignalModel {
        is_compact: false,
        bandwidth_m,
        network_bandwidths_m: bandwidths_m,
        forecasts: Rows::in_parallel(sources.len(), forecasts_of),
        densities: smoothers.iter().map(|smoother| smoother.densities(bandwidth_m)).collect(),
        fingerprints: scans
            .iter()
            .map(|&(at, weight)| Fingerprint { point: at.point, weight })
            .collect(),
        strengths: caches::strengths(&scans, (survey, logged), &sources).unwrap_or_else(|| {
            heard.map(|_, detection| Strength {
                fingerprint: detection.scan,
                strength: detection.strength,
            })
        }),
        sources,
        turns,
        regression: Vec::new(),
        ranges: None,
    }
}

/// Returns whether each point gets predictions, and so can be returned as a fix.
fn candidates(survey: &Survey, grid: &Grid, ground: Option<Bounds>) -> Vec<bool> {
    let Some((ground, projection)) = ground.zip(survey.frame.projection()) else {
        return vec![true; grid.points.len()];
    };
    let mut is_candidate: Vec<bool> =
        grid.points.iter().map(|at| ground.contains(projection.to_degrees(at))).collect();
    // A scan near the boundary may have been snapped to a point outside it.
    survey.scans().for_each(|at| is_candidate[at.point.index()] = true);
    is_candidate
}

fn has_same_networks(earlier: &ReusableFit<'_>, field: &SignalModel, network_of: &[u8]) -> bool {
    let mut pairs = earlier.earlier_indices.iter().zip(network_of);
    pairs.all(|(before, &network)| {
        before.is_none_or(|before| field.sources[before].network == network)
    })
}

/// Returns [`weights`] sorted by point and readings, so that the order does not reveal the trips.
fn sorted_scans(survey: &Survey) -> Vec<Weighted<'_>> {
    fn content(at: &SurveyScan) -> impl Iterator<Item = impl Ord> {
        at.scan.readings().iter().map(|r| (r.emitter, r.level_dbm.map(f32::to_bits)))
    }
    let mut scans: Vec<_> = weights(survey).collect();
    scans.sort_by(|(a, _), (b, _)| a.point.cmp(&b.point).then_with(|| content(a).cmp(content(b))));
    scans
}

/// Returns the median distance between neighbouring surveyed points, or the grid spacing if larger.
fn median_gap_m(scans: &[Weighted<'_>], grid: &Grid) -> f64 {
    let places: Vec<_> = scans
        .chunk_by(|a, b| a.0.point == b.0.point)
        .map(|same| *grid.at(same[0].0.point))
        .collect();
    let index = PlaceIndex::new(places.iter().copied());
    let gaps = places
        .iter()
        .step_by(places.len() / 1000 + 1)
        .filter_map(|at| Some(index.nearest_first(at).nth(1)?.1));
    stats::median(gaps).unwrap_or(0.0).max(grid.spacing_m)
}

fn level(model: &GpModel, mean_dbm: f64, variance_db2: f64) -> LevelDistribution {
    // No receiver's RSSI is more repeatable than this from one day to another.
    const MIN_DEVIATION_DB: f64 = 2.0;
    let deviation_db = (variance_db2 + model.scan_variance_db2).sqrt().max(MIN_DEVIATION_DB);
    // Round to 1/64 dB. Finer steps add no information and make the map larger.
    let quantise =
        |decibels: f64| ((64.0 * decibels + 0.5f64.copysign(decibels)) as i32) as f32 / 64.0;
    LevelDistribution { mean_dbm: quantise(mean_dbm), deviation_db: quantise(deviation_db) }
}

fn add_levels(
    forecasts: &mut [SignalPrediction],
    gp: &Gp,
    emitter: usize,
    elsewhere: LevelDistribution,
) {
    let mut predictions = gp.predictions.row(emitter).iter().peekable();
    for forecast in forecasts {
        while predictions.next_if(|predicted| predicted.point < forecast.point).is_some() {}
        let predicted = predictions.next_if(|predicted| predicted.point == forecast.point);
        forecast.level =
            predicted.zip(gp.models[emitter].as_ref()).map_or(elsewhere, |(predicted, model)| {
                level(model, predicted.mean_dbm.into(), predicted.variance_db2.into())
            });
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fixtures::{grid_of, scan, settings, survey_of};
    use runtime::frame::{Anchor, Degrees, Position};
    use runtime::progress::Silent;
    use runtime::spatial::Bounds;

    use crate::{FitInputs, fit};

    #[test]
    fn a_tiles_roads_beyond_its_margin_get_no_forecasts() {
        let along = (0..=100).map(|i| ([f64::from(10 * i), 0.0], scan(&[(0, -70.0)])));
        let mut survey = survey_of(along);
        survey.frame.anchor = Anchor::centred_on([Degrees { lat: 50.0, lon: 14.0 }]);
        let projection = survey.frame.projection().unwrap();
        let corners = [Position::flat(-5.0, -50.0), Position::flat(1045.0, 50.0)];
        let ground = Bounds::around(corners.map(|at| projection.to_degrees(&at)));

        let settings = settings(&[]);
        let roads = Arc::new(grid_of(&[&[[0.0, 0.0], [1500.0, 0.0]]]));
        let farthest_m = |ground| {
            let inputs = FitInputs::new(&settings, Some(roads.clone()), Vec::new());
            let model = fit(survey.clone(), &FitInputs { ground, ..inputs }, &Silent).unwrap();
            let forecasts = model.layers.field.as_ref().unwrap().forecasts.row(0);
            forecasts.iter().map(|entry| model.grid.at(entry.point).x).fold(0.0, f64::max)
        };
        assert!(farthest_m(None) > 1200.0);
        assert_eq!(farthest_m(ground).round(), 1040.0);
    }
}
