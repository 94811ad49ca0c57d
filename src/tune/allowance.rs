//! Converts errors measured on folds to those that the complete map will have in later use.
//!
//! The constants were chosen by leaving one survey out at a time; see `docs/accuracy.md`.

use runtime::map::{HeldOut, Model};
use runtime::math::stats;
use runtime::survey::Aids;

/// A held-out point or block lies in a gap that the complete map does not have. The error that this
/// causes is this multiple of the distance to the nearest surveyed point.
const GAP_FACTOR: f64 = 1.4;
/// The errors that another day or device adds at the 68th and the 95th percentile, as fractions of
/// the typical radius of an emitter's coverage or, with ranges, of their typical deviation.
const UNSEEN_FRACTIONS: [f64; 2] = [0.09, 0.18];

/// The default leaves the errors as they were measured.
#[derive(Clone, Copy, Default)]
pub struct Allowance {
    gap_factor: f64,
    unseen_m: [f64; 2],
}

impl Allowance {
    /// `unseen_share` is from [`crate::validate::Split::unseen_share`], and `model` is any fold's.
    pub fn new(held_out: HeldOut, unseen_share: f64, model: &Model, aids: Aids) -> Self {
        let unseen_m = |scale_m: f64| {
            UNSEEN_FRACTIONS.map(|fraction| fraction * scale_m * unseen_share.sqrt())
        };
        let ranges = model.layers.field.as_ref().and_then(|field| field.ranges.as_ref());
        if let Some(ranges) = ranges.filter(|_| aids.ranges) {
            // Ranges bridge the gaps.
            let deviation_m =
                stats::median(ranges.anchors.iter().flatten().map(|anchor| anchor.deviation_m));
            return Self { gap_factor: 0.0, unseen_m: unseen_m(deviation_m.unwrap_or(0.0)) };
        }
        let mut spreads_m: Vec<_> = model
            .coverage
            .iter()
            .map(|emitter| (emitter.spread_m, f64::from(emitter.scans)))
            .collect();
        let spread_m = stats::weighted_quantile(&mut spreads_m, 0.5).unwrap_or(0.0);
        Self {
            gap_factor: if held_out.leaves_gaps() { GAP_FACTOR } else { 0.0 },
            unseen_m: unseen_m(spread_m),
        }
    }

    /// Returns the errors that r68 and r95 are fitted to, for a scan that lay `off_survey_m` from
    /// the nearest surveyed point of its fold.
    pub fn errors_m(&self, error_m: f64, off_survey_m: f64) -> [f64; 2] {
        let gap_m = self.gap_factor * off_survey_m.min(error_m);
        let without_gap_m = (error_m.powi(2) - gap_m.powi(2)).max(0.0).sqrt();
        self.unseen_m.map(|unseen_m| without_gap_m.hypot(unseen_m))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::street;

    use super::*;

    #[test]
    fn gaps_shrink_an_error_and_conditions_that_were_not_held_out_widen_it() {
        let mut model = street().model;
        let coverage = model
            .coverage
            .iter()
            .map(|&emitter| runtime::map::Coverage { spread_m: 100.0, ..emitter });
        model.coverage = coverage.collect::<Vec<_>>().into();
        let errors_m = |held_out, unseen_share| {
            Allowance::new(held_out, unseen_share, &model, Aids::NONE)
                .errors_m(25.0, 5.0)
                .map(f64::round)
        };
        assert_eq!(errors_m(HeldOut::Days, 0.0), [25.0, 25.0]);
        assert_eq!(errors_m(HeldOut::Points, 0.0), [24.0, 24.0]);
        assert_eq!(errors_m(HeldOut::Trips, 1.0), [27.0, 31.0]);
        assert_eq!(Allowance::default().errors_m(25.0, f64::INFINITY), [25.0, 25.0]);
    }
}
