//! Emitter identities in canonical form, and the table that assigns them indices.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::spelling::{self, is_cellular, radio_name};
use crate::collections::typed_id;

typed_id!(
    /// The index of an emitter in its [`Emitters`].
    EmitterId
);

/// An access point, cell or beacon.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Emitter {
    pub radio: String,
    pub id: String,
}

impl Emitter {
    /// Normalises the radio and identity, so that an emitter has the same name from every logger.
    pub fn new(radio: &str, id: &str) -> Self {
        let (mut radio, id) = (radio_name(radio), id.trim());
        let canonical = match radio.as_str() {
            "wifi" | "ble" | "bluetooth" => spelling::device_identity(id, radio == "wifi"),
            "cdma" => None,
            "wimax" => spelling::cell_identity(id).or_else(|| spelling::hexadecimal_identity(id)),
            radio if is_cellular(radio) => spelling::cell_identity(id),
            _ => spelling::hexadecimal_identity(id),
        };
        // Android and geoclue have reported every 3GPP cell as GSM, but a GSM cell id has 16 bits.
        let cell =
            canonical.as_deref().filter(|_| radio == "gsm").and_then(|id| id.rsplit_once('-'));
        if cell.is_some_and(|(_, number)| number.parse::<u16>().is_err()) {
            radio = "umts".to_owned();
        }
        Self { id: canonical.unwrap_or_else(|| id.to_owned()), radio }
    }

    /// Returns the most likely other names under which a map of format 2 may store this emitter.
    /// That format kept hexadecimal identifiers, and a cell's radio, as they appeared in the log.
    pub fn stored_variants(&self) -> Vec<Self> {
        let with_id = |id: String| Self { radio: self.radio.clone(), id };
        let bare = self.id.replace(['-', ':'], "");
        match self.radio.as_str() {
            "umts" if self.operator().is_some() => {
                let stored = Self { radio: "gsm".to_owned(), id: self.id.clone() };
                Vec::from_iter((Self::new("gsm", &self.id) == *self).then_some(stored))
            }
            "wifi" => Vec::new(),
            _ if spelling::hexadecimal_identity(&self.id).is_none() => Vec::new(),
            _ => [self.id.to_uppercase(), bare.to_uppercase(), bare].map(with_id).into(),
        }
    }

    /// Returns the first eight bytes of the SHA-256 of the radio, a space and the identity.
    pub fn key(&self) -> u64 {
        let digest = Sha256::new().chain_update(&self.radio).chain_update(" ");
        let digest = digest.chain_update(&self.id).finalize();
        u64::from_be_bytes(std::array::from_fn(|byte| digest[byte]))
    }

    /// Whether this is a neighbour cell that is identified only by its [`Code`].
    pub fn is_local(&self) -> bool {
        self.local_code().is_some()
    }

    fn local_code(&self) -> Option<Code> {
        let code = self.id.rsplit_once("-code").filter(|_| is_cellular(&self.radio))?.1;
        let (number, channel) =
            code.split_once('@').map_or((code, None), |(number, channel)| (number, Some(channel)));
        Some(Code {
            number: number.parse().ok()?,
            channel: channel.map(str::parse).transpose().ok()?,
        })
    }

    /// Whether this neighbour cell, with its code, could be the same cell as `other`.
    pub fn may_be(&self, code: Code, other: &Self, other_code: Code) -> bool {
        self.radio == other.radio
            && self.operator().zip(other.operator()).is_none_or(|(a, b)| a == b)
            && code.number == other_code.number
            && code.channel.zip(other_code.channel).is_none_or(|(a, b)| a == b)
    }

    /// Returns `MCC-MNC` for a cell whose identity includes them.
    pub fn operator(&self) -> Option<&str> {
        let mut dashes = self.id.match_indices('-').map(|dash| dash.0);
        let (mcc_end, mnc_end) = (dashes.next()?, dashes.next()?);
        let is_full = is_cellular(&self.radio) && mcc_end <= 3 && dashes.count() == 1;
        is_full.then(|| &self.id[..mnc_end])
    }
}

/// A PCI, PSC or BSIC, and its channel. It distinguishes a cell from its neighbours, but is reused
/// by more distant cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Code {
    pub number: u16,
    pub channel: Option<u32>,
}

impl std::fmt::Display for Code {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "code{}", self.number)?;
        self.channel.map_or(Ok(()), |channel| write!(f, "@{channel}"))
    }
}

/// A list of distinct emitters, indexed by [`EmitterId`].
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Emitters {
    names: Vec<Emitter>,
    codes: Vec<Option<Code>>,
    ids: FxHashMap<Emitter, EmitterId>,
}

impl Emitters {
    pub fn intern(&mut self, emitter: Emitter) -> EmitterId {
        *self.ids.entry(emitter).or_insert_with_key(|emitter| {
            self.names.push(emitter.clone());
            self.codes.push(emitter.local_code());
            EmitterId::new(self.names.len() - 1)
        })
    }

    /// Records a cell's code, unless it already has one.
    pub fn note_code(&mut self, id: EmitterId, code: Code) {
        self.codes[id.index()].get_or_insert(code);
    }

    /// Returns the id in this list of emitter `id` of `other`, adding it and its code if needed.
    pub fn adopt(&mut self, other: &Self, id: EmitterId) -> EmitterId {
        let adopted =
            self.find(other.name(id)).unwrap_or_else(|| self.intern(other.name(id).clone()));
        other.code(id).into_iter().for_each(|code| self.note_code(adopted, code));
        adopted
    }

    pub fn code(&self, id: EmitterId) -> Option<Code> {
        self.codes[id.index()]
    }

    pub fn find(&self, emitter: &Emitter) -> Option<EmitterId> {
        self.ids.get(emitter).copied()
    }

    pub fn name(&self, id: EmitterId) -> &Emitter {
        &self.names[id.index()]
    }

    pub fn names(&self) -> &[Emitter] {
        &self.names
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }
}

impl FromIterator<Emitter> for Emitters {
    fn from_iter<I: IntoIterator<Item = Emitter>>(names: I) -> Self {
        let mut emitters = Self::default();
        for name in names {
            emitters.intern(name);
        }
        // Stored maps may use an older release's spellings, so index the canonical ones too.
        for (number, stored) in emitters.names.iter().enumerate() {
            let current = Emitter::new(&stored.radio, &stored.id);
            if current != *stored {
                emitters.ids.entry(current).or_insert(EmitterId::new(number));
            }
        }
        emitters
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_spellings_of_a_bssid_normalise_to_the_same_emitter() {
        for id in [
            "02:AB:00:11:22:33",
            "02-ab-00-11-22-33",
            "02ab.0011.2233",
            "2:ab:0:11:22:33",
            " 02AB00112233",
            "02\\:AB\\:00\\:11\\:22\\:33",
            "02 AB 00 11 22 33",
            "02:ab:00:11:22:33;home",
            "cafe-02-ab-00-11-22-33",
            "Guest (02AB00112233)",
        ] {
            let expected = Emitter { radio: "wifi".into(), id: "02:ab:00:11:22:33".into() };
            assert_eq!(Emitter::new("Wi-Fi", id), expected);
        }
    }

    #[test]
    fn all_spellings_of_a_36_bit_cell_identity_normalise_to_the_same_emitter() {
        for id in ["26201_77_68719476735", "262-01-77-68719476735", "262:1:77:68719476735"] {
            let cell = Emitter::new("5G", id);
            assert_eq!((cell.radio.as_str(), cell.id.as_str()), ("nr", "262-1-77-68719476735"));
            assert_eq!(cell.operator(), Some("262-1"));
        }
    }

    #[test]
    fn a_hexadecimal_identifier_is_the_same_in_any_case_and_with_any_separators() {
        let beacon = "1f2e3d4c-0000-4000-8000-0000000000ab-7-12";
        for (radio, written, expected) in [
            ("ble", "1F2E3D4C-0000-4000-8000-0000000000AB:7:12", beacon),
            ("ble", "1f2e3d4c0000400080000000000000ab_7_12", beacon),
            ("ble", "02AB00112233", "02:ab:00:11:22:33"),
            ("lorawan", "02-AB-00-FF-FE-00-00-07", "02ab00fffe000007"),
            ("lorawan", "0x02AB00FFFE000007", "02ab00fffe000007"),
        ] {
            assert_eq!(Emitter::new(radio, written).id, expected);
            assert_eq!(Emitter::new(radio, expected).id, expected);
        }
    }

    #[test]
    fn a_stored_name_is_found_by_its_current_spelling() {
        for (radio, id) in [("lorawan", "02AB00FFFE000007"), ("gsm", "262-1-77-7000001")] {
            let stored = Emitter { radio: radio.into(), id: id.into() };
            let current = Emitter::new(radio, id);
            assert!(current != stored && current.stored_variants().contains(&stored));
            assert_eq!(Emitters::from_iter([stored]).find(&current), Some(EmitterId::new(0)));
        }
    }

    #[test]
    fn unrecognised_identifiers_are_unchanged() {
        for (radio, id) in
            [("ble", "000000000042"), ("gsm", "0612-7"), ("wifi", "AP007"), ("ble", "123-45678")]
        {
            assert_eq!(Emitter::new(radio, id).id, id);
            assert_eq!(Emitter::new(radio, id).operator(), None);
        }
    }
}
