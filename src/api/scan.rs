//! A scan as a program gives it.

use crate::ingest::{GivenReading, checked_age_ms};
use crate::survey::{self, Emitter, Emitters, Reading};

/// The readings of one moment.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Scan {
    pub(super) time_ms: Option<i64>,
    pub(super) is_partial: bool,
    pub(super) readings: Vec<GivenReading>,
}

impl Scan {
    /// A complete scan that has heard nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the time, in milliseconds on any steady clock.
    pub fn at_ms(self, time_ms: i64) -> Self {
        Self { time_ms: Some(time_ms), ..self }
    }

    /// Says that an emitter may be missing although it could be heard.
    pub fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    /// Adds a reading. A level that is `None`, or not between -200 and 0, gives the identity alone.
    pub fn heard(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), false)
    }

    /// As [`Scan::heard`], for the serving cell.
    pub fn served_by(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), true)
    }

    /// Says that the reading added last was made so long before the scan's time, as phones report
    /// for cached results. An age of more than a day counts as unknown.
    ///
    /// ```
    /// let scan = radiomap::Scan::new().heard("wifi", "02:1a:11:f0:00:01", -61.0).aged_ms(4_000);
    /// ```
    pub fn aged_ms(mut self, age_ms: i64) -> Self {
        if let Some(last) = self.readings.last_mut() {
            last.age_ms = checked_age_ms(age_ms as f64).unwrap_or(0);
        }
        self
    }

    fn with(mut self, emitter: Emitter, level_dbm: Option<f64>, serving: bool) -> Self {
        let level_dbm = level_dbm.filter(|level| (-200.0..=0.0).contains(level));
        self.readings.push(GivenReading {
            emitter,
            level_dbm: level_dbm.map(|level| level as f32),
            serving,
            age_ms: 0,
        });
        self
    }

    /// With its emitters numbered in `emitters`.
    pub(super) fn numbered(&self, emitters: &mut Emitters) -> survey::Scan {
        let reading = |given: &GivenReading| Reading {
            emitter: emitters.intern(given.emitter.clone()),
            level_dbm: given.level_dbm,
            serving: given.serving,
            age_ms: given.age_ms,
        };
        survey::Scan::new(
            self.time_ms,
            !self.is_partial,
            self.readings.iter().map(reading).collect(),
        )
    }
}
