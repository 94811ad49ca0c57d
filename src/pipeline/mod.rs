//! The top-level jobs (build, refresh, validate, locate, study), as sequences of library calls.

mod any_map;
mod atlas;
mod build;
mod coverage;
mod job;
mod known_scans;
mod locating;
mod mapless;
mod open_map;
mod opening;
mod predicting;
mod refresh;
mod remove;
mod screen;
mod site;
mod steps;
mod study;
mod test_logs;
mod trials;
mod unsurveyed;
mod update;

pub use any_map::AnyMap;
pub use atlas::cut::Purpose;
pub use build::{Testing, build};
#[cfg(test)]
pub use coverage::CoverageReport;
pub use coverage::{Drawn, SignalRequest};
pub use job::runner::{Cluster, Execution, JobRequest, Sources};
pub use job::step::run_named as run_step;
pub use locating::{check_locatable, locate_logs};
pub use open_map::OpenMap;
#[cfg(feature = "serve")]
pub use opening::radii_warning;
pub use refresh::refresh;
#[cfg(feature = "serve")]
pub use refresh::with_remembered_areas;
pub use remove::{Unwanted, remove, survey_logs};
pub use study::{Series, Study, study};
pub use unsurveyed::unsurveyed;
pub use update::report::{ChangedEmitter, Changes, EmitterChange, RefreshReport};
