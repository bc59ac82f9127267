//! The options that settle what a file leaves open.

use clap::{Args, ValueEnum};
use encoding_rs::Encoding;
use schemars::JsonSchema;
use serde::Deserialize;

use super::number;
use crate::data::names::{EVERY_COLUMN, folded};
use crate::error::{Error, Result};

const MISSING: [&str; 9] = ["NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "."];

/// Each is a flag and a key of `[data]`. What is not given is detected.
#[derive(Args, Clone, Debug, Default, Deserialize, JsonSchema, PartialEq)]
#[command(about = None, long_about = None)]
#[serde(default)]
pub(crate) struct ReadOptions {
    /// The encoding of a file that is not Unicode, such as windows-1252
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub encoding: Option<String>,
    /// What separates the columns
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub delimiter: Option<Delimiter>,
    /// The decimal mark
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub decimal: Option<Decimal>,
    /// The sheet of a workbook
    #[arg(long, value_name = "NAME", help_heading = HEADING)]
    pub sheet: Option<String>,
    /// The line that names the columns, from 1
    #[arg(long, value_name = "LINE", help_heading = HEADING)]
    pub header: Option<u64>,
    /// The number of rows at the end that are not data, such as totals
    #[arg(long, value_name = "ROWS", help_heading = HEADING)]
    pub footer: Option<usize>,
    /// A further value that means "missing", such as -99; may be given more than once
    #[arg(long, value_name = "VALUE", allow_hyphen_values = true, help_heading = HEADING)]
    pub missing: Vec<String>,
    /// A column to take as written, with no number or NA in it; may be given more than once
    #[arg(long, value_name = "COL", help_heading = HEADING)]
    pub text: Vec<String>,
    /// Whether the study goes on to drop rows, after which it must call `Table::refuse_summaries`.
    #[arg(skip)]
    #[serde(skip)]
    pub has_filters: bool,
}

const HEADING: &str = "Reading the file (each is detected unless given)";

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[schemars(transform = crate::aliases::with_aliases::<Self>)]
pub(crate) enum Delimiter {
    #[serde(alias = ",")]
    #[value(alias = ",")]
    Comma,
    #[serde(alias = ";")]
    #[value(alias = ";")]
    Semicolon,
    #[serde(alias = "\t")]
    Tab,
    #[serde(alias = "|")]
    #[value(alias = "|")]
    Pipe,
    Space,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq, ValueEnum)]
#[serde(rename_all = "lowercase")]
#[schemars(transform = crate::aliases::with_aliases::<Self>)]
pub(crate) enum Decimal {
    #[serde(alias = ".")]
    #[value(alias = ".")]
    Point,
    #[serde(alias = ",")]
    #[value(alias = ",")]
    Comma,
}

impl ReadOptions {
    /// Plain CSV with its header first, as a program writes it. The `text` columns stay as written.
    pub fn plain(text: &[&str]) -> Self {
        Self {
            delimiter: Some(Delimiter::Comma),
            decimal: Some(Decimal::Point),
            header: Some(1),
            footer: Some(0),
            text: text.iter().map(ToString::to_string).collect(),
            ..Self::default()
        }
    }

    /// These options, with `others` where these are not given.
    pub fn or(&self, others: &Self) -> Self {
        Self {
            encoding: self.encoding.clone().or(others.encoding.clone()),
            delimiter: self.delimiter.or(others.delimiter),
            decimal: self.decimal.or(others.decimal),
            sheet: self.sheet.clone().or(others.sheet.clone()),
            header: self.header.or(others.header),
            footer: self.footer.or(others.footer),
            missing: [&self.missing[..], &others.missing].concat(),
            text: [&self.text[..], &others.text].concat(),
            has_filters: self.has_filters || others.has_filters,
        }
    }

    pub fn encoding(&self) -> Result<Option<&'static Encoding>> {
        let find = |name: &String| {
            // Windows and Python know the East Asian code pages by number, and the web does not.
            let label = match name.to_lowercase().as_str() {
                "cp932" => "shift_jis",
                "cp936" => "gbk",
                "cp949" => "euc-kr",
                "cp950" => "big5",
                "latin-1" => "latin1",
                _ => name,
            };
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::unknown("encoding", name, ["utf-8", "utf-16", "windows-1252", "macintosh", "shift_jis", "gbk"])
            })
        };
        self.encoding.as_ref().map(find).transpose()
    }

    pub(super) fn is_missing(&self, cell: &str) -> bool {
        cell.is_empty() || MISSING.contains(&cell) || self.missing.iter().any(|missing| missing == cell)
    }

    /// The codes for a missing value that are numbers.
    pub(super) fn missing_numbers(&self, decimal: Decimal) -> impl Iterator<Item = f64> {
        let value = move |code: &String| {
            let written = || number::parse(code, decimal).filter(|number| number.unit.is_none());
            code.parse().ok().or_else(|| Some(written()?.value))
        };
        self.missing.iter().filter_map(value)
    }

    pub(super) fn is_text(&self, column: &str) -> bool {
        self.text.iter().any(|name| name == EVERY_COLUMN || folded(name) == folded(column))
    }
}

/// How a fix names an option, which the user may give in either of two ways.
pub(super) fn option(name: &str) -> String {
    format!("--{name} (in a study, `data.{name}`)")
}

/// Whether a message offers an option of `[data]` other than the encoding, which alone applies to agents.
pub(crate) fn names_data_option(message: &str) -> bool {
    message.contains("`data.") && !message.contains("`data.encoding`")
}

pub(crate) fn in_agents(error: Error) -> Error {
    without_option_hint(error, "agents")
}

/// Replaces such a fix for a file of other `contents`. It would act on the data, and might drop some.
pub(super) fn without_option_hint(error: Error, contents: &str) -> Error {
    if error.hint_text().is_some_and(names_data_option) {
        return error
            .without_hint()
            .hint(format!("correct the file: the options that mend data do not apply to {contents}"));
    }
    error
}
