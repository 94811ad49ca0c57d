//! Prunes and rounds a runtime map for a small device.
//!
//! Where a scan detects many emitters, the fix combines them all, so each prediction can be coarse.
//! Where it detects few, full precision is needed. The constants were chosen on the surveys of
//! `docs/accuracy.md`.

use std::sync::Arc;

use fit::FitInputs;
use runtime::collections::rows::Rows;
use runtime::error::Result;
use runtime::frame::Position;
use runtime::map::{
    Coverage, CoverageCircle, EmitterParameters, Layer, LevelDistribution, Map, Model, Scale,
    SignalModel, SignalPrediction, Strength,
};
use runtime::math::stats;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::SurveyScan;
use runtime::walkable::{Grid, Link};

/// A prediction is dropped if its detection probability is below `MIN_PROBABILITY` and is also less
/// than `MIN_SHARE` of the expected number of detections at the point.
const MIN_PROBABILITY: f32 = 0.05;
const MIN_SHARE: f32 = 0.001;
/// Predictions are rounded more coarsely where a scan is expected to detect more than this many
/// emitters of the network.
const MANY_EMITTERS: f32 = 10.0;
/// A value reuses the previous point's code if it is within this fraction of a rounding step,
/// because repeated values compress best.
const HYSTERESIS_STEPS: f32 = 0.8;

/// A compact map keeps at most as many scans at a point as this share of the surveyed points has.
const ORDINARY_POINT_SHARE: f64 = 0.9;

/// Refits `map` without the extra scans at the points that have the most. Their number would show
/// where the surveyor lingered, lives or works. Returns `None` if the map has no survey.
pub fn without_lingering(map: &Map, progress: &dyn Progress) -> Result<Option<Map>> {
    let Model { scans_at, layers, .. } = &map.model;
    let counts = scans_at.iter().filter(|&&scans| scans > 0).map(|&scans| f64::from(scans));
    let (Some(survey), Some(limit)) =
        (&layers.survey, stats::quantile(counts, ORDINARY_POINT_SHARE))
    else {
        return Ok(None);
    };
    // Keep an even sample of each point's scans.
    let (limit, mut seen) = (limit.ceil() as u64, vec![0; scans_at.len()]);
    let mut is_kept = |at: &&SurveyScan| {
        let (total, seen) =
            (u64::from(scans_at[at.point.index()]).max(1), &mut seen[at.point.index()]);
        *seen += 1;
        *seen * limit / total > (*seen - 1) * limit / total
    };
    let thinned = survey
        .trips
        .iter()
        .map(|trip| trip.with_scans(trip.scans.iter().filter(&mut is_kept).cloned().collect()));
    let mut settings = Settings { thin: Default::default(), ..map.settings().clone() };
    settings.grid.spacing_m = Some(map.model.grid.spacing_m);
    let pooled = fit::pooled_numbers(&map.model);
    let inputs = FitInputs {
        settings: &settings,
        layers: &[Layer::Field],
        pooled: Some(&pooled),
        ..FitInputs::of(map)
    };
    let model = fit::fit(survey.with_trips(thinned), &inputs, progress)?;
    Ok(Some(Map { model, ..map.clone() }))
}

/// Returns the pruned and rounded model. `model` must have no layer other than `field`.
pub fn compact(mut model: Model) -> Model {
    if model.layers.field.as_ref().is_some_and(|field| field.is_compact) {
        return model;
    }
    // Rounding to a power of two leaves the most mantissa bits zero.
    let fine_m = (model.grid.spacing_m / 32.0).log2().floor().exp2();
    let coarse_m = 8.0 * fine_m;
    let point = |at: &Position| round_position(at, fine_m);
    let link =
        |link: &Link| Link { length_m: round_mantissa(link.length_m), street: None, ..*link };
    model.grid = Arc::new(Grid {
        points: model.grid.points.iter().map(point).collect(),
        links: model.grid.links.iter().map(link).collect(),
        streets: Vec::new(),
        ..*model.grid
    });
    let coverage = |covered: &Coverage| Coverage {
        centre: round_position(&covered.centre, coarse_m),
        spread_m: round_mantissa(covered.spread_m as f32).into(),
        ..*covered
    };
    model.scans_at = model.scans_at.iter().map(|&scans| scans.min(1)).collect();
    model.coverage = model.coverage.iter().map(coverage).collect();
    model.layers.field = model.layers.field.map(|field| compact_field(&field, coarse_m).into());
    model
}

fn compact_field(field: &SignalModel, step_m: f64) -> SignalModel {
    let source = |source: &EmitterParameters| EmitterParameters {
        level: source.level.map(|level| LevelDistribution {
            mean_dbm: (4.0 * level.mean_dbm).round() / 4.0,
            deviation_db: round_mantissa(level.deviation_db),
        }),
        sightings: round_mantissa(source.sightings),
        circle: source.circle.map(|circle| CoverageCircle {
            x: round_to_step(circle.x, step_m),
            y: round_to_step(circle.y, step_m),
            radius_m: round_mantissa(circle.radius_m),
        }),
        ..*source
    };
    let strengths = Scale::Strength.values();
    let strength = |_, item: &Strength| Strength {
        strength: strengths[usize::from(Scale::Strength.nearest_code(item.strength).max(1))],
        ..*item
    };
    SignalModel {
        is_compact: true,
        bandwidth_m: field.bandwidth_m,
        network_bandwidths_m: field.network_bandwidths_m.clone(),
        sources: field.sources.iter().map(source).collect(),
        forecasts: forecasts(field),
        densities: field.densities.map(|_, &density| round_mantissa(density)),
        fingerprints: field.fingerprints.clone(),
        strengths: field.strengths.map(strength),
        turns: field.turns.clone(),
        regression: field.regression.clone(),
        ranges: field.ranges.clone(),
    }
}

fn forecasts(field: &SignalModel) -> Rows<SignalPrediction> {
    // The expected number of emitters that a scan detects, indexed by network and point.
    let mut expected: Vec<Vec<f32>> =
        field.densities.rows().map(|row| vec![0.0; row.len()]).collect();
    for (emitter, forecast) in field.forecasts.pairs() {
        expected[usize::from(field.sources[emitter].network)][forecast.point.index()] +=
            forecast.heard;
    }
    let rounders = [Scale::Probability, Scale::Level, Scale::Deviation].map(Rounder::new);
    Rows::in_parallel(field.sources.len(), |emitter| {
        let (row, network) = (field.forecasts.row(emitter), field.sources[emitter].network);
        let max_probability = row.iter().map(|forecast| forecast.heard).fold(0.0, f32::max);
        let ([heard, mean, deviation], mut last) = (&rounders, [None; 3]);
        let mut kept = Vec::new();
        for forecast in row {
            let emitters = expected[usize::from(network)][forecast.point.index()];
            // Every emitter keeps some points, so that a scan with only that emitter still has a
            // fix.
            if forecast.heard < MIN_PROBABILITY.min(MIN_SHARE * emitters).min(max_probability / 2.0)
            {
                continue;
            }
            // The RSSI of a rarely detected emitter is rarely used, so it can be coarser.
            let (heard_step, level_step) = match forecast.heard {
                _ if emitters <= MANY_EMITTERS => (1.0, 1.0),
                0.4.. => (4.0, 2.0),
                _ => (4.0, 4.0),
            };
            kept.push(SignalPrediction {
                point: forecast.point,
                heard: heard.round(forecast.heard, heard_step, &mut last[0]),
                serving: heard.round(forecast.serving, 1.0, &mut None),
                level: LevelDistribution {
                    mean_dbm: mean.round(forecast.level.mean_dbm, level_step, &mut last[1]),
                    deviation_db: deviation.round(
                        forecast.level.deviation_db,
                        level_step,
                        &mut last[2],
                    ),
                },
            });
        }
        kept
    })
}

struct Rounder {
    scale: Scale,
    values: [f32; 256],
}

impl Rounder {
    fn new(scale: Scale) -> Self {
        Self { scale, values: scale.values() }
    }

    /// Rounds `value` to a multiple of `step` codes, or to the `last` code if that is close enough.
    fn round(&self, value: f32, step: f32, last: &mut Option<u8>) -> f32 {
        let exact = self.scale.code_of(value);
        let held = last.filter(|&code| (f32::from(code) - exact).abs() <= HYSTERESIS_STEPS * step);
        let code = held.unwrap_or(((exact / step).round() * step) as u8);
        *last = Some(code);
        self.values[usize::from(code)]
    }
}

fn round_to_step(metres: f64, step_m: f64) -> f64 {
    (metres / step_m).round() * step_m
}

fn round_position(at: &Position, step_m: f64) -> Position {
    Position { x: round_to_step(at.x, step_m), y: round_to_step(at.y, step_m), ..*at }
}

/// Rounds to four mantissa bits, a relative error of at most 1/32.
fn round_mantissa(number: f32) -> f32 {
    const DROPPED_BITS: u32 = 19;
    f32::from_bits((number.to_bits() + (1 << (DROPPED_BITS - 1))) >> DROPPED_BITS << DROPPED_BITS)
}
