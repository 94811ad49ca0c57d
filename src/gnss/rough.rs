//! A place from one epoch with no idea where to begin, and the pseudoranges that no place explains.

use nalgebra::{SMatrix, SVector, Vector3};

use super::{EARTH_TURN_RAD_PER_S, LIGHT_MPS};
use crate::frame::Degrees;
use crate::survey::{Pseudorange, TIME_SCALES};

const UNKNOWNS: usize = 3 + TIME_SCALES;
/// No reflection is this long. A slip of the code's millisecond is 300 km.
const BLUNDER_M: f64 = 1000.0;
const HEIGHTS_M: std::ops::Range<f64> = -2000.0..20_000.0;

/// The length of a signal's way, during which the Earth turned, and the direction to its satellite.
pub fn way(sent_from_m: &Vector3<f64>, place_m: &Vector3<f64>) -> (f64, Vector3<f64>) {
    let turn = EARTH_TURN_RAD_PER_S * (sent_from_m - place_m).norm() / LIGHT_MPS;
    let line_m = sent_from_m + turn * Vector3::new(sent_from_m.y, -sent_from_m.x, 0.0) - place_m;
    (line_m.norm(), line_m.normalize())
}

/// How many more pseudoranges there are than a place and their clock offsets take.
pub fn spare(time_scales: impl Iterator<Item = usize> + Clone) -> isize {
    let clocks = (0..TIME_SCALES).filter(|&scale| time_scales.clone().any(|own| own == scale));
    time_scales.clone().count() as isize - 3 - clocks.count() as isize
}

/// Gauss-Newton from the Earth's centre. Gives the place and the largest residual.
fn solve(pseudoranges: &[&Pseudorange]) -> Option<(Vector3<f64>, f64)> {
    let mut state = SVector::<f64, UNKNOWNS>::zeros();
    for _ in 0..12 {
        // The small diagonal holds the clocks of absent systems.
        let mut normal = SMatrix::<f64, UNKNOWNS, UNKNOWNS>::identity() * 1e-9;
        let (mut pull, mut worst_m) = (SVector::<f64, UNKNOWNS>::zeros(), 0f64);
        for pseudorange in pseudoranges {
            let (length_m, towards) = way(&pseudorange.sent_from_m, &state.xyz());
            let clock = 3 + pseudorange.signal.satellite.time_scale();
            let mut row = (-towards).fixed_resize::<UNKNOWNS, 1>(0.0);
            row[clock] = 1.0;
            let residual_m = pseudorange.corrected_m() - length_m - state[clock];
            normal += row * row.transpose();
            pull += row * residual_m;
            worst_m = worst_m.max(residual_m.abs());
        }
        let step = normal.cholesky()?.solve(&pull);
        state += step;
        if step.norm() < 0.1 {
            return Some((state.xyz(), worst_m));
        }
    }
    None
}

/// The Earth-centred place if the pseudoranges give one, and the numbers of those that are wrong
/// by kilometres. Where there is no telling which are, that is all of them.
pub fn screen(pseudoranges: &[Pseudorange]) -> (Option<Vector3<f64>>, Vec<usize>) {
    const MOST_BLUNDERS: usize = 4;
    let without = |left_out: &[usize]| -> Vec<&Pseudorange> {
        let kept = (0..pseudoranges.len()).filter(|number| !left_out.contains(number));
        kept.map(|number| &pseudoranges[number]).collect()
    };
    let mut blunders = Vec::new();
    loop {
        let kept = without(&blunders);
        let spare = spare(kept.iter().map(|kept| kept.signal.satellite.time_scale()));
        match solve(&kept).filter(|found| found.1 < BLUNDER_M) {
            Some((place_m, _)) if spare >= 0 && HEIGHTS_M.contains(&Degrees::below(place_m).1) => {
                return (Some(place_m), blunders);
            }
            // Satellites near one cone put a place kilometres off through no fault of theirs.
            Some(_) => return (None, blunders),
            None if spare <= 0 => return (None, blunders),
            None if spare == 1 || blunders.len() == MOST_BLUNDERS => break,
            None => {}
        }
        let left = (0..pseudoranges.len()).filter(|number| !blunders.contains(number));
        let misfits = left.filter_map(|number| {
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
    fn the_way_is_that_to_the_satellite_turned_back_by_the_time_of_flight() {
        let (from, to) = (Vector3::new(1.5e7, 2e7, 9e6), Vector3::new(6.3e6, 0.0, 1e6));
        let flown = |length_m: f64, _| {
            let turn = -EARTH_TURN_RAD_PER_S * length_m / LIGHT_MPS;
            (Rotation3::from_axis_angle(&Vector3::z_axis(), turn) * from - to).norm()
        };
        let exact_m = (0..5).fold(0.0, flown);
        assert!((way(&from, &to).0 - exact_m).abs() < 1e-3);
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
