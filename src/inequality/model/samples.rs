//! Dominance between separate samples of any sizes, which stand one below the other in the data.
//!
//! A row's moment is the difference between two samples' means of Gₛ in its cell, plus its own deviation from its
//! sample's mean, weighted by the inverse of that sample's share of the cell. The moments then have the mean and the
//! variance of that difference, and rows can be resampled as if the shares were known.

use crate::config::Settings;
use crate::data::Table;
use crate::data::write::number_text;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::inequality::statistic::Partition;
use crate::inequality::statistic::dominance_counts::shortfall;
use crate::numeric::sample;

/// A sample shows its variance in a cell only with this many rows there.
const FEWEST_ROWS: usize = 2;

#[derive(Debug)]
pub(super) struct Samples {
    column: Formula,
    /// The dominant one first.
    pub labels: Vec<String>,
}

impl Samples {
    pub fn read(settings: &Settings, column: &str, labels: Vec<String>) -> Result<Self> {
        if labels.len() < 2 || (0..labels.len()).any(|i| labels[..i].contains(&labels[i])) {
            let fix = "list the values of `sample`, with the dominant one first";
            return Err(settings.error("samples", "dominance compares two or more different samples", fix));
        }
        Ok(Self { column: settings.formula("sample", column)?, labels })
    }

    /// The place of each row's sample in the list, if it is listed.
    pub fn of_rows(&self, table: &Table) -> Result<Vec<Option<usize>>> {
        let groups = self.column.groups(table)?;
        let mut places = vec![None; groups.count()];
        for (place, label) in self.labels.iter().enumerate() {
            let as_number = label.parse().map(number_text).unwrap_or_default();
            let group = groups.labels.iter().position(|own| own == label || *own == as_number);
            places[group.ok_or_else(|| Error::unknown("sample", label, &groups.labels))?] = Some(place);
        }
        Ok(groups.codes.iter().map(|&code| places[code as usize]).collect())
    }

    /// The moments by τ, pair of samples and row.
    pub fn values(
        &self,
        samples: &[Option<usize>],
        outcome: &[f64],
        cells: &Partition,
        taus: &[f64],
        order: u32,
    ) -> Result<Vec<Vec<Vec<f64>>>> {
        let mut values = vec![vec![vec![0.0; outcome.len()]; self.labels.len() - 1]; taus.len()];
        for (pair, labels) in self.labels.windows(2).enumerate() {
            let mut compared = 0;
            for cell in cells.members() {
                let rows = || cell.iter().map(|&row| row as usize);
                let sides: [Vec<usize>; 2] =
                    [pair, pair + 1].map(|side| rows().filter(|&row| samples[row] == Some(side)).collect());
                if sides.iter().any(|side| side.len() < FEWEST_ROWS) {
                    continue;
                }
                compared += sides[0].len() + sides[1].len();
                for (moments, &tau) in values.iter_mut().map(|by_pair| &mut by_pair[pair]).zip(taus) {
                    for (side, sign) in sides.iter().zip([-1.0, 1.0]) {
                        let own: Vec<f64> = side.iter().map(|&row| shortfall(outcome[row], tau, order)).collect();
                        let mean = sample::mean(&own);
                        rows().for_each(|row| moments[row] += sign * mean);
                        // With one less than the count, the variance is unbiased.
                        let weight = cell.len() as f64 / ((side.len() * (side.len() - 1)) as f64).sqrt();
                        side.iter().zip(own).for_each(|(&row, own)| moments[row] += sign * weight * (own - mean));
                    }
                }
            }
            let all = samples.iter().filter(|sample| [Some(pair), Some(pair + 1)].contains(sample)).count();
            if 2 * compared < all {
                let cause = format!(
                    "most rows of the samples `{}` and `{}` lie where one of them has fewer than {FEWEST_ROWS} rows",
                    labels[0], labels[1]
                );
                return Err(Error::input(cause).hint("lower `r_bar`, or condition on fewer variables"));
            }
        }
        Ok(values)
    }
}
