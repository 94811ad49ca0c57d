//! A circle for each emitter, which holds also for one that was heard once or twice.
//!
//! Its radius is drawn towards the usual one of its network. Its centre comes from the emitters
//! that it was heard with, as their other sightings average out the error of one scan's position.

use nalgebra::Vector2;

use super::Sighting;
use crate::fit::scan_weights::Weighted;
use crate::map::EmitterRange;
use crate::roads::Grid;
use crate::support::rows::Rows;
use crate::support::stats::{self, round_to};

/// The network's usual spread weighs as much as so many sightings.
const PRIOR_SIGHTINGS: f64 = 3.0;
/// How often the scans are placed by their emitters, and the emitters by those places.
const ROUNDS: usize = 2;

/// The weighted moments of the places where one emitter was heard.
struct Scatter {
    centre: Vector2<f64>,
    variance_m2: f64,
    /// The number of equally weighted sightings that would give as good a mean.
    count: f64,
}

/// `heard` and `network_of` are by emitter, and `bandwidths_m` by network.
pub fn fit(
    scans: &[Weighted<'_>],
    heard: &Rows<Sighting>,
    grid: &Grid,
    network_of: &[u8],
    bandwidths_m: &[f64],
) -> Vec<Option<EmitterRange>> {
    let scatters = |places: &[Vector2<f64>]| -> Vec<Option<Scatter>> {
        heard.rows().map(|sightings| scatter(sightings, scans, places)).collect()
    };
    let place = |(at, _): &Weighted<'_>| Vector2::new(grid.at(at.point).x, grid.at(at.point).y);
    let mut found = scatters(&scans.iter().map(place).collect::<Vec<_>>());
    let variances_m2 = predictive_variances_m2(&found, network_of, bandwidths_m);
    for _ in 0..ROUNDS {
        let mut sums = vec![(Vector2::zeros(), 0.0); scans.len()];
        for ((sightings, own), variance_m2) in heard.rows().zip(&found).zip(&variances_m2) {
            let Some(own) = own else { continue };
            for sighting in sightings {
                let (sum, precision) = &mut sums[sighting.scan as usize];
                *sum += own.centre / *variance_m2;
                *precision += variance_m2.recip();
            }
        }
        found = scatters(&sums.iter().map(|(sum, precision)| sum / *precision).collect::<Vec<_>>());
    }
    let range = |(own, variance_m2): (Option<Scatter>, f64)| {
        let [x, y] = <[f64; 2]>::from(own?.centre).map(|metres| round_to(metres, 2));
        Some(EmitterRange { x, y, radius_m: (variance_m2 / 2.0).sqrt() as f32 })
    };
    found.into_iter().zip(variances_m2).map(range).collect()
}

/// `places` are by scan. Strong sightings weigh more.
fn scatter(
    sightings: &[Sighting],
    scans: &[Weighted<'_>],
    places: &[Vector2<f64>],
) -> Option<Scatter> {
    let origin = places[sightings.first()?.scan as usize];
    let (mut total, mut squared_weights, mut sum, mut squares_m2) =
        (0.0, 0.0, Vector2::zeros(), 0.0);
    for &Sighting { scan, strength, .. } in sightings {
        let weight = f64::from(scans[scan as usize].1 * strength);
        let offset = places[scan as usize] - origin;
        total += weight;
        squared_weights += weight * weight;
        sum += weight * offset;
        squares_m2 += weight * offset.norm_squared();
    }
    let mean = sum / total;
    Some(Scatter {
        centre: origin + mean,
        variance_m2: (squares_m2 / total - mean.norm_squared()).max(0.0),
        count: total * total / squared_weights,
    })
}

/// By emitter: the expected squared distance of a new sighting from its centre.
fn predictive_variances_m2(
    scatters: &[Option<Scatter>],
    network_of: &[u8],
    bandwidths_m: &[f64],
) -> Vec<f64> {
    let mut by_network = vec![Vec::new(); bandwidths_m.len()];
    for (own, &network) in scatters.iter().zip(network_of) {
        let telling = own.as_ref().filter(|own| own.count > 2.0);
        by_network[usize::from(network)]
            .extend(telling.map(|own| own.variance_m2 * own.count / (own.count - 1.0)));
    }
    let usual = |(variances_m2, bandwidth_m): (Vec<f64>, &f64)| {
        stats::median(variances_m2).unwrap_or((4.0 * bandwidth_m).powi(2)).max(bandwidth_m.powi(2))
    };
    let usual_m2: Vec<f64> = by_network.into_iter().zip(bandwidths_m).map(usual).collect();
    let predictive = |(own, &network): (&Option<Scatter>, &u8)| {
        let (variance_m2, count) =
            own.as_ref().map_or((0.0, 1.0), |own| (own.variance_m2, own.count));
        let squares_m2 = variance_m2 * count + PRIOR_SIGHTINGS * usual_m2[usize::from(network)];
        squares_m2 / (count - 1.0 + PRIOR_SIGHTINGS) * (1.0 + count.recip())
    };
    scatters.iter().zip(network_of).map(predictive).collect()
}

#[cfg(test)]
mod tests {
    use crate::fit::tests::{map_of, scan, settings, survey_of};

    #[test]
    fn an_emitter_heard_once_takes_the_usual_radius_and_moves_towards_its_companion() {
        let scans = [0.0, 20.0, 40.0, 60.0]
            .map(|x| ([x, 0.0], scan(&[(0, -60.0), (1, -60.0)][..if x == 60.0 { 2 } else { 1 }])));
        let map = map_of(survey_of(scans), None, &settings(&[]));
        let field = map.model.layers.field.unwrap();
        let [common, rare] = [0, 1].map(|emitter| field.sources[emitter].range.unwrap());
        // The four sightings have a sample variance of 2000/3, which one sighting's error doubles.
        assert!((rare.radius_m.powi(2) - 2000.0 / 3.0).abs() < 0.01);
        assert!((common.radius_m.powi(2) - 2000.0 / 3.0 * 1.25 / 2.0).abs() < 0.01);
        // The precisions are as 8 to 5: the scan goes to 41.54, emitter 0 to 32.88, the scan to 36.21.
        assert_eq!((rare.x, rare.y), (36.21, 0.0));
    }
}
