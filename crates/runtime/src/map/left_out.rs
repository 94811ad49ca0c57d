//! The emitters that a map excludes permanently, so that a later log cannot bring them back.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::survey::Emitter;

/// Maps each excluded emitter to true if it opted out or the user took it out, or false if it was seen to move. The key is
/// a hash of its name, because an owner who has opted out does not want to be listed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct LeftOut(pub BTreeMap<String, bool>);

fn digest(key: u64) -> String {
    format!("{key:016x}")
}

impl LeftOut {
    pub fn add(&mut self, name: &Emitter, has_opted_out: bool) {
        self.add_key(name.key(), has_opted_out);
    }

    pub fn add_key(&mut self, key: u64, has_opted_out: bool) {
        *self.0.entry(digest(key)).or_default() |= has_opted_out;
    }

    /// Returns each emitter's [`Emitter::key`], and whether it has opted out.
    pub fn keys(&self) -> impl Iterator<Item = (u64, bool)> {
        let entries = self.0.iter();
        entries.filter_map(|(digest, &opted_out)| {
            Some((u64::from_str_radix(digest, 16).ok()?, opted_out))
        })
    }

    /// Returns `None` if the emitter is not excluded.
    pub fn has_opted_out(&self, name: &Emitter) -> Option<bool> {
        self.0.get(&(!self.0.is_empty()).then(|| digest(name.key()))?).copied()
    }
}

impl<'a> FromIterator<&'a Self> for LeftOut {
    fn from_iter<I: IntoIterator<Item = &'a Self>>(lists: I) -> Self {
        let mut joined = Self::default();
        for (digest, has_opted_out) in lists.into_iter().flat_map(|list| &list.0) {
            *joined.0.entry(digest.clone()).or_default() |= has_opted_out;
        }
        joined
    }
}
