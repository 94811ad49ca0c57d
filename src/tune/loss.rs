//! What the tuning of our own locators minimises.

/// Below one, so that the median error counts as well as the mean, and a few lost trips do not
/// decide.
const EXPONENT: f64 = 0.6;

/// One fix's loss, and its slope by the error. `link_m` keeps the slope finite.
pub fn loss_and_slope(error_m: f64, link_m: f64) -> (f64, f64) {
    let loss = (error_m + link_m).powf(EXPONENT);
    (loss, EXPONENT * loss / (error_m + link_m))
}

pub fn loss(error_m: f64, link_m: f64) -> f64 {
    loss_and_slope(error_m, link_m).0
}

/// From a sum of losses to the logarithm of a typical error, up to a constant. So a difference of
/// 0.01 is a gain of 1%.
pub fn cost(total_loss: f64) -> f64 {
    total_loss.ln() / EXPONENT
}

/// The slope of [`cost`] by the sum.
pub fn cost_slope(total_loss: f64) -> f64 {
    (EXPONENT * total_loss).recip()
}

/// The first of `options`, unless another costs less by `worthwhile_gain`; then the cheapest.
pub fn cheapest<T: Copy>(options: &[T], worthwhile_gain: f64, mut cost: impl FnMut(T) -> f64) -> T {
    let (mut best, mut least) = (options[0], cost(options[0]) - worthwhile_gain);
    for &option in &options[1..] {
        let own = cost(option);
        if own < least {
            (best, least) = (option, own);
        }
    }
    best
}
