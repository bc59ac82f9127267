//! CSV and its kin.
//!
//! The `csv` crate is not used here, because it takes an unclosed quote for a value that runs to
//! the end of the file, and a quote after a space for part of the value.

use std::borrow::Cow;

use super::cells::Cell;
use super::grid::{self, Row, SAMPLE, Shape};
use super::options::{Delimiter, ReadOptions, option};
use super::text::decode_as;
use crate::data::Table;
use crate::data::table::Source;
use crate::error::{Error, Result};

const DELIMITERS: [(Delimiter, u8, &str); 5] = [
    (Delimiter::Comma, b',', "commas"),
    (Delimiter::Semicolon, b';', "semicolons"),
    (Delimiter::Tab, b'\t', "tabs"),
    (Delimiter::Pipe, b'|', "pipes"),
    (Delimiter::Space, b' ', "spaces"),
];

pub(super) fn read(bytes: &[u8], file: &str, options: &ReadOptions) -> Result<Table> {
    let (text, guessed) = decode_as(bytes, file, options.encoding()?)?;
    let source = Source { file: file.to_string(), unit: "line" };
    // R's `write.table` writes a quote inside quotes as \", where others would end the value with a backslash.
    let mut table = parse(&text, &source, options, false).or_else(|error| {
        if text.contains("\\\"") { parse(&text, &source, options, true).or(Err(error)) } else { Err(error) }
    })?;
    if let Some(note) = guessed {
        table.note(format_args!("{note}; if names look wrong, give {}", option("encoding")));
    }
    Ok(table)
}

fn parse(text: &str, source: &Source, options: &ReadOptions, has_escapes: bool) -> Result<Table> {
    let mut rows = Rows { rest: text, line: 1, delimiter: b',', has_escapes, width: 0, source };
    // Excel's own way to name the delimiter.
    let named = match text.lines().next().unwrap_or_default().trim_matches(['"', ' ']).as_bytes() {
        [b's', b'e', b'p', b'=', delimiter] if delimiter.is_ascii() => Some(*delimiter),
        _ => None,
    };
    while !rows.rest.is_empty() && rows.line < options.header.unwrap_or(1 + u64::from(named.is_some())) {
        rows.rest = rows.rest.split_once('\n').map_or("", |(_, rest)| rest);
        rows.line += 1;
    }
    let given = DELIMITERS.iter().find(|(name, ..)| options.delimiter == Some(*name)).map(|&(_, byte, _)| byte);
    rows.delimiter = given.or(named).map_or_else(|| detect(&rows), Ok)?;
    let shape = Shape::Delimited(rows.delimiter);
    grid::read(rows, shape, source, options)
}

/// The delimiter that gives the most rows one width. A decimal comma loses, as the header lacks it.
fn detect(rows: &Rows) -> Result<u8> {
    let mut fits = Vec::new();
    for (_, delimiter, name) in DELIMITERS {
        let sample = Rows { delimiter, ..*rows }.map_while(Result::ok).filter(|row| !row.is_blank()).take(SAMPLE);
        let widths: Vec<usize> = sample.map(|row| row.cells.len()).collect();
        let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
        let Some(usual) = widths.iter().copied().filter(|&width| width > 1).max_by_key(|&width| count(width)) else {
            continue;
        };
        // R's `write.table` leaves its row names out of the header.
        let is_header_split = widths[0] > 1 || (usual == 2 && rows.rest.starts_with('"'));
        let rows = 2 * count(usual) + usize::from(widths[0] > 1 && widths[0] + 1 == usual);
        // Spaces stand in titles, in names and after commas, so they are the last resort.
        if delimiter != b' ' || (count(usual) * 2 > widths.len() && is_header_split && fits.is_empty()) {
            fits.push((rows, delimiter, name));
        }
    }
    fits.sort_by_key(|&(rows, ..)| std::cmp::Reverse(rows));
    match fits[..] {
        [(best, _, one), (next, _, other), ..] if best == next => {
            Err(Error::input(format!("the columns could be separated by {one} or by {other}"))
                .at(&rows.source.file)
                .hint(format!("give {}", option("delimiter"))))
        }
        [(_, delimiter, _), ..] => Ok(delimiter),
        [] => Ok(b','),
    }
}

#[derive(Clone, Copy)]
struct Rows<'a> {
    rest: &'a str,
    line: u64,
    /// An ASCII character. A run of spaces counts as one.
    delimiter: u8,
    /// Whether a backslash keeps the quote after it from ending the value.
    has_escapes: bool,
    /// That of the last row, as a guess at the next.
    width: usize,
    source: &'a Source,
}

impl<'a> Iterator for Rows<'a> {
    type Item = Result<Row<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        let line = self.line;
        (!self.rest.is_empty()).then(|| self.row().map_err(|error| error.at(self.source.place(line))))
    }
}

impl<'a> Rows<'a> {
    fn row(&mut self) -> Result<Row<'a>> {
        let mut row =
            Row { line: self.line, cells: Vec::with_capacity(self.width), quoted: self.rest.starts_with('"') };
        loop {
            self.skip_spaces();
            let cell = if self.rest.starts_with('"') { self.quoted()? } else { self.until_delimiter().into() };
            row.cells.push(Cell::text(cell));
            grid::check_width(row.cells.len())?;
            if self.delimiter == b' ' {
                self.skip_spaces();
            }
            if self.rest.is_empty() || self.rest.starts_with('\n') {
                self.rest = self.rest.get(1..).unwrap_or("");
                self.line += 1;
                self.width = row.cells.len();
                return Ok(row);
            }
            if self.delimiter != b' ' {
                self.rest = &self.rest[1..];
            }
        }
    }

    fn skip_spaces(&mut self) {
        self.rest = &self.rest[self.rest.bytes().take_while(|&byte| byte == b' ').count()..];
    }

    fn until_delimiter(&mut self) -> &'a str {
        let end = self.rest.bytes().position(|byte| byte == self.delimiter || byte == b'\n');
        let (cell, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        self.rest = rest;
        cell
    }

    fn quoted(&mut self) -> Result<Cow<'a, str>> {
        let stray = |cause| Error::input(cause).hint("close the quote; inside quotes, write a quote as \"\"");
        let body = &self.rest[1..];
        let mut end = 0;
        loop {
            end += body[end..].find('"').ok_or_else(|| stray("a quote is never closed"))?;
            if self.has_escapes && body[..end].ends_with('\\') {
                end += 1;
                continue;
            }
            if !body[end + 1..].starts_with('"') {
                break;
            }
            end += 2;
        }
        let cell = &body[..end];
        self.rest = &body[end + 1..];
        self.line += cell.bytes().filter(|&byte| byte == b'\n').count() as u64;
        if !self.until_delimiter().trim().is_empty() {
            return Err(stray("a quoted value goes on after its closing quote"));
        }
        let written_quote = if self.has_escapes { "\\\"" } else { "\"\"" };
        Ok(if cell.contains('"') { cell.replace(written_quote, "\"").into() } else { cell.into() })
    }
}
