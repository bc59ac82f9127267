//! Reasons to distrust a result, each with a name.

use std::fmt;

/// Something that may make a result wrong, though the user may have meant it.
///
/// It travels as text among a fit's notes. Its name groups the fits that have it, whatever their figures.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Warning {
    name: &'static str,
    text: String,
}

impl Warning {
    /// `text` gives the cause and the fix, with no full stop.
    pub fn new(name: &'static str, text: impl Into<String>) -> Self {
        Self { name, text: text.into() }
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "warning `{}`: {}", self.name, self.text)
    }
}
