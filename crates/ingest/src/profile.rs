//! Profiles, which describe how to read a table of unknown layout.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The name and TOML text of each built-in profile.
pub const BUILT_IN_PROFILES: [(&str, &str); 2] = [
    ("numbered-neighbours", include_str!("../../../profiles/numbered-neighbours.toml")),
    ("column-per-emitter", include_str!("../../../profiles/column-per-emitter.toml")),
];

/// The placeholder in a suggested profile for a value that the user must fill in.
pub const UNDECIDED: &str = "?";

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum LevelUnit {
    Dbm,
    Asu,
    Magnitude,
    Percent,
}

/// A description of how to read a table of unknown layout.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Profile {
    /// The radio type of rows that do not specify one.
    pub radio: Option<String>,
    /// The emitter's name, if the whole table is about one emitter that no column identifies, such
    /// as a gateway.
    pub emitter: Option<String>,
    /// The pattern of the column names, if the table has one column per emitter. `*` matches any
    /// text.
    pub emitter_columns: Option<String>,
    /// Placeholder numbers that mean "not heard" in RSSI columns and "none" in identity columns.
    #[serde(default)]
    pub missing: Vec<f64>,
    /// The columns that hold area codes, cell IDs or physical codes in hexadecimal.
    pub hexadecimal: Option<Vec<String>>,
    /// The unit of the RSSI. `magnitude` is dBm without the minus sign, and `percent` is converted
    /// as dBm = percent / 2 - 100.
    #[serde(default = "dbm")]
    pub levels: LevelUnit,
    /// Whether the first of the numbered emitters is the serving cell.
    #[serde(default)]
    pub first_is_serving: bool,
    /// Whether scans are complete, so that an emitter missing from a scan was not heard.
    #[serde(default = "yes")]
    pub complete: bool,
    #[serde(default)]
    pub columns: ProfileColumns,
}

fn dbm() -> LevelUnit {
    LevelUnit::Dbm
}

fn yes() -> bool {
    true
}

/// The input table's name for each column of the survey table. `A|B` uses whichever of the two
/// exists, and `{n}` stands for the number in numbered columns.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct ProfileColumns {
    pub trip: Option<String>,
    pub scan: Option<String>,
    pub date: Option<String>,
    pub time: Option<String>,
    pub lat: Option<String>,
    pub lon: Option<String>,
    pub x: Option<String>,
    pub y: Option<String>,
    pub z: Option<String>,
    pub floor: Option<String>,
    pub accuracy: Option<String>,
    pub device: Option<String>,
    pub radio: Option<String>,
    pub emitter: EmitterColumns,
    /// A cell's PCI, PSC or BSIC. Together with `channel`, it identifies a cell whose full identity
    /// is not logged.
    pub code: Option<String>,
    pub channel: Option<String>,
    pub rss: Option<String>,
    pub serving: Option<String>,
    pub ssid: Option<String>,
    pub age_ms: Option<String>,
}

/// One column, or several columns whose values are joined by dashes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum EmitterColumns {
    One(String),
    Several(Vec<String>),
}

impl Default for EmitterColumns {
    fn default() -> Self {
        Self::Several(Vec::new())
    }
}

impl EmitterColumns {
    pub fn parts(&self) -> &[String] {
        match self {
            Self::One(name) => std::slice::from_ref(name),
            Self::Several(names) => names,
        }
    }
}

impl ProfileColumns {
    /// Returns every column except `emitter`.
    pub fn all(&self) -> impl Iterator<Item = &Option<String>> {
        let Self {
            trip,
            scan,
            date,
            time,
            lat,
            lon,
            x,
            y,
            z,
            floor,
            accuracy,
            device,
            radio,
            code,
            channel,
            rss,
            serving,
            ssid,
            age_ms,
            ..
        } = self;
        [
            trip, scan, date, time, lat, lon, x, y, z, floor, accuracy, device, radio, code,
            channel, rss, serving, ssid, age_ms,
        ]
        .into_iter()
    }
}

impl Profile {
    /// Parses a profile from TOML text, or from the name of a built-in profile.
    pub fn parse(toml: &str) -> Result<Self, String> {
        let shipped = BUILT_IN_PROFILES.iter().find(|(name, _)| *name == toml);
        let toml = shipped.map_or(toml, |(_, text)| text);
        let undecided = format!("\"{UNDECIDED}\"");
        for (number, line) in (1..).zip(toml.lines()) {
            if line
                .find(&undecided)
                .is_some_and(|at| !line[..at].contains(" #") && !line.starts_with('#'))
            {
                return Err(format!(
                    "line {number} still has a {undecided}; fill it in, or delete the line: {line}"
                ));
            }
        }
        let profile: Self =
            toml::from_str(toml).map_err(|error| format!("not a valid profile: {error}"))?;
        let ways_to_name = [
            profile.naming_columns().next().is_some(),
            profile.emitter_columns.is_some(),
            profile.emitter.is_some(),
        ];
        if ways_to_name.iter().filter(|&&is_given| is_given).count() != 1 {
            let problem = "a profile needs either `emitter` or `code` under [columns], or \
                           `emitter_columns`, or one fixed `emitter` above [columns]";
            return Err(problem.to_owned());
        }
        Ok(profile)
    }

    /// Returns the columns that identify the emitter: its identity or, failing that, its code.
    fn naming_columns(&self) -> impl Iterator<Item = &String> {
        let identity = self.columns.emitter.parts();
        let is_code_alone =
            identity.is_empty() && self.emitter_columns.is_none() && self.emitter.is_none();
        identity.iter().chain(self.columns.code.as_ref().filter(|_| is_code_alone))
    }

    pub fn is_numbered(&self) -> bool {
        self.naming_columns().any(|name| name.contains("{n}"))
    }
}
