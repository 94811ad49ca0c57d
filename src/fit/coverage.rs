//! Where each emitter was heard.

use crate::frame::{Extent, Position};
use crate::map::Coverage;
use crate::support::rows::Rows;
use crate::support::stats;
use crate::survey::{Survey, SurveyScan};

pub fn fit(survey: &Survey, towers: &[Option<Position>]) -> Vec<Coverage> {
    let sightings =
        survey.scans().flat_map(|at| at.scan.heard().map(move |r| (r.emitter.index(), at)));
    let cover = |(emitter, scans): (usize, &[&SurveyScan])| {
        let places = || scans.iter().map(|at| at.position);
        let Some(extent) = Extent::of(places()) else { return Coverage::default() };
        let mut floors: Vec<(i16, f64)> = places().map(|at| (at.floor, at.z)).collect();
        floors.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
        let (floor, z) = floors[floors.len() / 2];
        let centre = Position { floor, z, ..extent.centre() };
        let spread_m2 = stats::mean(places().map(|at| at.horizontal_m2(&centre))).unwrap_or(0.0);
        let tower = towers.get(emitter).copied().flatten().map(|at| Position { floor, z, ..at });
        Coverage { scans: scans.len() as u32, centre, spread_m: spread_m2.sqrt(), tower }
    };
    Rows::from_pairs(survey.emitters.len(), sightings).rows().enumerate().map(cover).collect()
}
