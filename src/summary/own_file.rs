//! Reads a run's own `replications.csv` back, with every column that the measures use.

use indexmap::IndexMap;

use crate::data::Table;
use crate::data::write::unprotected;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::limits;
use crate::run::store::{COLUMNS, Record};
use crate::study::{DATA, Layout, Scenario};
use crate::traits::Estimate;

const REPLICATION: &str = "replication";

/// The slot of each method of a scenario, and the rows of each replication.
type Contents = (IndexMap<String, usize>, IndexMap<u32, Vec<usize>>);

/// The replications of a table that has the columns of `replications.csv`.
pub(crate) struct OwnFile<'a> {
    table: &'a Table,
    pub layout: Layout,
    /// For each scenario, the rows of each replication.
    pub replications: Vec<Vec<Vec<usize>>>,
    /// The slot of each row's method.
    slots: Vec<usize>,
}

impl<'a> OwnFile<'a> {
    /// The columns before `replication`, if the table is of this kind.
    pub fn factors(table: &Table) -> Option<Vec<String>> {
        let names: Vec<&str> = table.names().collect();
        let count = names.iter().position(|&name| name == REPLICATION)?;
        names[count + 1..].starts_with(&COLUMNS).then(|| names[..count].iter().map(ToString::to_string).collect())
    }

    pub fn new(table: &'a Table, factors: Vec<String>) -> Result<Self> {
        let text = |name: &str, row: usize| Ok(unprotected(&table.text(name, row)?).to_string());
        let numbers = table.groups(REPLICATION)?;
        let mut scenarios: IndexMap<Vec<String>, Contents> = IndexMap::new();
        let mut slots = Vec::new();
        for row in 0..table.rows() {
            let levels = factors.iter().map(|factor| text(factor, row)).collect::<Result<_>>()?;
            let (methods, replications) = scenarios.entry(levels).or_default();
            methods.entry(DATA.to_string()).or_insert(0);
            let next = methods.len();
            slots.push(*methods.entry(text("method", row)?).or_insert(next));
            replications.entry(numbers.codes[row]).or_default().push(row);
            if next > 1 + limits::METHODS || scenarios.len() > limits::SCENARIOS {
                let cause = format!("there may be {} methods and {} scenarios", limits::METHODS, limits::SCENARIOS);
                return Err(Error::input(cause).at(table.place(row)).hint("summarize a part of the file"));
            }
        }
        let mut file = Self { table, layout: Layout { factors, ..Layout::default() }, replications: Vec::new(), slots };
        for (design, (levels, (methods, mut replications))) in scenarios.into_iter().enumerate() {
            replications.sort_keys();
            file.layout.slots.push(methods.len());
            file.layout.scenarios.push(Scenario { levels, design, methods, truth: IndexMap::new() });
            file.replications.push(replications.into_values().collect());
        }
        Ok(file)
    }

    /// The records of one replication of a `design`: the facts about its data, then each method's rows.
    pub fn records(&self, design: usize, rows: &[usize]) -> Result<Vec<Record>> {
        let table = self.table;
        let mut records = vec![Record::default(); self.layout.slots[design]];
        for &row in rows {
            let number = |name: &str| Ok(Some(table.numbers_or_nan(name)?[row]).filter(|value| !value.is_nan()));
            let parameter = unprotected(&table.text("parameter", row)?).to_string();
            if records[self.slots[row]].fit.estimates.iter().any(|other| other.parameter == parameter) {
                let error = Error::input("the method has two rows in one replication").at(table.place(row));
                return Err(error.hint("put a column that tells them apart before `replication`"));
            }
            records[0].truth.extend(number("truth")?.map(|truth| (parameter.clone(), truth)));
            let status = table.text("status", row)?;
            let mut result = Estimate {
                estimate: number("estimate")?,
                se: number("se")?,
                lower: number("lower")?,
                upper: number("upper")?,
                statistic: number("statistic")?,
                critical: number("critical")?,
                failure: (status != "ok").then(|| Failure::new(status, format!("as {} says", table.place(row)))),
                ..Estimate::new(parameter)
            };
            for name in table.names().skip(self.layout.factors.len() + 1 + COLUMNS.len()) {
                result.extra.extend(number(name)?.map(|value| (name.to_string(), value)));
            }
            records[self.slots[row]].fit.estimates.push(result);
        }
        Ok(records)
    }
}
