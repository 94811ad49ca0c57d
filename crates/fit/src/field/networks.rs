//! Groups emitters into networks: sets of emitters that one receiver detects together.
//!
//! A network is a radio type and, for cells, an operator. If the cell names include no operator, it
//! is inferred from co-occurrence: two operators' cells rarely appear in the same few scans.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;
use runtime::map::MAX_NETWORKS;
use runtime::survey::{Survey, is_cellular};
use rustc_hash::FxHashMap;

/// Scans per co-occurrence window. Using several lets handovers link a log of only serving cells.
const WINDOW_SCANS: usize = 8;
/// A group merges with its most frequent partner if they share at least this fraction of its
/// windows.
const MIN_COOCCURRENCE_SHARE: f64 = 0.15;
/// A group with less than this fraction of the windows of its radio's largest group joins that one.
const MIN_NETWORK_SHARE: f64 = 0.03;

/// Returns each emitter's network. Networks are numbered in descending order of reading count.
pub fn infer(survey: &Survey) -> Vec<u8> {
    let names = survey.emitters.names();
    let lacks_operator: Vec<bool> =
        names.iter().map(|name| is_cellular(&name.radio) && name.operator().is_none()).collect();
    let windows =
        survey.trips.iter().flat_map(|trip| trip.scans.chunks(WINDOW_SCANS)).map(|window| {
            let heard = window
                .iter()
                .flat_map(|at| at.scan.readings())
                .map(|reading| reading.emitter.index());
            distinct(heard.filter(|&emitter| lacks_operator[emitter]))
        });
    let windows: Vec<Vec<usize>> = windows.filter(|window| !window.is_empty()).collect();
    let mut sets = UnionFind::new(names.len());
    let is_same_radio = |a: usize, b: usize| names[a].radio == names[b].radio;
    while merge_cooccurring(&windows, &mut sets, is_same_radio) {}

    let sizes = sizes(&regroup(&windows, &mut sets));
    let mut largest: BTreeMap<&str, (usize, usize)> = BTreeMap::new();
    for (&group, &size) in &sizes {
        let best = largest.entry(&names[group].radio).or_default();
        *best = (size, group).max(*best);
    }
    let mut key = |emitter: usize| {
        let (name, group) = (&names[emitter], sets.find(emitter));
        let inferred_group = largest
            .get(name.radio.as_str())
            .filter(|_| lacks_operator[emitter])
            .map(|&(size, largest)| {
                let is_network = sizes.get(&group).is_some_and(|&group_size| {
                    group_size as f64 >= MIN_NETWORK_SHARE * size as f64
                });
                if is_network { group } else { largest }
            });
        (name.radio.as_str(), name.operator(), inferred_group)
    };
    let keys: Vec<_> = (0..names.len()).map(&mut key).collect();
    let mut readings: BTreeMap<_, usize> = keys.iter().map(|key| (key, 0)).collect();
    let mut by_emitter = vec![0; names.len()];
    survey
        .scans()
        .flat_map(|at| at.scan.readings())
        .for_each(|reading| by_emitter[reading.emitter.index()] += 1);
    keys.iter().zip(by_emitter).for_each(|(key, count)| *readings.entry(key).or_default() += count);
    let mut order: Vec<_> = readings.into_iter().collect();
    order.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let numbers: BTreeMap<_, usize> = order.into_iter().map(|(key, _)| key).zip(0..).collect();
    keys.iter().map(|key| numbers[key].min(MAX_NETWORKS - 1) as u8).collect()
}

fn distinct(members: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut members: Vec<usize> = members.collect();
    members.sort_unstable();
    members.dedup();
    members
}

fn regroup(windows: &[Vec<usize>], sets: &mut UnionFind<usize>) -> Vec<Vec<usize>> {
    windows
        .iter()
        .map(|window| distinct(window.iter().map(|&emitter| sets.find(emitter))))
        .collect()
}

/// Returns the number of windows in which each group occurs.
fn sizes(windows: &[Vec<usize>]) -> BTreeMap<usize, usize> {
    let mut sizes = BTreeMap::new();
    windows.iter().flatten().for_each(|&group| *sizes.entry(group).or_default() += 1);
    sizes
}

/// Runs one round of merging, and returns whether any groups merged. Each group picks at most one
/// partner, so a rare cell detected just as the receiver switched networks cannot link the two.
fn merge_cooccurring(
    windows: &[Vec<usize>],
    sets: &mut UnionFind<usize>,
    may_join: impl Fn(usize, usize) -> bool,
) -> bool {
    const MAX_PARTNERS: usize = 32;
    let windows = regroup(windows, sets);
    let sizes = sizes(&windows);
    let mut cooccurrences: FxHashMap<(usize, usize), usize> = FxHashMap::default();
    for window in &windows {
        for (place, &a) in window.iter().enumerate() {
            let partners =
                window.iter().cycle().skip(place + 1).take(MAX_PARTNERS.min(window.len() - 1));
            partners
                .filter(|&&b| may_join(a, b))
                .for_each(|&b| *cooccurrences.entry((a, b)).or_default() += 1);
        }
    }
    let mut best_partners: BTreeMap<usize, (usize, usize)> = BTreeMap::new();
    for ((a, b), count) in cooccurrences {
        let best = best_partners.entry(a).or_default();
        *best = (count, b).max(*best);
    }
    let frequent = best_partners
        .into_iter()
        .filter(|(a, (count, _))| *count as f64 >= MIN_COOCCURRENCE_SHARE * sizes[a] as f64);
    frequent.fold(false, |any, (a, (_, b))| sets.union(a, b) | any)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use fixtures::{scan, survey_of};
    use runtime::survey::Emitter;

    use super::*;

    /// Returns the networks of a trip past cells 0 to 4 and then 5 to 9. One scan has both sets.
    fn networks(name: impl Fn(u32) -> Emitter) -> Vec<u8> {
        let scans = (0..400).map(|i| {
            let first = i / 200 * 5 + i % 200 / 50;
            ([0.0, 0.0], scan(&[(first, -70.0), (if i == 199 { 5 } else { first + 1 }, -80.0)]))
        });
        infer(&Survey { emitters: Arc::new((0..10).map(name).collect()), ..survey_of(scans) })
    }

    #[test]
    fn cells_that_are_hardly_ever_heard_together_are_two_networks() {
        assert_eq!(
            networks(|n| Emitter::new("gsm", &format!("cell{n}"))),
            [1, 1, 1, 1, 1, 0, 0, 0, 0, 0]
        );
    }

    #[test]
    fn wifi_is_one_network_and_cells_with_operator_codes_are_grouped_by_code() {
        assert_eq!(networks(|n| Emitter::new("wifi", &format!("ap{n}"))), [0; 10]);
        let by_code = networks(|n| Emitter::new("lte", &format!("1-{}-7-{n}", n / 8)));
        assert_eq!(by_code, [0, 0, 0, 0, 0, 0, 0, 0, 1, 1]);
    }
}
