//! The top-level jobs (build, refresh, validate, locate, study), as sequences of library calls.

mod atlas;
mod building;
mod folds;
mod intake;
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

pub use atlas::{Cluster, Execution, Purpose, run_named as run_step};
pub use building::Testing;
pub use locating::{check_locatable, locate_logs};
pub use open_map::OpenMap;
#[cfg(feature = "serve")]
pub use opening::radii_warning;
pub use refresh::{ChangedEmitter, Changes, EmitterChange, RefreshReport};
pub use site::Sources;
pub use stored::AnyMap;
pub use study::{Series, Study, study};
pub use unsurveyed::unsurveyed;
