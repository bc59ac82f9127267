//! `data.dummies`: a column of 0 and 1 for each value of a column but its first.

use crate::config::Settings;
use crate::data::Table;
use crate::error::Result;
use crate::limits;

const KEY: &str = "dummies";

/// The columns are named `COLUMN.VALUE`, so that the term `COLUMN.*` takes in all of them.
pub(super) fn add(settings: &Settings, table: &mut Table, column: &str) -> Result<()> {
    let groups = table.groups(column).map_err(|error| settings.locate(KEY, error))?;
    let count = groups.count();
    if count < 2 {
        return Err(settings.error(KEY, format!("`{column}` has only one value"), "remove it"));
    }
    let columns = table.names().count() + count - 1;
    if columns > limits::COLUMNS || columns.saturating_mul(table.rows()) > limits::CELLS {
        let cause = format!("`{column}` has {count} values, which would make the table too large");
        return Err(settings.error(KEY, cause, "list it in `absorb` instead"));
    }
    for (code, label) in groups.labels.iter().enumerate().skip(1) {
        let name = format!("{column}.{label}");
        if table.has(&name) {
            return Err(settings.error(KEY, format!("there is a column `{name}` already"), "rename it"));
        }
        table.insert(name, groups.codes.iter().map(|&own| f64::from(own as usize == code)).collect())?;
    }
    table.note(format_args!("the dummies `{column}.*` leave out `{}`", groups.labels[0]));
    Ok(())
}
