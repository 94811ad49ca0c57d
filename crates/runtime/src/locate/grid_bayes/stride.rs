//! Converts steps to displacements, and estimates their length and heading bias along a trip.
//!
//! Both errors together are one complex *gain* on the dead-reckoned path. It is estimated by
//! regressing the single-scan fixes on that path.

use nalgebra::Complex;

use crate::survey::Step;

/// A position or a displacement, as x + iy in metres.
pub type Planar = Complex<f64>;

/// The prior standard deviation of the gain: 12% in length, and 7 degrees in heading, per axis.
const GAIN_DEVIATION: f64 = 0.17;
/// The path's position is forgotten within the first time, and the gain within the second.
const PATH_MEMORY_S: f64 = 120.0;
const GAIN_MEMORY_S: f64 = 600.0;
/// A step's length grows with this power of its bounce (Weinberg's model).
const BOUNCE_EXPONENT: f64 = 0.25;
const BOUNCE_MEMORY_STEPS: f64 = 200.0;

#[derive(Clone, Default)]
pub struct Stride {
    mean_bounce: f64,
    bounces: f64,
    /// The total weight of the recent fixes, their mean, and the mean of the path at their times.
    weight: f64,
    mean_fix: Planar,
    mean_path: Planar,
    /// The weighted sums of the regression.
    products: Planar,
    squares: f64,
}

impl Stride {
    /// Returns a step's displacement before the gain. `length_m` applies if the step has no length.
    pub fn displacement(&mut self, step: &Step, length_m: f64) -> Planar {
        let mut factor = 1.0;
        if let Some(bounce) = step.bounce.map(f64::from) {
            self.bounces = (self.bounces + 1.0).min(BOUNCE_MEMORY_STEPS);
            self.mean_bounce += (bounce - self.mean_bounce) / self.bounces;
            factor = (bounce / self.mean_bounce).powf(BOUNCE_EXPONENT);
        }
        let (east, north) = f64::from(step.heading_deg).to_radians().sin_cos();
        Planar::new(east, north) * step.length_m.map_or(factor * length_m, f64::from)
    }

    /// Adds a fix and the dead-reckoned position at its time. `weight` is one over its mean squared
    /// error, and `elapsed_s` the time since the previous fix.
    pub fn add_fix(&mut self, fix: Planar, path: Planar, weight: f64, elapsed_s: f64) {
        let earlier_weight = self.weight * (-elapsed_s / PATH_MEMORY_S).exp();
        self.weight = earlier_weight + weight;
        let share = weight / self.weight.max(f64::MIN_POSITIVE);
        let (fix_change, path_change) = (fix - self.mean_fix, path - self.mean_path);
        self.mean_fix += fix_change * share;
        self.mean_path += path_change * share;
        let kept = (-elapsed_s / GAIN_MEMORY_S).exp();
        self.products =
            self.products * kept + path_change.conj() * fix_change * earlier_weight * share;
        self.squares = self.squares * kept + path_change.norm_sqr() * earlier_weight * share;
    }

    pub fn gain(&self) -> Planar {
        let prior_precision = GAIN_DEVIATION.powi(-2);
        (self.products + prior_precision) / (self.squares + prior_precision)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_gain_recovers_the_step_length_and_the_heading_bias() {
        let (mut stride, mut path, mut truth) =
            (Stride::default(), Planar::default(), Planar::new(50.0, 9.0));
        for number in 0..600 {
            let heading_deg = f64::from(90 * (number / 100));
            let (east, north) = heading_deg.to_radians().sin_cos();
            truth += Planar::new(east, north) * 0.78;
            path += stride
                .displacement(&Step::new(0, heading_deg + 20.0, None, Some(9.0)).unwrap(), 0.65);
            stride.add_fix(truth, path, 0.002, 0.5);
        }
        let gain = stride.gain();
        assert!((0.65 * gain.norm_sqr().sqrt() - 0.78).abs() < 0.02);
        assert!((gain.im.atan2(gain.re).to_degrees() - 20.0).abs() < 1.5);
    }
}
