//! One file for each locator or family of locators, named for its source or method.

pub mod baselines;
pub mod consecutive;
pub mod fusion_paper;
pub mod lpm_paper;
pub mod neighbours;
pub mod spot_hmm;
pub mod survey_paper;

use super::estimators::single_scan::SingleScanEstimator;
use super::likelihoods::Likelihood;
use crate::map::RadioMap;
use crate::settings::{PointEstimate, Settings};

/// A static locator that takes its paper's estimate, unless the settings choose one.
fn single_scan<'m>(
    map: &'m RadioMap,
    settings: &Settings,
    likelihood: impl Likelihood + 'm,
    papers_choice: PointEstimate,
) -> SingleScanEstimator<'m> {
    SingleScanEstimator::new(
        &map.grid,
        likelihood,
        settings.locate.estimate.unwrap_or(papers_choice),
    )
}
