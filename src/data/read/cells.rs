//! Decides what each column holds: numbers, text, or numbers with labels.
//!
//! A column that cannot be read as numbers is no error until something asks for its numbers, so
//! the reason is kept with it.

use std::borrow::Cow;
use std::collections::HashMap;

use super::grid::no_rows;
use super::number::{self, Number};
use super::options::{Decimal, ReadOptions, option};
use super::text::normalized;
use crate::data::column::Column;
use crate::data::table::Source;
use crate::data::write::number_text;
use crate::data::{Groups, Table};
use crate::error::{Error, Result};

/// The way to give a workbook's formulas their values.
pub(super) const CALCULATE: &str =
    "open the workbook in Excel or LibreOffice, recalculate it (Ctrl+Alt+F9, or Ctrl+Shift+F9), and save it";

#[derive(Clone)]
pub(super) enum Cell<'a> {
    Text(Cow<'a, str>),
    /// From a format that stores numbers as numbers.
    Number(f64),
    /// A formula whose value the workbook lacks.
    Uncalculated,
}

impl<'a> Cell<'a> {
    pub const EMPTY: Cell<'static> = Cell::Text(Cow::Borrowed(""));

    /// Text without its padding.
    pub fn text(text: Cow<'a, str>) -> Self {
        let is_padding = |c: char| c.is_whitespace() || c == '\u{feff}' || c == '\u{200b}';
        Self::Text(match text {
            Cow::Borrowed(text) => normalized(text.trim_matches(is_padding)),
            Cow::Owned(text) => normalized(text.trim_matches(is_padding)).into_owned().into(),
        })
    }

    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Text(text) if text.is_empty())
    }

    pub fn is_number(&self) -> bool {
        if matches!(self, Self::Uncalculated) {
            return true;
        }
        let label = self.label();
        let reads = |decimal| number::parse(&label, decimal).is_some_and(|number| number.value.is_finite());
        reads(Decimal::Point) || reads(Decimal::Comma)
    }

    pub fn label(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) => Cow::Borrowed(text),
            Self::Number(value) => number_text(*value).into(),
            Self::Uncalculated => "#UNCALCULATED".into(),
        }
    }
}

/// One column's cells, before its type is known.
pub(super) struct Cells {
    pub name: String,
    /// The text cells, end to end.
    text: String,
    ends: Vec<usize>,
    /// The rows that hold stored numbers, whose text is empty.
    stored: Vec<(usize, f64)>,
    /// Whether the stored numbers have only the digits of Stata's `float`.
    pub is_single_precision: bool,
    /// The reason, if there is one, why the column can serve as neither numbers nor ids.
    pub fault: Option<Error>,
}

/// What the cells of a column say by themselves.
enum Reading {
    /// With the decimal mark that they prove, if any.
    Numbers(Vec<f64>, Option<Decimal>),
    /// Both marks fit, and first give different values in this row.
    Ambiguous { point: Vec<f64>, comma: Vec<f64>, row: usize },
    /// The row that is not a number.
    Text(usize, Error),
}

/// `is_csv` says that commas separate the columns, which speaks for a decimal point.
pub(super) fn table(
    columns: Vec<Cells>,
    lines: Vec<u64>,
    source: &Source,
    is_csv: bool,
    options: &ReadOptions,
) -> Result<Table> {
    if lines.is_empty() {
        return Err(no_rows(source));
    }
    let mut table = Table::from_file(source.clone(), lines);
    let readings: Vec<Reading> = columns.iter().map(|cells| cells.reading(options)).collect();
    let proven =
        |mark| readings.iter().any(|reading| matches!(reading, Reading::Numbers(_, Some(own)) if *own == mark));
    let has_point = proven(Decimal::Point);
    let has_comma = proven(Decimal::Comma);
    for (cells, reading) in columns.into_iter().zip(readings) {
        let values = match reading {
            Reading::Numbers(values, _) => Ok(values),
            Reading::Text(row, error) => Err((row, error)),
            Reading::Ambiguous { point, comma, row } => {
                let cell = cells.cell(row);
                let is_plain_csv = is_csv && cells.iter().all(|cell| !cell.contains(','));
                match (has_point, has_comma) {
                    (_, false) if is_plain_csv => Ok(point),
                    (true, true) if is_plain_csv => Ok(point),
                    (true, false) | (false, true) if !is_plain_csv => {
                        let values = if has_point { point } else { comma };
                        table.note(format_args!(
                            "in column `{}`, `{cell}` is read as {}, by the decimal mark of the other columns",
                            cells.name, values[row]
                        ));
                        Ok(values)
                    }
                    _ => {
                        let cause = format!("`{cell}` could be {} or {}", point[row], comma[row]);
                        Err((row, Error::input(cause).hint(format!("set {} to point or comma", option("decimal")))))
                    }
                }
            }
        };
        if let Ok(values) = &values {
            note_near_codes(&mut table, &cells.name, values, options);
        }
        let column = cells.column(values, &table, options);
        table.insert_column(cells.name, column);
    }
    Ok(table)
}

/// A `float` that Stata has exported as text has lost its exact value: -99.9 comes out as -99.900002.
fn note_near_codes(table: &mut Table, column: &str, values: &[f64], options: &ReadOptions) {
    for code in options.missing_numbers(Decimal::Point).filter(|code| code.fract() != 0.0) {
        if let Some(row) = values.iter().position(|&value| value as f32 == code as f32) {
            let value = values[row];
            let cause =
                format!("{value} in column `{column}` is close to the missing value {code}, but is read as data");
            table.note_row(row, format_args!("{cause}; if it is that code, give it to {} too", option("missing")));
        }
    }
}

impl Cells {
    pub fn new(name: String) -> Self {
        Self {
            name,
            text: String::new(),
            ends: Vec::new(),
            stored: Vec::new(),
            is_single_precision: false,
            fault: None,
        }
    }

    pub fn push(&mut self, cell: &Cell) {
        match cell {
            Cell::Text(text) => self.text.push_str(text),
            Cell::Number(value) => self.stored.push((self.ends.len(), *value)),
            Cell::Uncalculated => self.text.push_str(&cell.label()),
        }
        self.ends.push(self.text.len());
    }

    pub fn is_blank(&self) -> bool {
        self.text.is_empty() && self.stored.is_empty()
    }

    pub fn has_words(&self) -> bool {
        self.text.contains(char::is_alphabetic)
    }

    /// Each cell as it was written.
    pub fn as_written(&self) -> Groups {
        self.labels(|_, _| false)
    }

    fn cell(&self, row: usize) -> &str {
        &self.text[row.checked_sub(1).map_or(0, |above| self.ends[above])..self.ends[row]]
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.ends.len()).map(|row| self.cell(row))
    }

    fn reading(&self, options: &ReadOptions) -> Reading {
        if options.is_text(&self.name) {
            return Reading::Text(0, Error::input("the column is read as text").hint("take it out of `text`"));
        }
        let settled = options.decimal.or((!self.text.contains(['.', ','])).then_some(Decimal::Point));
        if let Some(decimal) = settled {
            return self
                .values(decimal, options)
                .map_or_else(|(row, error)| Reading::Text(row, error), |values| Reading::Numbers(values, None));
        }
        match (self.values(Decimal::Point, options), self.values(Decimal::Comma, options)) {
            (Ok(point), Ok(comma)) => {
                match (0..point.len()).find(|&row| point[row].to_bits() != comma[row].to_bits()) {
                    Some(row) => Reading::Ambiguous { point, comma, row },
                    None => Reading::Numbers(point, None),
                }
            }
            (Ok(point), Err(_)) => Reading::Numbers(point, Some(Decimal::Point)),
            (Err(_), Ok(comma)) => Reading::Numbers(comma, Some(Decimal::Comma)),
            // The mark that gets further is the one that the file means.
            (Err(point), Err(comma)) => {
                let (row, error) = if comma.0 > point.0 { comma } else { point };
                Reading::Text(row, error)
            }
        }
    }

    fn values(&self, decimal: Decimal, options: &ReadOptions) -> Result<Vec<f64>, (usize, Error)> {
        let mut values = Vec::new();
        let mut first = None;
        for (row, cell) in self.iter().enumerate() {
            if options.is_missing(cell) {
                values.push(f64::NAN);
                continue;
            }
            let number =
                number::parse(cell, decimal).or_else(|| Some(Number { value: number::truth_value(cell)?, unit: None }));
            let Number { value, unit } = number.ok_or_else(|| (row, not_a_number(cell, decimal)))?;
            // Zero is the same in any unit, and is often typed bare.
            if value != 0.0 && first.get_or_insert((unit, cell)).0 != unit {
                let cause = format!("`{cell}` and `{}` above it are not in the same unit", first.unwrap_or_default().1);
                return Err((row, Error::input(cause).hint("write the whole column one way")));
            }
            values.push(value);
        }
        self.stored.iter().for_each(|&(row, value)| values[row] = value);
        for code in options.missing_numbers(decimal) {
            // Single precision rounds the code, and a column that once had it keeps the rounding. A
            // code that rounds to a whole number, as 999999999 does, could then be an ordinary value.
            let rounded = f64::from(code as f32);
            let is_rounded_too = self.is_single_precision || rounded.fract() != 0.0;
            for value in values.iter_mut().filter(|value| **value == code || (is_rounded_too && **value == rounded)) {
                *value = f64::NAN;
            }
        }
        Ok(values)
    }

    fn column(&self, values: Result<Vec<f64>, (usize, Error)>, table: &Table, options: &ReadOptions) -> Column {
        if let Some(fault) = &self.fault {
            return Column::Unusable(self.as_written(), fault.clone());
        }
        let located = |(row, error): (usize, Error)| error.at(format!("{}, column `{}`", table.place(row), self.name));
        let values = match values {
            Ok(values) => values,
            Err(fault) => {
                let is_verbatim = options.is_text(&self.name);
                let labels = self.labels(|_, cell| !is_verbatim && options.is_missing(cell));
                let reason = if is_verbatim { located(fault) } else { self.if_categories(&labels, located(fault)) };
                return Column::Text(labels, reason);
            }
        };
        let has_codes = self.iter().any(number::is_code);
        if !has_codes && !self.iter().any(|cell| number::truth_value(cell).is_some()) {
            let clash = self.trailing_zero_clash(&values).map(located);
            return Column::Numbers(values, clash);
        }
        let labels = self.labels(|row, _| values[row].is_nan());
        let mut seen = HashMap::new();
        let clash = (0..values.len()).find_map(|row| {
            let first = *seen.entry(values[row].to_bits()).or_insert(row);
            (labels.codes[first] != labels.codes[row]).then_some((first, row))
        });
        match clash {
            None => Column::Labelled(values, labels),
            Some((first, row)) if has_codes => {
                let one = labels.label_of(row);
                let other = labels.label_of(first);
                let error = Error::input(format!("`{one}` and `{other}` are different codes, but the same number"));
                Column::Text(
                    labels,
                    located((row, error.hint("use the column as an id, or write its numbers one way"))),
                )
            }
            Some(_) => Column::of_numbers(values),
        }
    }

    /// A column of several words and no number holds categories, and no slip to correct.
    fn if_categories(&self, labels: &Groups, reason: Error) -> Error {
        let words: Vec<&String> = labels.labels.iter().filter(|label| !label.is_empty()).collect();
        let is_word = |label: &&String| label.starts_with(char::is_alphabetic) && number::truth_value(label).is_none();
        if words.len() < 2 || !words.iter().all(is_word) {
            return reason;
        }
        let name = &self.name;
        let word = super::shortened(words[0]);
        reason.without_hint().hint(format!(
            "the column holds categories: list it in `dummies` under [data] and use the term `{name}.*`, compare it \
             as in `{name} == '{word}'`, or list it in `absorb`"
        ))
    }

    fn labels(&self, is_missing: impl Fn(usize, &str) -> bool) -> Groups {
        let stored: HashMap<usize, String> =
            self.stored.iter().map(|&(row, value)| (row, number_text(value))).collect();
        let cells = self.iter().enumerate().map(|(row, cell)| (row, stored.get(&row).map_or(cell, String::as_str)));
        Groups::of_text(cells.map(|(row, cell)| if is_missing(row, cell) { "" } else { cell }))
    }

    /// The periods 2020.1 and 2020.10 are one number, and so must not be taken for ids.
    fn trailing_zero_clash(&self, values: &[f64]) -> Option<(usize, Error)> {
        let fractions =
            || self.iter().enumerate().filter(|&(row, cell)| !cell.is_empty() && values[row].fract().abs() > 0.0);
        let padded: HashMap<&str, &str> = fractions()
            .filter(|(_, cell)| cell.ends_with('0') && !cell.contains(['e', 'E']))
            .map(|(_, cell)| (cell.trim_end_matches('0'), cell))
            .collect();
        let (row, cell, other) = fractions().find_map(|(row, cell)| {
            padded.get(cell.trim_end_matches('0')).filter(|&&other| other != cell).map(|other| (row, cell, other))
        })?;
        let fix = format!("if they are two, name the column in {}; if one, write them alike", option("text"));
        Some((row, Error::input(format!("`{cell}` and `{other}` could be one id or two")).hint(fix)))
    }
}

fn not_a_number(cell: &str, decimal: Decimal) -> Error {
    let other = if decimal == Decimal::Point { Decimal::Comma } else { Decimal::Point };
    let fix = if number::parse(cell, other).is_some() {
        "its decimal mark is not that of the column; write the whole column one way".to_string()
    } else if number::parse(cell.trim_matches(['(', ')', '-']), decimal).is_some() {
        "write a negative number with a minus sign in front, and no brackets".to_string()
    } else if cell.contains(char::is_numeric) && !cell.starts_with('#') {
        "write it as a plain number, in the digits 0 to 9 and with no unit or remark".to_string()
    } else {
        format!("correct it; only if it stands for no value at all, give it to {}", option("missing"))
    };
    Error::input(format!("`{}` is not a number", super::shortened(cell))).hint(fix)
}
