//! The results of tuning, as the later steps load them.

use runtime::error::Result;
use runtime::map::{Calibration, PooledNumbers};
use serde::{Deserialize, Serialize};

use super::split::SplitSummary;
use super::work::{Tuning, Work};
use crate::pipeline::any_map::TiledMap;

/// What is tuned once for all tiles.
#[derive(Clone, Serialize, Deserialize)]
pub struct Parameters {
    pub calibration: Calibration,
    /// The parameters of the layers. A map file's tile fits them for itself.
    pub numbers: Option<PooledNumbers>,
}

impl Parameters {
    pub fn of_old(old: &TiledMap) -> Self {
        let numbers = old.whole.atlas.as_ref().map(|_| old.index.pooled.clone());
        Self { calibration: old.index.calibration(), numbers }
    }
}

/// The summary of a tuning step.
#[derive(Default, Serialize, Deserialize)]
pub struct Tuned {
    /// `None` if a refresh has postponed the tuning.
    pub parameters: Option<Parameters>,
    /// What a refresh held out of the merged survey, if its trials of the district are stored.
    pub split: Option<SplitSummary>,
}

/// Returns the name of the step that tunes for a fold, or for the final map.
pub fn name(fold: Option<usize>) -> String {
    fold.map_or("tune".to_owned(), |fold| format!("tune-{fold}"))
}

/// Loads the parameters for the new tiles, or for the tiles of a fold. Returns `None` if each map
/// must be tuned as it is fitted.
pub fn parameters_for(work: &Work, fold: Option<usize>) -> Result<Option<Parameters>> {
    if work.ledger.tuning == Tuning::Nothing {
        return Ok(work.old.as_ref().map(Parameters::of_old));
    }
    Ok(work.summary::<Tuned>(&name(fold.filter(|_| work.old.is_none())))?.parameters)
}
