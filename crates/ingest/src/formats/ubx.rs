//! Reads u-blox's binary RXM-RAW and RXM-RAWX messages. Each signal counts as a row, and the
//! message's number serves as its line number.
//!
//! The `ublox` crate is not used because version 0.10 does not support RXM-RAW.

use std::path::Path;

use runtime::error::{Error, Result};
use runtime::gnss::GpsTime;
use runtime::settings::System;
use runtime::survey::{Satellite, Signal};

use crate::collector::Collector;
use crate::gnss::Recorder;
use crate::reason::{self, Reason};
use crate::stream::{self, Stream};

/// The bytes searched to detect the format. Other messages may precede the first measurement.
pub(super) const HEAD_BYTES: u64 = 1 << 18;
/// The two sync bytes and the class of RXM.
const START: [u8; 3] = [0xb5, 0x62, 0x02];
const RAW: u8 = 0x10;
const RAWX: u8 = 0x15;
/// The payload size of an RXM-RAWX message with 255 signals.
const MAX_PAYLOAD_BYTES: usize = 16 + 32 * 255;

enum Frame<'a> {
    Whole { id: u8, payload: &'a [u8] },
    Damaged,
}

/// Calls `take` with each raw measurement message, and returns the number of bytes consumed.
fn for_each_frame(bytes: &[u8], is_last: bool, mut take: impl FnMut(Frame<'_>)) -> usize {
    let (finder, mut done) = (memchr::memmem::Finder::new(&START), 0);
    while let Some(start) = finder.find(&bytes[done..]).map(|ahead| done + ahead) {
        done = start + START.len();
        let (id, length) = match bytes[done..] {
            [id @ (RAW | RAWX), low, high, ..] => {
                (id, usize::from(u16::from_le_bytes([low, high])))
            }
            [] | [_] | [_, _] if !is_last => return start,
            _ => continue,
        };
        match bytes.get(start + 2..start + 8 + length).filter(|_| length <= MAX_PAYLOAD_BYTES) {
            None if !is_last && length <= MAX_PAYLOAD_BYTES => return start,
            Some([summed @ .., a, b]) if checksum(summed) == [*a, *b] => {
                take(Frame::Whole { id, payload: &summed[4..] });
                done = start + 8 + length;
            }
            _ => take(Frame::Damaged),
        }
    }
    done.max(bytes.len().saturating_sub(START.len() - 1))
}

fn checksum(bytes: &[u8]) -> [u8; 2] {
    bytes.iter().fold([0u8; 2], |[sum, sum_of_sums], &byte| {
        [sum.wrapping_add(byte), sum_of_sums.wrapping_add(sum.wrapping_add(byte))]
    })
}

pub(super) fn recognise(head: &[u8]) -> bool {
    let mut has_valid_frame = false;
    for_each_frame(head, true, |frame| has_valid_frame |= matches!(frame, Frame::Whole { .. }));
    has_valid_frame
}

pub(super) fn read(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<()> {
    let (mut recorder, mut pending, mut messages) = (Recorder::new(log), Vec::new(), 0);
    let mut take = |frame: Frame<'_>| {
        messages += 1;
        let read = match frame {
            Frame::Whole { id, payload } => read_message(id, payload, messages, &mut recorder),
            Frame::Damaged => None,
        };
        if read.is_none() {
            recorder.log.reject(messages as u32, reason::BAD_RECORD);
        }
    };
    let is_whole = stream::for_each_chunk(stream, |chunk| {
        pending.extend_from_slice(chunk);
        let done = for_each_frame(&pending, false, &mut take);
        pending.drain(..done);
        Ok(())
    });
    for_each_frame(&pending, true, take);
    if !is_whole.map_err(Error::io(path))? {
        recorder.log.note_cut_off();
    }
    recorder.finish();
    Ok(())
}

fn bytes_at<const N: usize>(bytes: &[u8], start: usize) -> [u8; N] {
    std::array::from_fn(|i| bytes[start + i])
}

/// Records a message's signals. Returns `None` if its length does not match its signal count.
fn read_message(id: u8, payload: &[u8], number: u64, recorder: &mut Recorder<'_>) -> Option<()> {
    let (head_bytes, block_bytes) = if id == RAW { (8, 24) } else { (16, 32) };
    let (head, blocks) = payload.split_at_checked(head_bytes)?;
    let (week_s, week, count, was_reset) = match id {
        RAW => (
            f64::from(i32::from_le_bytes(bytes_at(head, 0))) / 1e3,
            bytes_at(head, 4),
            head[6],
            false,
        ),
        _ => {
            (f64::from_le_bytes(bytes_at(head, 0)), bytes_at(head, 8), head[11], head[12] & 2 != 0)
        }
    };
    (blocks.len() == usize::from(count) * block_bytes).then_some(())?;
    let time = GpsTime::from_week(u16::from_le_bytes(week), week_s);
    time.into_iter().for_each(|time| recorder.begin_epoch(time, was_reset));
    for block in blocks.chunks(block_bytes) {
        match time {
            Some(_) => recorder.add(number, if id == RAW { raw(block) } else { rawx(block) }),
            None => recorder.log.reject(number as u32, reason::NOT_LOCKED),
        }
    }
    Some(())
}

fn raw(block: &[u8]) -> Result<Signal, Reason> {
    const CODE_LOCKED: i8 = 4;
    match (block[20], block[21] as i8) {
        (number @ 1..=32, CODE_LOCKED..) => Ok(Signal {
            satellite: Satellite { system: System::Gps, number },
            range_m: f64::from_le_bytes(bytes_at(block, 8)),
            strength_dbhz: Some(block[22].into()),
            deviation_m: None,
        }),
        (1..=32, _) => Err(reason::NOT_LOCKED),
        _ => Err(reason::OTHER_SYSTEM),
    }
}

fn rawx(block: &[u8]) -> Result<Signal, Reason> {
    let system = match (block[20], block[22]) {
        (0, 0) => System::Gps,
        (2, 0 | 1) => System::Galileo,
        (3, 0 | 1) => System::Beidou,
        (5, 0) => System::Qzss,
        (0 | 2 | 3 | 5, _) => return Err(reason::OTHER_SIGNAL),
        _ => return Err(reason::OTHER_SYSTEM),
    };
    let signal = Signal {
        satellite: Satellite { system, number: block[21] },
        range_m: f64::from_le_bytes(bytes_at(block, 0)),
        strength_dbhz: Some(block[26].into()),
        deviation_m: Some(0.01 * f64::from(1u32 << (block[27] & 0xf))),
    };
    (block[30] & 1 != 0).then_some(signal).ok_or(reason::NOT_LOCKED)
}
