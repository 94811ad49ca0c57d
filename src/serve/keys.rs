//! The API keys that requests must include.

use std::collections::HashSet;
use std::path::Path;

use ingest::stream;
use runtime::error::{Error, Result};
use sha2::{Digest, Sha256};

/// The keys are stored as hashes, so that the timing of a comparison reveals nothing about them.
pub struct Keys(HashSet<[u8; 32]>);

impl Keys {
    /// Reads a file with one key per line. A word that begins with `#` starts a comment.
    pub fn read(path: &Path) -> Result<Self> {
        let (text, mut keys) =
            (stream::read_text(path, 1).map_err(Error::io(path))?, HashSet::new());
        for (number, line) in (1..).zip(text.lines()) {
            let mut words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
            keys.extend(words.next().map(hash));
            if words.next().is_some() {
                let problem = "a key cannot contain spaces; put # before a comment";
                return Err(Error::at_line(path, number, problem));
            }
        }
        match keys.is_empty() {
            true => Err(Error::input(path, "it holds no key; write one a line")),
            false => Ok(Self(keys)),
        }
    }

    pub fn allows(&self, query: &str) -> bool {
        // Users paste keys into URLs unescaped, where a plus sign is decoded as a space.
        form_urlencoded::parse(query.as_bytes())
            .find(|(name, _)| name == "key")
            .is_some_and(|(_, key)| self.0.contains(&hash(&key.replace(' ', "+"))))
    }
}

fn hash(key: &str) -> [u8; 32] {
    Sha256::digest(key).into()
}
