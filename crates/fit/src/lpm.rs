//! Fits the `lpm` layer: equations (4) to (6) of Bshara et al., "Fingerprinting Localization".

use runtime::map::{Histograms, Level, Lpm, PathLoss};
use runtime::settings::LpmSettings;
use runtime::spatial::PlaceIndex;
use runtime::survey::PointId;
use runtime::walkable::Grid;

/// Fits the layer. `predictor` holds the path-loss model, the grid and each point's scan count,
/// which are used to predict the RSSI on roads that were never driven.
pub fn fit(
    histograms: &Histograms,
    settings: &LpmSettings,
    predictor: Option<(&PathLoss, &Grid, &[u32])>,
) -> Lpm {
    let weakest = histograms.bins.items().iter().map(|bin| bin.level_dbm).min().unwrap_or(0);
    let min_level_dbm = settings.min_level_dbm.unwrap_or(f64::from(weakest) - 1.0);
    let predictor =
        predictor.map(|(model, grid, scans_at)| (model, grid, undriven_points(grid, scans_at)));
    let row = |emitter: usize| {
        let measured = histograms.moments.row(emitter).iter();
        let mut levels: Vec<Level> =
            measured.map(|entry| Level { point: entry.point, mean_dbm: entry.mean_dbm }).collect();
        if let Some((model, grid, undriven)) = &predictor
            && let Some(source) = &model.sources[emitter]
        {
            // The model is fitted only to detections, so it cannot predict where coverage ends.
            levels.extend(undriven.within(&source.position, source.range_m).map(|point| Level {
                point: PointId::new(point),
                mean_dbm: model.level_dbm(source, &grid.points[point]).min(0.0) as f32,
            }));
            levels.sort_by_key(|level| level.point);
        }
        levels.retain(|level| f64::from(level.mean_dbm) >= min_level_dbm);
        levels
    };
    Lpm { min_level_dbm, levels: (0..histograms.moments.len()).map(row).collect() }
}

/// Returns the road points far from every scan. A point between two scans of a pass counts as
/// driven.
fn undriven_points(grid: &Grid, scans_at: &[u32]) -> PlaceIndex {
    let points = || grid.points.iter().copied().enumerate();
    let surveyed = PlaceIndex::numbered(points().filter(|(point, _)| scans_at[*point] > 0));
    let is_undriven = |at| surveyed.nearest_within(&at, 2.5 * grid.spacing_m).is_none();
    PlaceIndex::numbered(points().take(grid.road_points).filter(|(_, at)| is_undriven(*at)))
}

#[cfg(test)]
mod tests {
    use fixtures::{grid_of, map_of, scan, settings, survey_of};

    #[test]
    fn a_point_holds_the_mean_of_its_readings_unless_that_is_under_y_min() {
        let survey = survey_of([
            ([0.0, 0.0], scan(&[(0, -60.0), (1, -95.0)])),
            ([0.0, 0.0], scan(&[(0, -70.0), (1, -89.0)])),
            ([9.0, 0.0], scan(&[(1, -80.0)])),
        ]);
        let lpm = map_of(survey, None, &settings(&[("lpm.min_level_dbm", "-90")]))
            .model
            .layers
            .lpm
            .unwrap();
        let actual: Vec<_> = lpm.levels.pairs().map(|(e, l)| (e, l.point.0, l.mean_dbm)).collect();
        assert_eq!(actual, [(0, 0, -65.0), (1, 1, -80.0)]);
    }

    #[test]
    fn a_road_never_driven_gets_the_levels_of_the_path_loss_model() {
        let level = |x: f64, y: f64| (-30.0 - 30.0 * (x - 200.0).hypot(y - 30.0).log10()) as f32;
        let road = |y| [[0.0, y], [400.0, y]];
        let roads = grid_of(&[&road(0.0), &road(100.0), &road(200.0)]);
        let driven = (0..=40).flat_map(|i| [0.0, 200.0].map(|y| [f64::from(i) * 10.0, y]));
        let survey = survey_of(driven.map(|[x, y]| ([x, y], scan(&[(0, level(x, y))]))));
        let settings = settings(&[("lpm.predict_undriven", "true"), ("snap.method", "nearest")]);
        let map = map_of(survey, Some(&roads), &settings);
        let levels = map.model.layers.lpm.as_deref().unwrap().levels.row(0).iter();
        let between: Vec<_> =
            levels.filter(|entry| map.model.grid.at(entry.point).y == 100.0).collect();
        assert_eq!(between.len(), 41);
        for entry in between {
            assert!((entry.mean_dbm - level(map.model.grid.at(entry.point).x, 100.0)).abs() < 1.0);
        }
    }
}
