//! Summarises the area in which each emitter was detected.

use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::frame::{Extent, Position};
use runtime::map::Coverage;
use runtime::math::stats;
use runtime::survey::Survey;

pub fn fit(survey: &Survey, towers: &[Option<Position>]) -> Vec<Coverage> {
    let positions: Vec<Position> = survey.positions().collect();
    let sightings = (0u32..)
        .zip(survey.scans())
        .flat_map(|(scan, at)| at.scan.heard().map(move |r| (r.emitter.index(), scan)));
    let sightings = Rows::from_pairs(survey.emitters.len(), sightings);
    let cover = |emitter: usize| {
        let scans = sightings.row(emitter);
        let places = || scans.iter().map(|&scan| positions[scan as usize]);
        let Some(extent) = Extent::of(places()) else { return Coverage::default() };
        let mut floors: Vec<(i16, f64)> = places().map(|at| (at.floor, at.z)).collect();
        floors.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let (floor, z) = floors[floors.len() / 2];
        let centre = Position { floor, z, ..extent.centre() };
        let spread_m2 = stats::mean(places().map(|at| at.horizontal_m2(&centre))).unwrap_or(0.0);
        let tower = towers.get(emitter).copied().flatten().map(|at| Position { floor, z, ..at });
        Coverage { scans: scans.len() as u32, centre, spread_m: spread_m2.sqrt(), tower }
    };
    (0..sightings.len()).into_par_iter().map(cover).collect()
}
