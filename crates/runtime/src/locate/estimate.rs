//! A position estimate with its spread, and the moments that compute one from weighted positions.

use nalgebra::{Matrix2, Vector2};

use crate::frame::Position;
use crate::survey::Aids;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Estimate {
    pub position: Position,
    /// The root-mean-square horizontal distance of the posterior from `position`.
    pub spread_m: f64,
    /// An error that calibration does not cover, chiefly how far the receiver may have moved between
    /// this fix and the measurement nearest in time.
    pub drift_m: f64,
    /// One minus the scan's highest similarity to a survey scan, if the locator computes it. The
    /// posterior shows which position fits best; this shows whether any fits well.
    pub mismatch: f64,
    /// The measurements besides levels that the estimate rests on.
    pub aids: Aids,
}

impl Estimate {
    pub fn new(position: Position, spread_m: f64) -> Self {
        Self { position, spread_m, drift_m: 0.0, mismatch: 0.0, aids: Aids::NONE }
    }
}

/// The first and second moments of weighted positions. A negative weight removes a position.
#[derive(Clone, Debug, Default)]
pub struct PositionMoments {
    /// Sums are relative to the first position, because site coordinates can be in the millions.
    origin: Option<Position>,
    weight: f64,
    sum: Vector2<f64>,
    squares: Matrix2<f64>,
    sum_z: f64,
    floor_weights: Vec<(i16, f64)>,
}

impl PositionMoments {
    pub fn add(&mut self, at: &Position, weight: f64) {
        self.extend([(*at, weight)]);
    }

    fn add_to_floor(&mut self, floor: i16, weight: f64) {
        match self.floor_weights.iter_mut().find(|(known, _)| *known == floor) {
            Some((_, total)) => *total += weight,
            None => self.floor_weights.push((floor, weight)),
        }
    }

    /// Returns the weighted mean, on the floor with the most weight.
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

    /// Returns the estimate at the mean.
    pub fn estimate(&self) -> Option<Estimate> {
        self.estimate_at(self.mean()?)
    }

    pub fn estimate_at(&self, position: Position) -> Option<Estimate> {
        let spread_m2 = self.covariance().trace().max(0.0) + self.mean()?.horizontal_m2(&position);
        Some(Estimate::new(position, spread_m2.sqrt()))
    }
}

impl Extend<(Position, f64)> for PositionMoments {
    #[inline(always)]
    fn extend<I: IntoIterator<Item = (Position, f64)>>(&mut self, places: I) {
        let mut places = places.into_iter().peekable();
        let Some(&(first, _)) = places.peek() else { return };
        let origin = *self.origin.get_or_insert(first);
        // Local sums stay in registers. A floor's weight is stored when the floor changes.
        let Self { mut weight, mut sum, mut squares, mut sum_z, .. } = *self;
        let (mut floor, mut floor_weight) = (first.floor, 0.0);
        for (at, place_weight) in places {
            let offset = Vector2::new(at.x - origin.x, at.y - origin.y);
            let weighted = Vector2::new(place_weight * offset.x, place_weight * offset.y);
            weight += place_weight;
            sum += weighted;
            squares += Matrix2::new(
                weighted.x * offset.x,
                weighted.x * offset.y,
                weighted.y * offset.x,
                weighted.y * offset.y,
            );
            sum_z += place_weight * (at.z - origin.z);
            if at.floor != floor {
                self.add_to_floor(floor, floor_weight);
                (floor, floor_weight) = (at.floor, 0.0);
            }
            floor_weight += place_weight;
        }
        self.add_to_floor(floor, floor_weight);
        (self.weight, self.sum, self.squares, self.sum_z) = (weight, sum, squares, sum_z);
    }
}

impl FromIterator<(Position, f64)> for PositionMoments {
    fn from_iter<I: IntoIterator<Item = (Position, f64)>>(places: I) -> Self {
        let mut moments = Self::default();
        moments.extend(places);
        moments
    }
}
