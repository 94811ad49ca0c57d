//! Validates and formats emitter identities, and detects the values that mean "unknown".

use runtime::survey::spelling::hardware_address;
use runtime::survey::{Code, Emitter, is_cellular};

use crate::reason::{self, Reason};
use crate::text::{Header, number};

/// What Wi-Fi tools write in place of an address, in lower case and without punctuation.
const NO_ADDRESS: [&str; 4] = ["unknown", "unknownssid", "notassociated", "notconnected"];

#[derive(Clone, Copy)]
pub enum Identity<'a> {
    /// Text that must be a hardware address.
    Address(&'a str),
    Cell(CellNumbers),
    /// Any text. One that is an address or a cell's numbers is checked as such.
    Label(&'a str),
}

impl Default for Identity<'_> {
    fn default() -> Self {
        Self::Label("")
    }
}

/// The numbers that identify a cell. For CDMA the last three are system, network and base station.
#[derive(Clone, Copy, Default)]
pub struct CellNumbers {
    pub mcc: Option<f64>,
    pub mnc: Option<f64>,
    pub area: Option<f64>,
    pub id: Option<f64>,
}

impl Identity<'_> {
    /// Whether the cell's number is 0, which modems write while they have no service.
    pub fn is_zero(&self) -> bool {
        match self {
            Self::Cell(numbers) => numbers.id == Some(0.0),
            Self::Label(label) => label.rsplit(['-', '_']).next() == Some("0"),
            Self::Address(_) => false,
        }
    }
}

impl CellNumbers {
    /// Returns the numbers joined by dashes, as in a cell's name.
    pub fn label(&self) -> String {
        let numbers = [self.mcc, self.mnc, self.area, self.id].into_iter().flatten();
        numbers.map(|number| (number as i64).to_string()).collect::<Vec<_>>().join("-")
    }
}

/// Whether a number means "unknown": -1, or all ones in 16, 28, 31, 32 or 63 bits. The marker of
/// one radio type also occurs in the others.
fn is_marker(number: f64) -> bool {
    number == -1.0 || [16, 28, 31, 32, 63].iter().any(|&bits| number == ((1u64 << bits) - 1) as f64)
}

fn is_area_marker(number: f64) -> bool {
    is_marker(number) || [65_534.0, 16_777_214.0, 16_777_215.0].contains(&number)
}

fn within(number: Option<f64>, low: u64, high: u64) -> Option<u64> {
    let is_valid = |&n: &f64| n.fract() == 0.0 && (low as f64..=high as f64).contains(&n);
    number.filter(|&n| !is_marker(n)).filter(is_valid).map(|n| n as u64)
}

/// Parses an emitter from text, rejecting garbled identities and placeholders.
pub fn checked(radio: &str, text: &str, is_address: bool) -> Result<Emitter, Reason> {
    // A spreadsheet treats an all-digit address as a number, and rounds it.
    let is_rounded = text.contains("E+") && text.replace(',', ".").parse::<f64>().is_ok();
    let is_bad_address = is_address && hardware_address(text).is_none();
    if radio.is_empty() || text.is_empty() || is_rounded || is_bad_address {
        return Err(reason::BAD_EMITTER);
    }
    let emitter = Emitter::new(radio, text);
    let is_placeholder = match is_cellular(&emitter.radio) {
        true if is_hexadecimal_cell(text) => return Err(reason::HEXADECIMAL_CELL),
        true => has_marker(&emitter) || text.ends_with("_0"),
        // Twelve bare zeros may be a beacon's number.
        false => {
            matches!(emitter.id.as_str(), "00:00:00:00:00:00" | "ff:ff:ff:ff:ff:ff")
                || (is_address && emitter.id == "000000000000")
                || NO_ADDRESS.contains(&Header::key(&emitter.id).as_str())
        }
    };
    if is_placeholder { Err(reason::UNKNOWN_IDENTITY) } else { Ok(emitter) }
}

/// Whether `text` is `MCC-MNC-AREA-CELL` with a hexadecimal area or cell.
fn is_hexadecimal_cell(text: &str) -> bool {
    let [mcc, mnc, area, cell] = text.split(['-', '_']).collect::<Vec<_>>()[..] else {
        return false;
    };
    mcc.len() == 3
        && [mcc, mnc].iter().all(|part| part.parse::<u16>().is_ok())
        && [area, cell].iter().all(|part| number::hexadecimal(part).is_some())
        && [area, cell].iter().any(|part| number::is_only_hexadecimal(part))
}

/// Whether a cell's name contains an "unknown" marker. In a dashed name, -1 leaves an empty part.
fn has_marker(cell: &Emitter) -> bool {
    let parts = cell.id.split(['-', '_']).map(|part| if part.is_empty() { "-1" } else { part });
    let Ok(numbers) = parts.map(str::parse).collect::<Result<Vec<f64>, _>>() else { return false };
    match numbers[..] {
        [0.0] | [.., 0.0, 0.0] | [_, _, _, 0.0] => true,
        // In other names of LTE and NR cells, a last 0 may be a sector of a node.
        [.., 0.0] if matches!(cell.radio.as_str(), "gsm" | "umts") => true,
        [.., area, _] if is_area_marker(area) => true,
        _ => numbers.iter().copied().any(is_marker),
    }
}

/// Returns a cell's code if it is valid and informative. `radio` must be in canonical spelling.
pub fn code(radio: &str, number: Option<f64>, channel: Option<f64>) -> Option<Code> {
    // LTE's band 1 and extended GSM have a channel 0. Elsewhere it means "unknown".
    let lowest = if matches!(radio, "lte" | "gsm") { 0 } else { 1 };
    let channel = within(channel, lowest, 4_000_000).map(|channel| channel as u32);
    // GSM's code is reused every few cells, and means nothing without its channel.
    let is_informative = is_cellular(radio) && (channel.is_some() || radio != "gsm");
    let number = within(number, 0, 1007).filter(|_| is_informative)?;
    Some(Code { number: number as u16, channel })
}

/// Builds cell names. Neighbour cells seldom report an operator and area, so they inherit the last
/// ones seen.
#[derive(Default)]
pub struct CellNamer {
    /// The prefix `MCC-MNC-`, or empty if no operator has been seen.
    operator: String,
    area: u64,
}

impl CellNamer {
    pub fn name(
        &mut self,
        radio: &str,
        cell: &CellNumbers,
        code: Option<Code>,
    ) -> Result<String, Reason> {
        let (max_id, max_area) = match radio {
            "gsm" | "umts" | "tdscdma" => (u32::MAX.into(), 65_535),
            "lte" => (1 << 28, 65_535),
            "nr" => ((1 << 36) - 2, 1 << 24),
            "cdma" => return cdma_name(cell).ok_or(reason::UNKNOWN_IDENTITY),
            _ if within(cell.id, 1, u64::MAX).is_some() => return Err(reason::UNKNOWN_RADIO),
            _ => return Err(reason::UNKNOWN_IDENTITY),
        };
        if let Some((mcc, mnc)) = within(cell.mcc, 1, 999).zip(within(cell.mnc, 0, 999)) {
            self.operator = format!("{mcc}-{mnc}-");
        }
        let area = within(cell.area.filter(|&area| !is_area_marker(area)), 1, max_area);
        match area.zip(within(cell.id, 1, max_id)) {
            Some((area, id)) => {
                self.area = area;
                Ok(format!("{}{area}-{id}", self.operator))
            }
            None => {
                self.area = area.filter(|_| self.area == 0).unwrap_or(self.area);
                code.map(|code| self.local_name(code)).ok_or(reason::UNKNOWN_IDENTITY)
            }
        }
    }

    /// Takes the operator and the area from a cell that was named by text.
    pub fn note_label(&mut self, name: &str) {
        let parts: Vec<u64> = name.split('-').map_while(|part| part.parse().ok()).collect();
        match parts[..] {
            [area, _] => self.area = area,
            [mcc, mnc, area, _] => (self.operator, self.area) = (format!("{mcc}-{mnc}-"), area),
            _ => {}
        }
    }

    pub fn local_name(&self, code: Code) -> String {
        format!("{}{}-{code}", self.operator, self.area)
    }
}

fn cdma_name(cell: &CellNumbers) -> Option<String> {
    let (system, network) = (within(cell.mnc, 0, 32_767)?, within(cell.area, 0, 65_535)?);
    Some(format!("{system}_{network}_{}", within(cell.id, 1, 65_535)?))
}
