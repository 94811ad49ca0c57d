//! The rules by which a refresh merges new scans into an old survey, and checks the result.

pub mod changes;
pub mod comparison;
pub mod evidence;
pub mod fade;
pub mod losses;
pub mod merge;
pub mod obsolete;
pub mod report;
pub mod taken;
