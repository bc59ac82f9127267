//! `[data.columns]`: columns under other names, by formula, or made of several.

use std::collections::HashSet;

use super::names_of;
use crate::config::Settings;
use crate::data::{Column, Groups, Table};
use crate::error::{Error, Result};
use crate::formula::follows_row_order;

/// A row in which a source is missing gets a missing value.
pub(super) fn make(settings: &Settings, table: &mut Table, name: &str, sources: &[String]) -> Result<()> {
    let key = format!("columns.{name}");
    let located = |error| settings.locate(&key, error);
    let column = match sources {
        [source] if table.has(source) => table.column(source)?.clone(),
        [text] => {
            let formula = settings.compile(&key, text, &names_of(table), false)?;
            let groups = ["market_ids", "firm_ids"].into_iter().filter(|ids| formula.reads_firms() && table.has(ids));
            let (rows, complete) = complete_rows(table, &[formula.columns(), groups.collect()].concat())?;
            // A lag would reach across the rows that are left out here.
            if follows_row_order(text) && rows.len() < table.rows() {
                let gapped = formula.columns().into_iter().find(|name| table.groups(name).is_err()).unwrap_or_default();
                let fix =
                    format!("list `{gapped}` in `drop_missing`; for a second lag write lag(lag(x, group), group)");
                return Err(settings.error(&key, format!("`{gapped}` has missing values, so its order has gaps"), fix));
            }
            if formula.is_text(&complete) {
                let labels = formula.groups(&complete).map_err(located)?;
                table.insert_labels(name, with_gaps(labels, &rows, table.rows()));
                return Ok(());
            }
            let mut values = vec![f64::NAN; table.rows()];
            rows.into_iter()
                .zip(formula.values_or_missing(&complete).map_err(located)?)
                .for_each(|(row, value)| values[row] = value);
            Column::of_numbers(values).into()
        }
        _ => {
            let sources: Vec<&str> = sources.iter().map(String::as_str).collect();
            let (rows, complete) = complete_rows(table, &sources).map_err(located)?;
            let ids = crossed(&complete, &sources)?;
            if ids.labels.iter().collect::<HashSet<_>>().len() < ids.count() {
                return Err(settings.error(
                    &key,
                    "two ids read alike once they are joined by `/`",
                    "take `/` out of the values",
                ));
            }
            let reason = located(Error::input("an id made of several columns is not a number"));
            Column::Text(with_gaps(ids, &rows, table.rows()), reason).into()
        }
    };
    table.insert_column(name.to_string(), column);
    Ok(())
}

/// One group for each combination of values in the named columns.
pub(super) fn crossed(table: &Table, names: &[&str]) -> Result<Groups> {
    let each = names.iter().map(|name| table.groups(name)).collect::<Result<Vec<_>>>()?;
    Ok(each.into_iter().reduce(|all, next| all.cross(&next)).unwrap_or_else(|| Groups::single(table.rows())))
}

/// The rows with a value in each of the named columns, and those columns in those rows.
fn complete_rows(table: &Table, names: &[&str]) -> Result<(Vec<usize>, Table)> {
    let columns = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>>>()?;
    let rows: Vec<usize> =
        (0..table.rows()).filter(|&row| !columns.iter().any(|column| column.is_missing(row))).collect();
    let complete = table.project(names).select(&rows);
    Ok((rows, complete))
}

/// `groups` belongs to `rows`. The other rows of the `total` get the empty label.
fn with_gaps(mut groups: Groups, rows: &[usize], total: usize) -> Groups {
    if rows.len() == total {
        return groups;
    }
    let mut codes = vec![0; total];
    rows.iter().zip(&groups.codes).for_each(|(&row, code)| codes[row] = code + 1);
    groups.labels.insert(0, String::new());
    Groups { codes, ..groups }
}
