//! Study files as a tree of values that remember their lines, and typed settings read from it.

mod deserialize;
mod keys;
mod node;
mod parse;
mod resolved;
mod settings;
mod source;
pub(crate) mod standard_errors;

pub(crate) use keys::Keys;
pub(crate) use node::{Entries, Node, Place, Value};
pub(crate) use parse::{parse_key, parse_study, parse_value, split_list};
pub(crate) use settings::Cleaning;
pub use settings::Settings;
pub(crate) use source::{Input, Inputs, Source, built_in_studies};
