//! Rows grouped by a label: markets, products, nests, clusters.

use indexmap::IndexSet;

use super::Table;
use super::write::number_text;
use crate::error::Result;

/// A group number for each row. Groups are numbered in the order of their labels, so the
/// numbering does not depend on the order of the rows.
#[derive(Clone, Debug)]
pub(crate) struct Groups {
    pub codes: Vec<u32>,
    pub labels: Vec<String>,
}

impl Groups {
    /// All rows in one group.
    pub fn single(rows: usize) -> Self {
        Self { codes: vec![0; rows], labels: vec![String::new()] }
    }

    /// The groups of `firm_ids`. Without that column, each row is a firm with no label.
    pub fn of_firms(table: &Table) -> Result<Self> {
        if table.has("firm_ids") {
            return table.groups("firm_ids");
        }
        Ok(Self { codes: (0..table.rows() as u32).collect(), labels: vec![String::new(); table.rows()] })
    }

    pub fn of_numbers(values: &[f64]) -> Self {
        // Adding zero turns -0 into 0, which `total_cmp` would keep apart.
        let mut distinct: Vec<f64> = values.iter().map(|value| value + 0.0).collect();
        distinct.dedup();
        distinct.sort_unstable_by(f64::total_cmp);
        distinct.dedup();
        Self {
            codes: values.iter().map(|value| distinct.partition_point(|d| d < value) as u32).collect(),
            labels: distinct.into_iter().map(number_text).collect(),
        }
    }

    pub fn of_text<'a>(values: impl Iterator<Item = &'a str>) -> Self {
        let mut seen = IndexSet::new();
        let first_seen: Vec<u32> = values.map(|value| seen.insert_full(value).0 as u32).collect();
        let mut sorted: Vec<&str> = seen.iter().copied().collect();
        sorted.sort_unstable();
        let rank: Vec<u32> = seen.iter().map(|label| sorted.partition_point(|s| s < label) as u32).collect();
        Self {
            codes: first_seen.into_iter().map(|code| rank[code as usize]).collect(),
            labels: sorted.into_iter().map(String::from).collect(),
        }
    }

    /// One group for each pair of groups that occurs.
    pub fn cross(&self, other: &Self) -> Self {
        let width = other.count() as f64;
        let pairs: Vec<f64> =
            self.codes.iter().zip(&other.codes).map(|(&a, &b)| f64::from(a) * width + f64::from(b)).collect();
        let mut crossed = Self::of_numbers(&pairs);
        crossed.labels.fill(String::new());
        for (row, &code) in crossed.codes.iter().enumerate() {
            let label = &mut crossed.labels[code as usize];
            if label.is_empty() {
                *label = format!("{}/{}", self.label_of(row), other.label_of(row));
            }
        }
        crossed
    }

    /// Whether each of its groups lies within one group of `coarser`.
    pub fn is_within(&self, coarser: &Self) -> bool {
        let mut homes = vec![None; self.count()];
        self.codes.iter().zip(&coarser.codes).all(|(&own, home)| *homes[own as usize].get_or_insert(home) == home)
    }

    /// The number of groups.
    pub fn count(&self) -> usize {
        self.labels.len()
    }

    pub fn label_of(&self, row: usize) -> &str {
        &self.labels[self.codes[row] as usize]
    }

    /// The given rows, in the given order. Groups left with no row go.
    pub fn select(&self, rows: &[usize]) -> Self {
        let mut used = vec![false; self.count()];
        rows.iter().for_each(|&row| used[self.codes[row] as usize] = true);
        let mut labels = Vec::new();
        let mut renumbered = vec![0; self.count()];
        for group in (0..self.count()).filter(|&group| used[group]) {
            renumbered[group] = labels.len() as u32;
            labels.push(self.labels[group].clone());
        }
        Self { codes: rows.iter().map(|&row| renumbered[self.codes[row] as usize]).collect(), labels }
    }

    /// The rows of each group.
    pub fn members(&self) -> Vec<Vec<usize>> {
        let mut members = vec![Vec::new(); self.count()];
        for (row, &code) in self.codes.iter().enumerate() {
            members[code as usize].push(row);
        }
        members
    }

    /// The sum of `values` in each group.
    pub fn sums(&self, values: impl IntoIterator<Item = f64>) -> Vec<f64> {
        let mut sums = vec![0.0; self.count()];
        for (&code, value) in self.codes.iter().zip(values) {
            sums[code as usize] += value;
        }
        sums
    }

    /// The number of rows in each group.
    pub fn sizes(&self) -> Vec<f64> {
        self.sums(std::iter::repeat(1.0))
    }

    /// Gives each row its group's value.
    pub fn spread(&self, by_group: &[f64]) -> Vec<f64> {
        self.codes.iter().map(|&code| by_group[code as usize]).collect()
    }
}
