//! A calibration that is being tuned, and the folds that it may learn from.

use crate::map::Calibration;
use crate::validate::{PooledTrials, Trial};

pub struct CalibrationInTraining {
    /// The fold that it will be tested on, and so must not learn from. `None` for the final map's.
    pub tested_on: Option<usize>,
    pub calibration: Calibration,
}

impl CalibrationInTraining {
    /// Of things by fold, those that it may learn from.
    pub fn usable<'a, T>(
        &self,
        by_fold: &'a [T],
    ) -> impl Iterator<Item = &'a T> + Clone + use<'a, T> {
        let tested_on = self.tested_on;
        by_fold
            .iter()
            .enumerate()
            .filter(move |(fold, _)| Some(*fold) != tested_on)
            .map(|(_, one)| one)
    }

    pub fn pooled<'a>(&self, by_fold: &'a [Trial]) -> PooledTrials<'a> {
        PooledTrials(self.usable(by_fold).collect())
    }
}
