//! Finds the parts of an earlier model that a fit to nearly the same survey can reuse.
//!
//! Changes are found by comparing the two surveys point by point. The reused parts therefore equal
//! those of a fresh fit, whichever scans were added, dropped or snapped differently.

use std::hash::BuildHasher;

use runtime::frame::Position;
use runtime::map::Model;
use runtime::spatial::PlaceIndex;
use runtime::survey::{EmitterId, PointId, Survey};
use runtime::walkable::Grid;
use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::scan_weights::weights;

/// A parameter shared by all emitters keeps its earlier value unless it changes by more than this
/// fraction, because any change requires refitting every emitter.
const NEGLIGIBLE_CHANGE: f64 = 0.03;

pub struct ReusableFit<'a> {
    pub model: &'a Model,
    /// Each emitter's index in the earlier model.
    pub earlier_indices: Vec<Option<usize>>,
    /// Whether each emitter is or was detected at a point whose scans have changed.
    is_changed: Vec<bool>,
    /// For each point of the earlier grid, the current point at exactly the same position, if any.
    points: Vec<Option<PointId>>,
    /// A spatial index of the new points, if there are any.
    pub added: Option<PlaceIndex>,
    /// The positions of the points that were added or removed, or whose scans have changed.
    pub changed: Vec<Position>,
}

pub fn is_negligible(earlier: f64, now: f64) -> bool {
    (now - earlier).abs() <= NEGLIGIBLE_CHANGE * earlier
}

impl<'a> ReusableFit<'a> {
    /// Returns `None` if nothing can be reused. `survey` must come from [`Survey::as_measured`].
    pub fn new(model: &'a Model, survey: &Survey, grid: &Grid) -> Option<Self> {
        let before =
            model.layers.survey.as_deref().filter(|_| model.grid.spacing_m == grid.spacing_m)?;
        let before = &*before.as_measured();
        let earlier_indices: Vec<Option<usize>> = survey
            .emitters
            .names()
            .iter()
            .map(|name| model.emitters.find(name).map(EmitterId::index))
            .collect();
        let mut numbers_now = vec![None; model.emitters.len()];
        earlier_indices.iter().enumerate().for_each(|(now, before)| {
            before.iter().for_each(|&before| numbers_now[before] = Some(now))
        });
        let points = same_points(&model.grid.points, &grid.points);

        let (digests_before, digests) = rayon::join(
            || digests(before, model.grid.points.len(), |emitter| numbers_now[emitter]),
            || digests(survey, grid.points.len(), Some),
        );
        let (mut is_new, mut is_same) =
            (vec![true; grid.points.len()], vec![false; grid.points.len()]);
        for (point, digest) in points
            .iter()
            .zip(digests_before)
            .filter_map(|(point, digest)| Some(((*point)?.index(), digest)))
        {
            (is_new[point], is_same[point]) = (false, digest == digests[point]);
        }
        let mut is_changed = vec![false; earlier_indices.len()];
        let was_at_changed = before
            .scans()
            .filter(|at| !points[at.point.index()].is_some_and(|now| is_same[now.index()]));
        let were_heard = was_at_changed
            .flat_map(|at| at.scan.readings())
            .filter_map(|r| numbers_now[r.emitter.index()]);
        let are_heard = survey
            .scans()
            .filter(|at| !is_same[at.point.index()])
            .flat_map(|at| at.scan.readings());
        were_heard
            .chain(are_heard.map(|r| r.emitter.index()))
            .for_each(|emitter| is_changed[emitter] = true);

        let removed = model
            .grid
            .points
            .iter()
            .zip(&points)
            .filter(|(_, now)| now.is_none())
            .map(|(at, _)| at);
        let changed =
            grid.points.iter().zip(is_same).filter(|(_, is_same)| !is_same).map(|(at, _)| at);
        let added = grid.points.iter().zip(&is_new).filter(|(_, is_new)| **is_new);
        Some(Self {
            added: is_new.contains(&true).then(|| PlaceIndex::new(added.map(|(at, _)| *at))),
            changed: changed.chain(removed).copied().collect(),
            model,
            earlier_indices,
            is_changed,
            points,
        })
    }

    /// Returns the emitter's index in the earlier model, if its readings are unchanged.
    pub fn unchanged_index(&self, emitter: usize) -> Option<usize> {
        self.earlier_indices[emitter].filter(|_| !self.is_changed[emitter])
    }

    pub fn changed_emitter_count(&self) -> usize {
        self.is_changed.iter().filter(|&&is_changed| is_changed).count()
    }

    /// Converts a row of an earlier layer to the current grid's point ids, and sorts it by them.
    /// Items at points that no longer exist are dropped.
    pub fn renumbered<T: Copy>(
        &self,
        row: &[T],
        point_of: impl Fn(&mut T) -> &mut PointId,
    ) -> Vec<T> {
        let mut row = row.to_vec();
        row.retain_mut(|item| {
            self.points[point_of(item).index()].map(|now| *point_of(item) = now).is_some()
        });
        row.sort_by_key(|item| *point_of(&mut { *item }));
        row
    }
}

/// Matches each earlier point to a distinct current point at exactly the same position, if any.
fn same_points(before: &[Position], now: &[Position]) -> Vec<Option<PointId>> {
    let key = |at: &Position| (at.x.to_bits(), at.y.to_bits(), at.floor);
    let common = before.iter().zip(now).take_while(|(a, b)| key(a) == key(b)).count();
    let mut others: FxHashMap<_, PointId> =
        (common..now.len()).map(|point| (key(&now[point]), PointId::new(point))).collect();
    let moved = before[common..].iter().map(|at| others.remove(&key(at)));
    (0..common).map(|point| Some(PointId::new(point))).chain(moved).collect()
}

/// Returns a hash of the scan data that the layers use at each point, independent of scan order.
fn digests(
    survey: &Survey,
    points: usize,
    number_now: impl Fn(usize) -> Option<usize>,
) -> Vec<u64> {
    let mut digests = vec![0u64; points];
    for (at, weight) in weights(survey) {
        let start = FxBuildHasher.hash_one((
            weight.to_bits(),
            at.position.x.to_bits(),
            at.position.y.to_bits(),
        ));
        let digest = at.scan.readings().iter().fold(start, |digest, r| {
            FxBuildHasher.hash_one((
                digest,
                number_now(r.emitter.index()),
                r.level_dbm.map(f32::to_bits),
                r.serving,
            ))
        });
        digests[at.point.index()] = digests[at.point.index()].wrapping_add(digest);
    }
    digests
}

#[cfg(test)]
mod tests {
    use fixtures::{scan, settings, survey_of};
    use runtime::progress::Silent;

    use super::*;
    use crate::{FitInputs, fit};

    /// The survey is 3 km without roads. Scans are then added near one end, both at existing
    /// points, which they shift, and at new ones. The parameters shared by all emitters do not
    /// change.
    #[test]
    fn reusing_unchanged_emitters_equals_refitting_them() {
        let scans = |count: u32, y: f64| {
            (0..count).map(move |i| {
                let x = f64::from(10 * i) + 3.0 + y / 4.0;
                let level = |ap: u32| {
                    -50.0 - (x - f64::from(50 * ap)).abs() as f32 / 4.0 + ((i * 7 + ap) % 5) as f32
                };
                (
                    [x, y],
                    scan(
                        &(0..61)
                            .map(|ap| (ap, level(ap)))
                            .filter(|l| l.1 > -85.0)
                            .collect::<Vec<_>>(),
                    ),
                )
            })
        };
        let settings = settings(&[("grid.spacing_m", "10"), ("gp.min_training_points", "3")]);
        let inputs = FitInputs::new(&settings, None, Vec::new());
        let before = fit(survey_of(scans(300, 1.0)), &inputs, &Silent).unwrap();
        let both = || survey_of(scans(300, 1.0).chain(scans(4, 5.0)).chain(scans(3, 14.0)));
        let mut whole = fit(both(), &inputs, &Silent).unwrap();
        let updated =
            fit(both(), &FitInputs { earlier: Some(&before), ..inputs }, &Silent).unwrap();
        let earlier =
            ReusableFit::new(&before, whole.layers.survey.as_deref().unwrap(), &whole.grid)
                .unwrap();
        assert_eq!((earlier.changed_emitter_count(), earlier.changed.len()), (4, 11));

        assert!(
            updated.layers.gp == whole.layers.gp
                && updated.layers.histograms == whole.layers.histograms
        );
        let (field, fresh) = (updated.layers.field.unwrap(), whole.layers.field.take().unwrap());
        assert!(field == fresh);
        let exponents =
            [updated.layers.path_loss, whole.layers.path_loss].map(|layer| layer.unwrap().exponent);
        assert!(is_negligible(exponents[0], exponents[1]), "{exponents:?}");
    }
}
