//! Cuts a subset of the points, emitters and layers out of a map, and renumbers them.

use std::sync::Arc;

use super::*;
use crate::collections::rows::Rows;
use crate::frame::Position;
use crate::survey::{ArcId, Emitter, EmitterId, Emitters, PointId};
use crate::walkable::{FloorPlan, Grid, Link};

/// The items that are kept from a list, as a mapping between old and new indices.
pub struct Kept {
    /// The old index of each kept item.
    pub old: Vec<usize>,
    /// The new index of each original item, if it is kept.
    new: Vec<Option<u32>>,
}

impl Kept {
    fn of(is_kept: impl IntoIterator<Item = bool>) -> Self {
        let mut kept = Self { old: Vec::new(), new: Vec::new() };
        for (number, is_kept) in is_kept.into_iter().enumerate() {
            kept.new.push(is_kept.then_some(kept.old.len() as u32));
            kept.old.extend(is_kept.then_some(number));
        }
        kept
    }

    pub fn pick<T: Clone>(&self, items: &[T]) -> Vec<T> {
        self.old.iter().map(|&number| items[number].clone()).collect()
    }

    /// Returns the kept rows, with their items mapped and filtered by `change`.
    fn rows<T, U>(&self, rows: &Rows<T>, change: impl Fn(&T) -> Option<U>) -> Rows<U> {
        self.old.iter().map(|&row| rows.row(row).iter().filter_map(&change)).collect()
    }

    fn point(&self, old: PointId) -> Option<PointId> {
        self.new[old.index()].map(PointId)
    }
}

/// The points, emitters and links that are kept from a map.
pub struct Selection {
    pub points: Kept,
    pub emitters: Kept,
    links: Kept,
}

impl Selection {
    /// Selects the points that pass `holds`, and the emitters that pass `is_wanted` and are
    /// expected at any of those points.
    pub fn new(
        model: &Model,
        holds: impl Fn(&Position) -> bool,
        is_wanted: impl Fn(&Emitter) -> bool,
    ) -> Self {
        let points = Kept::of(model.grid.points.iter().map(&holds));
        let has = |point: PointId| points.point(point).is_some();
        let is_near =
            |emitter: usize| {
                holds(&model.coverage[emitter].centre)
                    || model
                        .layers
                        .field
                        .iter()
                        .any(|field| field.forecasts.row(emitter).iter().any(|f| has(f.point)))
                    || model.layers.histograms.iter().any(|histograms| {
                        histograms.moments.row(emitter).iter().any(|m| has(m.point))
                    })
                    || model
                        .layers
                        .lpm
                        .iter()
                        .any(|lpm| lpm.levels.row(emitter).iter().any(|l| has(l.point)))
            };
        let names = model.emitters.names().iter().enumerate();
        Self {
            emitters: Kept::of(names.map(|(emitter, name)| is_wanted(name) && is_near(emitter))),
            links: Kept::of(model.grid.links.iter().map(|link| has(link.from) && has(link.to))),
            points,
        }
    }

    /// Returns the selected part of `model`, with those of `layers` that it has.
    pub fn cut(&self, model: &Model, layers: &[Layer]) -> Model {
        let Self { points, emitters, links } = self;
        let link = |&old: &usize| {
            let link = model.grid.links[old];
            Some(Link { from: points.point(link.from)?, to: points.point(link.to)?, ..link })
        };
        let mut names: Emitters = emitters.pick(model.emitters.names()).into_iter().collect();
        for (new, &old) in emitters.old.iter().enumerate() {
            model
                .emitters
                .code(EmitterId::new(old))
                .into_iter()
                .for_each(|code| names.note_code(EmitterId::new(new), code));
        }
        let Layers { survey: _, lpm, histograms, path_loss, spots, gp, ranks, field } =
            model.layers.only(layers);
        let cut_lpm = |lpm: &Lpm| Lpm {
            levels: emitters
                .rows(&lpm.levels, |l| Some(Level { point: points.point(l.point)?, ..*l })),
            ..*lpm
        };
        let cut_gp = |gp: &Gp| Gp {
            models: emitters.pick(&gp.models),
            predictions: emitters.rows(&gp.predictions, |p| {
                Some(Prediction { point: points.point(p.point)?, ..*p })
            }),
        };
        Model {
            frame: model.frame,
            grid: Arc::new(
                Grid {
                    spacing_m: model.grid.spacing_m,
                    points: points.pick(&model.grid.points),
                    road_points: points.old.partition_point(|&old| old < model.grid.road_points),
                    links: links.old.iter().filter_map(link).collect(),
                    streets: Vec::new(),
                }
                .with_streets_from(&model.grid),
            ),
            scans_at: points.pick(&model.scans_at).into(),
            emitters: Arc::new(names),
            coverage: emitters.pick(&model.coverage).into(),
            motion: model.motion,
            // Only the report uses the images.
            plan: Arc::new(FloorPlan { spaces: model.plan.spaces.clone(), images: Vec::new() }),
            layers: Layers {
                // The survey would reveal who drove where and when.
                survey: None,
                lpm: lpm.map(|lpm| cut_lpm(&lpm).into()),
                histograms: histograms.map(|layer| self.histograms(&layer).into()),
                path_loss: path_loss
                    .map(|old| PathLoss { sources: emitters.pick(&old.sources), ..*old }.into()),
                spots: spots.map(|spots| self.spots(&spots).into()),
                gp: gp.map(|gp| cut_gp(&gp).into()),
                ranks: ranks.map(|ranks| self.ranks(&ranks).into()),
                field: field.map(|field| self.field(&field).into()),
            },
        }
    }

    fn histograms(&self, Histograms { moments, bins }: &Histograms) -> Histograms {
        let items = self.emitters.old.iter().flat_map(|&emitter| moments.span(emitter));
        let kept = items.filter(|&item| self.points.point(moments.items()[item].point).is_some());
        Histograms {
            moments: self
                .emitters
                .rows(moments, |m| Some(Moments { point: self.points.point(m.point)?, ..*m })),
            bins: kept.map(|item| bins.row(item).iter().copied()).collect(),
        }
    }

    fn ranks(&self, ranks: &Ranks) -> Ranks {
        let renumber = |count: &RankCount| {
            let previous = match count.previous {
                Some(previous) => Some(EmitterId(self.emitters.new[previous.index()]?)),
                None => None,
            };
            Some(RankCount { point: self.points.point(count.point)?, previous, ..*count })
        };
        Ranks { counts: self.emitters.rows(&ranks.counts, renumber) }
    }

    /// Transitions to removed Spots are added to the self-transition, so rows still sum to one.
    fn spots(&self, layer: &Spots) -> Spots {
        let spot_of = self.points.pick(&layer.spot_of);
        let mut has_point = vec![false; layer.spots.len()];
        spot_of.iter().flatten().for_each(|&spot| has_point[spot as usize] = true);
        let kept = Kept::of(has_point);
        let renumber =
            |share: &SpotShare| Some(SpotShare { spot: kept.new[share.spot as usize]?, ..*share });
        let (spots, mut transitions) =
            (kept.pick(&layer.spots), kept.rows(&layer.transitions, renumber));
        if spots.len() < layer.spots.len() {
            let lost = |from: usize| {
                let row = transitions.row(from);
                let unlisted =
                    spots.len().saturating_sub(row.len()) as f64 * spots[from].floor_probability;
                1.0 - unlisted - row.iter().map(|share| share.probability).sum::<f64>()
            };
            transitions = transitions.map(|from, share| SpotShare {
                probability: share.probability
                    + if share.spot as usize == from { lost(from) } else { 0.0 },
                ..*share
            });
        }
        Spots {
            size_m: layer.size_m,
            spot_of: spot_of.into_iter().map(|spot| kept.new[spot? as usize]).collect(),
            detections: self.emitters.rows(&layer.detections, renumber),
            spots,
            transitions,
        }
    }

    fn field(&self, field: &SignalModel) -> SignalModel {
        let Self { points, emitters, links } = self;
        let sources = emitters.pick(&field.sources);
        let networks =
            sources.iter().map(|source| usize::from(source.network) + 1).max().unwrap_or(0);
        let fingerprints =
            Kept::of(field.fingerprints.iter().map(|f| points.point(f.point).is_some()));
        let arc =
            |old: ArcId| Some(ArcId(2 * links.new[old.link()]? + u32::from(old.is_backward())));
        let turn = |turn: &Turn| Some(Turn { from: arc(turn.from)?, to: arc(turn.to)?, ..*turn });
        let fingerprint =
            |f: &Fingerprint| Some(Fingerprint { point: points.point(f.point)?, ..*f });
        // The regression's coefficients depend on each other, so they are kept only as a whole.
        let is_whole = fingerprints.old.len() == field.fingerprints.len()
            && emitters.old.iter().map(|&old| field.strengths.row(old).len()).sum::<usize>()
                == field.strengths.items().len();
        SignalModel {
            is_compact: field.is_compact,
            regression: if is_whole { field.regression.clone() } else { Vec::new() },
            bandwidth_m: field.bandwidth_m,
            network_bandwidths_m: field
                .network_bandwidths_m
                .iter()
                .copied()
                .take(networks)
                .collect(),
            sources,
            forecasts: emitters.rows(&field.forecasts, |f| {
                Some(SignalPrediction { point: points.point(f.point)?, ..*f })
            }),
            densities: field.densities.rows().take(networks).map(|row| points.pick(row)).collect(),
            fingerprints: field.fingerprints.iter().filter_map(fingerprint).collect(),
            strengths: emitters.rows(&field.strengths, |s| {
                Some(Strength { fingerprint: fingerprints.new[s.fingerprint as usize]?, ..*s })
            }),
            turns: field.turns.iter().filter_map(turn).collect(),
            ranges: field.ranges.as_ref().map(|ranges| self.ranges(ranges)),
        }
    }

    fn ranges(&self, RangeModel { anchors, scans, ranges }: &RangeModel) -> RangeModel {
        let kept = self.points.old.iter().flat_map(|&point| scans.span(point));
        let renumber = |range: &SurveyedRange| {
            Some(SurveyedRange {
                emitter: EmitterId(self.emitters.new[range.emitter.index()]?),
                ..*range
            })
        };
        RangeModel {
            anchors: self.emitters.pick(anchors),
            scans: self.points.rows(scans, |&offset| Some(offset)),
            ranges: kept.map(|scan| ranges.row(scan).iter().filter_map(renumber)).collect(),
        }
    }
}
