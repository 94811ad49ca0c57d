//! A position with its spread, and the sums that give one from weighted places.

use nalgebra::{Matrix2, Vector2};

use crate::frame::Position;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub position: Position,
    /// The root-mean-square horizontal distance of the belief from `position`.
    pub spread_m: f64,
}

/// The moments of weighted places. A negative weight takes a place out again.
#[derive(Clone, Debug, Default)]
pub struct PositionMoments {
    /// Sums are taken about the first place, as site coordinates may run into millions.
    origin: Option<Position>,
    weight: f64,
    sum: Vector2<f64>,
    squares: Matrix2<f64>,
    sum_z: f64,
    floor_weights: Vec<(i16, f64)>,
}

impl PositionMoments {
    pub fn add(&mut self, at: &Position, weight: f64) {
        let origin = self.origin.get_or_insert(*at);
        let offset = Vector2::new(at.x - origin.x, at.y - origin.y);
        self.weight += weight;
        self.sum += weight * offset;
        self.squares += weight * offset * offset.transpose();
        self.sum_z += weight * (at.z - origin.z);
        match self.floor_weights.iter_mut().find(|floor| floor.0 == at.floor) {
            Some(floor) => floor.1 += weight,
            None => self.floor_weights.push((at.floor, weight)),
        }
    }

    /// The weighted mean, on the floor with the most weight.
    pub fn mean(&self) -> Option<Position> {
        let origin = self.origin.filter(|_| self.weight > 0.0)?;
        let floor = self.floor_weights.iter().max_by(|a, b| a.1.total_cmp(&b.1))?.0;
        let (offset, z) = (self.sum / self.weight, origin.z + self.sum_z / self.weight);
        Some(Position { x: origin.x + offset.x, y: origin.y + offset.y, z, floor })
    }

    pub fn covariance(&self) -> Matrix2<f64> {
        let mean = self.sum / self.weight;
        self.squares / self.weight - mean * mean.transpose()
    }

    /// The estimate at the mean.
    pub fn estimate(&self) -> Option<Estimate> {
        self.estimate_at(self.mean()?)
    }

    pub fn estimate_at(&self, position: Position) -> Option<Estimate> {
        let spread_m2 = self.covariance().trace().max(0.0) + self.mean()?.horizontal_m2(&position);
        Some(Estimate { position, spread_m: spread_m2.sqrt() })
    }
}

impl FromIterator<(Position, f64)> for PositionMoments {
    fn from_iter<I: IntoIterator<Item = (Position, f64)>>(places: I) -> Self {
        let mut cloud = Self::default();
        places.into_iter().for_each(|(at, weight)| cloud.add(&at, weight));
        cloud
    }
}
