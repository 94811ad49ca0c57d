//! A calibration that is being tuned, and the folds that it may learn from.

use runtime::map::Calibration;

use crate::validate::{PooledTrials, Trial};

#[derive(Clone)]
pub struct CalibrationInTraining {
    /// The fold that this calibration is tested on and must not train on. `None` for the final map.
    pub tested_on: Option<usize>,
    pub calibration: Calibration,
}

impl CalibrationInTraining {
    /// Returns the items of `by_fold` that belong to the training folds.
    pub fn training_folds<'a, T>(
        &self,
        by_fold: &'a [T],
    ) -> impl Iterator<Item = &'a T> + Clone + use<'a, T> {
        let tested_on = self.tested_on;
        by_fold
            .iter()
            .enumerate()
            .filter(move |(fold, _)| Some(*fold) != tested_on)
            .map(|(_, item)| item)
    }

    pub fn pooled<'a>(&self, by_fold: &'a [Trial]) -> PooledTrials<'a> {
        PooledTrials(self.training_folds(by_fold).collect())
    }
}
