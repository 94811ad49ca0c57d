//! All navigation files together, and the choice of an ephemeris for a signal.

use std::collections::BTreeMap;

use super::{Ephemeris, GpsTime};
use crate::survey::{Epoch, Klobuchar, Pseudorange, Signal};

/// An ephemeris is fitted to four hours of orbit. The extra second is for a receiver's clock.
const VALID_S: f64 = 7201.0;

/// What one navigation file holds.
#[derive(Clone, Debug, Default)]
pub struct Broadcast {
    pub ephemerides: Vec<Ephemeris>,
    pub ionosphere: Option<Klobuchar>,
    pub leap_seconds: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NoOrbit {
    Missing,
    Unhealthy,
}

/// Values by time.
struct Dated<T>(Vec<(GpsTime, T)>);

impl<T> Default for Dated<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T> Dated<T> {
    /// Of two equally near, the later.
    fn nearest(&self, time: GpsTime) -> Option<&(GpsTime, T)> {
        let next = self.0.partition_point(|dated| dated.0 <= time);
        let around = self.0[next.saturating_sub(1)..].iter().take(2).rev();
        around.min_by(|a, b| time.since(a.0).abs().total_cmp(&time.since(b.0).abs()))
    }

    /// Keeps the last value of each time.
    fn settle(&mut self) {
        self.0.reverse();
        self.0.sort_by_key(|dated| dated.0);
        self.0.dedup_by_key(|dated| dated.0);
    }
}

#[derive(Default)]
pub struct Navigation {
    by_satellite: BTreeMap<(u8, u8), Dated<Ephemeris>>,
    ionospheres: Dated<Klobuchar>,
    leap_seconds: Dated<i64>,
}

impl Navigation {
    pub fn new<'a>(files: impl IntoIterator<Item = &'a Broadcast>) -> Self {
        let mut all = Self::default();
        for file in files {
            for ephemeris in &file.ephemerides {
                let time = ephemeris.orbit_time();
                let own = all.by_satellite.entry(ephemeris.satellite.key()).or_default();
                own.0.push((time, *ephemeris));
                all.ionospheres.0.extend(file.ionosphere.map(|model| (time, model)));
                all.leap_seconds.0.extend(file.leap_seconds.map(|count| (time, count)));
            }
        }
        all.by_satellite.values_mut().for_each(Dated::settle);
        all.ionospheres.settle();
        all.leap_seconds.settle();
        all
    }

    pub fn is_empty(&self) -> bool {
        self.by_satellite.is_empty()
    }

    pub fn has_ionosphere(&self) -> bool {
        !self.ionospheres.0.is_empty()
    }

    /// The times of the first and the last ephemeris.
    pub fn span(&self) -> Option<(GpsTime, GpsTime)> {
        let times = || self.by_satellite.values().flat_map(|own| &own.0).map(|dated| dated.0);
        times().min().zip(times().max())
    }

    pub fn pseudorange(&self, signal: Signal, received: GpsTime) -> Result<Pseudorange, NoOrbit> {
        let own = self.by_satellite.get(&signal.satellite.key());
        match own.and_then(|own| own.nearest(received)) {
            Some((time, found)) if received.since(*time).abs() <= VALID_S => found
                .is_healthy
                .then(|| found.pseudorange(signal, received))
                .ok_or(NoOrbit::Unhealthy),
            _ => Err(NoOrbit::Missing),
        }
    }

    /// An epoch of that time, as yet without pseudoranges.
    pub fn epoch(&self, time: GpsTime) -> Epoch {
        Epoch {
            time_ms: time.utc_ms(self.leap_seconds.nearest(time).map(|dated| dated.1)),
            gps_s: time.seconds(),
            ionosphere: self.ionospheres.nearest(time).map(|dated| dated.1),
            ..Epoch::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gnss::tests::{ephemeris, signal};

    #[test]
    fn the_nearest_ephemeris_decides_and_lasts_two_hours() {
        let sound = ephemeris(1);
        let later = sound.clock_time.plus(7200.0);
        let sick = Ephemeris {
            clock_time: later,
            week_s: sound.week_s + 7200.0,
            is_healthy: false,
            ..sound
        };
        let file = Broadcast { ephemerides: vec![sick, sound], ..Broadcast::default() };
        let fault = |number, age_s| {
            let received = sound.clock_time.plus(age_s);
            Navigation::new([&file]).pseudorange(signal(number, 2.2e7), received).err()
        };
        assert_eq!([fault(1, -7200.0), fault(1, 3599.0)], [None, None]);
        assert_eq!(fault(1, 3600.0), Some(NoOrbit::Unhealthy));
        assert_eq!([fault(1, -7300.0), fault(2, 0.0)], [Some(NoOrbit::Missing); 2]);
    }
}
