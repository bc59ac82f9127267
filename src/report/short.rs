//! Short forms of the long numbers in names such as `theta=0.30000000000000004`.

use std::collections::HashSet;

use indexmap::{IndexMap, IndexSet};

use crate::data::write::number_text;

/// A number with more significant digits than this was worked out, and not typed.
const TYPED_DIGITS: usize = 10;
const FEWEST_DIGITS: usize = 4;

/// The short form of each of `names` that has one. No two names get the same.
pub(super) fn short_forms<'a>(names: impl Iterator<Item = &'a str>) -> IndexMap<String, String> {
    let names: IndexSet<&str> = names.collect();
    let at = |digits: usize| names.iter().map(|name| rounded(name, digits)).collect::<Vec<String>>();
    let is_distinct = |forms: &Vec<String>| forms.iter().collect::<HashSet<_>>().len() == names.len();
    let forms = (FEWEST_DIGITS..17).map(at).find(is_distinct).unwrap_or_default();
    names.iter().map(ToString::to_string).zip(forms).filter(|(name, form)| name != form).collect()
}

/// `name` is a number, or values as in `a=1,b=0.5`, or else stays as it is.
fn rounded(name: &str, digits: usize) -> String {
    let part = |part: &str| {
        let (before, number) = part.split_at(part.rfind('=').map_or(0, |at| at + 1));
        let length = number.trim_start_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count();
        let value = number.parse::<f64>().ok().filter(|_| number.contains('.') && length > TYPED_DIGITS);
        let short = value.and_then(|value| format!("{value:.*e}", digits - 1).parse().ok());
        short.map_or_else(|| part.to_string(), |value| format!("{before}{}", number_text(value)))
    };
    name.split(',').map(part).collect::<Vec<_>>().join(",")
}
