//! The likelihood of a scan's ranges at each candidate point, and where near that point they fit best.
//!
//! Reflections bias a range by an amount that depends on the place. Each survey scan is therefore a
//! local model: around it, each range changes linearly with the distance to its emitter. A point's
//! likelihood is the mean over its survey scans and one scan that the anchors predict. The errors
//! follow Student's t, because a reflected path can be far too long.

use nalgebra::{Matrix2, Vector2};

use crate::frame::Position;
use crate::map::{Model, RangeAnchor, RangeModel, RangeTuning, SurveyedRange};
use crate::math::stats;
use crate::survey::{EmitterId, Range, Reading};

const DEGREES_OF_FREEDOM: f32 = 3.0;
/// The largest value of 1 + z² / ν that one range can have, which limits its influence.
const MAX_MISFIT: f32 = 50.0;
const ITERATIONS: usize = 2;
/// A residual within this many standard deviations is noise.
const NOISE_DEVIATIONS: f32 = 2.0;
/// A displacement changes a range in a random direction by a median of 0.7 of its length, and the
/// best candidate hides part of that.
const DISPLACEMENT_PER_RESIDUAL: f64 = 2.0;

#[derive(Clone, Debug)]
pub struct RangeEvidence {
    /// The log likelihood at each candidate.
    pub scores: Vec<f32>,
    /// The expected position relative to each candidate.
    pub offsets_m: Vec<Vector2<f32>>,
    /// How far from the best candidate the scan was made, if most of its ranges fit none.
    pub unexplained_m: f64,
    pub weight: f32,
    /// See [`RangeTuning::others_weight`].
    pub others_weight: f32,
}

struct MeasuredRange<'a> {
    emitter: EmitterId,
    range: Range,
    anchor: &'a RangeAnchor,
}

/// A measured range minus the one that a local model expects.
#[derive(Clone, Copy)]
struct Residual {
    metres: f32,
    variance_m2: f32,
    /// The change in the range for each metre along x and y.
    slope: Vector2<f32>,
}

impl MeasuredRange<'_> {
    fn variance_m2(&self, deviation_factor: f32) -> f32 {
        (deviation_factor * self.anchor.deviation_m as f32).powi(2) + self.range.deviation_m.powi(2)
    }

    fn against_anchor(&self, at: &Position) -> Residual {
        let away_m = Vector2::new(at.x - self.anchor.position.x, at.y - self.anchor.position.y);
        Residual {
            metres: self.range.metres - self.anchor.range_m(at) as f32,
            variance_m2: self.variance_m2(1.0),
            slope: (away_m * self.anchor.scale / self.anchor.distance_m(at)).cast(),
        }
    }
}

/// Returns `None` if the map can use none of the scan's ranges. `link_m` is the median link length.
pub fn of(
    heard: &[Reading],
    points: &[u32],
    model: &Model,
    link_m: f32,
    tuning: &RangeTuning,
) -> Option<RangeEvidence> {
    let RangeModel { anchors, scans, ranges } = model.layers.field.as_ref()?.ranges.as_ref()?;
    let usable = |&Reading { emitter, ranging, .. }: &Reading| {
        let anchor = anchors[emitter.index()].as_ref()?;
        Some(MeasuredRange {
            emitter,
            range: ranging.range(&model.emitters.name(emitter).radio)?,
            anchor,
        })
    };
    let measured: Vec<MeasuredRange<'_>> = heard.iter().filter_map(usable).collect();
    if measured.is_empty() || tuning.weight <= 0.0 {
        return None;
    }
    let RangeTuning { weight, others_weight, .. } = *tuning;
    let (mut scores, mut offsets_m) = (Vec::new(), Vec::new());
    let (mut predicted, mut local, mut fits) = (Vec::new(), Vec::new(), Vec::new());
    for &point in points {
        predicted.clear();
        predicted.extend(
            measured.iter().map(|range| range.against_anchor(&model.grid.points[point as usize])),
        );
        fits.clear();
        fits.push(fit(&predicted, link_m));
        for scan in scans.span(point as usize) {
            let offset_m = Vector2::new(scans.items()[scan].dx_m, scans.items()[scan].dy_m);
            let against_scan = |(range, predicted): (&MeasuredRange<'_>, &Residual)| {
                let is_same = |other: &&SurveyedRange| other.emitter == range.emitter;
                match ranges.row(scan).iter().find(is_same) {
                    Some(surveyed) => Residual {
                        metres: range.range.metres - surveyed.range_m,
                        variance_m2: range.variance_m2(tuning.deviation_factor),
                        ..*predicted
                    },
                    None => Residual {
                        metres: predicted.metres - predicted.slope.dot(&offset_m),
                        ..*predicted
                    },
                }
            };
            local.clear();
            local.extend(measured.iter().zip(&predicted).map(against_scan));
            let LocalFit { score, shift_m } = fit(&local, tuning.reach_links * link_m);
            fits.push(LocalFit { score, shift_m: offset_m + shift_m });
        }
        let best = fits.iter().map(|fit| fit.score).fold(f32::MIN, f32::max);
        let (mut total, mut sum_m) = (0.0, Vector2::zeros());
        for fit in &fits {
            let likelihood = (fit.score - best).exp();
            (total, sum_m) = (total + likelihood, sum_m + likelihood * fit.shift_m);
        }
        scores.push(best + (total / fits.len() as f32).ln());
        offsets_m.push(sum_m / total);
    }
    let best = (0..points.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
    let excess_m = |range: &MeasuredRange<'_>| {
        let residual = range.against_anchor(&model.grid.points[points[best] as usize]);
        let left_m = residual.metres - residual.slope.dot(&offsets_m[best]);
        f64::from(left_m.abs() - NOISE_DEVIATIONS * residual.variance_m2.sqrt()).max(0.0)
    };
    let unexplained_m = DISPLACEMENT_PER_RESIDUAL * stats::median(measured.iter().map(excess_m))?;
    Some(RangeEvidence { scores, offsets_m, unexplained_m, weight, others_weight })
}

struct LocalFit {
    score: f32,
    shift_m: Vector2<f32>,
}

/// Finds the shift that best explains `residuals` by iteratively reweighted least squares, under a
/// normal prior with the standard deviation `reach_m`.
fn fit(residuals: &[Residual], reach_m: f32) -> LocalFit {
    let (mut shift_m, reach_m2) = (Vector2::zeros(), reach_m * reach_m);
    let misfit = |residual: &Residual, shift_m: &Vector2<f32>, extra_m2: f32| {
        let left_m = residual.metres - residual.slope.dot(shift_m);
        1.0 + left_m * left_m / (DEGREES_OF_FREEDOM * (residual.variance_m2 + extra_m2))
    };
    for iteration in 0..ITERATIONS {
        let unknown_shift_m2 = if iteration == 0 { reach_m2 } else { 0.0 };
        let (mut precision, mut pull) = (Matrix2::identity() / reach_m2, Vector2::zeros());
        for residual in residuals {
            let variance_m2 = residual.variance_m2 * misfit(residual, &shift_m, unknown_shift_m2);
            let weighted =
                residual.slope * ((DEGREES_OF_FREEDOM + 1.0) / DEGREES_OF_FREEDOM / variance_m2);
            precision += weighted * residual.slope.transpose();
            pull += weighted * residual.metres;
        }
        shift_m = precision.try_inverse().unwrap_or_default() * pull;
    }
    let mut score = -shift_m.norm_squared() / (2.0 * reach_m2);
    for residual in residuals {
        // With three degrees of freedom, the density is 1 / (σ misfit²).
        let misfit = misfit(residual, &shift_m, 0.0).min(MAX_MISFIT);
        score -= 0.5 * (residual.variance_m2 * misfit.powi(4)).ln();
    }
    LocalFit { score, shift_m }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fit_finds_the_best_shift_of_a_search_despite_one_reflected_path() {
        let truth_m = Vector2::new(0.4, -0.3);
        let residual = |number: u8| {
            let slope = Vector2::new(f32::from(number).cos(), f32::from(number).sin());
            let reflection_m = if number == 2 { 6.0 } else { 0.0 };
            Residual { metres: slope.dot(&truth_m) + reflection_m, variance_m2: 0.04, slope }
        };
        let residuals = [0, 1, 2, 3, 4, 5].map(residual);
        let cost = |shift_m: &Vector2<f32>| {
            let ln_t = |it: &Residual| {
                2.0 * (1.0 + (it.metres - it.slope.dot(shift_m)).powi(2) / 0.12).ln()
            };
            residuals.iter().map(ln_t).sum::<f32>() + shift_m.norm_squared() / 2.0
        };
        let shifts_m = (0..40_000)
            .map(|i| Vector2::new((i % 200) as f32, (i / 200) as f32).add_scalar(-100.0) / 100.0);
        let searched_m = shifts_m.min_by(|a, b| cost(a).total_cmp(&cost(b))).unwrap();
        let fitted_m = fit(&residuals, 1.0).shift_m;
        assert!((fitted_m - searched_m).norm() < 0.03 && (fitted_m - truth_m).norm() < 0.05);
    }
}
