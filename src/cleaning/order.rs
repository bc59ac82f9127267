//! Which column of `[data.columns]` reads which, and so the order in which they are made.

use indexmap::IndexSet;

use super::Recipe;
use super::filters::Filter;
use crate::formula::{compares_products, names_in};

impl Recipe<'_> {
    /// The names that the definition of `column` may read. A column of the file reads none.
    pub(super) fn reads(&self, column: &str) -> Vec<&str> {
        let texts = self.config.columns.get(column).into_iter().flatten();
        let mut names: Vec<&str> = texts.flat_map(|text| names_in(text).chain([text.as_str()])).collect();
        if names.iter().any(|name| compares_products(name)) {
            names.extend(["market_ids", "firm_ids"]);
        }
        names
    }

    /// The `columns`, and all that they are made from.
    pub(super) fn with_ancestors<'a>(&'a self, columns: impl IntoIterator<Item = &'a str>) -> IndexSet<&'a str> {
        let mut all: IndexSet<&str> = columns.into_iter().collect();
        let mut next = 0;
        while let Some(&column) = all.get_index(next) {
            all.extend(self.reads(column));
            next += 1;
        }
        all
    }

    /// The columns that are made from the price, from what it is made from, or from a column in `fill`.
    pub(super) fn made_from_filled(&self) -> Vec<&str> {
        let mut filled = self.with_ancestors(["prices"]);
        filled.extend(self.config.fill.iter().map(String::as_str));
        let made = self.config.columns.keys().map(String::as_str);
        made.filter(|&column| !self.with_ancestors([column]).is_disjoint(&filled)).collect()
    }

    /// The columns as written, except that those which filled values or added rows would change wait for them.
    pub(super) fn column_order(&self, filters: &[Filter]) -> Vec<&str> {
        let written: Vec<&str> = self.config.columns.keys().map(String::as_str).collect();
        let inputs: Vec<&str> = self.price_inputs().collect();
        let Some(last) = written.iter().rposition(|column| inputs.contains(column)).filter(|_| self.needs_panel())
        else {
            return written;
        };
        // A column cannot wait if the filling or a filter needs it, or if what it reads is replaced after it.
        let reads_replaced =
            |&place: &usize| self.reads(written[place]).iter().any(|name| written[place + 1..].contains(name));
        let overtaken = (0..last).filter(reads_replaced).map(|place| written[place]);
        let filtered = filters.iter().flat_map(Filter::inputs);
        let needed = self.with_ancestors(inputs.into_iter().chain(overtaken).chain(filtered));
        let changed = if self.config.add_zeros { written.clone() } else { self.made_from_filled() };
        let (waiting, first): (Vec<&str>, Vec<&str>) =
            written[..=last].iter().partition(|column| changed.contains(column) && !needed.contains(*column));
        [&first[..], &waiting[..], &written[last + 1..]].concat()
    }
}
