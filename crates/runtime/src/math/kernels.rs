//! Arithmetic that compilers can auto-vectorise, and run-time selection of the SIMD instructions.
//!
//! Every lane is computed identically and sums have a fixed order, so results do not depend on a
//! machine's vector width.

/// Runs the statements with the widest vectors that this processor has. Only inlined code is
/// affected, so hot loops inside it should be plain `for` loops.
#[doc(hidden)]
#[macro_export]
macro_rules! vectorised {
    ($($work:tt)*) => {
        $crate::math::kernels::with_widest_vectors(#[inline(always)] || { $($work)* })
    };
}
pub use vectorised;

/// The `FnOnce` bound matters: other kinds of closure are called through a shim that is not
/// inlined.
#[inline(always)]
pub fn with_widest_vectors<R>(work: impl FnOnce() -> R) -> R {
    pulp::Arch::new().dispatch(work)
}

/// Returns e^x to 15 digits, for x up to 700. Arguments below -700 are clamped.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// Adding this leaves the nearest integer in the low bits of the mantissa.
    const ROUNDER: f64 = 6_755_399_441_055_744.0;
    const LN_2_PARTS: [f64; 2] = [0.693_145_751_953_125, 1.428_606_820_309_417_3e-6];
    let x = if x > -700.0 { x } else { -700.0 };
    let shifted = x * std::f64::consts::LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = x - twos * LN_2_PARTS[0] - twos * LN_2_PARTS[1];
    // The Taylor series is split into short independent chains, which a processor can overlap.
    let cubic = |[a, b, c, d]: [f64; 4]| (a + b * rest) + (c + d * rest) * (rest * rest);
    let fourth = (rest * rest) * (rest * rest);
    let low = cubic([0.0, 1.0, 1.0 / 2.0, 1.0 / 6.0]);
    let middle = cubic([1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0, 1.0 / 5_040.0]);
    let high = cubic([1.0 / 40_320.0, 1.0 / 362_880.0, 1.0 / 3_628_800.0, 1.0 / 39_916_800.0]);
    let series = 1.0 + (low + fourth * (middle + fourth * (high + fourth * (1.0 / 479_001_600.0))));
    series * f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52)
}

/// Returns e^x to 6 digits, for x up to 80. Arguments below -80 are clamped.
#[inline(always)]
pub fn exp_f32(x: f32) -> f32 {
    const ROUNDER: f32 = 12_582_912.0;
    const LN_2_PARTS: [f32; 2] = [0.693_359_4, -2.121_944_4e-4];
    let x = if x > -80.0 { x } else { -80.0 };
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let twos = shifted - ROUNDER;
    let rest = x - twos * LN_2_PARTS[0] - twos * LN_2_PARTS[1];
    let mut series = 1.0;
    for term in [6.0, 5.0, 4.0, 3.0, 2.0, 1.0] {
        series = 1.0 + series * (rest * (1.0 / term));
    }
    series * f32::from_bits(shifted.to_bits().wrapping_add(127) << 23)
}

/// Returns ln x to 15 digits, for x above 1e-307.
#[inline(always)]
pub fn ln(x: f64) -> f64 {
    // The method is that of `ln_f32`. AVX2 cannot convert 64-bit integers, so the exponent is
    // converted through the bits of a float.
    const TWO_52: f64 = 4_503_599_627_370_496.0;
    let biased =
        x.to_bits().wrapping_add(1f64.to_bits() - std::f64::consts::FRAC_1_SQRT_2.to_bits()) >> 52;
    let twos = f64::from_bits(TWO_52.to_bits() | biased) - (TWO_52 + 1023.0);
    let rest = f64::from_bits(x.to_bits().wrapping_sub(biased.wrapping_sub(1023) << 52));
    let odd = (rest - 1.0) / (rest + 1.0);
    let mut series = 0.0;
    for power in [19.0, 17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0, 1.0] {
        series = 2.0 / power + series * (odd * odd);
    }
    twos * std::f64::consts::LN_2 + odd * series
}

/// Returns ln x to 6 digits, for x above 1e-37.
#[inline(always)]
pub fn ln_f32(x: f32) -> f32 {
    // x = 2^twos * rest, with rest between √½ and √2, where the series converges quickly.
    let twos = x.to_bits().wrapping_sub(std::f32::consts::FRAC_1_SQRT_2.to_bits()) as i32 >> 23;
    let rest = f32::from_bits(x.to_bits().wrapping_sub((twos << 23) as u32));
    let odd = (rest - 1.0) / (rest + 1.0);
    let even = odd * odd;
    twos as f32 * std::f32::consts::LN_2
        + odd * (2.0 + even * (2.0 / 3.0 + even * (0.4 + even * (2.0 / 7.0))))
}

/// Returns the maximum of `floor` and the values, ignoring NaN. It keeps eight running maxima.
#[inline(always)]
pub fn highest<T: Copy + PartialOrd>(values: &[T], floor: T) -> T {
    let higher = |a: T, b: &T| if *b > a { *b } else { a };
    let ((whole, rest), mut best) = (values.as_chunks::<8>(), [floor; 8]);
    for values in whole {
        for lane in 0..8 {
            best[lane] = higher(best[lane], &values[lane]);
        }
    }
    best.iter().chain(rest).fold(floor, higher)
}

/// Sums in eight lanes, so that the loop is vectorised.
#[inline(always)]
pub fn sum(values: &[f32]) -> f32 {
    let (mut lanes, (blocks, rest)) = ([0.0; 8], values.as_chunks::<8>());
    for block in blocks {
        lanes.iter_mut().zip(block).for_each(|(lane, value)| *lane += value);
    }
    lanes.iter().chain(rest).sum()
}

/// Returns the dot product, accumulated in eight running sums.
#[inline(always)]
pub fn dot<T: Copy + Default + std::ops::Add<Output = T> + std::ops::Mul<Output = T>>(
    a: &[T],
    b: &[T],
) -> T {
    let ((whole_a, rest_a), (whole_b, rest_b)) =
        (a.as_chunks::<8>(), b[..a.len()].as_chunks::<8>());
    let mut sums = [T::default(); 8];
    for (a, b) in whole_a.iter().zip(whole_b) {
        for lane in 0..8 {
            sums[lane] = sums[lane] + a[lane] * b[lane];
        }
    }
    let [s0, s1, s2, s3, s4, s5, s6, s7] = sums;
    rest_a
        .iter()
        .zip(rest_b)
        .fold(((s0 + s4) + (s2 + s6)) + ((s1 + s5) + (s3 + s7)), |sum, (&a, &b)| sum + a * b)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_functions_agree_with_the_standard_librarys() {
        for x in (-7900..7900).map(|hundredths| f64::from(hundredths) / 100.0 + 1e-3) {
            assert!((exp(8.0 * x) / (8.0 * x).exp() - 1.0).abs() < 2e-15, "{x}");
            assert!((ln((8.0 * x).exp()) - 8.0 * x).abs() < 1e-15 * (1.0 + 8.0 * x.abs()), "{x}");
            assert!((exp_f32(x as f32) / (x as f32).exp() - 1.0).abs() < 1e-6, "{x}");
            assert!((f64::from(ln_f32(x.exp() as f32)) - x).abs() < 3e-7 * (1.0 + x.abs()), "{x}");
        }
        assert_eq!(highest(&[1.0, f32::NAN, 2.0, 0.0, 0.0, 7.0, 0.0, 0.0, 3.0], 0.0), 7.0);
        assert_eq!((exp(0.0), exp_f32(0.0), ln_f32(1.0)), (1.0, 1.0, 0.0));
        assert!(exp(f64::NEG_INFINITY) < 1e-300 && exp_f32(f32::NEG_INFINITY) < 1e-34);
    }

    #[test]
    fn vectorised_sum_is_identical_to_the_plain_one() {
        let values: Vec<f32> = (1..100).map(|i| 1.0 / i as f32).collect();
        let sum = || dot(std::hint::black_box(&values), &values);
        assert_eq!(vectorised!(dot(&values, &values)), sum());
        assert!((sum() - 1.634_884).abs() < 1e-6);
    }
}
