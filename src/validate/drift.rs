//! Measures how far the emitters have changed since a map was surveyed.

use runtime::map::Model;
use runtime::math::stats::round_to;
use runtime::spatial::PlaceIndex;
use runtime::survey::Survey;
use runtime::text::percent;

use super::split::ground_radius_m;

/// Drift is reported if the share of unknown emitters exceeds the expected share by this much.
const MIN_EXCESS_SHARE: f64 = 0.2;

/// Counts of the test readings on surveyed ground.
#[derive(Default)]
pub struct Drift {
    readings: f64,
    unknown: f64,
    /// The unknown readings to expect even without any change, because no survey hears every emitter.
    expected: f64,
}

impl Drift {
    pub fn add(&mut self, model: &Model, test: &Survey) {
        let ground = PlaceIndex::new(model.surveyed_points().map(|(_, at)| at));
        let radius_m = ground_radius_m(model.surveyed_diagonal_m());
        let is_unknown: Vec<bool> = test
            .emitters
            .names()
            .iter()
            .map(|name| !name.is_local() && model.emitters.find(name).is_none())
            .collect();
        // The Good-Turing estimate: the share of the survey's readings whose emitter was heard once.
        let heard_once = model.coverage.iter().filter(|covered| covered.scans == 1).count() as f64;
        let unseen_share = heard_once
            / model.coverage.iter().map(|covered| f64::from(covered.scans)).sum::<f64>().max(1.0);
        for at in test.scans().filter(|at| ground.nearest_within(&at.position, radius_m).is_some())
        {
            for reading in at.scan.heard() {
                self.readings += 1.0;
                self.unknown += f64::from(is_unknown[reading.emitter.index()]);
                self.expected += unseen_share;
            }
        }
    }

    pub fn share(&self) -> Option<f64> {
        (self.readings > 0.0).then(|| round_to(self.unknown / self.readings, 4))
    }

    pub fn warning(&self) -> Option<String> {
        let share = self
            .share()
            .filter(|_| self.unknown > self.expected + MIN_EXCESS_SHARE * self.readings)?;
        Some(format!(
            "{} of the readings on surveyed ground are of emitters unknown to the map, so the site \
             has drifted or the receiver hears other networks; refresh the map with a new survey",
            percent(share)
        ))
    }
}
