//! Ingests raw GNSS data: collects epochs, finds their orbits and assigns them to scans.

mod join;
mod orbits;
mod recorder;
mod timeline;

use std::collections::BTreeSet;

pub use join::join;
pub use orbits::find_orbits;
pub use recorder::Recorder;
pub use timeline::{Timeline, timelines};

use runtime::gnss::{Broadcast, GpsTime};
use runtime::survey::{Epoch, GnssSummary, Signal};

#[derive(Clone, Debug)]
pub struct LoggedEpoch {
    pub time: GpsTime,
    /// The signals not dropped so far, each with its line number.
    signals: Vec<(u32, Signal)>,
    /// The epoch, which is complete only after [`find_orbits`] has run.
    pub epoch: Epoch,
    /// Whether the epoch was assigned to a scan, so that it gets no separate fix.
    is_joined: bool,
}

/// One receiver's epochs, in order of time.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub label: String,
    pub epochs: Vec<LoggedEpoch>,
    /// The trips of the same receiver, as pairs of log index and trip index.
    trips: Vec<(usize, usize)>,
}

/// The raw GNSS data of one file. Only an archive has several recordings or navigation files.
#[derive(Clone, Debug, Default)]
pub struct RawGnss {
    pub recordings: Vec<Recording>,
    pub broadcasts: Vec<Broadcast>,
    /// Why its pseudoranges cannot be used with the navigation files given.
    pub refusal: Option<String>,
}

impl RawGnss {
    pub fn epochs(&self) -> impl Iterator<Item = &LoggedEpoch> {
        self.recordings.iter().flat_map(|recording| &recording.epochs)
    }

    fn signals(&self) -> impl Iterator<Item = &Signal> {
        self.epochs().flat_map(|epoch| &epoch.signals).map(|row| &row.1)
    }

    pub fn has_pseudoranges(&self) -> bool {
        self.signals().next().is_some()
    }

    pub fn kept_rows(&self) -> usize {
        self.summary().map_or(0, |summary| summary.pseudoranges + summary.ephemerides)
    }

    pub fn summary(&self) -> Option<GnssSummary> {
        let ephemerides = || self.broadcasts.iter().flat_map(|file| &file.ephemerides);
        let satellites: BTreeSet<_> = (self.signals().map(|signal| signal.satellite.key()))
            .chain(ephemerides().map(|ephemeris| ephemeris.satellite.key()))
            .collect();
        (self.recordings.len() + self.broadcasts.len() > 0).then(|| GnssSummary {
            epochs: self.epochs().count(),
            pseudoranges: self.signals().count(),
            ephemerides: ephemerides().count(),
            satellites: satellites.len(),
        })
    }
}
