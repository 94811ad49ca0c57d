//! The log likelihoods of the few points that share an emitter with a scan.

use crate::support::slots::Slots;

#[derive(Debug, Default)]
pub struct Scores {
    slots: Slots<f64>,
    /// The log likelihood of every candidate that has no score of its own.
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

    /// Adds `elsewhere` to every score, for a likelihood that has summed gains over it.
    pub fn finish(&mut self, elsewhere: f64) {
        self.elsewhere = elsewhere;
        self.update(|_, gain| gain + elsewhere);
    }

    /// The highest score, if any is possible.
    pub fn best(&self) -> Option<f64> {
        Some(self.iter().map(|entry| entry.1).fold(f64::MIN, f64::max))
            .filter(|&best| best > f64::MIN)
    }
}

impl FromIterator<(usize, f64)> for Scores {
    fn from_iter<I: IntoIterator<Item = (usize, f64)>>(scores: I) -> Self {
        Self { slots: scores.into_iter().collect(), elsewhere: 0.0 }
    }
}
