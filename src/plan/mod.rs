//! Ranks roads by the gain from surveying them again, and plans a route along the best ones.

pub mod building;
mod gain;
mod route;
mod write;
pub mod write_walks;

use std::ops::Range;

pub use write::{Outline, PlanFormat};

use ingest::Zone;
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::map::Map;
use runtime::survey::{ArcId, PointId};
use runtime::walkable::{Grid, Link};

use gain::Gains;

#[derive(Debug)]
pub struct PlanRequest {
    /// Only roads inside these zones have a gain. If empty, all roads do.
    pub area: Vec<Zone>,
    pub budget_m: f64,
    pub start: Option<Position>,
    pub is_round_trip: bool,
    /// Whether to include footways and ignore one-way restrictions.
    pub is_on_foot: bool,
}

/// A stretch of road from one junction to the next.
struct Road {
    links: Range<usize>,
    ends: [PointId; 2],
    one_way: bool,
    length_m: f64,
    /// The gains integrated over the road's length, in metres.
    gains: Gains,
}

/// A road in one direction of travel: twice the road's index, plus one if backwards.
type Leg = usize;

pub struct Plan<'m> {
    map: &'m Map,
    /// The roads that the route may use.
    roads: Vec<Road>,
    route: Vec<Leg>,
}

impl Road {
    fn gain_m(&self) -> f64 {
        self.gains.iter().sum()
    }

    /// Returns the road's points in the order of travel.
    fn line<'a>(&self, grid: &'a Grid, is_backward: bool) -> Vec<&'a Position> {
        let onward = self.links.clone().map(|link| grid.ends(ArcId::along(link)).1);
        let mut line: Vec<_> =
            [self.ends[0]].into_iter().chain(onward).map(|point| grid.at(point)).collect();
        if is_backward {
            line.reverse();
        }
        line
    }
}

impl<'m> Plan<'m> {
    /// Plans a route. For a first survey, `map` holds only a road grid.
    pub fn new(map: &'m Map, request: &PlanRequest) -> Result<Self> {
        let refuse = |problem: &str| Err(Error::Unusable(problem.to_owned()));
        if !map.model.grid.has_roads() {
            return refuse(
                "the map has no roads to plan along; build it with --roads or --floor-plan",
            );
        }
        let roads = roads(map, request);
        if roads.is_empty() {
            return refuse("no road here is open to cars; pass --on-foot to plan a walk");
        } else if roads.iter().all(|road| road.gain_m() == 0.0) {
            let extent = map
                .model
                .grid
                .extent()
                .map(|extent| map.model.frame.describe(&extent))
                .unwrap_or_default();
            return refuse(&format!(
                "no road lies in the area; latitude comes first, and the roads cover {extent}"
            ));
        }
        let route = route::best(&roads, &map.model.grid, request);
        if route.is_empty() {
            return refuse(
                "no road worth surveying is within the budget; raise --budget-km, or move --start",
            );
        }
        Ok(Self { map, roads, route })
    }
}

fn roads(map: &Map, request: &PlanRequest) -> Vec<Road> {
    /// Roads are split after this many links, so that a route can turn back or end within budget.
    const MAX_LINKS_PER_ROAD: usize = 50;
    let (grid, by_point) = (&map.model.grid, gain::by_point(map));
    let is_inside: Vec<bool> = grid
        .points
        .iter()
        .map(|at| Zone::any_contains(&request.area, &map.model.frame, at))
        .collect();
    let is_in_area = |link: &Link| is_inside[link.from.index()] && is_inside[link.to.index()];
    let is_one_road = |a: &Link, b: &Link| {
        a.edge == b.edge
            && a.to == b.from
            && a.no_cars == b.no_cars
            && is_in_area(a) == is_in_area(b)
    };
    let (mut roads, mut first) = (Vec::new(), 0);
    for links in
        grid.road_links().chunk_by(is_one_road).flat_map(|links| links.chunks(MAX_LINKS_PER_ROAD))
    {
        let gain_m = |reason: usize| {
            let mean = |link: &Link| {
                by_point[link.from.index()][reason].midpoint(by_point[link.to.index()][reason])
            };
            links
                .iter()
                .filter(|link| is_in_area(link))
                .fold(0.0, |sum, link| sum + f64::from(link.length_m) * mean(link))
        };
        roads.extend((request.is_on_foot || !links[0].no_cars).then(|| Road {
            links: first..first + links.len(),
            ends: [links[0].from, links[links.len() - 1].to],
            one_way: links[0].one_way && !request.is_on_foot,
            length_m: links.iter().map(|link| f64::from(link.length_m)).sum::<f64>().max(0.01),
            gains: std::array::from_fn(gain_m),
        }));
        first += links.len();
    }
    roads
}
