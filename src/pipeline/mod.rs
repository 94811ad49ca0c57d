//! The top-level jobs (build, refresh, validate, locate, study), as sequences of library calls.

mod atlas;
mod known_scans;
mod locating;
mod mapless;
mod open_map;
mod opening;
mod refresh;
mod site;
mod stored;
mod study;
mod test_logs;
mod unsurveyed;

pub use atlas::build::{Testing, build};
pub use atlas::cut::Purpose;
pub use atlas::refresh::refresh;
pub use atlas::runner::{Cluster, Execution, JobRequest, Sources};
pub use atlas::steps::run_named as run_step;
pub use locating::{check_locatable, locate_logs};
pub use open_map::OpenMap;
#[cfg(feature = "serve")]
pub use opening::radii_warning;
pub use refresh::changes::{ChangedEmitter, EmitterChange};
pub use refresh::report::{Changes, RefreshReport};
pub use stored::AnyMap;
pub use study::{Series, Study, study};
pub use unsurveyed::unsurveyed;
