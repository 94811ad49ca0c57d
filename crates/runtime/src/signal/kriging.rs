//! Interpolates a measured quantity by ordinary kriging on the nearest surveyed places.
//!
//! The covariance has a short and a long exponential part, and noise of which a part is shared by
//! all readings of one visit. Its length and noise are chosen by cross-validation.

use crate::frame::Position;
use crate::math::stats;
use crate::spatial::PlaceIndex;
use crate::survey::EmitterId;
use nalgebra::{DMatrix, DVector};

const NEIGHBOURS: usize = 32;
/// No value is given farther than this many grid spacings from the nearest measurement.
const REACH_SPACINGS: f64 = 20.0;
/// The candidates for the short correlation length, in grid spacings, and for the noise variance
/// relative to the signal's.
const LENGTHS_SPACINGS: [f64; 3] = [2.0, 5.0, 12.0];
const NOISE_RATIOS: [f64; 3] = [0.2, 0.6, 1.8];
/// The share of the noise variance that all readings of one visit have in common.
const VISIT_SHARE: f64 = 0.3;
const MAX_CHECKS: usize = 300;
const MIN_CHECKS: usize = 30;
/// The usual deviation of shadowing, for a survey that is too small to measure its own.
const DEFAULT_DEVIATION_DB: f64 = 8.0;

/// One measured value.
#[derive(Clone, Copy)]
pub struct Sample {
    pub at: Position,
    /// Identifies the receiver and the day.
    pub visit: u32,
    pub value: f32,
    pub emitter: EmitterId,
    /// Whether the true value may be higher, because the scan may have omitted a stronger emitter.
    pub is_lower_bound: bool,
}

/// The samples of one visit to one grid cell.
struct Place {
    /// Their mean position and value, and their most frequent emitter.
    mean: Sample,
    count: usize,
    /// The value of one of them, which cross-validation tries to predict.
    single_value: f32,
}

pub struct Surface {
    places: Vec<Place>,
    index: PlaceIndex,
    spacing_m: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Kernel {
    length_m: f64,
    noise_ratio: f64,
    /// Converts the relative deviation of a prediction to decibels.
    scale_db: f64,
    /// The deviation between visits, if cross-validation could not include it.
    unseen_db: f64,
}

pub struct Estimate {
    pub value: f64,
    /// The standard deviation of one new reading.
    pub deviation_db: f64,
    /// The emitter that dominates the nearest samples.
    pub emitter: EmitterId,
}

impl Surface {
    pub fn new(mut samples: Vec<Sample>, spacing_m: f64) -> Self {
        let key = |sample: &Sample| (sample.at.cell(spacing_m), sample.visit);
        samples.sort_by_cached_key(|sample| (key(sample), sample.emitter));
        let mut places = Vec::new();
        for group in samples.chunk_by(|a, b| key(a) == key(b)) {
            let values = group.iter().map(|sample| sample.value);
            let value = match group.iter().all(|sample| sample.is_lower_bound) {
                true => values.fold(f32::MIN, f32::max),
                false => values.sum::<f32>() / group.len() as f32,
            };
            let by_emitter = group.chunk_by(|a, b| a.emitter == b.emitter);
            let commonest = by_emitter.max_by_key(|same| same.len()).unwrap_or(group)[0];
            let at = Position::mean(group.iter().map(|sample| sample.at)).unwrap_or(commonest.at);
            places.push(Place {
                mean: Sample { at, value, ..commonest },
                count: group.len(),
                single_value: group[group.len() / 2].value,
            });
        }
        let index = PlaceIndex::new(places.iter().map(|place| place.mean.at));
        Self { places, index, spacing_m }
    }

    pub fn reach_m(&self) -> f64 {
        REACH_SPACINGS * self.spacing_m
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> {
        self.places.iter().map(|place| place.mean.at)
    }

    /// Returns the distance to the nearest place on the same floor, if that is within reach.
    pub fn distance_m(&self, at: &Position) -> Option<f64> {
        self.index.nearest(at).map(|(_, metres)| metres).filter(|&metres| metres <= self.reach_m())
    }

    /// Returns the number of samples around `at`, weighted by a kernel of this bandwidth.
    pub fn density(&self, at: &Position, bandwidth_m: f64) -> f64 {
        let weigh = |place: usize| {
            let Place { mean, count, .. } = &self.places[place];
            let squared = mean.at.horizontal_m2(at) / bandwidth_m.powi(2);
            *count as f64 * (-0.5 * squared).exp()
        };
        self.index.within(at, 3.0 * bandwidth_m).map(weigh).sum()
    }

    pub fn predict(&self, at: &Position, kernel: &Kernel) -> Option<Estimate> {
        self.distance_m(at)?;
        let near = self.neighbours(at, |_| true)?;
        let (value, variance) = kernel.krige(&near, at)?;
        let votes = |emitter: EmitterId| -> f64 {
            let own = near.iter().filter(|place| place.mean.emitter == emitter);
            own.map(|place| (place.mean.at.horizontal_m2(at) + self.spacing_m.powi(2)).recip())
                .sum()
        };
        let mut emitters: Vec<EmitterId> = near.iter().map(|place| place.mean.emitter).collect();
        emitters.sort_unstable();
        emitters.dedup();
        Some(Estimate {
            value,
            deviation_db: (kernel.scale_db * variance.sqrt()).hypot(kernel.unseen_db),
            emitter: emitters.into_iter().max_by(|&a, &b| votes(a).total_cmp(&votes(b)))?,
        })
    }

    /// Returns the nearest places that pass `keep`, unless even the first is out of reach.
    fn neighbours(&self, at: &Position, keep: impl Fn(&Sample) -> bool) -> Option<Vec<&Place>> {
        let candidates = self.index.nearest_first(at).take(10 * NEIGHBOURS);
        let places = candidates.map(|(place, _)| &self.places[place]);
        let near: Vec<&Place> = places.filter(|place| keep(&place.mean)).take(NEIGHBOURS).collect();
        (near.first()?.mean.at.horizontal_m(at) <= self.reach_m()).then_some(near)
    }
}

/// A held-out place, and the places that it is predicted from.
struct Check<'a> {
    target: &'a Place,
    near: Vec<&'a Place>,
}

impl Kernel {
    /// Chooses the kernel that best predicts places of `surfaces` from other visits. If too few were
    /// visited twice, it predicts them from other places and allows for `between_visits_db` more.
    pub fn fit(surfaces: &[&Surface], spacing_m: f64, between_visits_db: f64) -> Self {
        let mut checks = held_out(surfaces, |target, other| target.visit != other.visit);
        let (mut unseen_db, mut noise_ratios) = (0.0, &NOISE_RATIOS[..]);
        if checks.len() < MIN_CHECKS {
            let is_apart = |a: &Sample, b: &Sample| a.at.horizontal_m(&b.at) > 1.5 * spacing_m;
            (checks, unseen_db) = (held_out(surfaces, is_apart), between_visits_db);
            // Within one visit, the noise between visits looks like signal.
            noise_ratios = &NOISE_RATIOS[1..];
        }
        let candidate = |length: f64, noise_ratio: f64| Self {
            length_m: length * spacing_m,
            noise_ratio,
            scale_db: DEFAULT_DEVIATION_DB,
            unseen_db,
        };
        let mut best = candidate(LENGTHS_SPACINGS[1], NOISE_RATIOS[1]);
        if checks.len() < MIN_CHECKS {
            return best;
        }
        let mut least_squares = f64::INFINITY;
        for length in LENGTHS_SPACINGS {
            for &noise_ratio in noise_ratios {
                let kernel = candidate(length, noise_ratio);
                let (mut squares, mut ratios) = (0.0, Vec::new());
                for Check { target, near } in &checks {
                    let Some((value, variance)) = kernel.krige(near, &target.mean.at) else {
                        continue;
                    };
                    let error_db = value - f64::from(target.single_value);
                    squares += error_db * error_db;
                    ratios.push(error_db.abs() / variance.sqrt());
                }
                if squares < least_squares {
                    let band_db = stats::quantile(ratios, 0.95).unwrap_or(0.0);
                    (best, least_squares) = (Self { scale_db: band_db / 1.96, ..kernel }, squares);
                }
            }
        }
        best
    }

    fn correlation(&self, a: &Position, b: &Position) -> f64 {
        // The long part has ten times the length of the short one.
        let long = (-a.horizontal_m(b) / (10.0 * self.length_m)).exp();
        0.7 * long + 0.3 * long.powi(10)
    }

    /// Returns the value at `at`, and the variance of one new reading relative to the signal's.
    fn krige(&self, near: &[&Place], at: &Position) -> Option<(f64, f64)> {
        let count = near.len();
        let mut covariance = DMatrix::zeros(count, count);
        for (i, place) in near.iter().enumerate() {
            for (j, other) in near[..=i].iter().enumerate() {
                let shared = if place.mean.visit == other.mean.visit { VISIT_SHARE } else { 0.0 };
                covariance[(i, j)] =
                    self.correlation(&place.mean.at, &other.mean.at) + shared * self.noise_ratio;
            }
            // Readings at one place share their fading, so averaging removes only half the noise.
            let own = (1.0 - VISIT_SHARE) * (0.5 + 0.5 / place.count as f64);
            covariance[(i, i)] += own * self.noise_ratio;
        }
        let factor = covariance.cholesky()?;
        let cross = DVector::from_fn(count, |i, _| self.correlation(&near[i].mean.at, at));
        let (simple, ones) = (factor.solve(&cross), factor.solve(&DVector::repeat(count, 1.0)));
        let multiplier = (1.0 - simple.sum()) / ones.sum();
        let weights = simple + multiplier * ones;
        let value =
            weights.iter().zip(near).map(|(w, place)| w * f64::from(place.mean.value)).sum();
        Some((value, 1.0 + self.noise_ratio - weights.dot(&cross) + multiplier))
    }
}

/// Returns evenly sampled places, each with its neighbours that pass `may_use`.
fn held_out<'a>(
    surfaces: &[&'a Surface],
    may_use: impl Fn(&Sample, &Sample) -> bool,
) -> Vec<Check<'a>> {
    let total: usize = surfaces.iter().map(|surface| surface.places.len()).sum();
    let places =
        surfaces.iter().flat_map(|&surface| surface.places.iter().map(move |p| (surface, p)));
    let mut checks = Vec::new();
    for (surface, target) in places.step_by(total / MAX_CHECKS + 1) {
        let near = surface.neighbours(&target.mean.at, |other| may_use(&target.mean, other));
        checks.extend(near.map(|near| Check { target, near }));
    }
    checks
}

#[cfg(test)]
mod tests {
    use crate::math::random::seeded;
    use rand::RngExt;

    use super::*;

    fn sample(x: f64, visit: u32, value: f64) -> Sample {
        let (at, emitter) = (Position::flat(x, 0.0), EmitterId(0));
        Sample { at, visit, value: value as f32, emitter, is_lower_bound: false }
    }

    #[test]
    fn two_places_give_the_weights_and_the_variance_of_a_worked_example() {
        let surface = Surface::new(vec![sample(0.0, 0, -60.0), sample(100.0, 1, -80.0)], 10.0);
        let kernel = Kernel { length_m: 50.0, noise_ratio: 0.5, scale_db: 4.0, unseen_db: 0.0 };
        let correlation = |m: f64| 0.7 * (-m / 500.0).exp() + 0.3 * (-m / 50.0).exp();
        let [near, far, between] = [20.0, 80.0, 100.0].map(correlation);
        // This weight minimises the variance of w a + (1 - w) b - t, with variances of 1.5.
        let w = 0.5 + (near - far) / (2.0 * (1.5 - between));
        let variance = 1.5 * (w * w + (1.0 - w).powi(2) + 1.0) + 2.0 * w * (1.0 - w) * between
            - 2.0 * (w * near + (1.0 - w) * far);
        let found = surface.predict(&Position::flat(20.0, 0.0), &kernel).unwrap();
        assert!((found.value - (-80.0 + 20.0 * w)).abs() < 1e-9);
        assert!((found.deviation_db - 4.0 * variance.sqrt()).abs() < 1e-9);
        assert!(surface.predict(&Position::flat(301.0, 0.0), &kernel).is_none());
    }

    #[test]
    fn the_band_holds_95_percent_of_another_visits_readings() {
        let mut rng = seeded(1);
        let mut visit = |visit: u32| -> Vec<Sample> {
            let mut read = |x: f64| -90.0 + 10.0 * (x / 150.0).sin() + rng.random_range(-6.0..6.0);
            (0..400).map(|i| 10.0 * f64::from(i)).map(|x| sample(x, visit, read(x))).collect()
        };
        let surface = Surface::new((0..3).flat_map(&mut visit).collect(), 10.0);
        let kernel = Kernel::fit(&[&surface], 10.0, 4.0);
        let is_inside = |new: &&Sample| {
            let found = surface.predict(&new.at, &kernel).unwrap();
            (found.value - f64::from(new.value)).abs() < 1.96 * found.deviation_db
        };
        let inside = visit(3).iter().filter(is_inside).count();
        assert!((364..=394).contains(&inside), "{inside}");
    }
}
