//! Decides which emitters have vanished, moved or changed in RSSI. Independent passes must agree,
//! unless the evidence of one is overwhelming and the rest of that pass fits the map.

use std::collections::BTreeSet;

use rayon::prelude::*;
use runtime::map::Map;
use runtime::math::stats::{self, round_to};
use runtime::survey::{Emitter, EmitterId, is_cellular};

use super::evidence::{Evidence, Pass, Tally};
use super::report::{ChangedEmitter, EmitterChange};

/// An emitter's absence is significant after this many expected detections, if the scans cover this
/// fraction of the area where it is likely to be heard.
const MIN_EXPECTED_DETECTIONS: f64 = 5.0;
const MIN_COVERED_SHARE: f64 = 0.25;
const MIN_SCANS: f64 = 3.0;
const MIN_LEVELS: f64 = 6.0;
const MIN_SHIFT_DB: f64 = 6.0;
/// The minimum RSSI variance between days. Predictions from one or two passes may underestimate it.
const MIN_VARIANCE_DB2: f64 = 16.0;
/// The median of the square of a standard normal variable.
const MEDIAN_OF_SQUARES: f64 = 0.455;
/// The factors on the limits above for a pass that agrees with others, and for a pass on its own.
const AGREEING: f64 = 0.4;
const OVERWHELMING: f64 = 3.0;
/// A change in a cell needs this many passes, because a phone may prefer other cells for a whole
/// trip, and cell RSSI errors are correlated along it.
const MIN_PASSES_FOR_CELLS: usize = 3;

impl ChangedEmitter {
    pub(crate) fn new(emitter: &Emitter, change: EmitterChange) -> Self {
        Self { radio: emitter.radio.clone(), name: emitter.id.clone(), change }
    }
}

#[derive(Clone, Copy)]
pub struct FoundChange {
    /// The emitter's id in the old map.
    pub emitter: EmitterId,
    pub change: EmitterChange,
    /// The start of the first pass that shows the change, if that is in the old map already.
    pub since_ms: Option<i64>,
    /// The input of a new pass that shows it.
    pub input: u32,
}

/// Returns the changes, sorted by emitter.
pub fn find(old: &Map, evidence: &Evidence) -> Vec<FoundChange> {
    let mut old_readings = vec![0.0; old.model.emitters.len()];
    for at in old.model.layers.survey.iter().flat_map(|survey| survey.scans()) {
        at.scan.readings().iter().for_each(|reading| old_readings[reading.emitter.index()] += 1.0);
    }
    let passes = || evidence.passes.iter().zip(&evidence.tallies);
    let emitters: BTreeSet<EmitterId> = passes()
        .filter(|(pass, _)| pass.is_new)
        .flat_map(|(_, tallies)| tallies.keys().copied())
        .collect();
    let examine = |&emitter: &EmitterId| {
        let tallies: Vec<_> =
            passes().filter_map(|(pass, tallies)| Some((pass, tallies.get(&emitter)?))).collect();
        let is_cell = is_cellular(&old.model.emitters.name(emitter).radio);
        agreed_change(emitter, &tallies, is_cell, old_readings[emitter.index()])
    };
    emitters
        .par_iter()
        .filter(|emitter| !evidence.heard_since.contains(emitter))
        .filter_map(examine)
        .collect()
}

/// Tests the new passes together, and then adds earlier passes for as long as they agree.
fn agreed_change(
    emitter: EmitterId,
    tallies: &[(&Pass, &Tally)],
    is_cell: bool,
    old_readings: f64,
) -> Option<FoundChange> {
    let (mut pooled, mut hints) = (Tally::default(), Vec::<(&Pass, EmitterChange)>::new());
    for (number, &(pass, tally)) in tallies.iter().enumerate() {
        match change_in(tally, AGREEING, old_readings) {
            Some(hint) => hints.push((pass, hint)),
            None if pass.is_new => {}
            // An earlier pass that only grazed the emitter's area neither agrees nor disagrees.
            None if tally.expected + tally.sightings < AGREEING * MIN_SCANS => continue,
            None => return None,
        }
        pooled.add(tally);
        if tallies.get(number + 1).is_some_and(|(next, _)| next.is_new) {
            continue;
        }
        let Some(change) = change_in(&pooled, 1.0, old_readings) else { continue };
        let agreeing: Vec<&Pass> = hints
            .iter()
            .filter(|(_, hint)| are_alike(*hint, change))
            .map(|(pass, _)| *pass)
            .collect();
        let newest = agreeing.first().filter(|pass| pass.is_new)?;
        let is_overwhelming = || {
            newest.fits_map
                && change_in(&pooled, OVERWHELMING, old_readings)
                    .is_some_and(|it| are_alike(it, change))
        };
        if agreeing.len() >= if is_cell { MIN_PASSES_FOR_CELLS } else { 2 }
            || (!is_cell && is_overwhelming())
        {
            let since_ms = pass.start_ms.filter(|_| !pass.is_new);
            return Some(FoundChange { emitter, change, since_ms, input: newest.input });
        }
    }
    None
}

fn are_alike(a: EmitterChange, b: EmitterChange) -> bool {
    match (a, b) {
        (EmitterChange::Level { shift_db: a }, EmitterChange::Level { shift_db: b }) => a * b > 0.0,
        (EmitterChange::Level { .. }, _) | (_, EmitterChange::Level { .. }) => false,
        _ => true,
    }
}

/// Returns the change that `tally` shows, if the limits are multiplied by `strictness`.
fn change_in(tally: &Tally, strictness: f64, old_readings: f64) -> Option<EmitterChange> {
    let has_left = tally.expected >= strictness * MIN_EXPECTED_DETECTIONS
        && tally.covered >= strictness.min(1.0) * MIN_COVERED_SHARE
        && tally.detected <= 0.1 * tally.expected;
    if has_left && tally.sightings == 0.0 {
        return Some(EmitterChange::Vanished);
    }
    let count: f64 = tally.levels.iter().map(|level| level.weight).sum();
    let predicted_db2: f64 =
        tally.levels.iter().map(|level| level.weight * level.variance_db2).sum();
    // The limits on the RSSI grow more slowly than those on counts, as its errors are correlated.
    let variance_db2 = strictness.sqrt() * (predicted_db2 / count).max(MIN_VARIANCE_DB2);
    // Use medians, since a small position error greatly changes the RSSI close to an emitter.
    let median = |transform: &dyn Fn(f64) -> f64| {
        let mut values: Vec<_> =
            tally.levels.iter().map(|level| (transform(level.residual_db), level.weight)).collect();
        stats::weighted_quantile(&mut values, 0.5).unwrap_or(0.0)
    };
    let shift_db = median(&|residual_db| residual_db);
    let scatter_db2 = median(&|residual_db| (residual_db - shift_db).powi(2)) / MEDIAN_OF_SQUARES;
    let has_levels = count >= strictness * MIN_LEVELS;
    let has_appeared = tally.clearly_unexpected >= strictness * MIN_SCANS
        && 2.0 * tally.unexpected >= tally.sightings;
    // The threshold is higher for few readings, which can scatter widely by chance.
    let has_other_shape = has_levels && scatter_db2 > (4.0 + 16.0 / count) * variance_db2;
    if (has_left && tally.elsewhere >= strictness.min(1.0) * MIN_SCANS)
        || has_appeared
        || has_other_shape
    {
        return Some(EmitterChange::Moved);
    }
    // Neighbouring readings have correlated errors, so the effective count is capped at ten.
    let chance_db = 3.5 * (variance_db2 * (1.0 / count.min(10.0) + 1.0 / old_readings)).sqrt();
    let min_shift_db = chance_db.max(strictness.powf(0.25) * MIN_SHIFT_DB);
    (has_levels && shift_db.abs() >= min_shift_db)
        .then(|| EmitterChange::Level { shift_db: round_to(shift_db, 0) })
}

#[cfg(test)]
mod tests {
    use fixtures::{heard_at, scan, street, survey_of};

    use super::*;
    use crate::pipeline::update::merge::Merged;

    /// Returns the changes detected on the street on another day, with a receiver 4 dB weaker,
    /// after applying `change` to each reading.
    fn detected_changes(
        start_s: f64,
        change: impl Fn(u32, f32) -> Option<(u32, f32)>,
    ) -> Vec<(u32, EmitterChange)> {
        let scans = (0..=200).map(f64::from).map(|i| {
            let before = heard_at(5.0 * i, Some(start_s + i));
            let levels =
                before.readings().iter().filter_map(|r| change(r.emitter.0, r.level_dbm? - 4.0));
            let mut now = scan(&levels.collect::<Vec<_>>());
            now.time_ms = before.time_ms;
            ([5.0 * i, 0.0], now)
        });
        let old = street();
        let merged = Merged::new(
            old.model.layers.survey.as_ref().unwrap(),
            &[],
            survey_of(scans),
            Vec::new(),
        );
        let found = find(&old, &Evidence::gather(&old, &merged, None));
        found.into_iter().map(|found| (found.emitter.0, found.change)).collect()
    }

    #[test]
    fn each_kind_of_change_is_found_and_nothing_else() {
        assert_eq!(detected_changes(1e5, |ap, level| Some((ap, level))), []);
        // Emitter 3 moves to the place of 15, which is switched off, and 9 becomes 10 dB stronger.
        let change = |ap, level| match ap {
            3 => None,
            15 => Some((3, level)),
            9 => Some((9, level + 10.0)),
            _ => Some((ap, level)),
        };
        let expected = [
            (3, EmitterChange::Moved),
            (9, EmitterChange::Level { shift_db: 10.0 }),
            (15, EmitterChange::Vanished),
        ];
        assert_eq!(detected_changes(1e5, change), expected);
        assert_eq!(detected_changes(-1e5, change), [], "logs older than the map");
    }
}
