//! Solves one epoch for a coarse position without an initial guess, and detects gross errors.

use nalgebra::{SMatrix, SVector, Vector3};

use super::{EARTH_TURN_RAD_PER_S, LIGHT_MPS};
use crate::frame::Degrees;
use crate::survey::{Pseudorange, TIME_SCALES};

const UNKNOWNS: usize = 3 + TIME_SCALES;
/// The residual that marks a blunder. Multipath is smaller; a 1 ms code slip is 300 km.
const BLUNDER_M: f64 = 1000.0;
const PLAUSIBLE_HEIGHTS_M: std::ops::Range<f64> = -2000.0..20_000.0;

/// Returns the geometric range, corrected for Earth rotation, and the direction to the satellite.
pub fn signal_path(sent_from_m: &Vector3<f64>, place_m: &Vector3<f64>) -> (f64, Vector3<f64>) {
    let turn = EARTH_TURN_RAD_PER_S * (sent_from_m - place_m).norm() / LIGHT_MPS;
    let line_m = sent_from_m + turn * Vector3::new(sent_from_m.y, -sent_from_m.x, 0.0) - place_m;
    (line_m.norm(), line_m.normalize())
}

/// Returns the number of pseudoranges minus the number of unknowns (position and clock offsets).
pub fn redundancy(time_scales: impl Iterator<Item = usize> + Clone) -> isize {
    let clocks = (0..TIME_SCALES).filter(|&scale| time_scales.clone().any(|other| other == scale));
    time_scales.clone().count() as isize - 3 - clocks.count() as isize
}

/// Runs Gauss-Newton from the Earth's centre. Returns the position and the largest residual.
fn solve(pseudoranges: &[&Pseudorange]) -> Option<(Vector3<f64>, f64)> {
    let mut state = SVector::<f64, UNKNOWNS>::zeros();
    for _ in 0..12 {
        // The small diagonal keeps the matrix invertible when a system has no satellites.
        let mut normal = SMatrix::<f64, UNKNOWNS, UNKNOWNS>::identity() * 1e-9;
        let (mut rhs, mut worst_m) = (SVector::<f64, UNKNOWNS>::zeros(), 0f64);
        for pseudorange in pseudoranges {
            let (length_m, towards) = signal_path(&pseudorange.sent_from_m, &state.xyz());
            let clock = 3 + pseudorange.signal.satellite.time_scale();
            let mut row = (-towards).fixed_resize::<UNKNOWNS, 1>(0.0);
            row[clock] = 1.0;
            let residual_m = pseudorange.corrected_m() - length_m - state[clock];
            normal += row * row.transpose();
            rhs += row * residual_m;
            worst_m = worst_m.max(residual_m.abs());
        }
        let step = normal.cholesky()?.solve(&rhs);
        state += step;
        if step.norm() < 0.1 {
            return Some((state.xyz(), worst_m));
        }
    }
    None
}

/// Returns the Earth-centred position, if it can be solved, and the indices of the pseudoranges
/// that are wrong by kilometres. If those cannot be identified, it returns all indices.
pub fn screen(pseudoranges: &[Pseudorange]) -> (Option<Vector3<f64>>, Vec<usize>) {
    const MAX_BLUNDERS: usize = 4;
    let without = |left_out: &[usize]| -> Vec<&Pseudorange> {
        let kept = (0..pseudoranges.len()).filter(|number| !left_out.contains(number));
        kept.map(|number| &pseudoranges[number]).collect()
    };
    let mut blunders = Vec::new();
    loop {
        let kept = without(&blunders);
        let spare = redundancy(kept.iter().map(|kept| kept.signal.satellite.time_scale()));
        match solve(&kept).filter(|solution| solution.1 < BLUNDER_M) {
            Some((place_m, _))
                if spare >= 0 && PLAUSIBLE_HEIGHTS_M.contains(&Degrees::below(place_m).1) =>
            {
                return (Some(place_m), blunders);
            }
            // Poor geometry (satellites near one cone) can cause kilometres of error by itself.
            Some(_) => return (None, blunders),
            None if spare <= 0 => return (None, blunders),
            None if spare == 1 || blunders.len() == MAX_BLUNDERS => break,
            None => {}
        }
        let remaining = (0..pseudoranges.len()).filter(|number| !blunders.contains(number));
        let misfits = remaining.filter_map(|number| {
            Some((number, solve(&without(&[&blunders[..], &[number]].concat()))?.1))
        });
        let Some((worst, _)) = misfits.min_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        blunders.push(worst);
    }
    (None, (0..pseudoranges.len()).collect())
}

#[cfg(test)]
mod tests {
    use nalgebra::Rotation3;

    use super::*;
    use crate::gnss::tests::{earth_centred, epoch_at};

    #[test]
    fn the_signal_path_accounts_for_earth_rotation_during_the_time_of_flight() {
        let (from, to) = (Vector3::new(1.5e7, 2e7, 9e6), Vector3::new(6.3e6, 0.0, 1e6));
        let flown = |length_m: f64, _| {
            let turn = -EARTH_TURN_RAD_PER_S * length_m / LIGHT_MPS;
            (Rotation3::from_axis_angle(&Vector3::z_axis(), turn) * from - to).norm()
        };
        let exact_m = (0..5).fold(0.0, flown);
        assert!((signal_path(&from, &to).0 - exact_m).abs() < 1e-3);
        assert!(((from - to).norm() - exact_m).abs() > 20.0);
    }

    #[test]
    fn a_slipped_millisecond_is_found_if_two_pseudoranges_are_spare() {
        let mut pseudoranges = epoch_at([0.0; 2], 0.0, 5e5, 8).pseudoranges.to_vec();
        pseudoranges[2].signal.range_m += 299_792.458;
        let (place_m, blunders) = screen(&pseudoranges);
        assert!((place_m.unwrap() - earth_centred([0.0; 2])).norm() < 30.0 && blunders == [2]);
        assert_eq!(screen(&pseudoranges[..5]), (None, vec![0, 1, 2, 3, 4]));
        assert_eq!(screen(&pseudoranges[..3]), (None, vec![]));
    }
}
