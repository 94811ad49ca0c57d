//! Summarises one network's best server over the surveyed ground.

use std::collections::BTreeMap;

use runtime::map::Model;
use runtime::math::stats::{self, round_to};
use runtime::signal::{LevelModel, Network, Quantity};
use runtime::survey::EmitterId;
use schemars::JsonSchema;
use serde::Serialize;

use super::holes::{self, Hole};
use super::points::CoveredPoint;

/// The coverage of one network.
#[derive(Serialize, JsonSchema)]
pub struct NetworkCoverage {
    #[serde(flatten)]
    pub network: Network,
    /// The quantity that all levels and thresholds are of.
    pub quantity: Quantity,
    /// The length of the roads and tracks, or the floor area, on which the network was surveyed.
    pub surveyed: f64,
    /// The unit of `surveyed` and of the holes' sizes: `m`, or `m2` on a site plan.
    pub size_unit: &'static str,
    /// The share of that ground above each of the usual thresholds, and above `threshold`.
    pub shares: Vec<ShareAbove>,
    /// The mean level below which a point belongs to a hole.
    pub threshold: f64,
    /// The holes, largest first.
    pub holes: Vec<Hole>,
    /// The emitters that are the best server anywhere, by descending share.
    pub cells: Vec<ServingCell>,
    #[serde(skip)]
    pub points: Vec<CoveredPoint>,
}

#[derive(Serialize, JsonSchema)]
pub struct ShareAbove {
    pub threshold: f64,
    /// The probability that a reading at a random surveyed position reaches the threshold.
    pub share: f64,
}

#[derive(Serialize, JsonSchema)]
pub struct ServingCell {
    pub emitter: String,
    /// The share of the surveyed ground on which it is the best server.
    pub share: f64,
    /// Its median level there.
    pub median: f64,
    /// The level that it exceeds on nine tenths of that ground.
    pub p10: f64,
}

impl NetworkCoverage {
    pub fn new(
        model: &Model,
        levels: &LevelModel,
        network: usize,
        points: Vec<CoveredPoint>,
        threshold: Option<f64>,
    ) -> Self {
        let mut thresholds = levels.usual_thresholds(network).to_vec();
        let threshold = threshold.unwrap_or(thresholds[2]);
        thresholds.push(threshold);
        thresholds.sort_by(|a, b| b.total_cmp(a));
        thresholds.dedup();
        let surveyed: f64 = points.iter().map(|point| point.size).sum();
        let share_above = |threshold: f64| {
            let above: f64 =
                points.iter().map(|it| it.size * it.best.chance_above(threshold)).sum();
            ShareAbove { threshold, share: round_to(above / surveyed, 4) }
        };
        Self {
            network: levels.networks[network].clone(),
            quantity: levels.quantity,
            surveyed: round_to(surveyed, 1),
            size_unit: if model.frame.site_metres { "m2" } else { "m" },
            shares: thresholds.into_iter().map(share_above).collect(),
            threshold,
            holes: holes::find(model, &points, threshold),
            cells: serving_cells(model, &points, surveyed),
            points,
        }
    }
}

fn serving_cells(model: &Model, points: &[CoveredPoint], surveyed: f64) -> Vec<ServingCell> {
    let mut by_emitter: BTreeMap<EmitterId, Vec<(f64, f64)>> = BTreeMap::new();
    for CoveredPoint { size, best, .. } in points {
        by_emitter.entry(best.emitter).or_default().push((best.value, *size));
    }
    let mut cells = Vec::new();
    for (emitter, mut levels) in by_emitter {
        let [median, p10] = [0.5, 0.1]
            .map(|share| round_to(stats::weighted_quantile(&mut levels, share).unwrap_or(0.0), 1));
        let share = round_to(levels.iter().map(|(_, size)| size).sum::<f64>() / surveyed, 4);
        cells.push(ServingCell {
            emitter: model.emitters.name(emitter).id.clone(),
            share,
            median,
            p10,
        });
    }
    cells.sort_by(|a, b| b.share.total_cmp(&a.share));
    cells
}
