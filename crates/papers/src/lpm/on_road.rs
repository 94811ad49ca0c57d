//! The motion model along roads: equations (37) and (38) of the LPM paper.

use std::sync::Arc;

use rand::RngExt;
use runtime::frame::Position;
use runtime::math::random::{Random, gaussian};
use runtime::survey::{ArcId, PointId};
use runtime::walkable::{Grid, NearestLinks, Outgoing};

use crate::common::particle_filter::MotionModel;

#[derive(Clone, Copy, Debug)]
pub struct RoadParticle {
    arc: ArcId,
    along_m: f64,
    /// The speed in the direction of the arc.
    speed_mps: f64,
}

pub struct OnRoad {
    grid: Arc<Grid>,
    nearest: NearestLinks,
    outgoing: Outgoing,
    acceleration_mps2: f64,
    /// The standard deviations of the initial particles' positions and speeds.
    spread_m: f64,
    speed_mps: f64,
}

impl OnRoad {
    /// Returns `None` for a grid without roads.
    pub fn new(
        grid: Arc<Grid>,
        acceleration_mps2: f64,
        spread_m: f64,
        speed_mps: f64,
    ) -> Option<Self> {
        let is_open = |arc: ArcId| grid.links[arc.link()].edge.is_some() && !grid.is_wrong_way(arc);
        let (nearest, outgoing) = (NearestLinks::new(grid.clone()), grid.outgoing(is_open));
        (!grid.road_links().is_empty()).then_some(Self {
            grid,
            nearest,
            outgoing,
            acceleration_mps2,
            spread_m,
            speed_mps,
        })
    }

    /// Reverses a particle's direction if the road allows it, and returns whether it did.
    fn turn_round(&self, particle: &mut RoadParticle) -> bool {
        let is_allowed = !self.grid.is_wrong_way(particle.arc.reversed());
        if is_allowed {
            particle.along_m = self.grid.length_m(particle.arc) - particle.along_m;
            (particle.arc, particle.speed_mps) = (particle.arc.reversed(), -particle.speed_mps);
        }
        is_allowed
    }

    /// Picks an onward arc uniformly at random. A U-turn is possible only at a dead end.
    fn next_arc(&self, arc: ArcId, random: &mut Random) -> Option<ArcId> {
        let exits = self.outgoing.row(self.grid.ends(arc).1.index());
        let mut onward = exits.iter().copied().filter(|&next| next != arc.reversed());
        match onward.clone().count() {
            0 => exits.first().copied(),
            1 => onward.next(),
            ways => onward.nth(random.random_range(0..ways)),
        }
    }
}

impl MotionModel for OnRoad {
    type Particle = RoadParticle;

    fn spawn(&self, around: &Position, random: &mut Random) -> RoadParticle {
        let [x, y] = [around.x, around.y].map(|centre| centre + self.spread_m * gaussian(random));
        let at = Position::flat(x, y);
        let arc = self.nearest.to(&at).unwrap_or_default();
        let along_m = self.grid.share_along(arc, &at) * self.grid.length_m(arc);
        let mut particle =
            RoadParticle { arc, along_m, speed_mps: self.speed_mps * gaussian(random) };
        if particle.speed_mps < 0.0 && !self.turn_round(&mut particle) {
            particle.speed_mps = -particle.speed_mps;
        }
        particle
    }

    fn advance(&self, particle: &mut RoadParticle, seconds: f64, random: &mut Random) {
        let change = self.acceleration_mps2 * gaussian(random) * seconds;
        let travel_m = (particle.speed_mps + change / 2.0) * seconds;
        particle.speed_mps += change;
        if travel_m < 0.0 && !self.turn_round(particle) {
            particle.speed_mps = 0.0;
            return;
        }
        particle.along_m += travel_m.abs();
        while particle.along_m > self.grid.length_m(particle.arc) {
            let length_m = self.grid.length_m(particle.arc);
            *particle = match self.next_arc(particle.arc, random) {
                Some(arc) => {
                    RoadParticle { arc, along_m: particle.along_m - length_m, ..*particle }
                }
                // The particle stops at the end of a one-way road that leaves the map.
                None => RoadParticle { along_m: length_m, speed_mps: 0.0, ..*particle },
            };
        }
    }

    fn place(&self, particle: &RoadParticle) -> (Position, Option<PointId>) {
        let share = particle.along_m / self.grid.length_m(particle.arc);
        (self.grid.place_on(particle.arc, share), Some(self.grid.nearer_end(particle.arc, share)))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::grid_of;
    use nalgebra::{Matrix2, Vector2};
    use runtime::math::random::seeded;

    use super::*;
    use crate::common::particle_filter::tests::assert_matches_kalman;

    #[test]
    fn motion_on_a_straight_road_matches_the_kalman_filter_of_equation_38() {
        let grid = grid_of(&[&[[0.0, 0.0], [1000.0, 0.0]]]);
        let model = |t: f64| (Matrix2::new(1.0, t, 0.0, 1.0), 2.0 * Vector2::new(t * t / 2.0, t));
        assert_matches_kalman(
            OnRoad::new(grid.into(), 2.0, 10.0, 4.0).unwrap(),
            1.0,
            [10.0, 4.0],
            model,
        );
    }

    #[test]
    fn at_a_junction_particles_split_evenly_over_the_ways_that_are_open() {
        let arm = |x, y| [[0.0, 0.0], [x, y]];
        let mut grid =
            grid_of(&[&arm(-50.0, 0.0), &arm(50.0, 0.0), &arm(0.0, 50.0), &arm(0.0, -50.0)]);
        // The southern arm runs northwards only.
        let points = grid.points.clone();
        grid.links.iter_mut().for_each(|link| link.one_way = points[link.from.index()].y < 0.0);
        let (motion, mut random) = (OnRoad::new(grid.into(), 0.0, 0.0, 0.0).unwrap(), seeded(1));
        let mut ends = [0; 2];
        for _ in 0..1000 {
            let mut particle = motion.spawn(&Position::flat(-25.0, 0.0), &mut random);
            particle.speed_mps = 10.0;
            motion.advance(&mut particle, 5.0, &mut random);
            let at = motion.place(&particle).0;
            assert!((at.x + at.y - 25.0).abs() < 1e-6);
            ends[usize::from(at.y > 1.0)] += 1;
        }
        assert!(ends.iter().all(|count| (450..550).contains(count)));
    }
}
