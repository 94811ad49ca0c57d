//! Raw GNSS among the logs: what the readers gather, its orbits, and its place among the scans.

mod join;
mod orbits;
mod timeline;

use std::collections::BTreeSet;

pub use join::join;
pub use orbits::find_orbits;
pub use timeline::{Row, Timeline, timelines};

use super::collector::Collector;
use super::reason::{self, Reason};
use crate::gnss::{Broadcast, GpsTime};
use crate::survey::{Epoch, GnssSummary, Signal};

/// From overhead to geostationary on the horizon, by a clock that may be 50 ms off either way.
const RANGES_M: std::ops::Range<f64> = 4e6..5.8e7;
/// More than there are satellites above any horizon.
const MOST_SIGNALS: usize = 128;

#[derive(Clone, Debug)]
pub struct LoggedEpoch {
    pub time: GpsTime,
    /// The rows that are kept so far, each with its line.
    signals: Vec<(u32, Signal)>,
    /// Whole once the orbits are found.
    pub epoch: Epoch,
    /// Whether it went to a scan, whose fix then stands for it.
    is_joined: bool,
}

/// One receiver's epochs, in order of time.
#[derive(Clone, Debug, Default)]
pub struct Recording {
    pub label: String,
    pub epochs: Vec<LoggedEpoch>,
    /// The trips of the same receiver, by the numbers of their logs and their own.
    trips: Vec<(usize, usize)>,
}

/// One file's part of it. Only an archive has more than one recording or navigation file.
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
        self.summary().map_or(0, |found| found.pseudoranges + found.ephemerides)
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

/// Gathers one file's rows into epochs, and counts each row once.
pub struct Recorder<'a> {
    pub log: &'a mut Collector,
    epochs: Vec<LoggedEpoch>,
}

impl<'a> Recorder<'a> {
    pub fn new(log: &'a mut Collector) -> Self {
        Self { log, epochs: Vec::new() }
    }

    /// An epoch exists even if all its rows are dropped, so that `locate` answers it.
    pub fn begin_epoch(&mut self, time: GpsTime, clock_was_reset: bool) {
        if self.epochs.last().is_none_or(|last| last.time != time) {
            let epoch = Epoch { clock_was_reset, ..Epoch::default() };
            self.epochs.push(LoggedEpoch { time, signals: Vec::new(), epoch, is_joined: false });
        }
    }

    /// Counts a row of the epoch last begun.
    pub fn add(&mut self, line: u64, signal: Result<Signal, Reason>) {
        let line = line as u32;
        let Some(LoggedEpoch { signals, .. }) = self.epochs.last_mut() else {
            return self.log.reject(line, reason::BAD_RECORD);
        };
        match signal {
            Err(reason) => self.log.reject(line, reason),
            Ok(signal) if !RANGES_M.contains(&signal.range_m) || signals.len() == MOST_SIGNALS => {
                self.log.reject(line, reason::IMPOSSIBLE_RANGE)
            }
            Ok(signal) if signals.iter().any(|own| own.1.satellite == signal.satellite) => {
                self.log.reject(line, reason::SAME_ROW)
            }
            Ok(mut signal) => {
                // Other numbers are "unknown", or in a receiver's own units.
                signal.strength_dbhz.take_if(|dbhz| !(5.0..70.0).contains(dbhz));
                signal.deviation_m.take_if(|metres| !(0.0..1e4).contains(metres));
                signals.push((self.log.count(line), signal));
            }
        }
    }

    pub fn finish(mut self) {
        self.epochs.sort_by_key(|epoch| epoch.time);
        self.epochs.dedup_by(|again, first| {
            let lines = again.signals.iter().filter(|_| again.time == first.time);
            lines.for_each(|row| self.log.account.reject(row.0, reason::SAME_ROW));
            again.time == first.time
        });
        let label = self.log.default_trip().to_owned();
        self.log.gnss.recordings.push(Recording { label, epochs: self.epochs, trips: Vec::new() });
    }
}
