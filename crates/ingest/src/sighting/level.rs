//! Converts signal levels (RSSI) from their various units to dBm, and detects "unknown" markers.

use runtime::survey::is_cellular;

use crate::log::Account;
use crate::reason::{self, Reason};
use crate::text::number;

const UNKNOWN: &str = "level marked unknown";
/// The value that a modem reports for "this or less", and for a silent GSM channel.
const GSM_FLOOR_DBM: f64 = -113.0;

/// The logger's conventions for levels, where they differ from Android's.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Android,
    /// The level is accepted as given, even outside the range that a phone can report.
    SurveyTable,
    /// WiGLE writes the GSM floor for an unknown level of any cell.
    Wigle,
    /// Mozilla uses a different ASU scale for UMTS.
    Mozilla,
}

/// A level as logged. The first of `dbm`, `asu` and `percent` that has a valid value is used.
#[derive(Clone, Copy, Default)]
pub struct Level {
    pub dbm: Option<f64>,
    pub asu: Option<f64>,
    /// Windows' signal quality.
    pub percent: Option<f64>,
    pub dialect: Dialect,
}

struct KnownLevel {
    level_dbm: f64,
    repair: Option<&'static str>,
}

impl KnownLevel {
    fn repaired(level_dbm: f64, repair: &'static str) -> Self {
        Self { level_dbm, repair: Some(repair) }
    }
}

/// Whether `level` is a value that drivers and loggers write for "unknown", on any radio.
pub fn is_marker(level: f64) -> bool {
    [2_147_483_647.0, 32_768.0, 32_767.0, 9_999.0, 999.0, 255.0, 0.0].contains(&level.abs())
        || level == -200.0
}

impl Level {
    pub fn dbm(dbm: Option<f64>) -> Self {
        Self { dbm, ..Self::default() }
    }

    /// Reads a level in dBm, or one that is written with a percent sign.
    pub fn parse(text: &str) -> Result<Self, Reason> {
        let parse = |text: &str| number::parse(text.trim_end()).map_err(|_| reason::BAD_LEVEL);
        match text.strip_suffix('%') {
            Some(percent) => Ok(Self { percent: parse(percent)?, ..Self::default() }),
            None => parse(text).map(Self::dbm),
        }
    }

    pub fn is_absent(&self) -> bool {
        self.dbm.or(self.asu).or(self.percent).is_none()
    }

    pub fn in_dialect(self, dialect: Dialect) -> Self {
        Self { dialect, ..self }
    }

    /// Whether the level could be dBm without its minus sign. 99 is the ASU value for "unknown".
    pub fn may_lack_sign(&self) -> bool {
        self.dbm.is_some_and(|level| (25.0..156.0).contains(&level) && level != 99.0)
    }

    /// Returns the level in dBm, or `None` if unknown. `radio` must be in canonical spelling.
    pub fn in_dbm(
        &self,
        radio: &str,
        is_unsigned: bool,
        account: &mut Account,
    ) -> Result<Option<f32>, Reason> {
        let direct = match self.dbm {
            Some(level) => self.direct(level, radio, is_unsigned)?,
            None => None,
        };
        let Some(known) =
            direct.or_else(|| self.convert_asu(radio)).or_else(|| self.convert_percent())
        else {
            account.count_repair(UNKNOWN, usize::from(!self.is_absent()));
            return Ok(None);
        };
        known.repair.into_iter().for_each(|repair| account.count_repair(repair, 1));
        Ok(Some(known.level_dbm as f32))
    }

    fn direct(
        &self,
        level: f64,
        radio: &str,
        is_unsigned: bool,
    ) -> Result<Option<KnownLevel>, Reason> {
        let (level_dbm, repair) = match level {
            _ if is_marker(level) => return Ok(None),
            1.0..=200.0 if is_unsigned => (-level, Some("minus sign added to the level")),
            156.0..=236.0 if level.fract() == 0.0 => {
                (level - 256.0, Some("level read as a signed byte"))
            }
            _ => (level, None),
        };
        let is_known = match self.dialect {
            Dialect::SurveyTable => true,
            Dialect::Wigle if level_dbm == GSM_FLOOR_DBM && is_cellular(radio) => false,
            _ => can_report(radio, level_dbm),
        };
        match level_dbm {
            _ if !is_known => Ok(None),
            -200.0..0.0 => Ok(Some(KnownLevel { level_dbm, repair })),
            _ => Err(reason::IMPOSSIBLE_LEVEL),
        }
    }

    /// Converts ASU to dBm. On some phones, a radio's highest ASU means "unknown".
    fn convert_asu(&self, radio: &str) -> Option<KnownLevel> {
        let asu = self.asu?;
        let (zero_dbm, step_db, known) = match radio {
            "gsm" => (-113.0, 2.0, 1.0..=31.0),
            "umts" if self.dialect == Dialect::Mozilla => (-116.0, 1.0, -5.0..=91.0),
            "umts" | "tdscdma" => (-120.0, 1.0, 0.0..=95.0),
            "lte" => (-140.0, 1.0, 0.0..=96.0),
            "nr" => (-140.0, 1.0, 0.0..=97.0),
            _ => return None,
        };
        match known.contains(&asu) {
            true => Some(KnownLevel::repaired(zero_dbm + step_db * asu, "ASU turned into dBm")),
            false => can_report(radio, asu)
                .then(|| KnownLevel::repaired(asu, "dBm found in place of ASU")),
        }
    }

    fn convert_percent(&self) -> Option<KnownLevel> {
        let percent = self.percent.filter(|percent| (1.0..=100.0).contains(percent))?;
        Some(KnownLevel::repaired(percent / 2.0 - 100.0, "percent turned into dBm"))
    }
}

/// Whether a receiver can measure this level. Other values are driver markers for "unknown".
fn can_report(radio: &str, level_dbm: f64) -> bool {
    const MAX_CELL_DBM: f64 = -25.0;
    match radio {
        "gsm" if level_dbm == GSM_FLOOR_DBM => false,
        "gsm" | "umts" | "tdscdma" | "cdma" => (-125.0..=MAX_CELL_DBM).contains(&level_dbm),
        "lte" | "nr" => (-156.0..=MAX_CELL_DBM).contains(&level_dbm),
        "wifi" | "ble" | "bluetooth" => ![-1.0, -127.0, -128.0, 127.0].contains(&level_dbm),
        _ => true,
    }
}
