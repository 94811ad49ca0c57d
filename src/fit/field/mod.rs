//! The `field` layer: for every point near an emitter, whether and how strongly it would be heard.
//!
//! A point's own scans are too few to say. So the probability of hearing is smoothed over nearby
//! points and falls back, where those have few scans too, on a wider smoothing and then on the
//! emitter's own rate. Unsurveyed ground thus stays possible without being favoured.

mod networks;
mod presence;
mod turns;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::map::{
    Coverage, Field, FieldSource, Fingerprint, Forecast, Gp, GpModel, Normal, Strength,
};
use crate::roads::Grid;
use crate::support::rows::Rows;
use crate::support::stats;
use crate::survey::{PlaceIndex, PointId, Survey, SurveyScan};
use presence::Presence;

/// n scans of one trip at one point count as n to the power of one minus this.
const REPEAT_DISCOUNT: f32 = 0.7;
const DOUBTFUL_WEIGHT: f32 = 0.25;
/// The bandwidth of detection, as a share of the usual radius of a network's emitters.
const BANDWIDTH_PER_RADIUS: f64 = 0.12;

/// A scan and its weight.
type Weighted<'a> = (&'a SurveyScan, f32);

pub fn fit(
    survey: &Survey,
    grid: &Grid,
    coverage: &[Coverage],
    gp: Option<&Gp>,
    bandwidth_scale: f64,
) -> Field {
    let scans = weigh(survey);
    let network_of = networks::infer(survey);
    let network_count = network_of.iter().max().map_or(0, |&last| usize::from(last) + 1);
    let index = PlaceIndex::new(grid.points.iter().copied());
    let gap_m = usual_gap_m(&scans, grid);
    let bandwidth_m = |network: usize| {
        let own = coverage.iter().zip(&network_of).filter(|(_, own)| usize::from(**own) == network);
        let mut radii: Vec<_> =
            own.map(|(covered, _)| (covered.spread_m, f64::from(covered.scans))).collect();
        let radius_m = stats::weighted_quantile(&mut radii, 0.5).unwrap_or(0.0);
        bandwidth_scale * (BANDWIDTH_PER_RADIUS * radius_m).max(1.2 * gap_m)
    };
    let bandwidths_m: Vec<f64> = (0..network_count).map(bandwidth_m).collect();
    let bandwidth_m = bandwidths_m.iter().copied().reduce(f64::min).unwrap_or(gap_m) / 2.0;
    let presences: Vec<Presence<'_>> = (0..network_count)
        .map(|network| {
            Presence::new(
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
    let source = |(emitter, &network): (usize, &u8)| FieldSource {
        network,
        weakest_dbm: weakest_dbm[usize::from(network)],
        level: gp
            .and_then(|gp| gp.models[emitter])
            .map(|model| level(&model, model.mean_dbm, model.hyperparameters.signal_db.powi(2))),
    };
    let sources: Vec<FieldSource> = network_of.iter().enumerate().map(source).collect();

    let heard = scans.iter().enumerate().flat_map(|(number, (at, _))| {
        at.scan.heard().map(move |r| (r.emitter.index(), (number, r)))
    });
    let heard = Rows::from_pairs(sources.len(), heard);
    let forecasts_of = |emitter: usize| {
        let sightings =
            heard.row(emitter).iter().map(|&(number, reading)| (scans[number], reading.serving));
        let mut forecasts = presences[usize::from(network_of[emitter])]
            .forecasts(sightings, coverage[emitter].spread_m);
        if let Some((gp, elsewhere)) = gp.zip(sources[emitter].level) {
            add_levels(&mut forecasts, gp, emitter, elsewhere);
        }
        forecasts
    };
    let forecasts: Vec<Vec<Forecast>> =
        (0..sources.len()).into_par_iter().map(forecasts_of).collect();
    Field {
        bandwidth_m,
        forecasts: forecasts.into_iter().collect(),
        densities: presences.iter().map(|presence| presence.densities(bandwidth_m)).collect(),
        fingerprints: scans
            .iter()
            .map(|&(at, weight)| Fingerprint { point: at.point, weight })
            .collect(),
        strengths: heard.map(|emitter, &(number, reading)| Strength {
            fingerprint: number as u32,
            strength: sources[emitter].strength(reading.level_dbm),
        }),
        sources,
        turns: turns::count(survey, grid),
    }
}

/// The scans that heard anything, in an order that keeps no trace of their trips.
fn weigh(survey: &Survey) -> Vec<Weighted<'_>> {
    let mut weighted = Vec::new();
    for trip in &survey.trips {
        let mut repeats: FxHashMap<PointId, f32> = FxHashMap::default();
        trip.scans.iter().for_each(|at| *repeats.entry(at.point).or_default() += 1.0);
        let useful = trip.scans.iter().filter(|at| !at.scan.readings().is_empty());
        weighted.extend(useful.map(|at| {
            (
                at,
                repeats[&at.point].powf(-REPEAT_DISCOUNT)
                    * if at.is_doubtful { DOUBTFUL_WEIGHT } else { 1.0 },
            )
        }));
    }
    let content = |at: &'_ SurveyScan| {
        at.scan
            .readings()
            .iter()
            .map(|r| (r.emitter, r.level_dbm.map(f32::to_bits)))
            .collect::<Vec<_>>()
    };
    weighted.sort_by_cached_key(|(at, _)| (at.point, content(at)));
    weighted
}

/// The usual distance from a surveyed point to the next.
fn usual_gap_m(scans: &[Weighted<'_>], grid: &Grid) -> f64 {
    let places: Vec<_> = scans
        .chunk_by(|a, b| a.0.point == b.0.point)
        .map(|same| *grid.at(same[0].0.point))
        .collect();
    let index = PlaceIndex::new(places.iter().copied());
    let gaps = places
        .iter()
        .step_by(places.len() / 1000 + 1)
        .filter_map(|at| Some(index.outwards(at).nth(1)?.1));
    stats::median(gaps).unwrap_or(0.0).max(grid.spacing_m)
}

fn level(model: &GpModel, mean_dbm: f64, variance_db2: f64) -> Normal {
    // No receiver repeats itself better than this on another day.
    const LEAST_DEVIATION_DB: f64 = 2.0;
    let deviation_db = (variance_db2 + model.scan_variance_db2).sqrt().max(LEAST_DEVIATION_DB);
    Normal { mean_dbm: mean_dbm as f32, deviation_db: deviation_db as f32 }
}

fn add_levels(forecasts: &mut [Forecast], gp: &Gp, emitter: usize, elsewhere: Normal) {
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
