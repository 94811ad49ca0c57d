//! Reads RINEX observation files. Each satellite in each epoch counts as a row.
//!
//! The position in the header is ignored, because a locator must not see the ground truth.

use std::collections::BTreeMap;
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::gnss::GpsTime;
use runtime::settings::System;
use runtime::survey::{Satellite, Signal};

use super::{
    HeaderLine, begins_header, field, header_line, letter, number, read_header, satellite,
};
use crate::collector::Collector;
use crate::gnss::Recorder;
use crate::reason::{self, Reason};
use crate::text::Lines;

/// Returns the pseudorange codes on 1575.42 MHz, or B1I for BeiDou, in order of preference.
fn codes(system: System) -> &'static [&'static str] {
    match system {
        System::Gps | System::Qzss => &["C1C", "C1", "C1W", "C1P", "P1", "C1X", "C1L", "C1S"],
        System::Galileo => &["C1C", "C1", "C1X", "C1B"],
        System::Beidou => &["C2I", "C1I", "C2X"],
    }
}

/// The layout of the observation records, as declared by the header.
#[derive(Default)]
struct Layout {
    is_version_2: bool,
    /// The observation types, keyed by system letter. Version 2 has a single list, under a blank.
    types: BTreeMap<char, Vec<String>>,
    time_system: String,
}

/// An epoch's first line.
struct EpochLine {
    time: Option<GpsTime>,
    flag: u8,
    count: usize,
}

impl Layout {
    fn apply_header(&mut self, header: &[HeaderLine]) {
        let mut system = ' ';
        for (text, label) in header {
            match label.as_str() {
                "# / TYPES OF OBSERV" | "SYS / # / OBS TYPES" => {
                    if !field(text, 0..6).is_empty() {
                        system = letter(text, 0);
                        self.types.remove(&system);
                    }
                    let types = field(text, 6..60).split_whitespace().map(str::to_owned);
                    self.types.entry(system).or_default().extend(types);
                }
                super::FIRST_LABEL => {
                    self.time_system =
                        if letter(text, 40) == 'C' { "BDT" } else { "GPS" }.to_owned();
                }
                "TIME OF FIRST OBS" if !field(text, 48..51).is_empty() => {
                    self.time_system = field(text, 48..51).to_owned();
                }
                _ => {}
            }
        }
    }

    fn epoch_line(&self, text: &str) -> Option<EpochLine> {
        let (start, end) = if self.is_version_2 { (0, 26) } else { (1, 29) };
        let is_marked = self.is_version_2 || text.starts_with('>');
        let flag =
            text.get(end..end + 3).filter(|_| is_marked)?.strip_prefix("  ")?.parse().ok()?;
        let count = field(text, end + 3..end + 6).parse().ok()?;
        let written = field(text, start..end);
        let time = GpsTime::from_calendar(written.split_whitespace()).map(|time| {
            time.plus(match self.time_system.as_str() {
                "BDT" => GpsTime::lag_s(System::Beidou),
                "GLO" | "UTC" => time.leap_seconds() as f64,
                _ => 0.0,
            })
        });
        let is_event = (2..=5).contains(&flag) && written.is_empty();
        (flag <= 6 && (time.is_some() || is_event)).then_some(EpochLine { time, flag, count })
    }

    /// Returns the number of lines per satellite. Version 2 wraps after every five values.
    fn lines_per_satellite(&self) -> usize {
        self.types
            .get(&' ')
            .filter(|_| self.is_version_2)
            .map_or(1, |types| types.len().div_ceil(5).max(1))
    }

    fn signal(&self, name: &str, lines: &[(u64, String)]) -> Result<Signal, Reason> {
        let satellite: Satellite = satellite(letter(name, 0), field(name, 1..3))?;
        let system = if self.is_version_2 { ' ' } else { letter(name, 0) };
        let types = self.types.get(&system).ok_or(reason::BAD_RECORD)?;
        let value = |code: &str| {
            let Some(index) = types.iter().position(|listed| listed == code) else {
                return Ok(None);
            };
            let (line, start) =
                if self.is_version_2 { (index / 5, index % 5 * 16) } else { (0, 3 + index * 16) };
            Ok(number(&lines[line].1, start..start + 14)?.filter(|&value| value != 0.0))
        };
        for code in codes(satellite.system) {
            if let Some(range_m) = value(code)? {
                let strength_dbhz = value(&format!("S{}", &code[1..]))?;
                return Ok(Signal { satellite, range_m, strength_dbhz, deviation_m: None });
            }
        }
        Err(reason::OTHER_SIGNAL)
    }
}

pub(super) fn read(
    path: &Path,
    lines: &mut Lines<'_>,
    header: &[HeaderLine],
    is_version_2: bool,
    log: &mut Collector,
) -> Result<()> {
    let mut layout = Layout { is_version_2, ..Layout::default() };
    layout.apply_header(header);
    if layout.types.is_empty() {
        let problem = "the RINEX header lists no observation types; export the file again";
        return Err(Error::at_line(path, header.len() as u64, problem));
    }
    let (mut recorder, mut text) = (Recorder::new(log), String::new());
    while let Some(line) = lines.next(&mut text)? {
        if begins_header(&text) {
            lines.put_back(line, text.clone());
            layout.apply_header(&read_header(path, lines)?);
            continue;
        }
        match layout.epoch_line(&text) {
            Some(EpochLine { flag: 2..=5, count, .. }) => {
                let event = take(lines, count, &layout)?;
                layout.apply_header(
                    &event.iter().map(|entry| header_line(&entry.1)).collect::<Vec<_>>(),
                );
            }
            Some(EpochLine { time: Some(time), flag, count }) => {
                let rows = rows_of(lines, (line, &text), count, &layout)?;
                // Flag 6 repeats an epoch to report its cycle slips; flag 1 follows a power
                // failure.
                if flag != 6 {
                    recorder.begin_epoch(time, flag == 1);
                    rows.into_iter().for_each(|(line, signal)| recorder.add(line, signal));
                }
            }
            _ if text.trim().is_empty() => {}
            _ => recorder.log.reject(line as u32, reason::BAD_RECORD),
        }
    }
    recorder.finish();
    Ok(())
}

/// Reads `count` lines, or fewer if the next epoch or the end of the file comes first.
fn take(lines: &mut Lines<'_>, count: usize, layout: &Layout) -> Result<Vec<(u64, String)>> {
    let (mut taken, mut text) = (Vec::new(), String::new());
    while taken.len() < count {
        let Some(line) = lines.next(&mut text)?.filter(|_| !lines.is_cut_off) else { break };
        // Even a damaged epoch line ends the previous epoch.
        if text.starts_with('>') || layout.epoch_line(&text).is_some() {
            lines.put_back(line, text);
            break;
        } else if layout.is_version_2 || !text.trim().is_empty() {
            taken.push((line, text.clone()));
        }
    }
    Ok(taken)
}

/// Returns a row for each satellite that the epoch line announces, even if its lines are missing.
fn rows_of(
    lines: &mut Lines<'_>,
    (first_line, epoch_text): (u64, &str),
    count: usize,
    layout: &Layout,
) -> Result<Vec<(u64, Result<Signal, Reason>)>> {
    const NAMES_PER_LINE: usize = 12;
    let listing = if layout.is_version_2 { count.saturating_sub(1) / NAMES_PER_LINE } else { 0 };
    let (more_names, per_satellite) = (take(lines, listing, layout)?, layout.lines_per_satellite());
    let values = take(lines, count * per_satellite, layout)?;
    // Version 2 matches values to satellites by order, so a lost line invalidates the whole epoch.
    let is_shifted = layout.is_version_2 && values.len() < count * per_satellite;
    let row = |index: usize| {
        let Some(record) = values.get(index * per_satellite..(index + 1) * per_satellite) else {
            return (first_line, Err(reason::BAD_RECORD));
        };
        let name = match (layout.is_version_2, index / NAMES_PER_LINE) {
            (false, _) => Some(record[0].1.as_str()),
            (true, 0) => epoch_text.get(32 + 3 * index..),
            (true, line) => (more_names.get(line - 1))
                .and_then(|names| names.1.get(32 + 3 * (index % NAMES_PER_LINE)..)),
        };
        let name = name.filter(|_| !is_shifted).ok_or(reason::BAD_RECORD);
        (record[0].0, name.and_then(|name| layout.signal(name, record)))
    };
    Ok((0..count).map(row).collect())
}
