//! Subsamples a survey, to study how much surveying is enough.

use rand::seq::SliceRandom;
use runtime::math::random::seeded;
use runtime::settings::{Settings, ThinSettings};
use runtime::survey::{Survey, Trip};

/// Returns the subsampled survey, or `None` if the settings keep everything. The sample for a
/// smaller share is always a subset of that for a larger one.
pub fn thin(survey: &Survey, settings: &Settings) -> Option<Survey> {
    let thin = &settings.thin;
    if *thin == ThinSettings::default() {
        return None;
    }
    let choose = |mut indices: Vec<usize>, share: f64| {
        indices.shuffle(&mut seeded(settings.seed));
        indices.truncate((indices.len() as f64 * share).ceil() as usize);
        indices.sort_unstable();
        indices
    };
    let trips = choose((0..survey.trips.len()).collect(), thin.trip_share);
    let survey = survey.with_trips(trips.into_iter().map(|trip| survey.trips[trip].clone()));

    let mut points: Vec<usize> = survey.scans().map(|at| at.point.index()).collect();
    points.sort_unstable();
    points.dedup();
    let points = choose(points, thin.point_share);

    let mut spent_s = vec![0.0; points.len()];
    let limit_s = thin.seconds_per_point.unwrap_or(f64::INFINITY);
    let shorten = |trip: &Trip| {
        let kept = trip.scans.iter().enumerate().filter(|(number, at)| {
            let Ok(point) = points.binary_search(&at.point.index()) else { return false };
            let next =
                trip.scans.get(number + 1).and_then(|next| next.scan.seconds_since(&at.scan));
            let is_kept = spent_s[point] < limit_s;
            spent_s[point] += next.unwrap_or(settings.locate.assumed_period_s);
            is_kept
        });
        trip.with_scans(kept.map(|(_, at)| at.clone()).collect())
    };
    Some(survey.with_trips(survey.trips.iter().map(shorten)))
}

#[cfg(test)]
mod tests {
    use fixtures::{map_of, scan, settings, survey_of};

    #[test]
    fn thinning_keeps_the_first_seconds_at_a_share_of_the_points() {
        let scans = (0..40)
            .map(|i| ([f64::from(i / 10) * 5.0, 0.0], scan(&[(0, -50.0 - (i % 10) as f32)])));
        let settings = settings(&[("thin.point_share", "0.5"), ("thin.seconds_per_point", "3")]);
        let map = map_of(survey_of(scans), None, &settings);
        assert_eq!(map.model.scans_at[..], [3, 3]);
        assert!(
            map.model
                .layers
                .lpm
                .unwrap()
                .levels
                .items()
                .iter()
                .all(|level| level.mean_dbm == -51.0)
        );
    }

    #[test]
    fn thinning_by_trips_keeps_whole_trips() {
        let survey = survey_of([0.0, 5.0].map(|x| ([x, 0.0], scan(&[(0, -50.0)]))));
        let survey = survey.with_trips(vec![survey.trips[0].clone(); 4]);
        assert_eq!(
            map_of(survey, None, &settings(&[("thin.trip_share", "0.75")])).model.scans_at[..],
            [3, 3]
        );
    }
}
