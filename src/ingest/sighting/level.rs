//! Levels in their several units, and the values that stand for "unknown" in them.

use crate::ingest::log::Account;
use crate::ingest::reason::{self, Reason};
use crate::ingest::text::number;
use crate::survey::is_cellular;

const UNKNOWN: &str = "level marked unknown";
/// What a modem reports for "this or less", and for a GSM channel on which it hears nobody.
const GSM_FLOOR_DBM: f64 = -113.0;

/// Where a writer departs from Android's conventions.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Dialect {
    #[default]
    Android,
    /// The level is the user's word, also outside the range that a phone can report.
    SurveyTable,
    /// Writes GSM's floor for an unknown level of any cell.
    Wigle,
    /// Has its own ASU for UMTS.
    Mozilla,
}

/// A level as logged. Of the units that a row has, the first with a known value counts.
#[derive(Clone, Copy, Default)]
pub struct Level {
    pub dbm: Option<f64>,
    pub asu: Option<f64>,
    /// Windows' signal quality.
    pub percent: Option<f64>,
    pub dialect: Dialect,
}

struct Known {
    level_dbm: f64,
    repair: Option<&'static str>,
}

impl Known {
    fn mended(level_dbm: f64, repair: &'static str) -> Self {
        Self { level_dbm, repair: Some(repair) }
    }
}

/// What drivers and loggers write for a level that they do not know, whatever the radio.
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

    /// 99 is ASU's marker.
    pub fn may_lack_sign(&self) -> bool {
        self.dbm.is_some_and(|level| (25.0..156.0).contains(&level) && level != 99.0)
    }

    /// `None` where the identity is all that is known. `radio` is in its one spelling.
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
        let Some(found) = direct.or_else(|| self.of_asu(radio)).or_else(|| self.of_percent())
        else {
            account.mend(UNKNOWN, usize::from(!self.is_absent()));
            return Ok(None);
        };
        found.repair.into_iter().for_each(|repair| account.mend(repair, 1));
        Ok(Some(found.level_dbm as f32))
    }

    fn direct(&self, level: f64, radio: &str, is_unsigned: bool) -> Result<Option<Known>, Reason> {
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
            -200.0..0.0 => Ok(Some(Known { level_dbm, repair })),
            _ => Err(reason::IMPOSSIBLE_LEVEL),
        }
    }

    /// A radio's highest ASU means "unknown" on some phones.
    fn of_asu(&self, radio: &str) -> Option<Known> {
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
            true => Some(Known::mended(zero_dbm + step_db * asu, "ASU turned into dBm")),
            false => {
                can_report(radio, asu).then(|| Known::mended(asu, "dBm found in place of ASU"))
            }
        }
    }

    fn of_percent(&self) -> Option<Known> {
        let percent = self.percent.filter(|percent| (1.0..=100.0).contains(percent))?;
        Some(Known::mended(percent / 2.0 - 100.0, "percent turned into dBm"))
    }
}

/// Whether a receiver can have measured this. If not, it is one of the drivers' many markers.
fn can_report(radio: &str, level_dbm: f64) -> bool {
    const STRONGEST_CELL_DBM: f64 = -25.0;
    match radio {
        "gsm" if level_dbm == GSM_FLOOR_DBM => false,
        "gsm" | "umts" | "tdscdma" | "cdma" => (-125.0..=STRONGEST_CELL_DBM).contains(&level_dbm),
        "lte" | "nr" => (-156.0..=STRONGEST_CELL_DBM).contains(&level_dbm),
        "wifi" | "ble" | "bluetooth" => ![-1.0, -127.0, -128.0, 127.0].contains(&level_dbm),
        _ => true,
    }
}
