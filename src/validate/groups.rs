//! Breaks a locator's results down by device, operator and trip.

use std::collections::BTreeMap;

use runtime::locate::LocatorSpec;
use runtime::map::{GroupKind, GroupResult};

use super::metrics::{Outcome, figures, worst_first};
use super::pooled::PooledTrials;
use super::signal::{LevelErrors, offset_db};
use super::trial::TrialTrip;

/// A smaller group is not listed.
const MIN_SCANS: usize = 10;
/// Only the worst groups of each kind are listed.
const MAX_GROUPS: usize = 200;

pub fn groups(pooled: &PooledTrials<'_>, locator: &LocatorSpec, seed: u64) -> Vec<GroupResult> {
    let outcomes = pooled.outcomes(locator).unwrap_or_default();
    let mut results = Vec::new();
    for kind in [GroupKind::Device, GroupKind::Operator, GroupKind::Trip] {
        let scans = pooled.0.iter().flat_map(|trial| {
            trial.scans.iter().map(|scan| (&trial.trips[scan.trip], scan.levels))
        });
        let mut by_name: BTreeMap<&str, Vec<(&Outcome, LevelErrors)>> = BTreeMap::new();
        for ((trip, levels), outcome) in scans.zip(&outcomes) {
            by_name.entry(name_of(trip, kind)).or_default().push((outcome, levels));
        }
        by_name.retain(|name, scans| !name.is_empty() && scans.len() >= MIN_SCANS);
        let result = |(name, scans): (&str, Vec<(&Outcome, LevelErrors)>)| GroupResult {
            kind,
            name: name.to_owned(),
            locator: locator.name.to_owned(),
            offset_db: offset_db(scans.iter().map(|(_, levels)| *levels)),
            figures: figures(scans.iter().map(|(outcome, _)| *outcome), false, seed),
        };
        let mut of_kind: Vec<GroupResult> = by_name.into_iter().map(result).collect();
        of_kind.sort_by(|a, b| worst_first(&a.figures, &b.figures));
        results.extend(of_kind.into_iter().take(MAX_GROUPS));
    }
    results
}

fn name_of(trip: &TrialTrip, kind: GroupKind) -> &str {
    match kind {
        GroupKind::Device => &trip.device,
        GroupKind::Operator => &trip.operator,
        GroupKind::Trip => &trip.label,
    }
}
