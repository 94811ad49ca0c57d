//! Models of the signal delay in the ionosphere and the troposphere.

use std::f64::consts::{PI, TAU};

use super::LIGHT_MPS;
use crate::frame::Degrees;
use crate::survey::Klobuchar;

/// The direction to a satellite, in radians.
#[derive(Clone, Copy)]
pub struct Bearing {
    pub azimuth: f64,
    pub elevation: f64,
}

/// Returns the delay at 1575.42 MHz by Klobuchar's model, whose angles are in semicircles. Without
/// coefficients it returns the night-time delay.
pub fn ionosphere_m(model: Option<&Klobuchar>, place: Degrees, to: Bearing, gps_s: f64) -> f64 {
    const NIGHT_S: f64 = 5e-9;
    let elevation = to.elevation / PI;
    let to_shell = 0.0137 / (elevation + 0.11) - 0.022;
    let lat = (place.lat / 180.0 + to_shell * to.azimuth.cos()).clamp(-0.416, 0.416);
    let lon = place.lon / 180.0 + to_shell * to.azimuth.sin() / (lat * PI).cos();
    let magnetic_lat = lat + 0.064 * ((lon - 1.617) * PI).cos();
    let [amplitude_s, period_s] = model
        .unwrap_or(&[[0.0; 4]; 2])
        .map(|terms| terms.iter().rev().fold(0.0, |sum, term| sum * magnetic_lat + term));
    let local_s = (43_200.0 * lon + gps_s).rem_euclid(86_400.0);
    let phase = TAU * (local_s - 50_400.0) / period_s.max(72_000.0);
    let day =
        if phase.abs() < 1.57 { 1.0 - phase.powi(2) / 2.0 + phase.powi(4) / 24.0 } else { 0.0 };
    let slant = 1.0 + 16.0 * (0.53 - elevation).powi(3);
    LIGHT_MPS * slant * (NIGHT_S + amplitude_s.max(0.0) * day)
}

/// Returns the delay by Saastamoinen's model, in a standard atmosphere with 70% humidity.
pub fn troposphere_m(place: Degrees, height_m: f64, elevation: f64) -> f64 {
    let height_m = height_m.clamp(0.0, 20_000.0);
    let pressure_hpa = 1013.25 * (1.0 - 2.2557e-5 * height_m).powf(5.2568);
    let celsius = 15.0 - 0.0065 * height_m;
    let vapour_hpa = 0.7 * 6.112 * (17.62 * celsius / (243.12 + celsius)).exp();
    let gravity = 1.0 - 0.00266 * (2.0 * place.lat.to_radians()).cos() - 2.8e-7 * height_m;
    let zenith_m =
        0.002277 * (pressure_hpa / gravity + (1255.0 / (celsius + 273.15) + 0.05) * vapour_hpa);
    // The flat-atmosphere mapping function diverges at the horizon, so it is capped.
    zenith_m / elevation.sin().max(0.05)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At the zenith the slant factor is 1 + 16 x 0.03^3. The daily peak is at 14:00 local time.
    #[test]
    fn the_ionosphere_peaks_in_the_local_afternoon() {
        let model = [[2e-8, 0.0, 0.0, 0.0], [86_400.0, 0.0, 0.0, 0.0]];
        let delay_ns = |hour: f64| {
            let overhead = Bearing { azimuth: 0.0, elevation: PI / 2.0 };
            let place = Degrees { lat: 10.0, lon: 90.0 };
            ionosphere_m(Some(&model), place, overhead, hour * 3600.0) / LIGHT_MPS * 1e9 / 1.000_432
        };
        assert!((delay_ns(8.0) - 25.0).abs() < 1e-6 && (delay_ns(20.0) - 5.0).abs() < 1e-6);
        assert!((delay_ns(12.0) - 15.0).abs() < 0.05);
    }

    /// At sea level 1013.25 hPa give 2.307 m, and 11.9 hPa of vapour 0.119 m.
    #[test]
    fn the_troposphere_thins_with_height_and_doubles_at_thirty_degrees() {
        let place = Degrees { lat: 45.0, lon: 0.0 };
        assert!((troposphere_m(place, 0.0, PI / 6.0) - 2.0 * 2.426).abs() < 0.005);
        assert!((troposphere_m(place, 5500.0, PI / 2.0) - 1.16).abs() < 0.01);
    }
}
