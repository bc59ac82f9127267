//! How well a row's numbers agree with a statistic of other rows.

use std::ops::Range;

use crate::data::Table;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statistic {
    Sum,
    Mean,
    Median,
    Deviation,
    StandardError,
    Variance,
    Minimum,
    Maximum,
    Count,
    /// One that is not checked, but belongs among the others.
    Other,
}

pub(super) struct Agreement {
    /// The columns that can tell: they vary, and have a number in the row.
    compared: usize,
    agreeing: usize,
    /// Roughly, the probability that a row of data would agree so closely.
    pub chance: f64,
}

impl Agreement {
    pub fn of(samples: &[Sample], row: usize, statistic: Statistic) -> Self {
        let mut agreement = Self { compared: 0, agreeing: 0, chance: 1.0 };
        for sample in samples.iter().filter(|sample| sample.column[row].is_finite() && sample.variance() > 0.0) {
            let value = sample.column[row];
            let gaps = sample.values_of(statistic).into_iter().map(|expected| (expected - value).abs());
            let gap = gaps.fold(f64::INFINITY, f64::min);
            // A summary may have been worked out in single precision, or rounded.
            let is_exact = gap <= 1e-6 * value.abs();
            if !is_exact && gap > half_of_last_digit(value) {
                agreement.compared += 1;
                continue;
            }
            // Most values of a dummy are its rounded mean, so such a column says nothing.
            let chance = sample.chance_within(gap, value);
            if is_exact || chance < 0.5 {
                agreement.compared += 1;
                agreement.agreeing += 1;
                agreement.chance *= chance;
            }
        }
        agreement
    }

    pub fn is_most(&self) -> bool {
        self.agreeing > 0 && 2 * self.agreeing >= self.compared
    }

    pub fn is_full(&self) -> bool {
        self.agreeing > 0 && self.agreeing == self.compared
    }
}

/// The numbers in some rows of a column, less those that are missing.
pub(super) struct Sample<'a> {
    column: &'a [f64],
    rows: Range<usize>,
    /// The first value. Sums about it keep their digits, and give a constant column no variance at all.
    origin: f64,
    count: f64,
    sum: f64,
    squares: f64,
}

impl<'a> Sample<'a> {
    pub fn of_columns(table: &'a Table, rows: Range<usize>) -> Vec<Self> {
        let sample = |column: &'a [f64]| {
            let origin = column[rows.clone()].iter().copied().find(|value| !value.is_nan()).unwrap_or(0.0);
            let mut sample = Self { column, rows: rows.start..rows.start, origin, count: 0.0, sum: 0.0, squares: 0.0 };
            rows.clone().for_each(|_| sample.add_next_row());
            sample
        };
        super::number_columns(table).map(sample).collect()
    }

    pub fn add_next_row(&mut self) {
        let deviation = self.column[self.rows.end] - self.origin;
        self.rows.end += 1;
        if !deviation.is_nan() {
            self.count += 1.0;
            self.sum += deviation;
            self.squares += deviation * deviation;
        }
    }

    fn values(&self) -> impl Iterator<Item = f64> {
        self.column[self.rows.clone()].iter().copied().filter(|value| !value.is_nan())
    }

    fn variance(&self) -> f64 {
        (self.squares - self.sum * self.sum / self.count) / (self.count - 1.0)
    }

    /// A statistic, in each of the ways that programs work it out.
    fn values_of(&self, statistic: Statistic) -> Vec<f64> {
        let mean = self.origin + self.sum / self.count;
        let variances = [self.variance(), self.variance() * (self.count - 1.0) / self.count];
        match statistic {
            Statistic::Sum => vec![mean * self.count],
            Statistic::Mean => vec![mean],
            Statistic::Median => {
                let mut sorted: Vec<f64> = self.values().collect();
                sorted.sort_unstable_by(f64::total_cmp);
                vec![f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2])]
            }
            Statistic::Deviation => variances.map(f64::sqrt).to_vec(),
            Statistic::StandardError => variances.map(|variance| (variance / self.count).sqrt()).to_vec(),
            Statistic::Variance => variances.to_vec(),
            Statistic::Minimum => self.values().reduce(f64::min).into_iter().collect(),
            Statistic::Maximum => self.values().reduce(f64::max).into_iter().collect(),
            Statistic::Count => vec![self.count],
            Statistic::Other => Vec::new(),
        }
    }

    /// Roughly, the probability that a further row falls within `gap` of `value`.
    fn chance_within(&self, gap: f64, value: f64) -> f64 {
        const LOOKED_AT: usize = 20;
        // No gap can be told from one of half the data's last digit.
        let resolution = self.values().take(LOOKED_AT).chain([value]).map(half_of_last_digit).fold(0.5, f64::min);
        let reach = gap.max(resolution);
        let by_spread = 2.0 * reach / self.variance().sqrt();
        // In a column with a few outliers, the spread understates how many values are close.
        let by_count = self.values().filter(|other| (other - value).abs() <= reach).count() as f64 / self.count;
        by_spread.max(by_count).min(1.0)
    }
}

/// How far a number that was rounded may be from its exact value.
fn half_of_last_digit(value: f64) -> f64 {
    let decimals = value.to_string().split_once('.').map_or(0, |(_, decimals)| decimals.len());
    0.500_001 * 0.1_f64.powi(decimals as i32)
}
