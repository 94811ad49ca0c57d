//! A score for each point that shares an emitter with a scan: its log likelihood or, in locators
//! that minimise a distance, a sum of distances.

use runtime::collections::slots::Slots;
use runtime::math::kernels::highest;

#[derive(Debug, Default)]
pub struct Scores {
    slots: Slots<f64>,
    /// The log likelihood of every point that has no stored score.
    pub elsewhere: f64,
}

impl Scores {
    /// Adds to a candidate's score, which starts at zero.
    #[inline]
    pub fn add(&mut self, candidate: usize, score: f64) {
        *self.slots.entry(candidate) += score;
    }

    #[inline]
    pub fn get(&self, candidate: usize) -> Option<f64> {
        self.slots.get(candidate).copied()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        self.slots.iter().map(|(candidate, score)| (candidate, *score))
    }

    pub fn update(&mut self, mut change: impl FnMut(usize, f64) -> f64) {
        self.slots.iter_mut().for_each(|(candidate, score)| *score = change(candidate, *score));
    }

    /// Returns the highest score, or `None` if there is no candidate with a nonzero likelihood.
    pub fn best(&self) -> Option<f64> {
        Some(highest(self.slots.values(), f64::MIN)).filter(|&best| best > f64::MIN)
    }
}

/// Collects `(point, score)` pairs. The points must be distinct.
impl FromIterator<(usize, f64)> for Scores {
    fn from_iter<I: IntoIterator<Item = (usize, f64)>>(scores: I) -> Self {
        let (points, scores) =
            scores.into_iter().map(|(point, score)| (point as u32, score)).unzip();
        Self { slots: Slots::new(points, scores), elsewhere: 0.0 }
    }
}

/// Sums a scan's terms by point.
pub enum ScoreAccumulator {
    Sparse(Slots<f64>),
    /// The sum at each point. A point without terms keeps its initial -0.0, because adding any
    /// other value, even 0.0, changes that bit pattern.
    Dense(Vec<f64>),
}

impl ScoreAccumulator {
    /// Uses dense storage, which is faster, unless there are at most half as many terms as points.
    pub fn new(points: usize, terms: usize) -> Self {
        if points < 2 * terms {
            Self::Dense(vec![-0.0; points])
        } else {
            Self::Sparse(Slots::default())
        }
    }

    /// Adds `(point, term)` pairs. No term may be -0.0.
    #[inline(always)]
    pub fn add(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        match self {
            Self::Sparse(slots) => terms.for_each(|(point, term)| *slots.entry(point) += term),
            Self::Dense(sums) => {
                let sums = &mut sums[..];
                terms.for_each(|(point, term)| sums[point] += term);
            }
        }
    }

    /// Returns the scores. `elsewhere` is the score of a point without terms, and is added to every
    /// sum.
    pub fn into_scores(self, elsewhere: f64) -> Scores {
        let slots = match self {
            Self::Sparse(slots) => slots,
            Self::Dense(mut sums) => {
                let (mut points, mut count) = (vec![0; sums.len()], 0);
                for point in 0..sums.len() {
                    (points[count], sums[count]) = (point as u32, sums[point]);
                    count += usize::from(sums[count].to_bits() != (-0f64).to_bits());
                }
                points.truncate(count);
                sums.truncate(count);
                Slots::new(points, sums)
            }
        };
        let mut scores = Scores { slots, elsewhere };
        scores.update(|_, gain| gain + elsewhere);
        scores
    }
}
