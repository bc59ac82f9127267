//! The results of a run as tables, with the rows and columns of its CSV files.

use indexmap::IndexSet;

use super::Run;
use crate::data::{Column, Groups, Table};
use crate::error::{Error, Result};
use crate::report::rows::{self, Sink, TEXT_COLUMNS};
use crate::summary::{self, Summary};

impl Run {
    /// The rows of `summary.csv`. [`Table::texts`] reads the names and levels, and [`Table::numbers_or_nan`] the rest.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn summary(&self) -> Result<Table> {
        let summary = self.summarize()?;
        self.table(|sink| rows::summary(&self.stored, &summary, sink))
    }

    /// The rows of `replications.csv`.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn replications(&self) -> Result<Table> {
        let (extra, _) = summary::survey(&self.stored)?;
        self.table(|sink| rows::replications(&self.stored, &extra, sink).map(drop))
    }

    /// The rows of `comparison.csv`. There are none if the study has no published figures.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn comparison(&self) -> Result<Table> {
        let mut summary = self.summarize()?;
        summary.add_seconds();
        let published = self.stored.manifest.presentation.published.as_ref();
        let comparisons = published.map(|published| summary::compare(&summary.figures, published));
        self.table(|sink| rows::comparison(&self.stored, &comparisons.unwrap_or_default(), sink))
    }

    /// The rows of `timings.csv`.
    ///
    /// # Errors
    /// If the journal cannot be read.
    pub fn timings(&self) -> Result<Table> {
        let summary = self.summarize()?;
        self.table(|sink| rows::timings(&self.stored, &summary, sink))
    }

    fn summarize(&self) -> Result<Summary> {
        summary::summarize(&self.stored, |_| Ok(()))
    }

    fn table(&self, fill: impl FnOnce(Sink) -> Result<()>) -> Result<Table> {
        let factors = self.stored.manifest.layout.factors.len();
        let mut columns: Vec<(String, Growing)> = Vec::new();
        let mut rows = 0;
        fill(&mut |cells| {
            if columns.is_empty() {
                let is_text = |position: usize| position < factors || TEXT_COLUMNS.contains(&cells[position]);
                columns = (0..cells.len()).map(|i| (cells[i].to_string(), Growing::new(is_text(i)))).collect();
            } else {
                columns.iter_mut().zip(cells).for_each(|((_, column), cell)| column.push(cell));
                rows += 1;
            }
            Ok(())
        })?;
        let mut table = Table::new(rows);
        for (position, (name, column)) in columns.into_iter().enumerate() {
            let column = column.finish(&name, position < factors);
            // A method may have given a column of its own the name of a factor.
            table.insert_column(if table.has(&name) { name + ".1" } else { name }, column);
        }
        Ok(table)
    }
}

/// A column that is being filled.
enum Growing {
    Numbers(Vec<f64>),
    /// Each distinct text, and which of them each row has.
    Texts(IndexSet<String>, Vec<u32>),
}

impl Growing {
    fn new(is_text: bool) -> Self {
        if is_text { Self::Texts(IndexSet::new(), Vec::new()) } else { Self::Numbers(Vec::new()) }
    }

    fn push(&mut self, cell: &str) {
        match self {
            Self::Numbers(values) => values.push(cell.parse().unwrap_or(f64::NAN)),
            Self::Texts(distinct, rows) => {
                let position = distinct.get_index_of(cell).unwrap_or_else(|| distinct.insert_full(cell.into()).0);
                rows.push(position as u32);
            }
        }
    }

    /// A factor whose levels are all numbers can be read either way.
    fn finish(self, name: &str, is_factor: bool) -> Column {
        match self {
            Self::Numbers(values) => Column::of_numbers(values),
            Self::Texts(distinct, rows) => {
                let texts = || rows.iter().map(|&position| distinct[position as usize].as_str());
                let labels = Groups::of_text(texts());
                match texts().map(|text| text.parse().ok().filter(|_| is_factor)).collect() {
                    Some(values) => Column::Labelled(values, labels),
                    None => {
                        let reason = Error::input(format!("the column `{name}` holds text"));
                        Column::Text(labels, reason.hint("read it with `Table::texts`"))
                    }
                }
            }
        }
    }
}
