//! Means, quantiles and the normal density.

/// ln √(2π)
pub const LN_SQRT_TAU: f64 = 0.918_938_533_204_672_7;

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.into_iter().fold((0.0, 0u64), |(sum, n), value| (sum + value, n + 1));
    (count > 0).then(|| sum / count as f64)
}

pub fn sorted(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_unstable_by(f64::total_cmp);
    values
}

/// Returns a quantile, interpolating linearly between ranks as NumPy does. Values may be infinite.
pub fn quantile_of_sorted(values: &[f64], share: f64) -> Option<f64> {
    let rank = share * values.len().checked_sub(1)? as f64;
    let (low, high) = (values[rank.floor() as usize], values[rank.ceil() as usize]);
    Some(if low == high { low } else { low + (high - low) * rank.fract() })
}

pub fn quantile(values: impl IntoIterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.into_iter().collect();
    // Only the two values on either side of the rank need to be in sorted position.
    let below = (share * values.len().checked_sub(1)? as f64) as usize;
    let (_, _, above) = values.select_nth_unstable_by(below, f64::total_cmp);
    if !above.is_empty() {
        above.select_nth_unstable_by(0, f64::total_cmp);
    }
    quantile_of_sorted(&values, share)
}

pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(values, 0.5)
}

/// Returns the value below which `share` of the total weight of `(value, weight)` pairs lies.
pub fn weighted_quantile(pairs: &mut [(f64, f64)], share: f64) -> Option<f64> {
    pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut remaining = share * pairs.iter().map(|pair| pair.1).sum::<f64>();
    let reached = pairs.iter().find(|pair| {
        remaining -= pair.1;
        remaining <= 0.0
    });
    reached.or(pairs.last()).map(|pair| pair.0)
}

/// Returns the log density of a zero-mean normal distribution.
pub fn ln_normal(residual: f64, variance: f64) -> f64 {
    -0.5 * (residual * residual / variance + variance.ln()) - LN_SQRT_TAU
}

/// The argument at which [`fading_kernel`] reaches zero.
pub const KERNEL_REACH: f64 = 5.0;

/// Approximates exp(-x) cheaply, and is exactly zero from [`KERNEL_REACH`] on.
#[inline]
pub fn fading_kernel(x: f64) -> f64 {
    (1.0 - x / KERNEL_REACH).max(0.0).powi(4)
}

/// The single-precision version of [`fading_kernel`], for vectorised code.
#[inline(always)]
pub fn fading_kernel_f32(x: f32) -> f32 {
    let rest = 1.0 - x * KERNEL_REACH.recip() as f32;
    (if rest > 0.0 { rest } else { 0.0 }).powi(4)
}

/// Rounds to `decimals` decimal places for output, and turns -0 into 0.
pub fn round_to(value: f64, decimals: i32) -> f64 {
    let scale = 10f64.powi(decimals);
    (value * scale).round() / scale + 0.0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantiles_interpolate_and_turn_infinite_next_to_an_infinite_value() {
        let values = [1.0, 2.0, 4.0, f64::INFINITY, f64::INFINITY];
        assert_eq!(quantile_of_sorted(&values, 0.375), Some(3.0));
        assert_eq!(quantile_of_sorted(&values, 0.5), Some(4.0));
        assert_eq!(quantile_of_sorted(&values, 0.6), Some(f64::INFINITY));
        assert_eq!(quantile_of_sorted(&values, 0.9), Some(f64::INFINITY));
        assert_eq!(median([]), None);
        let shuffled = (0..100).map(|i| f64::from(i * 37 % 100));
        for share in [0.0, 0.125, 0.5, 0.999, 1.0] {
            assert!((quantile(shuffled.clone(), share).unwrap() - 99.0 * share).abs() < 1e-12);
        }
    }

    #[test]
    fn a_heavy_value_is_the_weighted_median() {
        assert_eq!(weighted_quantile(&mut [(9.0, 5.0), (1.0, 1.0), (2.0, 1.0)], 0.5), Some(9.0));
    }
}
