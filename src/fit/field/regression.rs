//! A kernel ridge regression of position on the similarity of scans by rare emitters.
//!
//! A mean of similar scans stays among the surveyed places. The regression's coefficients may be
//! negative, so it also reaches the ground beside them.

use faer::Mat;

use crate::map::{Field, RegressionCoefficients};
use crate::roads::Grid;
use crate::support::cholesky::cholesky_factor;

/// The similarities of smaller scans are too coarse for it to gain anything.
const FEWEST_READINGS: usize = 40;
/// It is solved for at most so many fingerprints, spread evenly; the time grows with their cube.
const MOST_ANCHORS: usize = 2_000;
/// In a survey with more fingerprints, those would lie too far apart.
const MOST_FINGERPRINTS: usize = 10 * MOST_ANCHORS;
const RIDGE: f64 = 0.1;

/// By fingerprint. Empty for a survey that it does not suit.
pub fn fit(field: &Field, grid: &Grid) -> Vec<RegressionCoefficients> {
    let count = field.fingerprints.len();
    if count == 0
        || count > MOST_FINGERPRINTS
        || field.strengths.items().len() < FEWEST_READINGS * count
    {
        return Vec::new();
    }
    let anchor_count = count.min(MOST_ANCHORS);
    let anchors: Vec<usize> =
        (0..anchor_count).map(|anchor| anchor * count / anchor_count).collect();
    let Some(factor) = cholesky_factor(similarities(field, &anchors)) else { return Vec::new() };
    let mut solved = Mat::from_fn(anchor_count, 3, |anchor, column| {
        let at = grid.at(field.fingerprints[anchors[anchor]].point);
        [at.x, at.y, 1.0][column]
    });
    factor.solve_lower_triangular_in_place(solved.as_mut());
    factor.transpose().solve_upper_triangular_in_place(solved.as_mut());
    let mut all = vec![RegressionCoefficients::default(); count];
    for (anchor, &fingerprint) in anchors.iter().enumerate() {
        let [x, y, weight] = [0, 1, 2].map(|column| solved[(anchor, column)]);
        all[fingerprint] = RegressionCoefficients { x, y, weight };
    }
    all
}

/// The lower triangle of the anchors' Sørensen similarities, plus the ridge.
fn similarities(field: &Field, anchors: &[usize]) -> Mat<f64> {
    let mut anchor_of = vec![None; field.fingerprints.len()];
    anchors
        .iter()
        .enumerate()
        .for_each(|(anchor, &fingerprint)| anchor_of[fingerprint] = Some(anchor));
    let (mut matrix, mut own) = (Mat::<f64>::zeros(anchors.len(), anchors.len()), Vec::new());
    for (row, source) in field.strengths.rows().zip(&field.sources) {
        own.clear();
        own.extend(row.iter().filter_map(|found| {
            Some((anchor_of[found.fingerprint as usize]?, found.strength * source.rarity()))
        }));
        for (first, &(anchor, strength)) in own.iter().enumerate() {
            let column = matrix.col_as_slice_mut(anchor);
            for &(other, theirs) in &own[first..] {
                column[other] += f64::from(if theirs < strength { theirs } else { strength });
            }
        }
    }
    // A fingerprint's overlap with itself is its mass.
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
    use crate::fit::tests::{map_of, scan, settings, survey_of};

    #[test]
    fn two_scans_give_the_coefficients_worked_by_hand() {
        let heard =
            |first: u32| scan(&(first..first + 50).map(|ap| (ap, -60.0)).collect::<Vec<_>>());
        let survey = survey_of([([0.0, 0.0], heard(0)), ([100.0, 0.0], heard(25))]);
        let field = map_of(survey, None, &settings(&[])).model.layers.field.unwrap();
        // The 25 shared emitters have a rarity of 1/5 and the others of 1/4: the similarity is 4/9.
        let (similarity, diagonal) = (4.0 / 9.0, 1.1);
        let determinant = diagonal * diagonal - similarity * similarity;
        for (found, x) in field.regression.iter().zip([-100.0 * similarity, 100.0 * diagonal]) {
            assert!((found.x - x / determinant).abs() < 1e-4);
            assert!((found.weight - 1.0 / (diagonal + similarity)).abs() < 1e-6);
        }
        assert_eq!(field.regression.len(), 2);
    }
}
