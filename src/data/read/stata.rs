//! Stata's .dta, in every release.

use std::collections::{HashMap, HashSet};
use std::io::{self, Read};

use dta::stata::dta::byte_order::ByteOrder;
use dta::stata::dta::dta_reader::DtaReader;
use dta::stata::dta::header::Header;
use dta::stata::dta::long_string_table::LongStringTable;
use dta::stata::dta::release::Release;
use dta::stata::dta::value::Value;
use dta::stata::dta::value_label::ValueLabelSet;
use dta::stata::dta::value_label_table::ValueLabelTable;

use super::cells::{self, Cell, Cells};
use super::options::ReadOptions;
use super::text::normalized;
use super::{damaged, grid};
use crate::data::column::Column;
use crate::data::table::Source;
use crate::data::{Groups, Table};
use crate::error::Result;

/// Before release 117 a file opens with its release, its byte order and a 1.
pub(super) fn is_stata(bytes: &[u8]) -> bool {
    bytes.starts_with(b"<stata_dta>") || matches!(bytes, [102..=116, 0..=2, 1, ..])
}

pub(super) fn read(bytes: &[u8], file: &str, options: &ReadOptions) -> Result<Table> {
    let source = Source { file: file.to_string(), unit: "observation" };
    let Contents { columns, rows, labels } = contents(bytes, options).map_err(|error| error.at(file))?;
    let mut table = cells::table(columns, (1..=rows).collect(), &source, false, options)?;
    for (name, set) in labels {
        if let Some(column) = table.numbers_or_nan(&name).ok().and_then(|values| labelled(values, &set)) {
            table.insert_column(name, column);
        }
    }
    Ok(table)
}

struct Contents {
    columns: Vec<Cells>,
    rows: u64,
    /// The value labels of each column that has them.
    labels: Vec<(String, ValueLabelSet)>,
}

fn contents(bytes: &[u8], options: &ReadOptions) -> Result<Contents> {
    let unread = Unread(bytes.into());
    let reader = options.encoding()?.into_iter().fold(DtaReader::new(), DtaReader::encoding);
    let reader = reader.from_reader(&unread).read_header().map_err(damaged)?;
    let header = reader.header().clone();
    let (rows, width) = (header.observation_count(), header.variable_count() as usize);
    grid::check_width(width)?;
    grid::check_size(rows, width)?;
    if width == 0 {
        return Ok(Contents { columns: Vec::new(), rows: 0, labels: Vec::new() });
    }
    let mut reader = reader.read_schema().map_err(damaged)?;
    check_characteristics(unread.0.get(), &header)?;
    reader.skip_to_end().map_err(damaged)?;
    let mut reader = reader.into_record_reader().map_err(damaged)?;
    let variables = reader.schema().variables().to_vec();
    let mut columns: Vec<Cells> =
        variables.iter().map(|variable| Cells::new(normalized(variable.name()).into())).collect();
    if columns.iter().map(|column| &column.name).collect::<HashSet<_>>().len() < width {
        return Err(damaged("two variables have one name"));
    }
    // Long strings stand after the data, so their columns are filled last.
    let mut references = vec![Vec::new(); width];
    while let Some(record) = reader.read_record().map_err(damaged)? {
        for (i, value) in record.values().iter().enumerate() {
            let number = |value: Option<f64>| value.map_or(Cell::EMPTY, Cell::Number);
            columns[i].push(&match value {
                Value::Byte(value) => number(value.present().map(f64::from)),
                Value::Int(value) => number(value.present().map(f64::from)),
                Value::Long(value) => number(value.present().map(f64::from)),
                Value::Float(value) => number(value.present().map(f64::from)),
                Value::Double(value) => number(value.present()),
                Value::String(text) => Cell::text(text.as_ref().into()),
                Value::LongStringRef(reference) => {
                    references[i].push(*reference);
                    continue;
                }
            });
        }
    }
    check_tail(unread.0.get(), &header)?;
    let mut reader = reader.into_long_string_reader().map_err(damaged)?;
    let mut strings = LongStringTable::for_reading();
    reader.read_remaining_into(&mut strings).map_err(damaged)?;
    // One long string can serve every row, so their sum is held to the limit of a file.
    let mut length = 0;
    for (column, references) in columns.iter_mut().zip(references) {
        for string in references.iter().map(|reference| strings.get(reference)) {
            let text = string.as_ref().map(|string| reader.encoding().decode_without_bom_handling(string.data()).0);
            let text = text.as_deref().unwrap_or_default().trim_end_matches('\0');
            length += text.len() as u64;
            if length > crate::limits::DECOMPRESSED_BYTES {
                return Err(super::bytes::too_large_unpacked(crate::limits::DECOMPRESSED_BYTES));
            }
            column.push(&Cell::text(text.into()));
        }
    }
    let mut sets = ValueLabelTable::new();
    reader.into_value_label_reader().and_then(|mut reader| reader.read_remaining_into(&mut sets)).map_err(damaged)?;
    let labels = variables
        .iter()
        .zip(&columns)
        .filter_map(|(variable, column)| Some((column.name.clone(), sets.get(variable.value_label_name())?.clone())));
    Ok(Contents { labels: labels.collect(), columns, rows })
}

/// The values with their labels, if each has one of its own.
fn labelled(values: &[f64], set: &ValueLabelSet) -> Option<Column> {
    let by_value: HashMap<i32, _> =
        set.entries().iter().map(|entry| (entry.value(), normalized(entry.label().trim()))).collect();
    let label = |&value: &f64| match value {
        _ if value.is_nan() => Some(""),
        _ => by_value
            .get(&(value as i32))
            .map(AsRef::as_ref)
            .filter(|label: &&str| value.fract() == 0.0 && !label.is_empty()),
    };
    let labels = Groups::of_text(values.iter().map(label).collect::<Option<Vec<_>>>()?.into_iter());
    let distinct: HashSet<u64> = values.iter().map(|value| value.to_bits()).collect();
    (distinct.len() == labels.count()).then(|| Column::Labelled(values.to_vec(), labels))
}

/// The bytes that the `dta` crate has yet to read. It gives a block as much memory as the block
/// declares, so the declared lengths ahead of it are checked first.
struct Unread<'a>(std::cell::Cell<&'a [u8]>);

impl Read for &Unread<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut rest = self.0.get();
        let count = rest.read(buffer)?;
        self.0.set(rest);
        Ok(count)
    }
}

fn check_characteristics(mut rest: &[u8], header: &Header) -> Result<()> {
    if header.release() >= Release::V117 {
        return past_blocks(past(rest, "<characteristics>"), "<ch>", 0, "</ch>".len(), header).map(drop);
    }
    // Each opens with a byte that is not zero. Older releases have lengths of two bytes, which are harmless.
    while header.release() >= Release::V110 && rest.first().is_some_and(|&kind| kind != 0) {
        rest = past_block(rest, 1, 0, header)?;
    }
    Ok(())
}

fn check_tail(mut rest: &[u8], header: &Header) -> Result<()> {
    let (observation, name) = if header.release() >= Release::V118 { (8, 129 + 3) } else { (4, 33 + 3) };
    if header.release() >= Release::V117 {
        rest = past_blocks(past(past(rest, "</data>"), "<strls>"), "GSO", 4 + observation + 1, 0, header)?;
        past_blocks(past(past(rest, "</strls>"), "<value_labels>"), "<lbl>", 0, name + "</lbl>".len(), header)?;
    } else if header.release() >= Release::V108 {
        past_blocks(rest, "", 0, name, header)?;
    }
    Ok(())
}

fn past<'a>(bytes: &'a [u8], tag: &str) -> &'a [u8] {
    bytes.strip_prefix(tag.as_bytes()).unwrap_or(bytes)
}

fn past_blocks<'a>(mut rest: &'a [u8], tag: &str, before: usize, after: usize, header: &Header) -> Result<&'a [u8]> {
    while rest.len() > 4 && rest.starts_with(tag.as_bytes()) {
        rest = past_block(rest, tag.len() + before, after, header)?;
    }
    Ok(rest)
}

/// A block is `before` bytes, a length, and that many bytes with `after` more.
fn past_block<'a>(bytes: &'a [u8], before: usize, after: usize, header: &Header) -> Result<&'a [u8]> {
    let rest = bytes.get(before..).and_then(<[u8]>::split_first_chunk).and_then(|(&length, rest)| {
        let is_big = header.byte_order() == ByteOrder::BigEndian;
        rest.get(if is_big { u32::from_be_bytes(length) } else { u32::from_le_bytes(length) } as usize + after..)
    });
    rest.ok_or_else(|| damaged("a block runs past its end"))
}
