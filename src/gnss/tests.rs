//! Synthetic satellites, for the tests of this module and of the locators.

use nalgebra::Vector3;

use super::atmosphere::{Bearing, ionosphere_m, troposphere_m};
use super::rough::signal_path;
use super::*;
use crate::frame::{Anchor, Position};
use crate::settings::System;
use crate::survey::{Epoch, Pseudorange, Satellite, Signal};

pub const ANCHOR: Anchor = Anchor { lat: 50.0, lon: 8.0, bearing_deg: 0.0 };
pub const HEIGHT_M: f64 = 400.0;

pub fn signal(number: u8, range_m: f64) -> Signal {
    let satellite = Satellite { system: System::Gps, number };
    Signal { satellite, range_m, strength_dbhz: Some(45.0), deviation_m: None }
}

pub fn ephemeris(number: u8) -> Ephemeris {
    Ephemeris {
        satellite: signal(number, 0.0).satellite,
        clock_time: GpsTime::from_week(2300, 86_400.0).unwrap(),
        clock: [0.0; 3],
        group_delay_s: 0.0,
        week_s: 86_400.0,
        sqrt_semi_major_axis: 5153.6,
        eccentricity: 0.0,
        mean_anomaly: 1.0,
        mean_motion_delta_per_s: 0.0,
        perigee: 0.4,
        node: 2.0,
        node_per_s: 0.0,
        inclination: 0.96,
        inclination_per_s: 0.0,
        latitude_harmonics: [0.0; 2],
        radius_harmonics_m: [0.0; 2],
        inclination_harmonics: [0.0; 2],
        accuracy_m: 2.0,
        is_healthy: true,
    }
}

pub fn earth_centred([x, y]: [f64; 2]) -> Vector3<f64> {
    let place = ANCHOR.projection().to_degrees(&Position::flat(x, y));
    place.earth_centred() + HEIGHT_M * place.east_north_up().row(2).transpose()
}

/// Returns error-free pseudoranges of up to eight static satellites. The first is low in the east.
pub fn epoch_at(xy_m: [f64; 2], time_s: f64, clock_m: f64, satellites: usize) -> Epoch {
    const SKY_DEG: [(f64, f64); 8] = [
        (90., 20.),
        (270., 30.),
        (0., 50.),
        (170., 80.),
        (200., 25.),
        (320., 60.),
        (40., 35.),
        (130., 55.),
    ];
    let place = ANCHOR.projection().to_degrees(&Position::default());
    let pseudorange = |(number, (azimuth, elevation)): (u8, (f64, f64))| {
        let (azimuth, elevation) = (azimuth.to_radians(), elevation.to_radians());
        let local = Vector3::new(azimuth.sin(), azimuth.cos(), elevation.tan()).normalize();
        let sent_from_m =
            earth_centred([0.0; 2]) + 2.2e7 * place.east_north_up().transpose() * local;
        let range_m = signal_path(&sent_from_m, &earth_centred(xy_m)).0
            + ionosphere_m(None, place, Bearing { azimuth, elevation }, time_s)
            + troposphere_m(place, HEIGHT_M, elevation);
        let signal = signal(number, range_m + clock_m);
        Pseudorange { signal, sent_from_m, clock_m: 0.0, group_delay_m: 0.0, accuracy_m: 2.0 }
    };
    let pseudoranges: Vec<_> = (1..).zip(SKY_DEG).take(satellites).map(pseudorange).collect();
    Epoch {
        time_ms: (time_s * 1000.0) as i64,
        gps_s: time_s,
        clock_was_reset: false,
        ionosphere: Some(Default::default()),
        approximate_ecef_m: screen(&pseudoranges).0,
        pseudoranges: pseudoranges.into(),
    }
}
