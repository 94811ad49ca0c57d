//! The public scan type, which callers build reading by reading.

use crate::survey::{self, Emitter, Emitters, Reading, checked_age_ms};

/// The readings that a receiver reported at one moment.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Scan {
    #[doc(hidden)]
    pub time_ms: Option<i64>,
    #[doc(hidden)]
    pub is_partial: bool,
    #[doc(hidden)]
    pub readings: Vec<GivenReading>,
}

/// A reading whose emitter is named, not numbered.
#[derive(Clone, Debug, PartialEq)]
pub struct GivenReading {
    pub emitter: Emitter,
    pub level_dbm: Option<f32>,
    pub serving: bool,
    pub age_ms: i32,
}

impl Scan {
    /// Creates a complete scan with no readings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the time, in milliseconds on any monotonic clock.
    pub fn at_ms(self, time_ms: i64) -> Self {
        Self { time_ms: Some(time_ms), ..self }
    }

    /// Marks the scan as partial: it may omit emitters that the receiver could detect.
    pub fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    /// Adds a reading. If the RSSI is `None` or outside -200 to 0 dBm, only the identity is used.
    pub fn heard(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), false)
    }

    /// Like [`Scan::heard`], but marks the emitter as the serving cell.
    pub fn served_by(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), true)
    }

    /// Sets the age of the last added reading: how long before the scan's time it was measured.
    /// Phones report this for cached results. An age of more than a day is treated as unknown.
    ///
    /// ```
    /// let scan = radiomap_runtime::Scan::new().heard("wifi", "02:1a:11:f0:00:01", -61.0).aged_ms(4_000);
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

    /// Converts to the internal scan type, interning the emitters in `emitters`.
    pub(crate) fn to_survey_scan(&self, emitters: &mut Emitters) -> survey::Scan {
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
