//! One scan's log likelihood at each point near its emitters, as eight terms that are weighted
//! later.

use std::sync::Arc;

use super::ages::{self, WeightedReading};
use super::coverage_term;
use super::floors::Floors;
use super::forecast_terms::{CandidateTerms, ForecastTerms};
use super::range_term::{self, RangeEvidence};
use super::receiver::{LevelCorrection, OffsetParabolas, ReceiverFit};
use super::similarity::{FingerprintSimilarity, Similarities};
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::query::Query;
use crate::map::{EvidenceTuning, Model, RangeTuning, SignalModel, Terms, Weights};
use crate::math::kernels::{highest, ln_f32, vectorised};
use crate::math::stats;
use crate::walkable::Grid;

/// The scan size, in readings, at which the terms are not rescaled.
const REFERENCE_READINGS: f32 = 8.0;
/// Readings of lower weight (older ones) skip the costly comparison with the predictions.
const MIN_FORECAST_WEIGHT: f32 = 0.25;
/// Similarity is shrunk towards its mean by a prior worth this many scans, and has a lower bound.
const SIMILARITY_PRIOR_SCANS: f32 = 1.0;
const SIMILARITY_FLOOR: f32 = 0.02;
/// The traffic assigned to ground that was never travelled, as a fraction of the mean.
const TRAFFIC_FLOOR: f32 = 0.2;
/// The weight of the other terms against the levels, when the receiver's offset is estimated.
const OTHER_TERMS_WEIGHT: f32 = 0.5;

#[derive(Clone, Debug, Default)]
pub struct LogLikelihoodTerms {
    /// The candidates, sorted: the points with a prediction for any of the scan's emitters, in the
    /// blocks that its detections do not rule out.
    pub points: Vec<u32>,
    /// Each term's value at each candidate.
    pub terms: Terms<Vec<f32>>,
    /// The position from the kernel ridge regression on similarity, if the map has one.
    pub regressed: Option<Position>,
    /// The logarithm of each floor's share of the emitters' votes. Empty on a single-floor map.
    pub floor_votes: Vec<f32>,
    /// How long before the scan's time its readings were made.
    pub lag_s: f64,
    /// One minus the scan's highest similarity to a fingerprint, over the networks in the scan.
    pub mismatch: f64,
    pub receiver: ReceiverFit,
    /// The range term, if the scan has ranges that the map can use.
    pub ranges: Option<RangeEvidence>,
}

impl LogLikelihoodTerms {
    /// See [`RangeEvidence::unexplained_m`].
    pub fn unexplained_m(&self) -> f64 {
        self.ranges.as_ref().map_or(0.0, |ranges| ranges.unexplained_m)
    }

    /// Returns each candidate's weighted sum of terms: its log probability relative to the best.
    pub fn scores(&self, weights: &Weights) -> Vec<f32> {
        let mut scores = vec![0.0; self.points.len()];
        vectorised! {
            for (terms, weight) in self.terms.each_ref().into_iter().zip(weights.each_ref()) {
                for (score, term) in scores.iter_mut().zip(terms) {
                    *score += term * weight;
                }
            }
            if let Some(ranges) = &self.ranges {
                for (score, term) in scores.iter_mut().zip(&ranges.scores) {
                    *score = ranges.others_weight * *score + ranges.weight * term;
                }
            }
            let best = highest(&scores, f32::MIN);
            for score in &mut scores {
                *score -= best;
            }
        };
        scores
    }
}

/// Tables that are computed once from the `field` layer.
struct FieldTables {
    field: Arc<SignalModel>,
    grid: Arc<Grid>,
    forecasts: ForecastTerms,
    similarity: FingerprintSimilarity,
    /// The mean density of scans on travelled ground, indexed by network.
    mean_densities: Vec<f32>,
    half_life_s: f64,
}

impl FieldTables {
    fn new(context: &LocatorContext) -> Option<Self> {
        let (field, grid) = (context.model.layers.field.clone()?, context.model.grid.clone());
        let mean_density = |densities: &[f32]| {
            let travelled = densities
                .iter()
                .map(|&density| f64::from(density))
                .filter(|&density| density > 0.5);
            stats::mean(travelled).unwrap_or(1.0) as f32
        };
        Some(Self {
            forecasts: ForecastTerms::new(field.clone(), grid.points.len()),
            similarity: FingerprintSimilarity::new(
                grid.clone(),
                field.clone(),
                context.point_index(),
            ),
            mean_densities: field.densities.rows().map(mean_density).collect(),
            half_life_s: ages::half_life_s(&field, &context.model.motion),
            field,
            grid,
        })
    }

    fn networks_of(&self, heard: &[WeightedReading]) -> Vec<usize> {
        let network = |weighted: &WeightedReading| {
            self.field.sources[weighted.reading.emitter.index()].network
        };
        let mut networks: Vec<usize> =
            heard.iter().map(|weighted| network(weighted).into()).collect();
        networks.sort_unstable();
        networks.dedup();
        networks
    }

    /// Converts `similarity` in place to its log-likelihood term, and returns the traffic term.
    fn apply_scan_density(
        &self,
        similarity: &mut [f32],
        networks: &[usize],
        points: &[u32],
    ) -> Vec<f32> {
        let (mut traffic, mut mean_density) = (vec![0.0; points.len()], 0.0f32);
        for &network in networks {
            let densities = self.field.densities.row(network);
            for (density, &point) in traffic.iter_mut().zip(points) {
                *density = densities[point as usize].max(*density);
            }
            mean_density = mean_density.max(self.mean_densities[network]);
        }
        vectorised!(for (similarity, density) in similarity.iter_mut().zip(&mut traffic) {
            let mean = (*similarity + SIMILARITY_PRIOR_SCANS) / (*density + SIMILARITY_PRIOR_SCANS);
            *similarity = ln_f32(mean + SIMILARITY_FLOOR);
            *density = ln_f32(*density / mean_density + TRAFFIC_FLOOR);
        });
        traffic
    }
}

/// Evaluates scans against the `field` layer.
#[derive(Clone)]
pub struct ScanLikelihood {
    tables: Arc<FieldTables>,
    floors: Option<Arc<Floors>>,
    tuning: EvidenceTuning,
    model: Model,
    link_m: f32,
    range_tuning: RangeTuning,
}

impl ScanLikelihood {
    pub fn new(context: &LocatorContext) -> Option<Self> {
        Some(Self {
            tables: context.tables.try_get("field", || FieldTables::new(context))?,
            floors: Floors::of(context),
            tuning: context.calibration.evidence,
            model: context.model.clone(),
            link_m: context.model.grid.typical_link_m() as f32,
            range_tuning: context.calibration.ranges,
        })
    }

    /// Evaluates a scan, and corrects its levels if it shows that the receiver differs from the
    /// survey's. Returns `None` if it has no known emitter, or seems to come from outside the map.
    pub fn evaluate(&self, query: &Query) -> Option<LogLikelihoodTerms> {
        let mut evidence = self.without_ranges(query, LevelCorrection::NONE)?;
        if let Some(correction) = evidence.receiver.correction() {
            // One scan's correction is uncertain, so it must not narrow the radii.
            let LogLikelihoodTerms { mismatch, receiver, .. } = evidence;
            evidence = LogLikelihoodTerms {
                mismatch,
                receiver,
                ..self.without_ranges(query, correction)?
            };
        }
        self.set_ranges(&mut evidence, query, &self.range_tuning);
        Some(evidence)
    }

    /// Computes the range term of `evidence` under `tuning`.
    pub fn set_ranges(
        &self,
        evidence: &mut LogLikelihoodTerms,
        query: &Query,
        tuning: &RangeTuning,
    ) {
        evidence.ranges =
            range_term::of(&query.heard, &evidence.points, &self.model, self.link_m, tuning);
    }

    /// Like [`ScanLikelihood::evaluate`], but with a given correction.
    pub fn evaluate_with(
        &self,
        query: &Query,
        correction: LevelCorrection,
    ) -> Option<LogLikelihoodTerms> {
        let mut evidence = self.without_ranges(query, correction)?;
        self.set_ranges(&mut evidence, query, &self.range_tuning);
        Some(evidence)
    }

    fn without_ranges(
        &self,
        query: &Query,
        correction: LevelCorrection,
    ) -> Option<LogLikelihoodTerms> {
        if query.is_mostly_unmapped() {
            return None;
        }
        let tables = &*self.tables;
        let uncorrected = ages::weighted(&query.heard, tables.half_life_s);
        let mut readings = uncorrected.clone();
        readings
            .iter_mut()
            .for_each(|weighted| weighted.reading = correction.apply(weighted.reading));
        let networks = tables.networks_of(&readings);
        // Missed detections count only in a complete scan, and only for the networks that it heard.
        let silent_networks = if query.scan.complete { &networks[..] } else { &[] };
        let recent = &readings
            [..readings.partition_point(|weighted| weighted.weight >= MIN_FORECAST_WEIGHT)];
        let size = readings.iter().map(|weighted| weighted.weight).sum::<f32>().max(1.0);
        let scale = (REFERENCE_READINGS / size).powf(self.tuning.size_exponent);
        let CandidateTerms {
            points,
            mut levels,
            heard: mut detections,
            serving,
            silent: non_detections,
            slopes_per_db,
            curvatures_per_db2,
        } = tables.forecasts.of(recent, silent_networks, scale, &self.tuning);
        if points.is_empty() {
            return None;
        }
        let Similarities { near: mut similarity, mut rare, regressed, best } =
            tables.similarity.of(&readings, &networks, &points);
        let mut traffic = tables.apply_scan_density(&mut similarity, &networks, &points);
        let mut coverage = coverage_term::of(&readings, &tables.field, &tables.grid, &points);

        for term in [&mut levels, &mut detections, &mut traffic, &mut coverage] {
            term.iter_mut().for_each(|value| *value *= scale);
        }
        // This term is a ratio, so it does not grow with the scan's size although its precision
        // does.
        rare.iter_mut().for_each(|value| *value *= scale.recip());

        let mut at_zero = levels.clone();
        for term in [&detections, &serving, &non_detections, &traffic] {
            at_zero
                .iter_mut()
                .zip(term)
                .for_each(|(sum, value)| *sum += OTHER_TERMS_WEIGHT * value);
        }
        let parabolas = OffsetParabolas { at_zero, slopes_per_db, curvatures_per_db2 };
        let (receiver, likeliest) = ReceiverFit::of_offsets(&parabolas, correction.offset_db);
        Some(LogLikelihoodTerms {
            receiver: receiver.with_gain(&uncorrected, &tables.field, points[likeliest]),
            terms: Terms {
                levels,
                detections,
                serving,
                non_detections,
                similarity,
                traffic,
                rare_similarity: rare,
                coverage,
            },
            floor_votes: self.floors.as_ref().map_or(Vec::new(), |floors| floors.votes(&readings)),
            lag_s: ages::lag_s(&readings, &tables.field),
            mismatch: f64::from(1.0 - best),
            regressed,
            ranges: None,
            points,
        })
    }

    /// Returns [`ScanLikelihood::evaluate`], cached for all locators that share the query.
    pub fn shared(&self, query: &Query) -> Arc<Option<LogLikelihoodTerms>> {
        query.memo.get("field", || self.evaluate(query))
    }
}
