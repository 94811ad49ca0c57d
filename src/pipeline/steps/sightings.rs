//! The step that detects moving and relocated emitters. Each step handles one share of the
//! emitters, and uses all their sightings across tiles.

use std::collections::{BTreeMap, BTreeSet};

use ingest::reason::{self, Reason};
use ingest::{Log, WorldSighting};
use rayon::prelude::*;
use runtime::error::Result;
use runtime::frame::Degrees;
use runtime::map::{Layer, Tile};
use runtime::spatial::{Square, TileSquare};
use runtime::tiles::DirectoryEntry;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::work::Work;
use crate::store::atlas::Atlas;
use crate::store::working::Sections;

pub const SIGHTINGS: &str = "sightings";
pub const VERDICTS: &str = "verdicts";
/// Sightings are sorted into this many sections, by the first bits of their emitter's key.
pub const MAX_SHARES: u32 = 1024;
const REASONS: [Reason; 3] = [reason::MOVING, reason::RELOCATED, reason::STRAY_SIGHTING];
/// Fixed-point scale of stored coordinates, which resolves about a centimetre.
const UNITS_PER_DEGREE: f64 = 1e7;

#[derive(Clone, Serialize, Deserialize)]
pub struct Share {
    pub number: u32,
    /// Total number of shares.
    pub of: u32,
    /// The names of the steps that read the logs, whose files hold the sightings.
    pub readers: Vec<String>,
}

impl Share {
    /// Returns the section of the working files that holds the emitter with this key.
    pub fn section_of(key: u64) -> u64 {
        key >> (u64::BITS - MAX_SHARES.ilog2())
    }

    pub fn contains(&self, section: u64) -> bool {
        section * u64::from(self.of) / u64::from(MAX_SHARES) == u64::from(self.number)
    }
}

pub fn name(share: u32) -> String {
    format!("sightings-{share}")
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Sighting {
    /// The index of the sighting's scan in its log.
    pub order: u32,
    lat_lon: [i32; 2],
    pub time_ms: Option<i64>,
    level_dbm: Option<f32>,
}

impl Sighting {
    fn new(order: usize, place: Degrees, time_ms: Option<i64>, level_dbm: Option<f32>) -> Self {
        let lat_lon =
            [place.lat, place.lon].map(|degrees| (degrees * UNITS_PER_DEGREE).round() as i32);
        Self { order: order as u32, lat_lon, time_ms, level_dbm }
    }

    pub fn place(&self) -> Degrees {
        let [lat, lon] = self.lat_lon.map(|units| f64::from(units) / UNITS_PER_DEGREE);
        Degrees { lat, lon }
    }
}

/// All sightings of one emitter in one log, or in the old atlas.
#[derive(Serialize, Deserialize)]
struct Sightings {
    key: u64,
    log: Option<u32>,
    all: Vec<Sighting>,
}

/// A sighting to drop, with the reason.
#[derive(Serialize, Deserialize)]
pub struct Verdict {
    pub key: u64,
    /// The log's number, or `None` for a sighting in the old atlas.
    pub log: Option<u32>,
    pub sighting: Sighting,
    reason: u8,
}

impl Verdict {
    pub fn reason(&self) -> Reason {
        REASONS[usize::from(self.reason) % REASONS.len()]
    }
}

#[derive(Default, Serialize, Deserialize)]
pub struct ShareSummary {
    /// The old tiles that contain an emitter with an old sighting to drop.
    pub touched: BTreeSet<Square>,
}

/// Adds the log's sightings of short-range emitters to `to`, and returns their count.
pub fn add_sightings(log: &Log, number: u32, to: &mut Sections) -> usize {
    let is_checked: Vec<bool> = log.emitters.names().iter().map(ingest::is_short_range).collect();
    let mut by_emitter = vec![Vec::new(); is_checked.len()];
    for (scan, place) in log.scans().filter_map(|scan| Some((scan, scan.degrees()?))) {
        for reading in scan.readings().filter(|reading| is_checked[reading.emitter.index()]) {
            by_emitter[reading.emitter.index()].push(Sighting::new(
                scan.order,
                place,
                scan.time_ms,
                reading.level_dbm,
            ));
        }
    }
    let mut count = 0;
    for (name, sightings) in
        log.emitters.names().iter().zip(by_emitter).filter(|(_, sightings)| !sightings.is_empty())
    {
        let key = name.key();
        count += sightings.len();
        to.push(Share::section_of(key), &Sightings { key, log: Some(number), all: sightings });
    }
    count
}

pub fn find_misplaced(work: &Work, share: &Share) -> Result<ShareSummary> {
    let mut groups: Vec<Sightings> = Vec::new();
    for reader in &share.readers {
        groups.extend(work.read(reader, SIGHTINGS, |section| share.contains(section))?);
    }
    groups.retain(|group| group.log.is_some_and(|log| work.ledger.logs[log as usize].is_some()));
    groups.sort_by_key(|group| (group.key, group.log));
    let mut known_to_move = FxHashSet::default();
    if let Some(old) = work.old_atlas() {
        let old_groups = load_old_sightings(old, &groups, &mut known_to_move)?;
        groups.extend(old_groups);
        groups.sort_by_key(|group| (group.key, group.log));
    }

    let (mut summary, mut verdicts) = (ShareSummary::default(), Sections::default());
    for emitter_groups in groups.chunk_by(|a, b| a.key == b.key) {
        let key = emitter_groups[0].key;
        let sightings: Vec<_> = emitter_groups
            .iter()
            .flat_map(|group| group.all.iter().map(|sighting| (group.log, *sighting)))
            .collect();
        let on_world = |(_, sighting): &(_, Sighting)| WorldSighting {
            place: sighting.place(),
            time_ms: sighting.time_ms,
            level_dbm: sighting.level_dbm,
        };
        let seen: Vec<_> = sightings.iter().map(on_world).collect();
        let misplaced = match known_to_move.contains(&key) {
            true => (0..seen.len()).map(|number| (number, reason::MOVING)).collect(),
            false => ingest::misplaced_among(&seen, work.job.settings.clean.max_range_m),
        };
        let mut drops_old_sighting = false;
        for (number, why) in misplaced {
            let (log, sighting) = sightings[number];
            drops_old_sighting |= log.is_none();
            let reason = REASONS.iter().position(|&listed| listed == why).unwrap_or(0) as u8;
            verdicts.push(
                work.job.grid.cell_at(sighting.place()).key(),
                &Verdict { key, log, sighting, reason },
            );
        }
        if let Some(old) = work.old.as_ref().filter(|_| drops_old_sighting) {
            summary.touched.extend(old.squares_with(key)?);
        }
    }
    work.write(&name(share.number), VERDICTS, verdicts)?;
    Ok(summary)
}

/// Loads the old sightings of each emitter with a new sighting outside the square of a tile that
/// contains it. Other emitters are checked within their tiles, which have all their sightings.
/// `new` must be sorted by key.
fn load_old_sightings(
    old: &Atlas,
    new: &[Sightings],
    known_to_move: &mut FxHashSet<u64>,
) -> Result<Vec<Sightings>> {
    let mut wanted: BTreeMap<usize, FxHashSet<u64>> = BTreeMap::new();
    for emitter_groups in new.chunk_by(|a, b| a.key == b.key) {
        let (key, entries) = (emitter_groups[0].key, old.entries_of(emitter_groups[0].key)?);
        if entries.iter().any(|entry| entry.scans == DirectoryEntry::MOVING) {
            known_to_move.insert(key);
        }
        let tiles = entries
            .iter()
            .filter(|entry| entry.scans > 0)
            .filter_map(|entry| old.index.number_of(entry.square));
        let is_heard_outside = |tile: usize| {
            let mut places =
                emitter_groups.iter().flat_map(|group| &group.all).map(Sighting::place);
            places.any(|place| !old.index.grid.contains(old.index.tiles[tile].square, place))
        };
        if tiles.clone().any(is_heard_outside) {
            tiles.for_each(|tile| _ = wanted.entry(tile).or_default().insert(key));
        }
    }
    let load_tile = |(tile, keys)| sightings_in(old, &old.index.tiles[tile], &keys);
    let loaded: Vec<_> = wanted.into_par_iter().map(load_tile).collect::<Result<_>>()?;
    Ok(loaded.into_iter().flatten().collect())
}

/// Returns the sightings of the emitters in `keys` that lie in the tile's square.
fn sightings_in(old: &Atlas, tile: &Tile, keys: &FxHashSet<u64>) -> Result<Vec<Sightings>> {
    let map = old.open_tile(tile)?.read_without_checking_rest(&[Layer::Survey])?;
    let square = TileSquare::new(old.index.grid, tile.square, &map.model.frame);
    let key_of: Vec<_> =
        map.model.emitters.names().iter().map(|name| keys.get(&name.key())).collect();
    let mut by_key: FxHashMap<u64, Vec<Sighting>> = FxHashMap::default();
    let scans = map.model.layers.survey.iter().flat_map(|survey| survey.scans());
    for at in scans.filter(|at| !at.is_doubtful && square.contains(&at.position)) {
        let place = square.projection.to_degrees(&at.position);
        for reading in at.scan.readings() {
            let Some(&key) = key_of[reading.emitter.index()] else { continue };
            let sighting = Sighting::new(0, place, at.scan.time_ms, reading.level_dbm);
            by_key.entry(key).or_default().push(sighting);
        }
    }
    Ok(by_key.into_iter().map(|(key, all)| Sightings { key, log: None, all }).collect())
}
