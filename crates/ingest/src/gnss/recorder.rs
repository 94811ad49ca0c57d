//! Collects the rows from the readers of raw GNSS files into epochs.

use runtime::gnss::GpsTime;
use runtime::survey::{Epoch, Signal};

use super::{LoggedEpoch, Recording};
use crate::collector::Collector;
use crate::reason::{self, Reason};

/// Valid pseudoranges: from overhead to geostationary on the horizon, with ±50 ms of clock error.
const RANGES_M: std::ops::Range<f64> = 4e6..5.8e7;
/// Maximum signals in an epoch, which is more than the satellites visible from anywhere.
const MAX_SIGNALS: usize = 128;

/// Gathers one file's rows into epochs, and counts each row once.
pub struct Recorder<'a> {
    pub log: &'a mut Collector,
    epochs: Vec<LoggedEpoch>,
}

impl<'a> Recorder<'a> {
    pub fn new(log: &'a mut Collector) -> Self {
        Self { log, epochs: Vec::new() }
    }

    /// Starts an epoch. It is kept even if all its rows are dropped, so that `locate` reports it.
    pub fn begin_epoch(&mut self, time: GpsTime, clock_was_reset: bool) {
        if self.epochs.last().is_none_or(|last| last.time != time) {
            let epoch = Epoch { clock_was_reset, ..Epoch::default() };
            self.epochs.push(LoggedEpoch { time, signals: Vec::new(), epoch, is_joined: false });
        }
    }

    /// Adds a row to the current epoch.
    pub fn add(&mut self, line: u64, signal: Result<Signal, Reason>) {
        let line = line as u32;
        let Some(LoggedEpoch { signals, .. }) = self.epochs.last_mut() else {
            return self.log.reject(line, reason::BAD_RECORD);
        };
        match signal {
            Err(reason) => self.log.reject(line, reason),
            Ok(signal) if !RANGES_M.contains(&signal.range_m) || signals.len() == MAX_SIGNALS => {
                self.log.reject(line, reason::IMPOSSIBLE_RANGE)
            }
            Ok(signal) if signals.iter().any(|row| row.1.satellite == signal.satellite) => {
                self.log.reject(line, reason::SAME_ROW)
            }
            Ok(mut signal) => {
                // Values outside these ranges mean "unknown", or are in receiver-specific units.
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
