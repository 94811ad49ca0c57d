//! Merges navigation files, and selects the ephemeris for each signal.

use std::collections::BTreeMap;

use super::{Ephemeris, GpsTime};
use crate::survey::{Epoch, Klobuchar, Pseudorange, Signal};

/// Half of an ephemeris's four-hour fit interval, plus one second for receiver clock error.
const MAX_EPHEMERIS_AGE_S: f64 = 7201.0;

/// The contents of one navigation file.
#[derive(Clone, Debug, Default)]
pub struct Broadcast {
    pub ephemerides: Vec<Ephemeris>,
    pub ionosphere: Option<Klobuchar>,
    pub leap_seconds: Option<i64>,
}

/// The reason why a satellite has no usable ephemeris.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EphemerisError {
    Missing,
    Unhealthy,
}

/// Timestamped values, which must be sorted before lookup.
struct TimeSeries<T>(Vec<(GpsTime, T)>);

impl<T> Default for TimeSeries<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> TimeSeries<T> {
    /// Returns the entry nearest to `time`, or the later one in a tie.
    fn nearest(&self, time: GpsTime) -> Option<&(GpsTime, T)> {
        let next = self.0.partition_point(|entry| entry.0 <= time);
        let around = self.0[next.saturating_sub(1)..].iter().take(2).rev();
        around.min_by(|a, b| time.since(a.0).abs().total_cmp(&time.since(b.0).abs()))
    }

    /// Sorts by time, and keeps the last value added for each time.
    fn sort_and_dedup(&mut self) {
        self.0.reverse();
        self.0.sort_by_key(|entry| entry.0);
        self.0.dedup_by_key(|entry| entry.0);
    }
}

#[derive(Default)]
pub struct Navigation {
    by_satellite: BTreeMap<(u8, u8), TimeSeries<Ephemeris>>,
    ionospheres: TimeSeries<Klobuchar>,
    leap_seconds: TimeSeries<i64>,
}

impl Navigation {
    pub fn new<'a>(files: impl IntoIterator<Item = &'a Broadcast>) -> Self {
        let mut navigation = Self::default();
        for file in files {
            for ephemeris in &file.ephemerides {
                let time = ephemeris.orbit_time();
                let series = navigation.by_satellite.entry(ephemeris.satellite.key()).or_default();
                series.0.push((time, *ephemeris));
                navigation.ionospheres.0.extend(file.ionosphere.map(|model| (time, model)));
                navigation.leap_seconds.0.extend(file.leap_seconds.map(|count| (time, count)));
            }
        }
        navigation.by_satellite.values_mut().for_each(TimeSeries::sort_and_dedup);
        navigation.ionospheres.sort_and_dedup();
        navigation.leap_seconds.sort_and_dedup();
        navigation
    }

    pub fn is_empty(&self) -> bool {
        self.by_satellite.is_empty()
    }

    pub fn has_ionosphere(&self) -> bool {
        !self.ionospheres.0.is_empty()
    }

    /// Returns the times of the first and the last ephemeris.
    pub fn span(&self) -> Option<(GpsTime, GpsTime)> {
        let times = || self.by_satellite.values().flat_map(|series| &series.0).map(|entry| entry.0);
        times().min().zip(times().max())
    }

    pub fn pseudorange(
        &self,
        signal: Signal,
        received: GpsTime,
    ) -> Result<Pseudorange, EphemerisError> {
        let series = self.by_satellite.get(&signal.satellite.key());
        match series.and_then(|series| series.nearest(received)) {
            Some((time, ephemeris)) if received.since(*time).abs() <= MAX_EPHEMERIS_AGE_S => {
                ephemeris
                    .is_healthy
                    .then(|| ephemeris.pseudorange(signal, received))
                    .ok_or(EphemerisError::Unhealthy)
            }
            _ => Err(EphemerisError::Missing),
        }
    }

    /// Returns an epoch at `time` with no pseudoranges yet.
    pub fn epoch(&self, time: GpsTime) -> Epoch {
        Epoch {
            time_ms: time.utc_ms(self.leap_seconds.nearest(time).map(|entry| entry.1)),
            gps_s: time.seconds(),
            ionosphere: self.ionospheres.nearest(time).map(|entry| entry.1),
            ..Epoch::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gnss::tests::{ephemeris, signal};

    #[test]
    fn the_nearest_ephemeris_is_used_and_is_valid_for_two_hours() {
        let healthy = ephemeris(1);
        let later = healthy.clock_time.plus(7200.0);
        let unhealthy = Ephemeris {
            clock_time: later,
            week_s: healthy.week_s + 7200.0,
            is_healthy: false,
            ..healthy
        };
        let file = Broadcast { ephemerides: vec![unhealthy, healthy], ..Broadcast::default() };
        let fault = |number, age_s| {
            let received = healthy.clock_time.plus(age_s);
            Navigation::new([&file]).pseudorange(signal(number, 2.2e7), received).err()
        };
        assert_eq!([fault(1, -7200.0), fault(1, 3599.0)], [None, None]);
        assert_eq!(fault(1, 3600.0), Some(EphemerisError::Unhealthy));
        assert_eq!([fault(1, -7300.0), fault(2, 0.0)], [Some(EphemerisError::Missing); 2]);
    }
}
