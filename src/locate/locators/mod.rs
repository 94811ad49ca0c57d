//! One file for each locator or family of locators, named for its source or method.

pub mod baselines;
pub mod consecutive;
pub mod fusion_paper;
pub mod lpm_paper;
pub mod neighbours;
pub mod spot_hmm;
pub mod survey_paper;
