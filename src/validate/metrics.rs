//! Computes the figures of the validation table from the errors of individual scans.

use rand::RngExt;
use runtime::frame::Position;
use runtime::locate::LocalFix;
use runtime::map::Figures;
use runtime::math::random::seeded;
use runtime::math::stats::{self, round_to};

const RESAMPLES: usize = 400;
/// The minimum number of trips needed to estimate the variation between trips.
const MIN_TRIPS: usize = 3;

/// A locator's result for one test scan.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    pub trip: usize,
    pub truth: Position,
    /// The distance to the nearest surveyed point on the scan's floor.
    pub off_survey_m: f64,
    pub is_on_surveyed_ground: bool,
    pub fix: Option<LocalFix>,
}

impl Outcome {
    /// Returns the position error, which is infinite if there is no fix.
    pub fn error_m(&self) -> f64 {
        self.fix.map_or(f64::INFINITY, |fix| fix.position.distance_m(&self.truth))
    }
}

pub fn figures<'a>(
    outcomes: impl Iterator<Item = &'a Outcome> + Clone,
    has_floors: bool,
    seed: u64,
) -> Figures {
    let mut by_error: Vec<(f64, usize)> =
        outcomes.clone().map(|outcome| (outcome.error_m(), outcome.trip)).collect();
    by_error.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let errors: Vec<f64> = by_error.iter().map(|entry| entry.0).collect();
    let fix_errors = &errors[..errors.partition_point(|error| error.is_finite())];
    let percentile = |share| metres(stats::quantile_of_sorted(&errors, share));
    let share_of_fixes = |holds: fn(&Outcome, &LocalFix) -> bool| {
        let verdicts =
            outcomes.clone().filter_map(|outcome| Some(f64::from(holds(outcome, &outcome.fix?))));
        stats::mean(verdicts).map(|share| round_to(share, 4))
    };
    Figures {
        scans: errors.len(),
        fixes: fix_errors.len(),
        mean_m: metres(stats::mean(fix_errors.iter().copied())),
        rmse_m: metres(stats::mean(fix_errors.iter().map(|error| error * error)).map(f64::sqrt)),
        p50_m: percentile(0.5),
        p67_m: percentile(0.67),
        p90_m: percentile(0.9),
        p95_m: percentile(0.95),
        max_m: metres(fix_errors.last().copied()),
        p50_interval_m: median_interval(&by_error, seed),
        within_r68: share_of_fixes(|outcome, fix| outcome.error_m() <= fix.r68_m),
        within_r95: share_of_fixes(|outcome, fix| outcome.error_m() <= fix.r95_m),
        floor_hit_rate: share_of_fixes(|outcome, fix| fix.position.floor == outcome.truth.floor)
            .filter(|_| has_floors),
    }
}

/// Orders by descending median error, and then by the number of scans without a fix.
pub fn worst_first(a: &Figures, b: &Figures) -> std::cmp::Ordering {
    let median_m = |figures: &Figures| figures.p50_m.unwrap_or(f64::INFINITY);
    let missed = |figures: &Figures| figures.scans - figures.fixes;
    median_m(b).total_cmp(&median_m(a)).then(missed(b).cmp(&missed(a)))
}

fn metres(value: Option<f64>) -> Option<f64> {
    value.filter(|metres| metres.is_finite()).map(|metres| round_to(metres, 3))
}

/// Returns the 95% confidence interval of the median error. It is a percentile bootstrap over whole
/// trips, because errors within a trip are strongly correlated.
fn median_interval(by_error: &[(f64, usize)], seed: u64) -> Option<[Option<f64>; 2]> {
    let mut sizes = vec![0; by_error.iter().map(|entry| entry.1).max()? + 1];
    by_error.iter().for_each(|entry| sizes[entry.1] += 1);
    let trips: Vec<usize> = (0..sizes.len()).filter(|&trip| sizes[trip] > 0).collect();
    if trips.len() < MIN_TRIPS {
        return None;
    }
    let mut random = seeded(seed);
    let resampled_median = |_| {
        let (mut copies, mut total, mut below) = (vec![0usize; sizes.len()], 0, 0);
        for trip in (0..trips.len()).map(|_| trips[random.random_range(0..trips.len())]) {
            copies[trip] += 1;
            total += sizes[trip];
        }
        let middle = by_error.iter().find(|entry| {
            below += copies[entry.1];
            2 * below >= total
        });
        middle.map(|entry| entry.0)
    };
    let medians = stats::sorted((0..RESAMPLES).filter_map(resampled_median));
    Some([0.025, 0.975].map(|share| metres(stats::quantile_of_sorted(&medians, share))))
}

#[cfg(test)]
pub mod tests {
    use super::*;

    pub fn outcome(trip: usize, error_m: Option<f64>, spread_m: f64) -> Outcome {
        let fix = |x| LocalFix {
            position: Position::flat(x, 0.0),
            spread_m,
            drift_m: 0.0,
            mismatch: 0.0,
            aids: runtime::survey::Aids::NONE,
            r68_m: 3.5,
            r95_m: 10.0,
        };
        Outcome {
            trip,
            truth: Position::default(),
            off_survey_m: 0.0,
            is_on_surveyed_ground: true,
            fix: error_m.map(fix),
        }
    }

    #[test]
    fn a_scan_without_a_fix_is_worst_in_percentiles_and_absent_from_means() {
        let outcomes =
            [Some(3.0), None, Some(4.0), Some(12.0), Some(1.0)].map(|error| outcome(0, error, 1.0));
        let expected = Figures {
            scans: 5,
            fixes: 4,
            mean_m: Some(5.0),
            rmse_m: Some(6.519),
            p50_m: Some(4.0),
            p67_m: Some(9.44),
            max_m: Some(12.0),
            within_r68: Some(0.5),
            within_r95: Some(0.75),
            ..Figures::default()
        };
        assert_eq!(figures(outcomes.iter(), false, 0), expected);
    }

    #[test]
    fn the_median_interval_reflects_variation_between_trips_and_not_the_number_of_scans() {
        let outcomes: Vec<_> =
            (0..9000).map(|i| outcome(i % 9, Some((i % 9) as f64), 1.0)).collect();
        // The median of nine draws from nine values is at most 1 with probability 0.030.
        let [low, high] =
            figures(outcomes.iter(), false, 0).p50_interval_m.unwrap().map(Option::unwrap);
        assert!((1.0..=2.0).contains(&low) && (6.0..=7.0).contains(&high));
    }
}
