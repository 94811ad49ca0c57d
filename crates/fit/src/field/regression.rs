//! A kernel ridge regression of position on scan similarity, in which rare emitters count more.
//!
//! A weighted mean of similar scans always lies among the surveyed positions. The regression's
//! coefficients may be negative, so it can also extrapolate beyond them.

use faer::Mat;
use runtime::map::{RegressionCoefficients, SignalModel};
use runtime::walkable::Grid;

use crate::cholesky::cholesky_factor;

/// The minimum mean readings per scan. With fewer, similarities are too coarse to improve the fix.
const MIN_MEAN_READINGS: usize = 40;
/// The maximum number of evenly sampled fingerprints (anchors) to solve for. Time is cubic in it.
const MAX_ANCHORS: usize = 2_000;
/// The regression is skipped above this size, because the anchors would be too far apart.
const MAX_FINGERPRINTS: usize = 10 * MAX_ANCHORS;
const RIDGE: f64 = 0.1;

/// Returns each fingerprint's coefficients, or an empty list if the survey is unsuitable.
pub fn fit(field: &SignalModel, grid: &Grid) -> Vec<RegressionCoefficients> {
    let count = field.fingerprints.len();
    if count == 0
        || count > MAX_FINGERPRINTS
        || field.strengths.items().len() < MIN_MEAN_READINGS * count
    {
        return Vec::new();
    }
    let anchor_count = count.min(MAX_ANCHORS);
    let anchors: Vec<usize> =
        (0..anchor_count).map(|anchor| anchor * count / anchor_count).collect();
    let Some(factor) = cholesky_factor(similarities(field, &anchors)) else { return Vec::new() };
    let mut solved = Mat::from_fn(anchor_count, 3, |anchor, column| {
        let at = grid.at(field.fingerprints[anchors[anchor]].point);
        [at.x, at.y, 1.0][column]
    });
    factor.solve_lower_triangular_in_place(solved.as_mut());
    factor.transpose().solve_upper_triangular_in_place(solved.as_mut());
    let mut coefficients = vec![RegressionCoefficients::default(); count];
    for (anchor, &fingerprint) in anchors.iter().enumerate() {
        let [x, y, weight] = [0, 1, 2].map(|column| solved[(anchor, column)]);
        coefficients[fingerprint] = RegressionCoefficients { x, y, weight };
    }
    coefficients
}

/// Returns the lower triangle of the anchors' Sørensen similarity matrix, plus the ridge.
fn similarities(field: &SignalModel, anchors: &[usize]) -> Mat<f64> {
    let mut anchor_of = vec![None; field.fingerprints.len()];
    anchors
        .iter()
        .enumerate()
        .for_each(|(anchor, &fingerprint)| anchor_of[fingerprint] = Some(anchor));
    let (mut matrix, mut strengths) = (Mat::<f64>::zeros(anchors.len(), anchors.len()), Vec::new());
    for (row, source) in field.strengths.rows().zip(&field.sources) {
        strengths.clear();
        strengths.extend(row.iter().filter_map(|entry| {
            Some((anchor_of[entry.fingerprint as usize]?, entry.strength * source.rarity()))
        }));
        for (first, &(anchor, strength)) in strengths.iter().enumerate() {
            let column = matrix.col_as_slice_mut(anchor);
            for &(other, other_strength) in &strengths[first..] {
                column[other] +=
                    f64::from(if other_strength < strength { other_strength } else { strength });
            }
        }
    }
    // A fingerprint's mass, or total weighted strength, equals its overlap with itself.
    let masses: Vec<f64> = (0..anchors.len()).map(|anchor| matrix[(anchor, anchor)]).collect();
    for (anchor, mass) in masses.iter().enumerate() {
        let column = &mut matrix.col_as_slice_mut(anchor)[anchor..];
        for (overlap, other_mass) in column.iter_mut().zip(&masses[anchor..]) {
            *overlap *= 2.0 / (mass + other_mass);
        }
        column[0] += RIDGE;
    }
    matrix
}

#[cfg(test)]
mod tests {
    use fixtures::{map_of, scan, settings, survey_of};

    #[test]
    fn the_coefficients_of_two_scans_match_a_worked_example() {
        let heard =
            |first: u32| scan(&(first..first + 50).map(|ap| (ap, -60.0)).collect::<Vec<_>>());
        let survey = survey_of([([0.0, 0.0], heard(0)), ([100.0, 0.0], heard(25))]);
        let field = map_of(survey, None, &settings(&[])).model.layers.field.unwrap();
        // The 25 shared emitters have a rarity of 1/5 and the others of 1/4: the similarity is 4/9.
        let (similarity, diagonal) = (4.0 / 9.0, 1.1);
        let determinant = diagonal * diagonal - similarity * similarity;
        for (actual, x) in field.regression.iter().zip([-100.0 * similarity, 100.0 * diagonal]) {
            assert!((actual.x - x / determinant).abs() < 1e-4);
            assert!((actual.weight - 1.0 / (diagonal + similarity)).abs() < 1e-6);
        }
        assert_eq!(field.regression.len(), 2);
    }
}
