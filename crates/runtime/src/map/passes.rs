//! Counts how often the survey passed each point, and finds the time of the last pass.

use rustc_hash::FxHashMap;

use super::Model;
use crate::parallel;
use crate::survey::{PointId, Trip};

/// A trip that returns to a point after more than this time counts as another pass.
const MIN_PASS_GAP_MS: i64 = 120_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Passes {
    pub count: u32,
    pub last_ms: Option<i64>,
}

impl Model {
    /// Returns the passes of each point, including points between two consecutive scans of a trip.
    /// A map without its survey counts one pass for each point that has scans.
    pub fn passes(&self) -> Vec<Passes> {
        let Some(survey) = &self.layers.survey else {
            return self
                .scans_at
                .iter()
                .map(|&n| Passes { count: n.min(1), last_ms: None })
                .collect();
        };
        let outgoing = self.grid.outgoing(|_| true);
        let passes_of_trip = |trip: &Trip| {
            let mut by_point: FxHashMap<PointId, Passes> = FxHashMap::default();
            for (number, at) in trip.scans.iter().enumerate() {
                let before = trip.scans[..number].last();
                let way = before.and_then(|before| self.grid.route_between(before, at, &outgoing));
                let between = way.into_iter().flatten().map(|arc| self.grid.ends(arc).1);
                for point in between.chain([at.point]) {
                    let passes = by_point.entry(point).or_default();
                    let away_ms = at
                        .scan
                        .time_ms
                        .zip(passes.last_ms)
                        .map(|(now, then)| now.saturating_sub(then));
                    passes.count += u32::from(passes.count == 0 || away_ms > Some(MIN_PASS_GAP_MS));
                    passes.last_ms = at.scan.time_ms;
                }
            }
            by_point
        };
        let mut totals = vec![Passes::default(); self.grid.points.len()];
        let by_trip: Vec<_> = parallel::map(survey.trips.iter(), 1, passes_of_trip);
        for (point, in_trip) in by_trip.into_iter().flatten() {
            let passes = &mut totals[point.index()];
            *passes = Passes {
                count: passes.count + in_trip.count,
                last_ms: passes.last_ms.max(in_trip.last_ms),
            };
        }
        totals
    }
}
