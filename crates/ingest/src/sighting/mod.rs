//! Converts the emitter fields of a row into a reading. Every reader passes its fields unchanged,
//! so these rules on identities, levels and opt-outs apply to every format.

mod cell_radios;
mod identity;
mod level;
mod unwanted;

use rustc_hash::FxHashMap;

pub use cell_radios::CellRadios;
pub use identity::{CellNumbers, Identity};
pub use level::{Dialect, Level, is_marker as is_level_marker};
pub use unwanted::{NetworkList, opts_out};

use runtime::settings::IngestSettings;
use runtime::survey::spelling::address_spans;
use runtime::survey::{
    Code, Emitter, EmitterId, Emitters, Quality, Ranging, Reading, checked_age_ms, is_cellular,
    radio_name,
};
use runtime::text::count;

use crate::log::Account;
use crate::reason::{self, Reason};
use crate::text::Fields;
use identity::CellNamer;

/// The fields of a row that describe an emitter. Any number may be absent or mean "unknown".
#[derive(Clone, Copy, Default)]
pub struct Sighting<'a> {
    pub radio: &'a str,
    /// Whether the logger also writes this radio type when the real one is unknown.
    pub is_radio_doubtful: bool,
    pub identity: Identity<'a>,
    /// A cell's PCI, PSC or BSIC, and the channel on which that is unique nearby.
    pub code: Option<f64>,
    pub channel: Option<f64>,
    pub level: Level,
    pub quality: Quality,
    pub ranging: Ranging,
    pub serving: bool,
    /// Text that contains the network's names. It is checked for an opt-out and never stored.
    pub name: &'a str,
    /// How long before the record's time the reading, and the position, were made.
    pub age_ms: f64,
    pub position_age_ms: f64,
}

impl<'a> Sighting<'a> {
    /// Creates the sighting of an access point or beacon.
    pub fn of_address(radio: &'a str, address: &'a str, name: &'a str, level: Level) -> Self {
        Self { radio, identity: Identity::Address(address), name, level, ..Self::default() }
    }

    pub fn aged(self, position_ms: Option<f64>, reading_ms: Option<f64>) -> Self {
        let (position_age_ms, age_ms) = (position_ms.unwrap_or(0.0), reading_ms.unwrap_or(0.0));
        Self { age_ms, position_age_ms, ..self }
    }
}

/// Whether a label identifies an emitter, rather than being a placeholder.
pub fn is_identity(radio: &str, label: &str) -> bool {
    identity::checked(radio, label, false).is_ok()
}

/// Turns one file's sightings into readings.
#[derive(Default)]
pub struct Interpreter {
    pub emitters: Emitters,
    pub opted_out: Vec<EmitterId>,
    pub listed: NetworkList,
    /// The emitters whose names are in `listed`.
    pub listed_by_name: Vec<EmitterId>,
    pub cell_radios: CellRadios,
    pub has_unsigned_levels: bool,
    cells: CellNamer,
    /// A cache of emitter ids by raw text, to avoid validating and normalising it in every row.
    ids_by_text: FxHashMap<String, EmitterId>,
    key: String,
    levels_without_sign: usize,
}

impl Interpreter {
    pub fn new(settings: &IngestSettings) -> Self {
        let listed = NetworkList::new(&settings.exclude_networks);
        Self { has_unsigned_levels: settings.unsigned_levels, listed, ..Self::default() }
    }

    /// Records an opt-out or a listed name, even if its row is then dropped.
    pub fn note_name(&mut self, radio: &str, label: &str, name: &str) {
        if opts_out(name) || opts_out(label) {
            self.opted_out.push(self.emitters.intern(Emitter::new(radio, label)));
        }
        if self.listed.has_name(name) {
            self.listed_by_name.push(self.emitters.intern(Emitter::new(radio, label)));
        }
    }

    /// Records the opt-outs in a row whose fields may be shifted. Each applies to the nearest
    /// address before it or, if there is none, to the first address in the row.
    pub fn note_names_in_damaged_row(&mut self, row: &Fields) {
        fn addresses_in(field: &str) -> impl Iterator<Item = &str> {
            address_spans(field).map(|span| &field[span])
        }
        let mut address = row.iter().flat_map(addresses_in).next().unwrap_or(row.get(0));
        for field in row.iter() {
            // Where a line break was lost, the next row's address follows the name.
            let next_address = addresses_in(field).last();
            self.note_name("wifi", address, field);
            address = next_address.unwrap_or(address);
        }
    }

    pub fn reading(
        &mut self,
        seen: &Sighting<'_>,
        account: &mut Account,
    ) -> Result<Reading, Reason> {
        let emitter = match self.emitter(seen) {
            Err(reason) if reason == reason::UNKNOWN_IDENTITY && is_empty_slot(seen) => {
                return Err(reason::NO_DETECTION);
            }
            other => other?,
        };
        let radio = &self.emitters.name(emitter).radio;
        let level_dbm = seen.level.in_dbm(radio, self.has_unsigned_levels, account)?;
        if level_dbm.is_none() && seen.level.may_lack_sign() {
            self.levels_without_sign += 1;
        }
        let age_ms = checked_age_ms(seen.age_ms).unwrap_or_else(|| {
            account.count_repair("unreadable or impossible age left out", 1);
            0
        });
        Ok(Reading {
            emitter,
            level_dbm,
            serving: seen.serving,
            age_ms,
            quality: seen.quality,
            ranging: seen.ranging,
        })
    }

    fn emitter(&mut self, seen: &Sighting<'_>) -> Result<EmitterId, Reason> {
        let code_for = |radio: &str| {
            let is_blank = |code: &Code| code.number == 0 && code.channel.unwrap_or(0) == 0;
            let code = identity::code(radio, seen.code, seen.channel);
            code.filter(|code| !(seen.identity.is_zero() && is_blank(code)))
        };
        let (id, code) = match seen.identity {
            Identity::Address(address) => return self.intern_text(seen, address, true),
            Identity::Label(label) if seen.code.is_none() => {
                return self.intern_text(seen, label, false);
            }
            Identity::Label(label) => match self.intern_text(seen, label, false) {
                Ok(id) => {
                    self.cells.note_label(&self.emitters.name(id).id);
                    (id, code_for(&self.emitters.name(id).radio))
                }
                Err(reason) if reason.is_malformed && !label.is_empty() => return Err(reason),
                Err(reason) => {
                    let code = code_for(&radio_name(seen.radio)).ok_or(reason)?;
                    let name = self.cells.local_name(code);
                    (self.emitters.intern(Emitter::new(seen.radio, &name)), Some(code))
                }
            },
            Identity::Cell(numbers) => {
                let radio = self.cell_radios.settle(
                    seen.radio,
                    &numbers.label(),
                    seen.is_radio_doubtful,
                )?;
                let code = code_for(&radio);
                let name = self.cells.name(&radio, &numbers, code)?;
                (self.emitters.intern(Emitter::new(&radio, &name)), code)
            }
        };
        code.into_iter().for_each(|code| self.emitters.note_code(id, code));
        Ok(id)
    }

    fn intern_text(
        &mut self,
        seen: &Sighting<'_>,
        text: &str,
        is_address: bool,
    ) -> Result<EmitterId, Reason> {
        self.key.clear();
        self.key.extend([seen.radio, "\0", text]);
        self.key
            .extend([is_address, seen.is_radio_doubtful].map(|flag| char::from(u8::from(flag))));
        if let Some(&known) = self.ids_by_text.get(&self.key) {
            return Ok(known);
        }
        let radio = self.cell_radios.settle(seen.radio, text, seen.is_radio_doubtful)?;
        let id = self.emitters.intern(identity::checked(&radio, text, is_address)?);
        self.ids_by_text.insert(self.key.clone(), id);
        Ok(id)
    }

    /// Returns the warnings for a file that has `rows` rows.
    pub fn warnings(&self, rows: usize) -> Vec<String> {
        let mut warnings = Vec::new();
        if 4 * self.levels_without_sign > rows {
            warnings.push(format!(
                "the levels of {} are positive, and are left out; if only the sign is missing, \
                 set `ingest.unsigned_levels`",
                count(self.levels_without_sign, "row")
            ));
        }
        if self.cell_radios.has_guessed {
            let warning = "no radio is named for some cells; by the size of their identities, \
                           they were taken for gsm or umts";
            warnings.push(warning.to_owned());
        }
        warnings
    }
}

/// Whether this is a silent channel. Some modems list every channel they were asked to measure.
fn is_empty_slot(seen: &Sighting<'_>) -> bool {
    let radio = radio_name(seen.radio);
    let is_neighbour = is_cellular(&radio) && !seen.serving;
    is_neighbour
        && seen.level.dbm.is_some()
        && seen.level.in_dbm(&radio, true, &mut Account::default()) == Ok(None)
}
