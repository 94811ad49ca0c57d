//! The public scan type, which callers build reading by reading.

use crate::gnss;
use crate::survey::{self, Emitter, Emitters, Epoch, Ranging, Satellite, Signal, checked_age_ms};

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
    #[doc(hidden)]
    pub steps: Vec<survey::Step>,
    pseudoranges: Vec<survey::Pseudorange>,
}

/// One emitter's reading, with everything that a receiver can report about it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading<'a> {
    /// The radio type, such as `wifi`, `ble` or `lte`.
    pub radio: &'a str,
    /// A MAC address, or a cell as `MCC-MNC-AREA-CELL`.
    pub emitter: &'a str,
    /// The level. If it is `None` or outside -200 to 0 dBm, only the identity is used.
    pub rss_dbm: Option<f64>,
    /// Whether this is the serving cell.
    pub is_serving: bool,
    /// See [`Scan::aged_ms`].
    pub age_ms: f64,
    /// A measured distance to the emitter.
    pub range_m: Option<f64>,
    /// The standard deviation that the receiver reports for that distance.
    pub range_sd_m: Option<f64>,
    /// An LTE or GSM cell's timing advance, as the phone reports it.
    pub timing_advance: Option<f64>,
}

/// One step of a pedestrian.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Step {
    /// The time, on the same clock as that of the scans.
    pub time_ms: i64,
    /// Degrees clockwise from north, or from the y axis of a site plan.
    pub heading_deg: f64,
    /// The length, if the phone estimates it.
    pub length_m: Option<f64>,
    /// The peak acceleration, in any unit. Without a length, it shows which steps are longer.
    pub bounce: Option<f64>,
}

impl Step {
    pub(crate) fn checked(self) -> Option<survey::Step> {
        survey::Step::new(self.time_ms, self.heading_deg, self.length_m, self.bounce)
    }
}

/// One satellite's pseudorange, with what its ephemeris gives for the time of transmission.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Pseudorange {
    /// The satellite's system, by its letter in RINEX: G, E, C or J.
    pub system: char,
    /// The satellite's number within its system.
    pub number: u8,
    /// The range as it was measured, with the receiver's clock error and the atmosphere in it.
    pub range_m: f64,
    /// The satellite's Earth-centred position, in the Earth's orientation at transmission.
    pub satellite_ecef_m: [f64; 3],
    /// How far the satellite's clock is ahead, including relativity and less the group delay.
    pub satellite_clock_m: f64,
    /// The carrier-to-noise density, by which the range is weighted.
    pub strength_dbhz: Option<f64>,
}

/// The accuracy of a broadcast orbit and clock that satellites most often announce.
const TYPICAL_ORBIT_ACCURACY_M: f64 = 2.0;
/// More than all systems together have in view.
const MAX_PSEUDORANGES: usize = 128;

/// A reading whose emitter is named, not numbered.
#[derive(Clone, Debug, PartialEq)]
pub struct GivenReading {
    pub emitter: Emitter,
    pub level_dbm: Option<f32>,
    pub serving: bool,
    pub age_ms: i32,
    pub ranging: Ranging,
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

    /// Adds a reading.
    pub fn with_reading(mut self, reading: Reading<'_>) -> Self {
        let level_dbm = reading.rss_dbm.filter(|level| (-200.0..=0.0).contains(level));
        self.readings.push(GivenReading {
            emitter: Emitter::new(reading.radio, reading.emitter),
            level_dbm: level_dbm.map(|level| level as f32),
            serving: reading.is_serving,
            age_ms: checked_age_ms(reading.age_ms.round()).unwrap_or(0),
            ranging: Ranging::new(reading.range_m, reading.range_sd_m, reading.timing_advance),
        });
        self
    }

    /// Adds a reading. If the RSSI is `None` or outside -200 to 0 dBm, only the identity is used.
    pub fn heard(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with_reading(Reading {
            radio,
            emitter,
            rss_dbm: level_dbm.into(),
            ..Reading::default()
        })
    }

    /// Like [`Scan::heard`], but marks the emitter as the serving cell.
    pub fn served_by(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        let rss_dbm = level_dbm.into();
        self.with_reading(Reading {
            radio,
            emitter,
            rss_dbm,
            is_serving: true,
            ..Reading::default()
        })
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

    /// Sets the measured distance to the emitter of the last added reading, and its standard
    /// deviation if the receiver reports one.
    pub fn ranged_m(mut self, range_m: f64, deviation_m: impl Into<Option<f64>>) -> Self {
        if let Some(last) = self.readings.last_mut() {
            last.ranging = Ranging::new(Some(range_m), deviation_m.into(), None);
        }
        self
    }

    /// Sets the timing advance of the last added reading, which is of an LTE or GSM cell.
    pub fn timing_advance(mut self, steps: u32) -> Self {
        if let Some(last) = self.readings.last_mut() {
            last.ranging = Ranging::new(None, None, Some(steps.into()));
        }
        self
    }

    /// Adds a step that was made since the previous scan. Add steps in time order, and set the scan's
    /// time.
    pub fn after_step(mut self, step: Step) -> Self {
        self.steps.extend(step.checked());
        self
    }

    /// Adds a pseudorange that was measured at the scan's time, which must be set. `tracker`,
    /// `smoother` and the fusion locators use it. One of another system, or with a number that is
    /// not finite, is left out.
    pub fn with_pseudorange(mut self, given: Pseudorange) -> Self {
        let Pseudorange {
            number, range_m, satellite_ecef_m, satellite_clock_m, strength_dbhz, ..
        } = given;
        let sum: f64 = satellite_ecef_m
            .iter()
            .chain(&[range_m, satellite_clock_m])
            .chain(&strength_dbhz)
            .sum();
        let is_usable = sum.is_finite() && self.pseudoranges.len() < MAX_PSEUDORANGES;
        if let Some(system) = Satellite::system_of(given.system).filter(|_| is_usable) {
            let satellite = Satellite { system, number };
            self.pseudoranges.push(survey::Pseudorange {
                signal: Signal { satellite, range_m, strength_dbhz, deviation_m: None },
                sent_from_m: satellite_ecef_m.into(),
                clock_m: satellite_clock_m,
                group_delay_m: 0.0,
                accuracy_m: TYPICAL_ORBIT_ACCURACY_M,
            });
        }
        self
    }

    /// The pseudoranges as an epoch, without those that contradict the others.
    fn epoch(&self) -> Option<Epoch> {
        let time_ms = self.time_ms.filter(|_| !self.pseudoranges.is_empty())?;
        let (approximate_ecef_m, blunders) = gnss::screen(&self.pseudoranges);
        let numbered = self.pseudoranges.iter().enumerate();
        let kept = numbered.filter(|(number, _)| !blunders.contains(number));
        Some(Epoch {
            time_ms,
            // Without a model of the ionosphere, only the differences between these times matter.
            gps_s: time_ms as f64 / 1000.0,
            pseudoranges: kept.map(|(_, pseudorange)| *pseudorange).collect(),
            approximate_ecef_m,
            ..Epoch::default()
        })
    }

    /// Converts to the internal scan type, interning the emitters in `emitters`.
    pub(crate) fn to_survey_scan(&self, emitters: &mut Emitters) -> survey::Scan {
        let reading = |given: &GivenReading| survey::Reading {
            serving: given.serving,
            age_ms: given.age_ms,
            ranging: given.ranging,
            ..survey::Reading::new(emitters.intern(given.emitter.clone()), given.level_dbm)
        };
        survey::Scan::new(
            self.time_ms,
            !self.is_partial,
            self.readings.iter().map(reading).collect(),
        )
        .with_epochs(self.epoch().as_slice())
        .with_steps(&self.steps)
    }
}
