//! Splits a log into pieces by position, and joins the pieces of an area back into a log.

use std::collections::BTreeMap;

use runtime::frame::Degrees;
use runtime::survey::{Code, Emitter, EmitterId};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::log::{Log, LoggedScan, LoggedTrip};

/// The scans of one log in one area, with emitter ids that are local to the piece.
#[derive(Default, Serialize, Deserialize)]
pub struct Piece {
    /// The caller's index for the log.
    pub log: u32,
    emitters: Vec<(Emitter, Option<Code>)>,
    stretches: Vec<TripSegment>,
}

/// Consecutive scans of a trip.
#[derive(Serialize, Deserialize)]
struct TripSegment {
    trip: usize,
    first_scan: usize,
    part: LoggedTrip,
}

fn renumber(scan: &mut LoggedScan, mut number_of: impl FnMut(EmitterId) -> EmitterId) {
    for reading in scan.entries.iter_mut().filter_map(|entry| entry.reading.as_mut()) {
        reading.emitter = number_of(reading.emitter);
    }
}

/// Splits a log into one piece per area, where `key_of` maps a position to its area. Each piece
/// stores `number` as its log's index. Scans without a position are left out.
pub fn cut(log: &Log, number: u32, key_of: impl Fn(Degrees) -> u64) -> BTreeMap<u64, Piece> {
    let mut pieces: BTreeMap<u64, Piece> = BTreeMap::new();
    for (trip_number, trip) in log.trips.iter().enumerate() {
        let keys: Vec<_> = trip.scans.iter().map(|scan| scan.grid_place().map(&key_of)).collect();
        let mut first_scan = 0;
        for same in keys.chunk_by(|a, b| a == b) {
            if let Some(key) = same[0] {
                let scans = trip.scans[first_scan..][..same.len()].to_vec();
                let part =
                    LoggedTrip { label: trip.label.clone(), device: trip.device.clone(), scans };
                let stretch = TripSegment { trip: trip_number, first_scan, part };
                pieces.entry(key).or_default().stretches.push(stretch);
            }
            first_scan += same.len();
        }
    }
    for Piece { log: log_number, emitters, stretches } in pieces.values_mut() {
        *log_number = number;
        let mut numbers: FxHashMap<EmitterId, EmitterId> = FxHashMap::default();
        for scan in stretches.iter_mut().flat_map(|stretch| &mut stretch.part.scans) {
            renumber(scan, |id| {
                *numbers.entry(id).or_insert_with(|| {
                    emitters.push((log.emitters.name(id).clone(), log.emitters.code(id)));
                    EmitterId::new(emitters.len() - 1)
                })
            });
        }
    }
    pieces
}

/// Joins the pieces of one log, keeping only the scans whose position passes `keep`. A trip is
/// split in two wherever scans are missing from it.
pub fn join(pieces: Vec<Piece>, keep: impl Fn(Degrees) -> bool) -> Log {
    let (mut log, mut all_stretches) = (Log::default(), Vec::new());
    for Piece { emitters, mut stretches, .. } in pieces {
        let intern = |(name, code): (Emitter, Option<Code>)| {
            let id = log.emitters.intern(name);
            code.into_iter().for_each(|code| log.emitters.note_code(id, code));
            id
        };
        let ids: Vec<EmitterId> = emitters.into_iter().map(intern).collect();
        for scan in stretches.iter_mut().flat_map(|stretch| &mut stretch.part.scans) {
            renumber(scan, |id| ids[id.index()]);
        }
        all_stretches.append(&mut stretches);
    }
    all_stretches.sort_by_key(|stretch| (stretch.trip, stretch.first_scan));
    let mut expected = None;
    for TripSegment { trip, first_scan, part } in all_stretches {
        let LoggedTrip { label, device, scans } = part;
        for (number, scan) in (first_scan..).zip(scans) {
            if !scan.grid_place().is_some_and(&keep) {
                continue;
            }
            let follows = expected.replace((trip, number + 1)) == Some((trip, number));
            match log.trips.last_mut().filter(|_| follows) {
                Some(last) => last.scans.push(scan),
                None => log.trips.push(LoggedTrip {
                    label: label.clone(),
                    device: device.clone(),
                    scans: vec![scan],
                }),
            }
        }
    }
    log
}
