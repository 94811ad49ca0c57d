//! Parallel work whose results must be taken one by one, in order.

use rayon::prelude::*;

/// Makes `count` things, `at_once` at a time, while the batch before is handed to `take`. So no
/// core waits for `take`, and two batches at most are in memory.
pub fn in_order<T: Send, E: Send>(
    count: usize,
    at_once: usize,
    make: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(T) -> Result<(), E> + Send,
) -> Result<(), E> {
    /// A batch is cut so finely that a few slow things cannot leave a core idle.
    const PIECES: usize = 256;
    let mut made = Vec::new();
    for first in (0..count).step_by(at_once) {
        let batch = (first..count.min(first + at_once)).into_par_iter();
        let (taken, next) = rayon::join(
            || made.into_iter().try_for_each(&mut take),
            || batch.with_max_len(at_once.div_ceil(PIECES)).map(&make).collect(),
        );
        taken?;
        made = next;
    }
    made.into_iter().try_for_each(take)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_is_taken_in_order_until_the_first_failure() {
        for (count, failing, expected) in [(0, 99, 0), (10, 99, 10), (10, 4, 4), (10, 9, 9)] {
            let mut taken = Vec::new();
            let take = |n| (n < failing).then(|| taken.push(n)).ok_or(n);
            let outcome = in_order(count, 3, |n| n, take);
            assert_eq!(outcome.err(), (failing < count).then_some(failing));
            assert_eq!(taken, (0..expected).collect::<Vec<_>>());
        }
    }
}
