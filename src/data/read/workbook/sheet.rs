//! The cells of one sheet, as its XML gives them.

use std::borrow::Cow;

use super::book::Book;
use super::dates;
use super::xml::{Tag, Xml, with_control_characters};
use crate::data::read::bytes::TextBudget;
use crate::data::read::cells::Cell;
use crate::data::read::damaged;
use crate::error::Result;

/// A row from 1, as the user sees it, and a column from 0.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(super) struct Position {
    pub row: u32,
    pub column: u32,
}

impl Position {
    /// From a name such as `B3`.
    fn named(name: &str) -> Option<Self> {
        let (letters, digits) = name.split_at(name.find(|c: char| c.is_ascii_digit())?);
        let letters = letters.trim_matches('$');
        if !(1..=3).contains(&letters.len()) || !letters.bytes().all(|letter| letter.is_ascii_alphabetic()) {
            return None;
        }
        let number =
            letters.bytes().fold(0, |number, letter| 26 * number + u32::from(letter.to_ascii_uppercase() - b'@'));
        Some(Self { row: digits.parse().ok()?, column: number - 1 })
    }
}

#[derive(Clone, Copy)]
pub(super) struct Range {
    pub first: Position,
    pub last: Position,
}

impl Range {
    /// From the attribute `ref="B3:C5"`.
    fn of(tag: &Tag) -> Option<Self> {
        let name = tag.get("ref")?;
        let (first, last) = name.split_once(':')?;
        Some(Self { first: Position::named(first)?, last: Position::named(last)? })
    }
}

/// Only the cells that hold something are kept, since one far away would make a dense grid huge.
#[derive(Default)]
pub(super) struct Sheet<'a> {
    pub cells: Vec<(Position, Cell<'a>)>,
    pub merged: Vec<Range>,
    /// Which of the cells are formulas whose stored value is 0.
    pub zero_formulas: Vec<usize>,
    /// Whether some formula has another stored value.
    pub has_calculated_formula: bool,
    /// The formulas that fill a range, each with the index of its own cell.
    pub arrays: Vec<(usize, Range)>,
    budget: TextBudget,
}

impl<'a> Sheet<'a> {
    /// Reads the cells in the file's order, and stops after a row if `is_enough` says so of those so far.
    pub fn read(text: &str, book: &'a Book, mut is_enough: impl FnMut(&Self) -> bool) -> Result<Self> {
        let mut sheet = Self::default();
        let mut xml = Xml::new(text)?;
        while let Some(section) = xml.child()? {
            if section.name() != "sheetData" {
                xml.descendants(|tag| sheet.merged.extend(Range::of(&tag).filter(|_| tag.name() == "mergeCell")))?;
                continue;
            }
            // A row or a cell that does not say where it is follows the last one.
            let mut row: u32 = 0;
            while let Some(tag) = xml.child()? {
                let given = tag.get("r").map(|number| number.parse::<f64>().map_err(damaged)).transpose()?;
                row = given.map_or(row.saturating_add(1), |number| number as u32);
                sheet.read_row(&mut xml, row, book)?;
                if is_enough(&sheet) {
                    return Ok(sheet);
                }
            }
        }
        Ok(sheet)
    }

    fn read_row(&mut self, xml: &mut Xml, row: u32, book: &'a Book) -> Result<()> {
        let mut position = Position { row, column: 0 };
        while let Some(tag) = xml.child()? {
            if tag.name() != "c" {
                xml.skip()?;
                continue;
            }
            if let Some(name) = tag.get("r") {
                position = Position::named(&name).ok_or_else(|| damaged(format!("a cell is named `{name}`")))?;
            }
            self.read_cell(xml, &tag, position, book)?;
            position.column += 1;
        }
        Ok(())
    }

    fn read_cell(&mut self, xml: &mut Xml, tag: &Tag, position: Position, book: &'a Book) -> Result<()> {
        let mut stored = None;
        let mut inline = None;
        let mut formula = None;
        while let Some(child) = xml.child()? {
            match child.name() {
                "v" => stored = Some(xml.text()?),
                "is" => inline = Some(xml.rich_text()?),
                name => {
                    xml.skip()?;
                    if name == "f" {
                        formula = Some(child);
                    }
                }
            }
        }
        let kind = tag.get("t");
        let kind = kind.as_deref().unwrap_or("n");
        // A formula may give the empty text, but no empty number.
        let stored = stored.as_deref().map(str::trim).filter(|value| !value.is_empty() || kind == "str");
        let cell = match (inline, stored) {
            (Some(text), _) => Cell::text(text.into()),
            (None, Some(value)) => self.stored_value(value, kind, tag, book)?,
            (None, None) if formula.is_some() => Cell::Uncalculated,
            (None, None) => Cell::EMPTY,
        };

        if let Some(formula) = formula {
            if stored.is_some_and(|value| value.parse() == Ok(0.0)) && kind != "b" && !cell.is_empty() {
                self.zero_formulas.push(self.cells.len());
            } else {
                self.has_calculated_formula |= !matches!(cell, Cell::Uncalculated);
            }
            if formula.get("t").is_some_and(|kind| kind == "array") && !cell.is_empty() {
                self.arrays.extend(Range::of(&formula).map(|range| (self.cells.len(), range)));
            }
        }
        if !cell.is_empty() {
            self.cells.push((position, cell));
        }
        Ok(())
    }

    fn stored_value(&mut self, value: &str, kind: &str, tag: &Tag, book: &'a Book) -> Result<Cell<'a>> {
        let text: Cow<str> = match (kind, value.parse::<f64>()) {
            ("n", Ok(number)) => {
                let style = tag.get("s").and_then(|style| style.parse::<usize>().ok());
                let is_date = style.and_then(|style| book.date_styles.get(style)) == Some(&true);
                match is_date.then(|| dates::text(number, book.counts_from_1904)).flatten() {
                    Some(date) => date.into(),
                    None => return Ok(Cell::Number(number)),
                }
            }
            ("s", _) => {
                let shared = value.parse().ok().and_then(|index: usize| book.strings.get(index));
                let shared = shared.ok_or_else(|| damaged("a cell's text is lost"))?;
                self.budget.spend(shared.len())?;
                shared.into()
            }
            ("b", _) if value == "1" || value.eq_ignore_ascii_case("true") => "TRUE".into(),
            ("b", _) if value == "0" || value.eq_ignore_ascii_case("false") => "FALSE".into(),
            _ => with_control_characters(value.to_string()).into(),
        };
        Ok(Cell::text(text))
    }
}
