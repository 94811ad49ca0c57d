//! Estimates the gain from surveying each point once more. A road that was never driven and is far
//! from the survey has a gain of about 1 to 1.5.

use runtime::frame::Position;
use runtime::map::{Map, Passes};
use runtime::math::stats;
use runtime::spatial::PlaceIndex;

pub const REASONS: [&str; 4] = ["never driven", "stale", "uncertain", "high error"];

/// The gain for each of [`REASONS`].
pub type Gains = [f64; REASONS.len()];

/// Half-life of a pass's weight. Ages are measured from the survey's last scan.
const HALF_LIFE_MS: f64 = 180.0 * 86_400_000.0;
/// Decay length, in grid spacings, of the information that a surveyed point provides about its
/// surroundings.
const DECAY_SPACINGS: f64 = 5.0;
const UNCERTAINTY_GAIN: f64 = 0.2;
const ERROR_GAIN: f64 = 0.3;

/// Returns the gains of each grid point, indexed by point.
pub fn by_point(map: &Map) -> Vec<Gains> {
    let passes = map.model.passes();
    let newest_ms = passes.iter().filter_map(|point_passes| point_passes.last_ms).max();
    let surveyed =
        PlaceIndex::numbered(map.model.surveyed_points().map(|(point, at)| (point.index(), at)));
    let (uncertainties, errors) = (uncertainties(map), excess_errors(map));
    // One more pass reduces the variance of a mean of n passes, counting the prior as one, by about
    // this much.
    let variance_drop = |passes: f64| (1.0 + passes).powi(-2);
    let gains = |(point, (at, Passes { count, last_ms })): (usize, (&Position, Passes))| {
        let (uncertain, high_error) =
            (UNCERTAINTY_GAIN * uncertainties[point], ERROR_GAIN * errors[point]);
        if count == 0 {
            let away_m = surveyed.nearest(at).map_or(f64::INFINITY, |nearest| nearest.1);
            let proximity = (-away_m / (DECAY_SPACINGS * map.model.grid.spacing_m)).exp();
            return [1.0 - 0.5 * proximity, 0.0, uncertain, high_error];
        }
        let age_ms = newest_ms.zip(last_ms).map_or(0, |(newest, last)| newest.saturating_sub(last));
        let (fresh, faded) =
            (f64::from(count), f64::from(count) * (-age_ms as f64 / HALF_LIFE_MS).exp2());
        [
            0.0,
            variance_drop(faded) - variance_drop(fresh),
            0.5 * variance_drop(fresh) + uncertain,
            high_error,
        ]
    };
    map.model.grid.points.iter().zip(passes).enumerate().map(gains).collect()
}

/// Returns for each point the ratio of GP posterior to prior variance (0 to 1), averaged over the
/// emitters by detection probability. It is 1 where no emitter is expected, and 0 everywhere on a
/// map without Gaussian processes.
fn uncertainties(map: &Map) -> Vec<f64> {
    let Some((field, gp)) = map.model.layers.field.as_deref().zip(map.model.layers.gp.as_deref())
    else {
        return vec![0.0; map.model.grid.points.len()];
    };
    let mut sums = vec![(1e-6, 1e-6); map.model.grid.points.len()];
    for (emitter, forecast) in field.forecasts.pairs() {
        let Some(model) = &gp.models[emitter] else { continue };
        let posterior_db2 =
            f64::from(forecast.level.deviation_db).powi(2) - model.scan_variance_db2;
        let (sum, weight) = &mut sums[forecast.point.index()];
        *sum += f64::from(forecast.heard)
            * (posterior_db2 / model.hyperparameters.signal_db.powi(2)).clamp(0.0, 1.0);
        *weight += f64::from(forecast.heard);
    }
    sums.into_iter().map(|(sum, weight)| sum / weight).collect()
}

/// Returns for each point how far the nearby test errors exceed the median error, from 0 to 1.
fn excess_errors(map: &Map) -> Vec<f64> {
    let tests = map
        .record
        .errors
        .iter()
        .flat_map(|errors| errors.finalists.iter().take(1).flat_map(|best| errors.of(best)));
    let (places, errors_m): (Vec<Position>, Vec<f64>) =
        tests.map(|(scan, error_m)| (scan.truth, error_m.unwrap_or(f64::INFINITY))).unzip();
    let median_m = stats::median(errors_m.iter().copied().filter(|metres| metres.is_finite()))
        .unwrap_or(0.0)
        .max(0.1);
    let index = PlaceIndex::new(places);
    let excess = |at: &Position| {
        let near = index.within(at, 3.0 * map.model.grid.spacing_m);
        stats::mean(near.map(|scan| 1.0 - (median_m / errors_m[scan]).min(1.0))).unwrap_or(0.0)
    };
    map.model.grid.points.iter().map(excess).collect()
}

#[cfg(test)]
mod tests {
    use fixtures::{grid_of, heard_at, map_of, settings, survey_of};
    use runtime::map::{BestLocatorFixes, Errors, TestScan};

    use super::*;

    #[test]
    fn each_reason_has_the_largest_gain_where_it_applies() {
        // 0 to 200 m was driven two years ago, 200 to 600 m three times today, the rest never.
        let pass = |from: i32, to: i32, start_s: f64| {
            (from..to).map(move |i| {
                ([f64::from(5 * i), 0.0], heard_at(f64::from(5 * i), Some(start_s + f64::from(i))))
            })
        };
        let today = [0.0, 1e3, 2e3].into_iter().flat_map(|later_s| pass(40, 120, 6.3e7 + later_s));
        let roads = grid_of(&[&[[0.0, 0.0], [1000.0, 0.0]]]);
        let mut map =
            map_of(survey_of(pass(0, 40, 0.0).chain(today)), Some(&roads), &settings(&[]));
        let tests = [(300.0, 5.0), (350.0, 5.0), (500.0, 100.0)];
        map.record.errors = Some(Errors {
            scans: tests
                .map(|(x, _)| TestScan {
                    trip: 0,
                    truth: Position::flat(x, 0.0),
                    is_on_surveyed_ground: None,
                })
                .to_vec(),
            finalists: vec![BestLocatorFixes {
                locator: String::new(),
                fixes: tests.map(|(x, y)| Some(Position::flat(x, y))).to_vec(),
            }],
            ..Errors::default()
        });
        let gains = by_point(&map);
        let at = |x: f64| {
            gains[map.model.grid.points.iter().position(|at| (at.x - x).abs() < 1.0).unwrap()]
        };
        let leading = |x| REASONS[(0..4).max_by(|&a, &b| at(x)[a].total_cmp(&at(x)[b])).unwrap()];
        assert_eq!([900.0, 100.0, 320.0, 500.0].map(leading), REASONS);
        assert!([900.0, 100.0, 500.0, 320.0].map(|x| -at(x).iter().sum::<f64>()).is_sorted());
    }
}
