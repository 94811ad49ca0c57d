//! Snaps each scan of a survey to a road, or marks it as off the roads.

mod map_match;
mod off_road_points;

pub use off_road_points::place_scans;

use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;
use runtime::progress::Progress;
use runtime::settings::{SnapMethod, SnapSettings};
use runtime::survey::{ArcId, Survey, Trip};
use runtime::walkable::{Grid, LinkIndex, Outgoing};
use rustc_hash::FxHashMap;
use sha2::{Digest, Sha256};

use crate::snap::map_match::Matcher;

/// The arc of each scan of a trip, or `None` where it is off the roads.
type Arcs = Arc<[Option<ArcId>]>;

/// Snaps surveys to one set of roads. Matches are cached, because the folds of a survey share most
/// of their trips.
pub struct Snapper {
    pub grid: Arc<Grid>,
    index: LinkIndex,
    outgoing: Outgoing,
    settings: SnapSettings,
    /// The cached matches, keyed by a digest of the trip's times and positions.
    matched: Mutex<FxHashMap<[u8; 32], Arcs>>,
}

impl Snapper {
    pub fn new(grid: Arc<Grid>, settings: &SnapSettings) -> Self {
        let (index, outgoing) = (LinkIndex::new(&grid), grid.outgoing(|_| true));
        Self { grid, index, outgoing, settings: settings.clone(), matched: Mutex::default() }
    }

    /// Sets each scan's `arc`, and its `point` if it has an arc. If `progress` is cancelled, some
    /// trips are skipped.
    pub fn snap(&self, survey: &mut Survey, progress: &dyn Progress) {
        let grid = &self.grid;
        survey.trips.par_iter_mut().with_max_len(1).filter(|_| !progress.is_cancelled()).for_each(
            |trip| {
                let arcs = self.arcs_of(trip);
                for (at, arc) in trip.scans.iter_mut().zip(arcs.iter()) {
                    at.arc = arc.filter(|&arc| grid.place_on(arc, 0.0).floor == at.position.floor);
                    if let Some(arc) = at.arc {
                        at.point = grid.nearer_end(arc, grid.share_along(arc, &at.position));
                    }
                }
                progress.advance(trip.scans.len());
            },
        );
    }

    fn arcs_of(&self, trip: &Trip) -> Arcs {
        let Self { grid, index, outgoing, settings, .. } = self;
        let mut digest = Sha256::new();
        for at in &trip.scans {
            let time = at.scan.time_ms.unwrap_or(i64::MIN).to_le_bytes();
            digest.update(
                [time, at.position.x.to_le_bytes(), at.position.y.to_le_bytes()].as_flattened(),
            );
        }
        let (key, matched) = (digest.finalize().into(), || {
            self.matched.lock().unwrap_or_else(PoisonError::into_inner)
        });
        if let Some(arcs) = matched().get(&key) {
            return arcs.clone();
        }
        let arcs: Arcs = match settings.method {
            SnapMethod::Hmm => Matcher::new(grid, index, outgoing, settings, trip).run(trip).into(),
            SnapMethod::Nearest => {
                let nearest = trip.scans.iter().map(|at| index.nearest(&at.position));
                let near = |(arc, metres)| (metres <= settings.max_distance_m).then_some(arc);
                nearest.map(|hit| hit.and_then(near)).collect()
            }
        };
        matched().insert(key, arcs.clone());
        arcs
    }
}
