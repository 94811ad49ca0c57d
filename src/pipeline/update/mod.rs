//! The rules by which a refresh merges new scans into an old survey, and checks the result.

pub mod changes;
pub mod checks;
pub mod comparison;
pub mod fade;
pub mod merge;
pub mod obsolete;
pub mod report;
pub mod taken;
