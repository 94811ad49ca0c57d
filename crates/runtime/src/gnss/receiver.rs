//! Corrects one receiver's pseudoranges, and linearises them in a map's frame.

use nalgebra::Vector3;

use super::atmosphere::{Bearing, ionosphere_m, troposphere_m};
use super::rough::signal_path;
use super::{CorrectedEpoch, Range};
use crate::frame::{Anchor, Degrees, MAX_RADIUS_M, Position, Projection};
use crate::settings::{GnssSettings, System};
use crate::survey::{Epoch, Pseudorange};

/// Within this distance of the linearisation point, a range is accurate to a decimetre.
const MAX_LINEARISATION_DISTANCE_M: f64 = 2000.0;
/// The C/N0 assumed if the log has none. Such logs come from geodetic receivers.
const DEFAULT_STRENGTH_DBHZ: f64 = 50.0;
/// Below this C/N0 a receiver may be tracking noise, which drifts off by kilometres. A u-blox
/// receiver was seen to report such false locks at up to 28 dB-Hz.
const WEAK_DBHZ: f64 = 30.0;
/// The number of strong signals needed for a position against which a false lock can be detected.
const MIN_STRONG_SIGNALS: usize = 4;
/// The time constant of the misfit average: about how long a car stays between the same buildings.
const MISFIT_MEMORY_S: f64 = 10.0;

fn is_strong(pseudorange: &Pseudorange) -> bool {
    pseudorange.signal.strength_dbhz.is_none_or(|dbhz| dbhz >= WEAK_DBHZ)
}

/// Returns the usable pseudoranges. Weak signals are used only if there are enough strong ones.
pub fn usable_pseudoranges(pseudoranges: &[Pseudorange]) -> impl Iterator<Item = &Pseudorange> {
    let can_check = pseudoranges.iter().filter(|pseudorange| is_strong(pseudorange)).count()
        >= MIN_STRONG_SIGNALS;
    pseudoranges.iter().filter(move |pseudorange| can_check || is_strong(pseudorange))
}

#[derive(Clone)]
pub struct Receiver {
    projection: Projection,
    settings: GnssSettings,
    last_gps_s: Option<f64>,
    /// Exponentially decaying sums of the recent fixes' misfits and redundant satellites.
    misfit: f64,
    spare: f64,
}

impl Receiver {
    pub fn new(anchor: Anchor, settings: GnssSettings) -> Self {
        Self {
            projection: anchor.projection(),
            settings,
            last_gps_s: None,
            misfit: 0.0,
            spare: 0.0,
        }
    }

    /// Returns the ratio of the recent residuals to their stated standard deviations, but at least
    /// one. This is the a posteriori standard deviation of unit weight.
    pub fn error_factor(&self) -> f64 {
        ((self.misfit + 1.0) / (self.spare + 1.0)).max(1.0).sqrt()
    }

    /// Corrects and linearises an epoch. `believed_m` is the estimated x, y and ellipsoidal height,
    /// if any. Returns `None` if no satellite is usable or there is no position to linearise about.
    pub fn correct(
        &mut self,
        epoch: &Epoch,
        believed_m: Option<Vector3<f64>>,
    ) -> Option<CorrectedEpoch> {
        let rough_m = epoch.approximate_ecef_m.map(|place_m| {
            let (place, height_m) = Degrees::below(place_m);
            let at = self.projection.to_local(place);
            Vector3::new(at.x, at.y, height_m)
        });
        let is_near = |at: &Vector3<f64>| {
            rough_m.is_none_or(|rough| (rough - at).norm() < MAX_LINEARISATION_DISTANCE_M)
        };
        let origin_m = believed_m.filter(is_near).or(rough_m);
        let origin_m = origin_m.filter(|at| at.xy().norm() < 1.5 * MAX_RADIUS_M)?;
        let ranges = self.ranges(epoch, origin_m);
        if ranges.is_empty() {
            return None;
        }
        let since_s = self.last_gps_s.replace(epoch.gps_s).map(|last| epoch.gps_s - last);
        let exponent = since_s.map_or(1.0, |since_s| since_s / self.settings.time_constant_s);
        let corrected = CorrectedEpoch {
            origin_m,
            ranges,
            likelihood: self.settings.likelihood,
            exponent: exponent.clamp(1e-3, 1.0),
            since_s: since_s.unwrap_or(0.0).max(0.0),
            clock_was_reset: epoch.clock_was_reset,
        };
        if let Some(fix) = corrected.fix().filter(|fix| fix.spare > 0) {
            let decay = (-corrected.since_s / MISFIT_MEMORY_S).exp();
            self.misfit = decay * self.misfit + fix.misfit;
            self.spare = decay * self.spare + fix.spare as f64;
        }
        Some(corrected)
    }

    fn ranges(&self, epoch: &Epoch, origin_m: Vector3<f64>) -> Vec<Range> {
        let place = self.projection.to_degrees(&Position::flat(origin_m.x, origin_m.y));
        let (axes, slopes) = (place.east_north_up(), self.projection.slopes(place));
        let place_m = place.earth_centred() + origin_m.z * axes.row(2).transpose();
        let range = |pseudorange: &Pseudorange| {
            let (length_m, towards) = signal_path(&pseudorange.sent_from_m, &place_m);
            let (local, satellite) = (axes * towards, pseudorange.signal.satellite);
            let elevation = local.z.atan2(local.xy().norm());
            let bearing = Bearing { azimuth: local.x.atan2(local.y), elevation };
            let is_used = elevation.to_degrees() >= self.settings.elevation_mask_deg
                && self.settings.systems.contains(&satellite.system);
            is_used.then(|| {
                let band =
                    if satellite.system == System::Beidou { 1575.42 / 1561.098 } else { 1.0 };
                let ionosphere_m = band
                    * band
                    * ionosphere_m(epoch.ionosphere.as_ref(), place, bearing, epoch.gps_s);
                let delay_m = ionosphere_m + troposphere_m(place, origin_m.z, elevation);
                // The broadcast model removes about half of the ionospheric delay.
                let unmodelled = if epoch.ionosphere.is_some() { 0.5 } else { 2.0 };
                Range {
                    time_scale: satellite.time_scale(),
                    excess_m: pseudorange.corrected_m() - delay_m - length_m,
                    gradient: -(slopes * towards),
                    variance_m2: pseudorange.accuracy_m.powi(2)
                        + (unmodelled * ionosphere_m).powi(2)
                        + (0.3 / (elevation.sin() + 0.1)).powi(2)
                        + self.noise_m2(pseudorange),
                }
            })
        };
        usable_pseudoranges(&epoch.pseudoranges).filter_map(range).collect()
    }

    /// Returns the measurement variance. Code tracking noise is inversely proportional to the
    /// signal power, and a weak signal is often a reflection.
    fn noise_m2(&self, Pseudorange { signal, .. }: &Pseudorange) -> f64 {
        let weakness =
            10f64.powf((40.0 - signal.strength_dbhz.unwrap_or(DEFAULT_STRENGTH_DBHZ)) / 10.0);
        (self.settings.noise_m.powi(2) * weakness).max(signal.deviation_m.unwrap_or(0.0).powi(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gnss::tests::{ANCHOR, epoch_at};

    #[test]
    fn gradients_agree_with_differences_far_from_the_anchor_of_a_turned_frame() {
        let receiver = Receiver::new(Anchor { bearing_deg: 70.0, ..ANCHOR }, Default::default());
        let (epoch, origin_m) = (epoch_at([0.0; 2], 0.0, 0.0, 6), Vector3::new(2e5, -1e5, 300.0));
        let step_m = Vector3::new(30.0, -20.0, 10.0);
        let [here, there] = [origin_m, origin_m + step_m].map(|at| receiver.ranges(&epoch, at));
        assert_eq!(here.len(), 6);
        for (here, there) in here.iter().zip(there) {
            assert!((here.excess_m - there.excess_m - here.gradient.dot(&step_m)).abs() < 0.02);
        }
    }

    #[test]
    fn weak_signals_count_only_beside_four_strong_ones() {
        let mut pseudoranges = epoch_at([0.0; 2], 0.0, 0.0, 6).pseudoranges.to_vec();
        pseudoranges[4..]
            .iter_mut()
            .for_each(|pseudorange| pseudorange.signal.strength_dbhz = Some(20.0));
        assert_eq!(
            [
                usable_pseudoranges(&pseudoranges).count(),
                usable_pseudoranges(&pseudoranges[1..]).count()
            ],
            [6, 3]
        );
    }

    /// One range of eight is 60 m too long. Its leverage determines how much stays in the
    /// residuals.
    #[test]
    fn the_error_factor_matches_the_least_squares_residuals() {
        let likelihood = crate::settings::RangeLikelihood::Gaussian;
        let mut receiver = Receiver::new(ANCHOR, GnssSettings { likelihood, ..Default::default() });
        let mut epoch = epoch_at([0.0; 2], 0.0, 0.0, 8);
        let mut error_free = receiver.clone();
        assert!(error_free.correct(&epoch, None).is_some() && error_free.error_factor() == 1.0);
        let mut pseudoranges = epoch.pseudoranges.to_vec();
        pseudoranges[1].signal.range_m += 60.0;
        epoch.pseudoranges = pseudoranges.into();
        let ranges = receiver.correct(&epoch, None).unwrap().ranges;
        let whitened = |row: usize, value: f64| value / ranges[row].variance_m2.sqrt();
        let design = nalgebra::DMatrix::from_fn(8, 4, |row, column| {
            whitened(row, ranges[row].gradient.push(1.0)[column])
        });
        let excess = nalgebra::DVector::from_fn(8, |row, _| whitened(row, ranges[row].excess_m));
        let state = design.clone().svd(true, true).solve(&excess, 1e-12).unwrap();
        let expected = (((excess - design * state).norm_squared() + 1.0) / 5.0).sqrt();
        assert!(expected > 2.0 && (receiver.error_factor() - expected).abs() < 1e-3);
    }

    #[test]
    fn low_satellites_are_masked_and_frequent_epochs_are_downweighted() {
        let settings = GnssSettings { elevation_mask_deg: 45.0, ..Default::default() };
        let mut receiver = Receiver::new(ANCHOR, settings);
        let all_corrected =
            [0.0, 0.25, 5.0].map(|s| receiver.correct(&epoch_at([0.0; 2], s, 0.0, 8), None));
        assert_eq!(
            all_corrected
                .map(|corrected| corrected
                    .map(|corrected| (corrected.ranges.len(), corrected.exponent))),
            [(4, 1.0), (4, 0.25), (4, 1.0)].map(Some)
        );
    }
}
