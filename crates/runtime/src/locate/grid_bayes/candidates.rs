//! Chooses the blocks of points at which a scan is evaluated.
//!
//! A cell is heard at thousands of points, of which the scan's access points rule out nearly all.
//! The most widely heard emitters therefore add no candidates, as long as all of them together
//! support a block far less than the whole scan supports its best one. This is the MaxScore method
//! of Turtle and Flood, "Query evaluation: strategies and optimizations" (1995).

use std::cell::RefCell;
use std::cmp::Reverse;

use super::forecast_blocks::EmitterPredictions;
use crate::collections::sparse_sums::SparseSums;
use crate::math::kernels::highest;

/// A block that is left out has less support than the best by both this many nats and this factor.
/// The first takes about ten access points. The second keeps the rivals of a large scan, whose sums
/// differ by many nats within one building.
const MIN_DEFICIT_NATS: f32 = 30.0;
const MAX_SHARE_OF_BEST: f32 = 1.0 / 3.0;

thread_local! {
    /// Each block's support. It is as large as the map, so all trips on a thread share it.
    static SUPPORT: RefCell<SparseSums> = RefCell::default();
}

/// An emitter of the scan, with the weight of its detection in the scan's log likelihood.
pub struct Detection<'a> {
    pub blocks: &'a EmitterPredictions,
    pub weight: f32,
}

/// Returns the numbers of the blocks to evaluate, sorted.
pub fn blocks(mut detections: Vec<Detection<'_>>, block_count: usize) -> Vec<u32> {
    SUPPORT.with_borrow_mut(|support| {
        support.start(block_count);
        for Detection { blocks, weight } in &detections {
            let weighted = blocks.support_nats.iter().map(|nats| weight * nats);
            support.add(blocks.numbers.iter().copied().zip(weighted));
        }
        let best =
            support.iter().fold(0.0, |best, (_, nats)| if nats > best { nats } else { best });
        let mut spare_nats = (best - MIN_DEFICIT_NATS).min(MAX_SHARE_OF_BEST * best);

        detections.sort_by_key(|detection| Reverse(detection.blocks.numbers.len()));
        support.start(block_count);
        for Detection { blocks, weight } in &detections {
            spare_nats -= weight * highest(&blocks.support_nats, 0.0);
            if spare_nats <= 0.0 {
                support.add(blocks.numbers.iter().map(|&number| (number, 1.0)));
            }
        }
        let mut numbers: Vec<u32> = support.iter().map(|(number, _)| number as u32).collect();
        numbers.sort_unstable();
        numbers
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Returns the blocks for a scan. Each pair is a number of emitters, and their blocks.
    fn kept(groups: &[(usize, &[u32])]) -> Vec<u32> {
        let heard_in = |numbers: &[u32]| EmitterPredictions {
            numbers: numbers.to_vec(),
            forecasts: Vec::new(),
            support_nats: vec![4.0; numbers.len()],
            serving: Vec::new(),
        };
        let each = groups.iter().flat_map(|&(count, numbers)| vec![numbers; count]);
        let emitters: Vec<_> = each.map(heard_in).collect();
        blocks(emitters.iter().map(|blocks| Detection { blocks, weight: 1.0 }).collect(), 5)
    }

    #[test]
    fn wide_emitters_add_no_candidates_if_they_are_far_behind_in_difference_and_ratio() {
        let wide: &[u32] = &[0, 1, 3];
        assert_eq!(kept(&[(3, wide), (8, &[1]), (1, &[4])]), [1, 4]);
        assert_eq!(kept(&[(3, wide), (7, &[1])]), wide);
        assert_eq!(kept(&[(30, wide), (50, &[1])]), wide);
    }
}
