//! The loss function that the tuning of the grid Bayes locators minimises.

/// The exponent is below one, so that the median error matters as well as the mean, and a few lost
/// trips do not dominate.
const EXPONENT: f64 = 0.6;

/// Returns one fix's loss and its derivative by the error. `link_m` keeps the derivative finite.
pub fn loss_and_slope(error_m: f64, link_m: f64) -> (f64, f64) {
    let loss = (error_m + link_m).powf(EXPONENT);
    (loss, EXPONENT * loss / (error_m + link_m))
}

pub fn loss(error_m: f64, link_m: f64) -> f64 {
    loss_and_slope(error_m, link_m).0
}

/// Converts a sum of losses to the logarithm of a typical error, up to a constant. A difference of
/// 0.01 is therefore a gain of 1%.
pub fn cost(total_loss: f64) -> f64 {
    total_loss.ln() / EXPONENT
}

/// Returns the derivative of [`cost`] with respect to the total loss.
pub fn cost_slope(total_loss: f64) -> f64 {
    (EXPONENT * total_loss).recip()
}

/// Returns the cheapest of `options` if it beats the first by more than `min_gain`, else the first.
pub fn cheapest<T: Copy>(options: &[T], min_gain: f64, mut cost: impl FnMut(T) -> f64) -> T {
    let (mut best, mut best_cost) = (options[0], cost(options[0]) - min_gain);
    for &option in &options[1..] {
        let option_cost = cost(option);
        if option_cost < best_cost {
            (best, best_cost) = (option, option_cost);
        }
    }
    best
}
