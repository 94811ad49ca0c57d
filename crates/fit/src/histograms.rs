//! Fits the `histograms` layer, whose moments are also the input of the other RSSI layers.

use runtime::collections::rows::Rows;
use runtime::map::{Bin, Histograms, Moments};
use runtime::survey::{PointId, Survey};

pub fn fit(survey: &Survey) -> Histograms {
    let levels = survey.scans().flat_map(|at| {
        at.scan
            .readings()
            .iter()
            .filter_map(|r| Some((r.emitter.index(), (at.point, r.level_dbm?))))
    });
    let mut levels = Rows::from_pairs(survey.emitters.len(), levels);
    levels.sort_each_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let by_point = || levels.rows().map(|row| row.chunk_by(|a, b| a.0 == b.0));
    let (moments, bins) = rayon::join(
        || by_point().map(|row| row.map(moments)).collect(),
        || by_point().flatten().map(|group| Bin::of_sorted(group, |reading| reading.1)).collect(),
    );
    Histograms { moments, bins }
}

fn moments(group: &[(PointId, f32)]) -> Moments {
    let levels = || group.iter().map(|reading| f64::from(reading.1));
    let mean = levels().sum::<f64>() / group.len() as f64;
    let squares: f64 = levels().map(|level| (level - mean).powi(2)).sum();
    Moments {
        point: group[0].0,
        count: group.len() as u32,
        mean_dbm: mean as f32,
        variance_db2: (squares / (group.len() - 1).max(1) as f64) as f32,
    }
}
