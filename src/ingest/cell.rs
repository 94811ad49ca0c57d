//! Cells as Android apps log them: identities with holes, levels in ASU, markers for "unknown".

use super::collector::{Collector, Heard};
use super::reason::{self, Reason};
use crate::survey::{Code, radio_name};

const UNKNOWN_INT: f64 = 2_147_483_647.0;

/// What a row says about a cell. Any number may be absent or a marker.
#[derive(Clone, Copy, Default)]
pub struct Cell<'a> {
    pub radio: &'a str,
    pub mcc: Option<f64>,
    pub mnc: Option<f64>,
    pub area: Option<f64>,
    pub id: Option<f64>,
    /// PCI, PSC or BSIC, and the channel on which it is unique nearby.
    pub code: Option<f64>,
    pub channel: Option<f64>,
    pub level_dbm: Option<f64>,
    pub asu: Option<f64>,
    pub serving: bool,
}

/// Names cells. A neighbour seldom has its own operator and area, and takes the last that were
/// seen.
#[derive(Default)]
pub struct CellNamer {
    operator: Option<(u64, u64)>,
    area: u64,
    name: String,
    radio: String,
}

fn within(number: Option<f64>, low: u64, high: u64) -> Option<u64> {
    number
        .filter(|&n| {
            n != UNKNOWN_INT && n.fract() == 0.0 && (low as f64..=high as f64).contains(&n)
        })
        .map(|n| n as u64)
}

impl CellNamer {
    pub fn heard(&mut self, cell: &Cell<'_>, log: &mut Collector) -> Result<Heard<'_>, Reason> {
        self.radio = radio_name(cell.radio);
        let (highest_id, highest_area) = match self.radio.as_str() {
            "gsm" | "umts" | "tdscdma" => (u64::from(u32::MAX) - 1, 65_533),
            "lte" => ((1 << 28) - 2, 65_533),
            "nr" => ((1 << 36) - 2, (1 << 24) - 3),
            "cdma" => (65_534, 65_535),
            _ => return Err(reason::UNKNOWN_IDENTITY),
        };
        let (area, id) = (
            within(cell.area, 1, highest_area),
            within(cell.id, 1, highest_id).filter(|&id| id != 65_535),
        );
        let own_operator = within(cell.mcc, 1, 999).zip(within(cell.mnc, 0, 999));
        self.operator = own_operator.or(self.operator);
        self.area = area.filter(|_| id.is_some() && self.radio != "cdma").unwrap_or(self.area);
        let channel = within(cell.channel, 1, 4_000_000).map(|channel| channel as u32);
        // GSM's code is reused every few cells, and means nothing without its channel.
        let code = within(cell.code, 0, 1007).filter(|_| channel.is_some() || self.radio != "gsm");
        let code = code.map(|number| Code { number: number as u16, channel });
        let operator = self.operator.map(|(mcc, mnc)| format!("{mcc}-{mnc}-")).unwrap_or_default();
        self.name = match (area.zip(id), code) {
            // CDMA has its system, network and base station where the others have these.
            _ if self.radio == "cdma" => {
                let (system, network) = within(cell.mnc, 0, 32_767)
                    .zip(within(cell.area, 0, highest_area))
                    .ok_or(reason::UNKNOWN_IDENTITY)?;
                format!("{system}_{network}_{}", id.ok_or(reason::UNKNOWN_IDENTITY)?)
            }
            (Some((area, id)), _) => format!("{operator}{area}-{id}"),
            (None, Some(code)) => format!("{operator}{}-{code}", self.area),
            (None, None) => return Err(reason::UNKNOWN_IDENTITY),
        };
        let level_dbm = level_dbm(&self.radio, cell, log);
        Ok(Heard {
            radio: &self.radio,
            emitter: &self.name,
            level_dbm,
            serving: cell.serving,
            code,
            ..Heard::default()
        })
    }
}

/// `None` for the values that mean "unknown", the highest among them.
pub fn asu_to_dbm(radio: &str, asu: f64) -> Option<f64> {
    let (zero_dbm, step_db, highest) = match radio {
        "gsm" => (-113.0, 2.0, 31.0),
        "umts" | "tdscdma" => (-120.0, 1.0, 95.0),
        "lte" => (-140.0, 1.0, 96.0),
        "nr" => (-140.0, 1.0, 97.0),
        _ => return None,
    };
    (0.0..=highest).contains(&asu).then_some(zero_dbm + step_db * asu)
}

/// Prefers dBm. A level outside what the radio can report is a marker.
fn level_dbm(radio: &str, cell: &Cell<'_>, log: &mut Collector) -> Option<f64> {
    let weakest_dbm = match radio {
        "lte" => -145.0,
        "nr" => -156.0,
        _ => -125.0,
    };
    let direct = cell.level_dbm.filter(|level| (weakest_dbm..=-25.0).contains(level));
    let from_asu = cell.asu.and_then(|asu| asu_to_dbm(radio, asu));
    match (direct, from_asu) {
        (None, Some(_)) => log.account.mend("ASU turned into dBm", 1),
        (None, None) if cell.level_dbm.or(cell.asu).is_some() => {
            log.account.mend("level marked unknown", 1)
        }
        _ => {}
    }
    direct.or(from_asu)
}
