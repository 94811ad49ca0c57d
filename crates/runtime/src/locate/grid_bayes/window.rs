//! A probability distribution on a square raster that can move freely in the plane.

use super::stride::Planar;

/// The number of cells along each side.
const SIDE: usize = 48;
pub const CELLS: usize = SIDE * SIDE;
const MEDIAN_ITERATIONS: usize = 3;
/// The median's loss is quadratic within this many cells.
const SOFTNESS_CELLS: f32 = 3.0;
/// A wider blur has nearly the same effect as one of this variance, in squared cells.
const MAX_BLUR: f64 = 100.0;

/// Where a window lies.
#[derive(Clone, Copy)]
pub struct Placement {
    pub centre: Planar,
    pub cell_m: f64,
}

fn offset_cells(cell: usize) -> [f32; 2] {
    [cell % SIDE, cell / SIDE].map(|index| index as f32 - (SIDE / 2) as f32)
}

impl Placement {
    pub fn position(&self, cell: usize) -> Planar {
        let [x, y] = offset_cells(cell);
        self.centre + Planar::new(x.into(), y.into()) * self.cell_m
    }

    pub fn contains(&self, at: Planar) -> bool {
        let offset = at - self.centre;
        offset.re.abs().max(offset.im.abs()) < (SIDE / 2) as f64 * self.cell_m
    }

    /// Returns the geometric median of `values`, by Weiszfeld's algorithm from their mean.
    pub fn median(&self, values: &[f32]) -> Planar {
        let mut median = [0.0f32; 2];
        for iteration in 0..=MEDIAN_ITERATIONS {
            let (mut total, mut sums) = (0.0, [0.0; 2]);
            for (cell, &value) in values.iter().enumerate() {
                let [x, y] = offset_cells(cell);
                let squared =
                    (x - median[0]).powi(2) + (y - median[1]).powi(2) + SOFTNESS_CELLS.powi(2);
                let weight = if iteration == 0 { value } else { value / squared.sqrt() };
                (total, sums) = (total + weight, [sums[0] + weight * x, sums[1] + weight * y]);
            }
            median = sums.map(|sum| sum / total);
        }
        self.centre + Planar::new(median[0].into(), median[1].into()) * self.cell_m
    }
}

/// Returns the values in a window that lies `columns` and `rows` cells further. New cells are zero.
pub fn shifted(values: &[f32], [columns, rows]: [isize; 2]) -> Vec<f32> {
    let within =
        |index: usize, shift| index.checked_add_signed(shift).filter(|&index| index < SIDE);
    let value = |cell: usize| {
        Some(values[within(cell / SIDE, rows)? * SIDE + within(cell % SIDE, columns)?])
    };
    (0..CELLS).map(|cell| value(cell).unwrap_or(0.0)).collect()
}

/// Adds `variance`, in squared cells, along each axis.
pub fn blur(values: &mut [f32], variance: f64) {
    // A pass of the kernel [v/2, 1 - v, v/2] adds the variance v, and is smooth up to one half.
    let passes = (2.0 * variance.min(MAX_BLUR)).ceil();
    let side_weight = (variance.min(MAX_BLUR) / passes / 2.0) as f32;
    for _ in 0..passes as usize {
        for (stride, run) in [(1, SIDE), (SIDE, CELLS)] {
            for line in values.chunks_mut(run) {
                let flows: Vec<f32> =
                    line.iter().zip(&line[stride..]).map(|(a, b)| side_weight * (a - b)).collect();
                line.iter_mut().zip(&flows).for_each(|(value, flow)| *value -= flow);
                line[stride..].iter_mut().zip(&flows).for_each(|(value, flow)| *value += flow);
            }
        }
    }
}

/// Multiplies `values` by `factors` and scales them to a sum of one. No cell falls to zero, so the
/// distribution can recover from wrong steps.
pub fn multiply(values: &mut [f32], factors: &[f32]) {
    const MIN_VALUE: f32 = 1e-9;
    values
        .iter_mut()
        .zip(factors)
        .for_each(|(value, factor)| *value = (*value + MIN_VALUE) * factor);
    let total: f32 = values.iter().sum();
    values.iter_mut().for_each(|value| *value /= total);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_blur_adds_its_variance_and_a_shift_keeps_the_position() {
        let (mut values, cell) = (vec![0.0; CELLS], 20 * SIDE + 27);
        values[cell] = 1.0;
        blur(&mut values, 2.3);
        for axis in 0..2 {
            let squared = |other| (offset_cells(other)[axis] - offset_cells(cell)[axis]).powi(2);
            let variance: f32 = (0..CELLS).map(|other| values[other] * squared(other)).sum();
            assert!((variance - 2.3).abs() < 1e-3);
        }
        let before = Placement { centre: Planar::default(), cell_m: 2.0 };
        let after = Placement { centre: Planar::new(6.0, -10.0), ..before };
        assert!(
            (after.median(&shifted(&values, [3, -5])) - before.position(cell)).norm_sqr() < 1e-6
        );
    }
}
