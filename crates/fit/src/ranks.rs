//! Fits the `ranks` layer: the counts that define each point's Bayesian network.

use runtime::collections::rows::Rows;
use runtime::map::{MAX_RANKS, RankCount, Ranks};
use runtime::survey::Survey;

pub fn fit(survey: &Survey) -> Ranks {
    let mut seen = Vec::new();
    for at in survey.scans() {
        let mut previous = None;
        for (rank, reading) in (0..).zip(at.scan.ranked().into_iter().take(MAX_RANKS)) {
            seen.push((reading.emitter, RankCount { point: at.point, rank, previous, count: 1 }));
            previous = Some(reading.emitter);
        }
    }
    seen.sort_unstable();
    let counts = seen.chunk_by(|a, b| a == b).map(|equal| {
        let (emitter, first) = equal[0];
        (emitter.index(), RankCount { count: equal.len() as u32, ..first })
    });
    Ranks { counts: Rows::from_pairs(survey.emitters.len(), counts) }
}
