//! The public API for taking data out of a map.

use runtime::error::Result;
use runtime::progress::{Progress, Silent};

use super::{RadioMap, Refreshed};
use crate::pipeline::{self, Execution, Unwanted};

/// Takes logs, trips, emitters and areas out of a map, as `radiomap remove` does. The old map and
/// its file are not modified.
///
/// ```no_run
/// use radiomap::{RadioMap, Remove};
///
/// let old = RadioMap::open("town.radiomap")?;
/// if let Some(new) = Remove::new().log("monday.csv").area("48.2,16.37,80").run(&old)?.map {
///     new.save("town.radiomap")?;
/// }
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Remove(Unwanted);

impl Remove {
    /// Creates a removal of nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Removes the log with this file name.
    pub fn log(mut self, name: impl Into<String>) -> Self {
        self.0.logs.push(name.into());
        self
    }

    /// Removes the trip with this label, or `FILE/LABEL` if several logs use the label.
    pub fn trip(mut self, label: impl Into<String>) -> Self {
        self.0.trips.push(label.into());
        self
    }

    /// Removes the emitter with this address or cell identity, and keeps it out.
    pub fn emitter(mut self, name: impl Into<String>) -> Self {
        self.0.emitters.push(name.into());
        self
    }

    /// Removes the scans and the emitters in an area, written as for `--exclude`, and keeps them out.
    pub fn area(mut self, area: impl Into<String>) -> Self {
        self.0.areas.push(area.into());
        self
    }

    /// Returns the new map. Fails if `old` has no log, trip or emitter of a given name.
    pub fn run(&self, old: &RadioMap) -> Result<Refreshed> {
        self.run_with(old, &Silent)
    }

    /// Like [`Remove::run`], but reports each stage to `progress`.
    pub fn run_with(&self, old: &RadioMap, progress: &dyn Progress) -> Result<Refreshed> {
        let (map, report) = pipeline::remove(
            &old.whole()?,
            &self.0,
            &old.job_settings(),
            Execution::default(),
            progress,
        )?;
        Ok(Refreshed { map: Some(RadioMap::new(map)), report })
    }
}
