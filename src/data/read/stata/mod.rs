//! Stata's .dta.
//!
//! The `dta` crate is not used here, because it refuses a whole file for a flaw that changes no value,
//! such as a stray byte in a label.

mod layout;

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};

use super::binary::Fields;
use super::bytes::TextBudget;
use super::cells::{self, Cell, Cells};
use super::options::{ReadOptions, option};
use super::text::normalized;
use super::{damaged, summaries};
use crate::data::column::Column;
use crate::data::table::Source;
use crate::data::{Groups, Table};
use crate::error::Result;
use layout::{LabelSet, Layout, OPENING_TAG, Storage, until_nul};

/// Before release 117 a file opens with its release, its byte order and its type.
pub(super) fn is_stata(bytes: &[u8]) -> bool {
    bytes.starts_with(OPENING_TAG.as_bytes()) || matches!(bytes, [102..=116, 0..=2, 0 | 1, ..])
}

pub(super) fn read(bytes: &[u8], file: &str, options: &ReadOptions) -> Result<Table> {
    let source = Source { file: file.to_string(), unit: "observation" };
    let layout = Layout::of(bytes).map_err(|error| error.at(file))?;
    let mut decoder = Decoder::new(layout.release, options.encoding()?);
    let columns = columns(&layout, &mut decoder).map_err(|error| error.at(file))?;
    let names: Vec<String> = columns.iter().map(|column| column.name.clone()).collect();
    let rows = if columns.is_empty() { 0 } else { layout.rows };
    let mut table = cells::table(columns, (1..=rows).collect(), &source, false, options)?;

    for (name, variable) in names.into_iter().zip(&layout.variables) {
        if let Some(set) = layout.label_sets.get(variable.label_set)
            && let Ok(values) = table.numbers_or_nan(&name)
            && let Some(column) = labelled(values, set, &mut decoder).map_err(|error| error.at(file))?
        {
            table.insert_column(name, column);
        }
    }
    if let Some(example) = &decoder.first_stray {
        table.note(format_args!(
            "some text has stray or cut characters, and was read as {}, as in `{example}`; if it looks wrong, give {}",
            decoder.code_page.name(),
            option("encoding")
        ));
    }
    summaries::settle_in_stata(table, options)
}

fn columns(layout: &Layout, decoder: &mut Decoder) -> Result<Vec<Cells>> {
    let mut columns = Vec::new();
    for variable in &layout.variables {
        let mut cells = Cells::new(normalized(&decoder.text(variable.name)?).into());
        cells.is_single_precision = variable.storage == Storage::Float;
        columns.push(cells);
    }
    if columns.iter().map(|column| &column.name).collect::<HashSet<_>>().len() < columns.len() {
        return Err(damaged("two variables have one name"));
    }
    let mut data = layout.data;
    for _ in 0..layout.rows {
        for (column, variable) in columns.iter_mut().zip(&layout.variables) {
            column.push(&next_cell(&mut data, variable.storage, layout, decoder)?);
        }
    }
    Ok(columns)
}

/// Stata keeps the top of each type's range for its missing values.
fn next_cell<'a>(
    data: &mut Fields<'a>,
    storage: Storage,
    layout: &Layout<'a>,
    decoder: &mut Decoder,
) -> Result<Cell<'a>> {
    let number = |value: f64, is_present: bool| if is_present { Cell::Number(value) } else { Cell::EMPTY };
    Ok(match storage {
        Storage::Integer(length) => {
            let value = data.signed(length)?;
            let top = (1 << (8 * length - 1)) - 1;
            // Release 113 added `.a` to `.z`.
            let present = if layout.release >= 113 { -top..top - 26 } else { -top - 1..top };
            number(value as f64, present.contains(&value))
        }
        Storage::Float => {
            let value = f32::from_bits(data.unsigned(4)? as u32);
            number(value.into(), value.abs() <= f32::MAX / 2.0)
        }
        Storage::Double => {
            const OLD_MISSING: u64 = 0x54c0 << 48; // 2^333
            let bits = data.unsigned(8)?;
            let value = f64::from_bits(bits);
            let is_old_missing = layout.release <= 105 && bits == OLD_MISSING;
            number(value, (f64::MIN..=f64::MAX / 2.0).contains(&value) && !is_old_missing)
        }
        Storage::Text(length) => Cell::text(decoder.text(data.take(length)?)?),
        Storage::LongText => {
            let variable_length = match layout.release {
                117 => 4,
                118 => 2,
                _ => 3,
            };
            let variable = data.unsigned(variable_length)?;
            let observation = data.unsigned(8 - variable_length)?;
            match layout.long_texts.get(&(variable, observation)) {
                Some(text) => Cell::text(decoder.whole_text(text.strip_suffix(b"\0").unwrap_or(text))?),
                None if variable == 0 || observation == 0 => Cell::EMPTY,
                None => return Err(damaged("a long string is lost")),
            }
        }
    })
}

/// The values with their labels, if each has one of its own.
fn labelled(values: &[f64], set: &LabelSet, decoder: &mut Decoder) -> Result<Option<Column>> {
    let mut by_value: HashMap<u64, String> = HashMap::new();
    for &value in values {
        if by_value.contains_key(&value.to_bits()) {
            continue;
        }
        let label = set.get(&(value as i64)).filter(|_| value.fract() == 0.0).copied().unwrap_or_default();
        let label = normalized(decoder.text(label)?.trim()).into_owned();
        if label.is_empty() && !value.is_nan() {
            return Ok(None);
        }
        by_value.insert(value.to_bits(), label);
    }
    let labels = Groups::of_text(values.iter().map(|value| by_value[&value.to_bits()].as_str()));
    Ok((by_value.len() == labels.count()).then(|| Column::Labelled(values.to_vec(), labels)))
}

/// Turns the file's strings into text. A file that was converted from an older release, or whose
/// strings were cut to a length in bytes, holds some that are not the UTF-8 that they should be.
struct Decoder {
    is_unicode: bool,
    /// For an older release, and for whatever is not UTF-8.
    code_page: &'static Encoding,
    is_code_page_given: bool,
    first_stray: Option<String>,
    budget: TextBudget,
}

impl Decoder {
    fn new(release: u64, given: Option<&'static Encoding>) -> Self {
        let code_page = given.filter(|&given| given != UTF_8);
        Self {
            is_unicode: release >= 118 || given == Some(UTF_8),
            code_page: code_page.unwrap_or(WINDOWS_1252),
            is_code_page_given: code_page.is_some(),
            first_stray: None,
            budget: TextBudget::default(),
        }
    }

    fn text<'a>(&mut self, field: &'a [u8]) -> Result<Cow<'a, str>> {
        self.whole_text(until_nul(field))
    }

    fn whole_text<'a>(&mut self, bytes: &'a [u8]) -> Result<Cow<'a, str>> {
        self.budget.spend(bytes.len())?;
        if let Ok(text) = std::str::from_utf8(bytes)
            && self.is_unicode
        {
            return Ok(text.into());
        }
        let (text, has_strays) = if self.is_unicode && !self.is_code_page_given {
            // A stray byte becomes a letter, for if it were dropped two ids might become one.
            let mut text = String::new();
            for chunk in bytes.utf8_chunks() {
                text.push_str(chunk.valid());
                text.push_str(&self.code_page.decode_without_bom_handling(chunk.invalid()).0);
            }
            (text.into(), true)
        } else {
            self.code_page.decode_without_bom_handling(bytes)
        };
        if has_strays {
            self.first_stray.get_or_insert_with(|| super::shortened(&text));
        }
        Ok(text)
    }
}
