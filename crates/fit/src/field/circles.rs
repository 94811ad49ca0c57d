//! Fits a coverage circle to each emitter, even one that was detected only once or twice.
//!
//! The radius is shrunk towards the median of the emitter's network. The centre is estimated from
//! the emitters detected with it, whose other detections average out one scan's position error.

use nalgebra::Vector2;
use runtime::collections::rows::Rows;
use runtime::map::CoverageCircle;
use runtime::math::stats::{self, round_to};
use runtime::walkable::Grid;

use super::Detection;
use crate::scan_weights::Weighted;

/// The weight of the network's median variance, as a number of detections.
const PRIOR_DETECTIONS: f64 = 3.0;
/// Rounds of estimating scan positions from emitter centres, and then the centres from those.
const ROUNDS: usize = 2;

/// The weighted moments of the positions where one emitter was detected.
struct RegressionSums {
    centre: Vector2<f64>,
    variance_m2: f64,
    /// The effective sample size.
    count: f64,
}

/// Returns each emitter's circle. `heard` and `network_of` are indexed by emitter, and
/// `bandwidths_m` by network.
pub fn fit(
    scans: &[Weighted<'_>],
    heard: &Rows<Detection>,
    grid: &Grid,
    network_of: &[u8],
    bandwidths_m: &[f64],
) -> Vec<Option<CoverageCircle>> {
    let scatters = |places: &[Vector2<f64>]| -> Vec<Option<RegressionSums>> {
        heard.rows().map(|detections| scatter(detections, scans, places)).collect()
    };
    let place = |(at, _): &Weighted<'_>| Vector2::new(grid.at(at.point).x, grid.at(at.point).y);
    let mut by_emitter = scatters(&scans.iter().map(place).collect::<Vec<_>>());
    let variances_m2 = predictive_variances_m2(&by_emitter, network_of, bandwidths_m);
    for _ in 0..ROUNDS {
        let mut sums = vec![(Vector2::zeros(), 0.0); scans.len()];
        for ((detections, moments), variance_m2) in heard.rows().zip(&by_emitter).zip(&variances_m2)
        {
            let Some(moments) = moments else { continue };
            for detection in detections {
                let (sum, precision) = &mut sums[detection.scan as usize];
                *sum += moments.centre / *variance_m2;
                *precision += variance_m2.recip();
            }
        }
        by_emitter =
            scatters(&sums.iter().map(|(sum, precision)| sum / *precision).collect::<Vec<_>>());
    }
    let circle = |(moments, variance_m2): (Option<RegressionSums>, f64)| {
        let [x, y] = <[f64; 2]>::from(moments?.centre).map(|metres| round_to(metres, 2));
        Some(CoverageCircle { x, y, radius_m: (variance_m2 / 2.0).sqrt() as f32 })
    };
    by_emitter.into_iter().zip(variances_m2).map(circle).collect()
}

/// Returns the moments of the detections, weighted by strength. `places` is indexed by scan.
fn scatter(
    detections: &[Detection],
    scans: &[Weighted<'_>],
    places: &[Vector2<f64>],
) -> Option<RegressionSums> {
    let origin = places[detections.first()?.scan as usize];
    let (mut total, mut squared_weights, mut sum, mut squares_m2) =
        (0.0, 0.0, Vector2::zeros(), 0.0);
    for &Detection { scan, strength, .. } in detections {
        let weight = f64::from(scans[scan as usize].1 * strength);
        let offset = places[scan as usize] - origin;
        total += weight;
        squared_weights += weight * weight;
        sum += weight * offset;
        squares_m2 += weight * offset.norm_squared();
    }
    let mean = sum / total;
    Some(RegressionSums {
        centre: origin + mean,
        variance_m2: (squares_m2 / total - mean.norm_squared()).max(0.0),
        count: total * total / squared_weights,
    })
}

/// Returns each emitter's expected squared distance from its centre to a new detection.
fn predictive_variances_m2(
    scatters: &[Option<RegressionSums>],
    network_of: &[u8],
    bandwidths_m: &[f64],
) -> Vec<f64> {
    let mut by_network = vec![Vec::new(); bandwidths_m.len()];
    for (moments, &network) in scatters.iter().zip(network_of) {
        let reliable = moments.as_ref().filter(|moments| moments.count > 2.0);
        by_network[usize::from(network)].extend(
            reliable.map(|moments| moments.variance_m2 * moments.count / (moments.count - 1.0)),
        );
    }
    let median = |(variances_m2, bandwidth_m): (Vec<f64>, &f64)| {
        stats::median(variances_m2).unwrap_or((4.0 * bandwidth_m).powi(2)).max(bandwidth_m.powi(2))
    };
    let medians_m2: Vec<f64> = by_network.into_iter().zip(bandwidths_m).map(median).collect();
    let predictive = |(moments, &network): (&Option<RegressionSums>, &u8)| {
        let (variance_m2, count) =
            moments.as_ref().map_or((0.0, 1.0), |moments| (moments.variance_m2, moments.count));
        let squares_m2 = variance_m2 * count + PRIOR_DETECTIONS * medians_m2[usize::from(network)];
        squares_m2 / (count - 1.0 + PRIOR_DETECTIONS) * (1.0 + count.recip())
    };
    scatters.iter().zip(network_of).map(predictive).collect()
}

#[cfg(test)]
mod tests {
    use fixtures::{map_of, scan, settings, survey_of};

    #[test]
    fn an_emitter_detected_once_gets_the_median_radius_and_moves_towards_a_co_detected_one() {
        let scans = [0.0, 20.0, 40.0, 60.0]
            .map(|x| ([x, 0.0], scan(&[(0, -60.0), (1, -60.0)][..if x == 60.0 { 2 } else { 1 }])));
        let map = map_of(survey_of(scans), None, &settings(&[]));
        let field = map.model.layers.field.unwrap();
        let [common, rare] = [0, 1].map(|emitter| field.sources[emitter].circle.unwrap());
        // The four detections have a sample variance of 2000/3. For an emitter with one detection,
        // the error of the centre doubles it.
        assert!((rare.radius_m.powi(2) - 2000.0 / 3.0).abs() < 0.01);
        assert!((common.radius_m.powi(2) - 2000.0 / 3.0 * 1.25 / 2.0).abs() < 0.01);
        // With precisions of 8 to 5, the scan moves to 41.54, emitter 0 to 32.88, and then the scan
        // to 36.21.
        assert_eq!((rare.x, rare.y), (36.21, 0.0));
    }
}
