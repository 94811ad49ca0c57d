//! Computes a satellite's position and clock offset from its broadcast Keplerian elements.

use nalgebra::{Rotation3, Vector3};

use super::{EARTH_TURN_RAD_PER_S, GpsTime, LIGHT_MPS};
use crate::settings::System;
use crate::survey::{Pseudorange, Satellite, Signal};

/// The lower bound on the range accuracy, since some files store the URA index instead of metres.
const MIN_ACCURACY_M: f64 = 2.0;

/// A broadcast ephemeris. Angles are in radians, and each pair of harmonics is `[sine, cosine]`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ephemeris {
    pub satellite: Satellite,
    pub clock_time: GpsTime,
    /// The clock polynomial: offset in seconds, drift, and drift rate.
    pub clock: [f64; 3],
    pub group_delay_s: f64,
    /// The reference time of the elements (toe), in seconds of the satellite system's week.
    pub week_s: f64,
    pub sqrt_semi_major_axis: f64,
    pub eccentricity: f64,
    pub mean_anomaly: f64,
    pub mean_motion_delta_per_s: f64,
    pub perigee: f64,
    pub node: f64,
    pub node_per_s: f64,
    pub inclination: f64,
    pub inclination_per_s: f64,
    pub latitude_harmonics: [f64; 2],
    pub radius_harmonics_m: [f64; 2],
    pub inclination_harmonics: [f64; 2],
    pub accuracy_m: f64,
    pub is_healthy: bool,
}

impl Ephemeris {
    pub fn orbit_time(&self) -> GpsTime {
        self.clock_time.nearest_at(self.week_s + GpsTime::lag_s(self.satellite.system))
    }

    /// Whether the parameters are plausible for a navigation satellite.
    pub fn is_possible(&self) -> bool {
        (4000.0..7000.0).contains(&self.sqrt_semi_major_axis)
            && (0.0..0.5).contains(&self.eccentricity)
            && (0.0..=604_800.0).contains(&self.week_s)
            && self.clock[0].abs() < 0.1
            && [self.clock[1], self.clock[2], self.group_delay_s].iter().all(|s| s.abs() < 1e-5)
            && self.radius_harmonics_m.iter().all(|metres| metres.abs() < 1e4)
    }

    /// Evaluates the orbit and clock at the transmit time, in which receiver clock error cancels.
    pub fn pseudorange(&self, signal: Signal, received: GpsTime) -> Pseudorange {
        let sent_by_satellite_clock = received.plus(-signal.range_m / LIGHT_MPS);
        let sent = sent_by_satellite_clock.plus(-self.clock_offset_s(sent_by_satellite_clock));
        let (sent_from_m, relativity_s) = self.position_at(sent);
        Pseudorange {
            signal,
            sent_from_m,
            clock_m: LIGHT_MPS * (self.clock_offset_s(sent) + relativity_s),
            group_delay_m: LIGHT_MPS * self.group_delay_s,
            accuracy_m: self.accuracy_m.max(MIN_ACCURACY_M),
        }
    }

    fn clock_offset_s(&self, time: GpsTime) -> f64 {
        let age_s = time.since(self.clock_time);
        self.clock[0] + age_s * (self.clock[1] + age_s * self.clock[2])
    }

    /// Returns the Earth-centred position in metres, and the relativistic clock correction in
    /// seconds.
    fn position_at(&self, time: GpsTime) -> (Vector3<f64>, f64) {
        let (gravity_m3_per_s2, turn_per_s): (f64, f64) = match self.satellite.system {
            System::Gps | System::Qzss => (3.986_005e14, EARTH_TURN_RAD_PER_S),
            System::Galileo => (3.986_004_418e14, EARTH_TURN_RAD_PER_S),
            System::Beidou => (3.986_004_418e14, 7.292_115e-5),
        };
        let (age_s, e) = (time.since(self.orbit_time()), self.eccentricity);
        let motion = gravity_m3_per_s2.sqrt() / self.sqrt_semi_major_axis.powi(3)
            + self.mean_motion_delta_per_s;
        let mean = self.mean_anomaly + motion * age_s;
        let newton = |at: f64, _| at - (at - e * at.sin() - mean) / (1.0 - e * at.cos());
        let (sin, cos) = (0..6).fold(mean, newton).sin_cos();

        let latitude = ((1.0 - e * e).sqrt() * sin).atan2(cos - e) + self.perigee;
        let (sin_twice, cos_twice) = (2.0 * latitude).sin_cos();
        let harmonic = |pair: [f64; 2]| pair[0] * sin_twice + pair[1] * cos_twice;
        let radius_m =
            self.sqrt_semi_major_axis.powi(2) * (1.0 - e * cos) + harmonic(self.radius_harmonics_m);
        let inclination = self.inclination
            + self.inclination_per_s * age_s
            + harmonic(self.inclination_harmonics);
        let node = self.node + self.node_per_s * age_s - turn_per_s * self.week_s;

        let about_x = |angle| Rotation3::from_axis_angle(&Vector3::x_axis(), angle);
        let about_z = |angle| Rotation3::from_axis_angle(&Vector3::z_axis(), angle);
        // BeiDou's geostationary orbits refer to a tilted plane, so that their node is defined.
        let is_tilted =
            self.satellite.system == System::Beidou && !(6..=58).contains(&self.satellite.number);
        let place_m = about_z(-turn_per_s * age_s)
            * about_x(if is_tilted { 5f64.to_radians() } else { 0.0 })
            * about_z(node)
            * about_x(inclination)
            * about_z(latitude + harmonic(self.latitude_harmonics))
            * Vector3::new(radius_m, 0.0, 0.0);
        (
            place_m,
            -2.0 * gravity_m3_per_s2.sqrt() * self.sqrt_semi_major_axis * e * sin
                / LIGHT_MPS.powi(2),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gnss::tests::ephemeris;

    /// In an inertial frame, an orbit without harmonics obeys Newton's law of gravity, and the
    /// relativistic correction is -2 r.v / c^2.
    #[test]
    fn the_orbit_obeys_newtonian_gravity() {
        let orbit = Ephemeris { eccentricity: 0.1, ..ephemeris(1) };
        let fixed = |age_s: f64| {
            Rotation3::from_axis_angle(&Vector3::z_axis(), EARTH_TURN_RAD_PER_S * age_s)
                * orbit.position_at(orbit.orbit_time().plus(age_s)).0
        };
        let [before, now, after] = [2999.0, 3000.0, 3001.0].map(fixed);
        let gravity = -3.986_005e14 * now / now.norm().powi(3);
        assert!((before - 2.0 * now + after - gravity).norm() < 1e-6);
        let relativity_s = -now.dot(&(after - before)) / LIGHT_MPS.powi(2);
        assert!(
            (orbit.position_at(orbit.orbit_time().plus(3000.0)).1 - relativity_s).abs() < 1e-13
        );
    }
}
