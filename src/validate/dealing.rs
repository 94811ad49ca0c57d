//! Deals groups of scans into folds so that each fold's map can locate the scans that it lacks.

use std::collections::BTreeMap;

use runtime::frame::Cell;
use runtime::survey::Survey;
use rustc_hash::FxHashMap;

/// A set of bundles. Each group is in the bundle whose number is its own modulo the bundle count.
type Bundles = u128;

/// With more groups than this, dealing in rotation is good enough.
const MAX_GROUPS_TO_EXCHANGE: usize = 24;
/// An exchange must raise the overlap by this much.
const MIN_GAIN: f64 = 0.03;

pub struct Deal {
    pub fold_of_group: Vec<usize>,
    /// The share of the scans for which other folds have both nearby scans and one of the emitters.
    pub overlap: f64,
}

/// What the other groups offer to a scan.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Support {
    bundle: usize,
    /// The bundles with a scan in the same or an adjacent cell.
    nearby: Bundles,
    /// The bundles that heard one of the scan's emitters.
    hearing: Bundles,
}

/// Deals the groups in rotation, and then exchanges pairs of them while that raises the overlap.
pub fn deal(survey: &Survey, group_of: &[usize], folds: usize, cell_m: f64) -> Deal {
    let groups = group_of.iter().max().map_or(0, |last| last + 1);
    let bundles = groups.min(Bundles::BITS as usize / folds * folds);
    let scans_by_support = count_supports(survey, group_of, bundles, cell_m);
    let overlap_of = |fold_of_bundle: &[usize]| {
        let mut members: Vec<Bundles> = vec![0; folds];
        for (bundle, &fold) in fold_of_bundle.iter().enumerate() {
            members[fold] |= 1 << bundle;
        }
        let mut covered = 0;
        for (support, scans) in &scans_by_support {
            let others = !members[fold_of_bundle[support.bundle]];
            if support.nearby & others != 0 && support.hearing & others != 0 {
                covered += scans;
            }
        }
        covered as f64 / group_of.len() as f64
    };
    let mut fold_of_bundle: Vec<usize> = (0..bundles).map(|bundle| bundle % folds).collect();
    let mut overlap = overlap_of(&fold_of_bundle);
    for second in (0..groups).filter(|_| groups <= MAX_GROUPS_TO_EXCHANGE) {
        for first in 0..second {
            let mut exchanged = fold_of_bundle.clone();
            exchanged.swap(first, second);
            let new_overlap = overlap_of(&exchanged);
            if new_overlap > overlap + MIN_GAIN {
                (fold_of_bundle, overlap) = (exchanged, new_overlap);
            }
        }
    }
    Deal {
        fold_of_group: (0..groups).map(|group| fold_of_bundle[group % bundles]).collect(),
        overlap,
    }
}

fn count_supports(
    survey: &Survey,
    group_of: &[usize],
    bundles: usize,
    cell_m: f64,
) -> BTreeMap<Support, usize> {
    let scans = || survey.scans().zip(group_of.iter().map(|group| group % bundles));
    let mut by_cell: FxHashMap<Cell, Bundles> = FxHashMap::default();
    let mut by_emitter: Vec<Bundles> = vec![0; survey.emitters.len()];
    for (at, bundle) in scans() {
        *by_cell.entry(at.position.cell(cell_m)).or_default() |= 1 << bundle;
        for reading in at.scan.readings() {
            by_emitter[reading.emitter.index()] |= 1 << bundle;
        }
    }
    let mut counts = BTreeMap::new();
    for (at, bundle) in scans() {
        let (floor, x, y) = at.position.cell(cell_m);
        let around = (-1..=1).flat_map(|i| (-1..=1).map(move |j| (floor, x + i, y + j)));
        let nearby = around.filter_map(|cell| by_cell.get(&cell)).fold(0, |all, more| all | more);
        let hearing = at.scan.readings().iter().map(|reading| by_emitter[reading.emitter.index()]);
        let hearing = hearing.reduce(|all, more| all | more).unwrap_or(Bundles::MAX);
        *counts.entry(Support { bundle, nearby, hearing }).or_default() += 1;
    }
    counts
}
