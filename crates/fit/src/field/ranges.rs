//! Fits the part of the `field` layer that describes ranges.

use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::map::{Coverage, RangeModel, ScanOffset, SurveyedRange};
use runtime::survey::{Reading, Survey, SurveyScan};
use runtime::walkable::Grid;

use crate::anchors::{self, PlacedRange};

/// Locating takes time in proportion to the scans that are kept at a point.
const MAX_SCANS_PER_POINT: usize = 48;

/// Returns the ranges measured to each emitter.
pub fn by_emitter(survey: &Survey) -> Rows<PlacedRange> {
    let placed = survey.scans().flat_map(|at| {
        at.scan.readings().iter().filter_map(|reading| {
            let range = reading.ranging.range(&survey.emitters.name(reading.emitter).radio)?;
            Some((reading.emitter.index(), PlacedRange { at: at.position, range }))
        })
    });
    Rows::from_pairs(survey.emitters.len(), placed)
}

/// Returns `None` if the survey has no usable ranges.
pub fn fit(survey: &Survey, grid: &Grid, coverage: &[Coverage]) -> Option<RangeModel> {
    if !survey.aids().ranges {
        return None;
    }
    let placed = by_emitter(survey);
    let anchor = |emitter: usize| {
        Some(anchors::fit(placed.row(emitter), coverage[emitter].tower, grid.spacing_m)?.anchor)
    };
    let anchors: Vec<_> = (0..placed.len()).into_par_iter().map(anchor).collect();
    let ranges_of = |at: &SurveyScan| -> Vec<SurveyedRange> {
        let range = |Reading { emitter, ranging, .. }| {
            let range_m = ranging.range(&survey.emitters.name(emitter).radio)?.metres;
            anchors[emitter.index()].map(|_| SurveyedRange { emitter, range_m })
        };
        at.scan.heard().filter_map(range).collect()
    };
    let by_point =
        Rows::from_pairs(grid.points.len(), survey.scans().map(|at| (at.point.index(), at)));
    let (mut scans, mut ranges) = (Rows::default(), Rows::default());
    for (point, here) in grid.points.iter().zip(by_point.rows()) {
        let mut kept: Vec<_> = here.iter().map(|at| (at.position, ranges_of(at))).collect();
        kept.retain(|(_, ranges)| !ranges.is_empty());
        let stride = kept.len().div_ceil(MAX_SCANS_PER_POINT).max(1);
        let mut kept: Vec<_> = kept.into_iter().step_by(stride).collect();
        // The order must not reveal the trips.
        kept.sort_by(|a, b| a.1[0].range_m.total_cmp(&b.1[0].range_m));
        scans.push(kept.iter().map(|(at, _)| ScanOffset {
            dx_m: (at.x - point.x) as f32,
            dy_m: (at.y - point.y) as f32,
        }));
        kept.into_iter().for_each(|(_, measured)| ranges.push(measured));
    }
    anchors.iter().any(Option::is_some).then_some(RangeModel { anchors, scans, ranges })
}
