//! The name of a study's default run directory.

use super::Study;
use crate::random::digest;

/// The hexadecimal digits that tell the variants of a study apart.
const SUFFIX_LENGTH: usize = 8;

/// The changes that were made to a study after it was read, as they were given.
#[derive(Default, PartialEq)]
pub(super) struct Variant {
    pub set: Vec<String>,
    pub seed: Option<u64>,
    pub sweep: Vec<String>,
}

impl Study {
    /// Its name, with a suffix if it has been changed, so that each variant keeps its own outputs.
    pub(crate) fn variant_name(&self) -> String {
        if self.variant == Variant::default() {
            return self.name().to_string();
        }
        let Variant { set, seed, sweep } = &self.variant;
        let changes = serde_json::json!([set, seed, sweep]).to_string();
        format!("{}-{}", self.name(), &digest(changes.as_bytes())[..SUFFIX_LENGTH])
    }

    /// Whether some variant of this study has that name.
    pub(crate) fn is_variant_name(&self, name: &str) -> bool {
        let is_suffix = |text: &str| text.len() == SUFFIX_LENGTH && text.bytes().all(|byte| byte.is_ascii_hexdigit());
        name.strip_prefix(self.name())
            .is_some_and(|rest| rest.is_empty() || rest.strip_prefix('-').is_some_and(is_suffix))
    }
}
