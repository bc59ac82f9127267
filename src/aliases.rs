//! Puts the other spellings of an enum's values in its schema.

use schemars::Schema;
use serde::de::{self, DeserializeOwned, value::StrDeserializer};

/// Lists an enum's `#[serde(alias)]` spellings too, which schemars leaves out.
pub(crate) fn with_aliases<T: DeserializeOwned>(schema: &mut Schema) {
    // Serde names every spelling when it refuses one.
    if let Err(Spellings(all)) = T::deserialize(StrDeserializer::new("")) {
        schema.remove("oneOf");
        schema.insert("enum".into(), all.into());
    }
}

#[derive(Debug)]
struct Spellings(&'static [&'static str]);

impl std::fmt::Display for Spellings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "expected one of {:?}", self.0)
    }
}

impl std::error::Error for Spellings {}

impl de::Error for Spellings {
    fn custom<T: std::fmt::Display>(_: T) -> Self {
        Self(&[])
    }

    fn unknown_variant(_: &str, expected: &'static [&'static str]) -> Self {
        Self(expected)
    }
}
