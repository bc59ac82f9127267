//! The rows that a study asks to drop. Each filter reports its count.

use std::collections::HashSet;

use super::columns::crossed;
use super::{Config, names_of, sales_column};
use crate::config::Settings;
use crate::data::{Table, matches};
use crate::error::{Error, Result};
use crate::formula::names_in;

const PAIR: [&str; 2] = ["market_ids", "product_ids"];

pub(super) enum Filter<'a> {
    /// `only` if the rows with these values stay, and `except` if they go.
    Values {
        key: &'static str,
        column: &'a str,
        values: &'a [String],
    },
    Missing(&'a str),
    Keep(&'a str),
    Duplicates,
}

impl<'a> Filter<'a> {
    /// In the order in which they run when several are ready.
    pub fn all(config: &'a Config) -> Vec<Self> {
        let mut filters = Vec::new();
        for (key, columns) in [("only", &config.only), ("except", &config.except)] {
            filters.extend(columns.iter().map(|(column, values)| Self::Values { key, column, values }));
        }
        filters.extend(config.drop_missing.iter().map(|column| Self::Missing(column)));
        filters.extend(config.keep.iter().map(|formula| Self::Keep(formula)));
        filters.extend(config.drop_duplicates.then_some(Self::Duplicates));
        filters
    }

    pub fn inputs(&self) -> Vec<&'a str> {
        match *self {
            Self::Values { column, .. } | Self::Missing(column) => vec![column],
            Self::Keep(formula) => names_in(formula).collect(),
            Self::Duplicates => PAIR.to_vec(),
        }
    }

    /// Its key, and the rows that it drops in words.
    fn describe(&self) -> (&'static str, String) {
        match *self {
            Self::Values { key, column, .. } => (key, format!("by `{key}` on `{column}`")),
            Self::Missing(column) => ("drop_missing", format!("for a missing value in `{column}`")),
            Self::Keep(formula) => ("keep", format!("that fail `{formula}`")),
            Self::Duplicates => ("drop_duplicates", "that repeat a product in a market".to_string()),
        }
    }

    /// Whether each row stays.
    fn stays(&self, settings: &Settings, table: &Table) -> Result<Vec<bool>> {
        let located = |error| settings.locate(self.describe().0, error);
        match *self {
            Self::Values { key, column, values } => {
                let listed = has_value(table, column, values).map_err(located)?;
                Ok(listed.into_iter().map(|listed| listed == (key == "only")).collect())
            }
            Self::Missing(pattern) => {
                let names: Vec<&str> = table.names().filter(|name| matches(pattern, name)).collect();
                if names.is_empty() {
                    return Err(located(Error::unknown("column", pattern, table.names())));
                }
                let columns = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>()?;
                Ok((0..table.rows()).map(|row| !columns.iter().any(|column| column.is_missing(row))).collect())
            }
            Self::Keep(text) => {
                let values = settings.compile("keep", text, &names_of(table), false)?.values(table).map_err(located)?;
                if values.iter().any(|&value| value != 0.0 && value != 1.0) {
                    return Err(settings.error(
                        "keep",
                        format!("`{text}` is not a condition"),
                        "compare it, as in `x > 0`",
                    ));
                }
                Ok(values.into_iter().map(|value| value == 1.0).collect())
            }
            Self::Duplicates => {
                let pairs = crossed(table, &PAIR).map_err(located)?;
                let mut is_new = vec![true; pairs.count()];
                Ok(pairs.codes.iter().map(|&pair| std::mem::take(&mut is_new[pair as usize])).collect())
            }
        }
    }
}

/// Applies, and takes out of `filters`, those whose columns are all final.
pub(super) fn apply_ready(
    filters: &mut Vec<Filter>,
    settings: &Settings,
    table: &mut Table,
    is_final: impl Fn(&str) -> bool,
) -> Result<()> {
    for filter in filters.extract_if(.., |filter| filter.inputs().into_iter().all(&is_final)) {
        let stays = filter.stays(settings, table)?;
        let (key, which) = filter.describe();
        drop_rows(table, &stays, &which).map_err(|error| settings.locate(key, error))?;
    }
    Ok(())
}

pub(super) fn drop_rows(table: &mut Table, stays: &[bool], which: &str) -> Result<()> {
    let total = table.rows();
    let (kept, dropped): (Vec<usize>, Vec<usize>) = (0..total).partition(|&row| stays[row]);
    if kept.is_empty() {
        return Err(
            Error::input(format!("no row is left after dropping the {total} rows {which}")).hint("loosen the filter")
        );
    }
    // Zero sales are data, and the estimates are biased without them, so their loss is named.
    let sales = sales_column(table).and_then(|name| table.numbers_or_nan(name).ok());
    let unsold = match sales.map_or(0, |sales| dropped.iter().filter(|&&row| sales[row] == 0.0).count()) {
        0 => String::new(),
        count => format!("; {count} of them had zero sales, and now count as products that were not on offer"),
    };
    if !dropped.is_empty() {
        *table = table.select(&kept);
    }
    table.note(format_args!("dropped {} of {total} rows {which}{unsold}", dropped.len()));
    Ok(())
}

/// Whether each row has one of `values`. A value that no row has is taken for a slip.
fn has_value(table: &Table, name: &str, values: &[String]) -> Result<Vec<bool>> {
    let column = table.column(name)?;
    let labels: Vec<String> = (0..table.rows()).map(|row| column.text(row)).collect();
    let mut listed = vec![false; table.rows()];
    for value in values {
        let number = value.parse::<f64>().ok().zip(column.numbers().ok());
        let is_value = |&row: &usize| labels[row] == *value || number.is_some_and(|(number, all)| all[row] == number);
        let rows: Vec<usize> = (0..table.rows()).filter(is_value).collect();
        rows.iter().for_each(|&row| listed[row] = true);
        if rows.is_empty() {
            let mut seen = HashSet::new();
            return Err(Error::unknown(
                &format!("value of `{name}`:"),
                value,
                labels.iter().filter(|label| seen.insert(*label)),
            ));
        }
    }
    Ok(listed)
}
