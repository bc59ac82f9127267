//! What a design or a method is known by in a run directory, whatever its name and its place in the study.

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sha2::{Digest, Sha256};

/// The first 64 bits of a SHA-256 hash, written as 16 hexadecimal digits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Id(u64);

impl Id {
    pub fn of(text: &str) -> Self {
        let hash = Sha256::digest(text);
        Self(hash[..8].iter().fold(0, |id, &byte| id << 8 | u64::from(byte)))
    }

    pub fn parse(text: &str) -> Option<Self> {
        u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16).map(Self)
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for Id {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        Self::parse(&text).ok_or_else(|| format!("`{text}` is not an id"))
    }
}

/// All that the data of a design, or the results of a method on given data, depend on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub kind: String,
    pub revision: u32,
    /// The resolved settings, with the constants and the files that they use.
    pub depends_on: Value,
}

impl Identity {
    /// The revision of a kind whose results have never changed, and of all that format 1 stores.
    pub const FIRST_REVISION: u32 = 1;

    /// Stored runs hold these ids, so the text that is hashed must never change.
    pub fn id(&self) -> Id {
        Id::of(&format!("{} {} {}", self.kind, self.revision, self.depends_on))
    }

    pub fn at_revision(&self, revision: u32) -> Self {
        Self { revision, ..self.clone() }
    }

    /// A design's identity, from that of its DGP. `seed_text` is what the seeds hash besides `seed`.
    pub(super) fn seeded(&self, seed: u64, seed_text: &str) -> Self {
        let mut design = self.clone();
        design.depends_on["seed"] = seed.into();
        design.depends_on["spelling"] = Id::of(seed_text).to_string().into();
        design
    }
}
