//! Parallel loops that keep their results in order. Without the `parallel` feature, they run on one
//! thread.

#[cfg(feature = "parallel")]
pub use rayon::{current_num_threads as thread_count, current_thread_index, join};

#[cfg(not(feature = "parallel"))]
pub fn join<A, B>(first: impl FnOnce() -> A, second: impl FnOnce() -> B) -> (A, B) {
    (first(), second())
}

#[cfg(not(feature = "parallel"))]
pub fn thread_count() -> usize {
    1
}

#[cfg(not(feature = "parallel"))]
pub fn current_thread_index() -> Option<usize> {
    None
}

/// Applies `work` to each item, with about `items_per_task` items in each task.
pub fn map<T: Send, R: Send>(
    items: impl IntoIterator<Item = T>,
    items_per_task: usize,
    work: impl Fn(T) -> R + Sync + Send,
) -> Vec<R> {
    let items: Vec<T> = items.into_iter().collect();
    if items.len() > items_per_task {
        #[cfg(feature = "parallel")]
        {
            use rayon::prelude::*;
            let tasks = items.into_par_iter().with_min_len(items_per_task);
            return tasks.with_max_len(items_per_task).map(work).collect();
        }
    }
    items.into_iter().map(work).collect()
}

/// Calls `make` for each index in `0..count`, and passes the results to `take` in order, stopping
/// at its first error. Each batch of `at_once` items is computed in parallel while `take` consumes
/// the previous batch, so at most two batches are in memory.
pub fn in_order<T: Send, E: Send>(
    count: usize,
    at_once: usize,
    make: impl Fn(usize) -> T + Sync,
    mut take: impl FnMut(T) -> Result<(), E> + Send,
) -> Result<(), E> {
    /// A batch is split into this many tasks, so that a few slow items cannot leave a core idle.
    const TASKS_PER_BATCH: usize = 256;
    let mut made = Vec::new();
    for first in (0..count).step_by(at_once) {
        let batch = first..count.min(first + at_once);
        let (taken, next) = join(
            || made.into_iter().try_for_each(&mut take),
            || map(batch, at_once.div_ceil(TASKS_PER_BATCH), &make),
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
    fn items_are_consumed_in_order_until_the_first_failure() {
        for (count, failing, expected) in [(0, 99, 0), (10, 99, 10), (10, 4, 4), (10, 9, 9)] {
            let mut taken = Vec::new();
            let take = |n| (n < failing).then(|| taken.push(n)).ok_or(n);
            let outcome = in_order(count, 3, |n| n, take);
            assert_eq!(outcome.err(), (failing < count).then_some(failing));
            assert_eq!(taken, (0..expected).collect::<Vec<_>>());
        }
    }
}
