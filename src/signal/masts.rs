//! Estimates the position of a cell site, and the azimuth of each of its cells.
//!
//! The posterior is evaluated on a grid of positions and eight azimuths. A cell's likelihood has
//! three parts: how well its levels follow the distance and the antenna pattern, whether the power
//! that they imply is usual, and whether it was heard on the surveyed ground that faces it.

use std::collections::BTreeMap;
use std::f64::consts::{LN_10, TAU};

use runtime::frame::Position;
use runtime::spatial::PlaceIndex;

/// Readings are averaged in squares of this size, within which shadowing is correlated. It is also
/// the least distance from an antenna, because of the antenna's height and tilt.
pub const BIN_M: f64 = 50.0;
/// The distance at which a cell's power is stated.
const REFERENCE_M: f64 = 100.0;
const LOSS_PER_DECADE_DB: f64 = 22.5;
const SHADOWING_DB: f64 = 8.0;
const POWER_DEVIATION_DB: f64 = 8.0;
/// The antenna's loss reaches its limit 70 degrees from its azimuth. This is that angle's cosine.
const EDGE_COSINE: f64 = 0.342;
const MAX_PATTERN_DB: f64 = 12.0;
const AZIMUTHS: usize = 8;
/// The number of candidate positions on each side of the centroid, along each axis.
const HALF_GRID: i32 = 10;
const MAX_BINS_PER_CELL: usize = 40;

/// A cell's mean level in one square.
#[derive(Clone, Copy)]
pub struct Bin {
    pub at: Position,
    pub level_dbm: f64,
}

/// What is known about a site.
pub struct Site<'a> {
    /// The bins of each cell, none of which is empty.
    pub cells: &'a [Vec<Bin>],
    /// The power-weighted centroid of those bins.
    pub centroid: Position,
    /// The usual level at [`REFERENCE_M`] in front of an antenna of its network.
    pub usual_power_dbm: f64,
    /// The squares in which its network was surveyed.
    pub ground: &'a Ground,
}

pub struct Ground {
    squares: Vec<Position>,
    index: PlaceIndex,
}

impl Ground {
    pub fn new(squares: Vec<Position>) -> Self {
        Self { index: PlaceIndex::new(squares.iter().copied()), squares }
    }
}

/// Neighbouring surveyed squares, merged for speed.
struct Patch {
    middle: Position,
    squares: f64,
}

pub struct Mast {
    pub position: Position,
    /// The root-mean-square distance of the posterior from `position`.
    pub spread_m: f64,
}

type ByAzimuth = [f64; AZIMUTHS];

impl Site<'_> {
    /// Returns the scale of the prior around the centroid, which is wider if all readings are weak.
    fn prior_scale_m(&self) -> f64 {
        let peak_dbm =
            self.cells.iter().flatten().map(|bin| bin.level_dbm).fold(f64::MIN, f64::max);
        let decades = (self.usual_power_dbm - peak_dbm) / LOSS_PER_DECADE_DB;
        REFERENCE_M * 10f64.powf(decades).clamp(3.0, 50.0)
    }

    /// Merges the surveyed squares around the site into patches that grow with their distance.
    fn patches(&self) -> Vec<Patch> {
        /// The width of a patch, relative to its distance.
        const WIDTH: f64 = 0.25;
        let mut groups: BTreeMap<[i32; 2], Vec<Position>> = BTreeMap::new();
        for square in self.ground.index.within(&self.centroid, 8.0 * self.prior_scale_m()) {
            let at = self.ground.squares[square];
            let ring = (at.horizontal_m(&self.centroid) + REFERENCE_M).ln();
            let bearing = (at.x - self.centroid.x).atan2(at.y - self.centroid.y);
            groups
                .entry([ring, bearing].map(|it| (it / WIDTH).floor() as i32))
                .or_default()
                .push(at);
        }
        let patch = |group: Vec<Position>| {
            Some(Patch { squares: group.len() as f64, middle: Position::mean(group)? })
        };
        groups.into_values().filter_map(patch).collect()
    }

    pub fn locate(&self) -> Mast {
        let (scale_m, ground) = (self.prior_scale_m(), &self.patches());
        // The candidates are densest near the centroid, and reach out to four times the scale.
        let offset_m =
            |step: f64| 4.0 * scale_m * (2.0 * step / f64::from(HALF_GRID)).sinh() / 2f64.sinh();
        let width_m = |step: f64| offset_m(step + 0.5) - offset_m(step - 0.5);
        let steps = || (-HALF_GRID..=HALF_GRID).map(f64::from);
        let mut candidates = Vec::new();
        for (column, row) in steps().flat_map(|column| steps().map(move |row| (column, row))) {
            let (x, y) = (self.centroid.x + offset_m(column), self.centroid.y + offset_m(row));
            let (at, area_m2) =
                (Position { x, y, ..self.centroid }, width_m(column) * width_m(row));
            let ln_prior = area_m2.ln() - at.horizontal_m(&self.centroid) / scale_m;
            let by_cell = self.ln_likelihoods(&at, ground);
            let ln_weight = ln_prior + by_cell.iter().map(ln_sum).sum::<f64>();
            candidates.push(Candidate { at, area_m2, ln_weight });
        }
        let highest = candidates.iter().map(|it| it.ln_weight).fold(f64::MIN, f64::max);
        let mean = |of: &dyn Fn(&Candidate) -> f64| {
            let weight = |it: &Candidate| (it.ln_weight - highest).exp();
            candidates.iter().map(|it| weight(it) * of(it)).sum::<f64>()
                / candidates.iter().map(weight).sum::<f64>()
        };
        let position = Position { x: mean(&|it| it.at.x), y: mean(&|it| it.at.y), ..self.centroid };
        let variance_m2 = mean(&|it| it.at.horizontal_m2(&position) + it.area_m2 / 6.0);
        Mast { position, spread_m: variance_m2.sqrt() }
    }

    /// Returns each cell's azimuth in degrees clockwise from the y axis, if it is clear.
    pub fn azimuths_deg(&self, mast: &Position) -> Vec<Option<f64>> {
        /// The least length of the posterior's mean direction.
        const MIN_CONCENTRATION: f64 = 0.3;
        let mean_direction = |ln_likelihoods: &ByAzimuth| {
            let (total, mut east, mut north) = (ln_sum(ln_likelihoods), 0.0, 0.0);
            for (ln_likelihood, (sin, cos)) in ln_likelihoods.iter().zip(directions()) {
                let weight = (ln_likelihood - total).exp();
                (east, north) = (east + weight * sin, north + weight * cos);
            }
            (f64::hypot(east, north) >= MIN_CONCENTRATION)
                .then(|| f64::atan2(east, north).to_degrees())
        };
        self.ln_likelihoods(mast, &self.patches()).iter().map(mean_direction).collect()
    }

    fn ln_likelihoods(&self, mast: &Position, ground: &[Patch]) -> Vec<ByAzimuth> {
        // The chance of hearing a cell at a place is taken as proportional to its amplitude there.
        const NEPERS_PER_DB: f64 = LN_10 / 20.0;
        let directions = directions();
        let mut amplitudes = [0.0; AZIMUTHS];
        for Patch { middle, squares } in ground {
            for (sum, loss_db) in amplitudes.iter_mut().zip(losses_db(mast, middle, &directions)) {
                *sum += squares * runtime::math::kernels::exp(-NEPERS_PER_DB * loss_db);
            }
        }
        let of_cell = |bins: &Vec<Bin>| {
            let sample = bins.iter().step_by(bins.len() / MAX_BINS_PER_CELL + 1);
            let share = (sample.len() as f64).recip();
            let [mut losses, mut excesses, mut squares] = [[0.0; AZIMUTHS]; 3];
            for bin in sample {
                for (i, loss_db) in losses_db(mast, &bin.at, &directions).into_iter().enumerate() {
                    let excess_db = bin.level_dbm + loss_db - self.usual_power_dbm;
                    losses[i] += share * loss_db;
                    excesses[i] += share * excess_db;
                    squares[i] += share * excess_db * excess_db;
                }
            }
            // Neighbouring bins are correlated, so n of them count as the square root of n.
            let count = (bins.len() as f64).sqrt();
            let power_variance = POWER_DEVIATION_DB.powi(2) + SHADOWING_DB.powi(2) / count;
            std::array::from_fn(|i| {
                let misfit = count * (squares[i] - excesses[i].powi(2)) / SHADOWING_DB.powi(2);
                let ln_heard = -NEPERS_PER_DB * losses[i] - amplitudes[i].max(1e-30).ln();
                count * ln_heard - 0.5 * (misfit + excesses[i].powi(2) / power_variance)
            })
        };
        self.cells.iter().map(of_cell).collect()
    }
}

struct Candidate {
    at: Position,
    area_m2: f64,
    ln_weight: f64,
}

/// Returns the sine and cosine of each azimuth.
fn directions() -> [(f64, f64); AZIMUTHS] {
    std::array::from_fn(|i| (TAU * i as f64 / AZIMUTHS as f64).sin_cos())
}

/// Returns the loss from `mast` to `at` for each azimuth, relative to that at [`REFERENCE_M`].
fn losses_db(mast: &Position, at: &Position, directions: &[(f64, f64); AZIMUTHS]) -> ByAzimuth {
    let squared_m2 = at.horizontal_m2(mast);
    let path_db =
        LOSS_PER_DECADE_DB / 2.0 * ((squared_m2 + BIN_M * BIN_M) / REFERENCE_M.powi(2)).log10();
    let per_metre = squared_m2.sqrt().max(1.0).recip();
    let (east, north) = ((at.x - mast.x) * per_metre, (at.y - mast.y) * per_metre);
    directions.map(|(sin, cos)| {
        let off_axis = (1.0 - sin * east - cos * north) / (1.0 - EDGE_COSINE);
        path_db + MAX_PATTERN_DB * off_axis.min(1.0)
    })
}

/// Returns the logarithm of the sum of the numbers with these logarithms.
fn ln_sum(logarithms: &ByAzimuth) -> f64 {
    let highest = logarithms.iter().copied().fold(f64::MIN, f64::max);
    highest + logarithms.iter().map(|it| (it - highest).exp()).sum::<f64>().ln()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mast_beside_the_surveyed_ground_is_found_with_its_azimuths() {
        let truth = Position::flat(-150.0, 40.0);
        let ground: Vec<Position> = (0..400)
            .map(|i| Position::flat(f64::from(i % 20) * 50.0, f64::from(i / 20 - 10) * 50.0))
            .collect();
        // The parabolic pattern of 3GPP TR 36.814, and a higher exponent than the model's.
        let level_dbm = |at: &Position, azimuth_deg: f64| {
            let off_deg = (at.x - truth.x).atan2(at.y - truth.y).to_degrees() - azimuth_deg;
            let pattern_db = (12.0 * (off_deg / 70.0).powi(2)).min(20.0);
            -70.0 - 26.0 * (at.horizontal_m(&truth) / 100.0).log10() - pattern_db
        };
        let cells = [45.0, 135.0].map(|azimuth_deg| {
            let bins =
                ground.iter().map(|at| Bin { at: *at, level_dbm: level_dbm(at, azimuth_deg) });
            bins.filter(|bin| bin.level_dbm > -96.0).collect()
        });
        let ground = &Ground::new(ground.clone());
        let site = Site {
            ground,
            cells: &cells,
            centroid: Position::flat(150.0, 40.0),
            usual_power_dbm: -72.0,
        };
        let mast = site.locate();
        assert!(mast.position.horizontal_m(&truth) < 120.0, "{:?}", mast.position);
        let azimuths = site.azimuths_deg(&mast.position);
        for (found, expected) in azimuths.into_iter().zip([45.0, 135.0]) {
            assert!((found.unwrap() - expected).abs() < 25.0, "{found:?}");
        }
    }
}
