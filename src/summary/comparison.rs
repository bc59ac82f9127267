//! Our figures against a paper's.

use indexmap::IndexMap;

use super::{Figure, Key};
use crate::measure::Measure;
use crate::study::{Published, PublishedCell};

/// About 1 cell in 370 passes this by chance.
const LARGEST_Z: f64 = 3.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Match,
    Differs,
    NotComparable,
}

impl Verdict {
    pub fn name(self) -> &'static str {
        match self {
            Self::Match => "match",
            Self::Differs => "differs",
            Self::NotComparable => "not comparable",
        }
    }
}

pub(crate) struct Comparison {
    pub published: f64,
    /// The number of decimals that it was printed with.
    pub decimals: usize,
    pub value: Option<f64>,
    pub z: Option<f64>,
    pub verdict: Verdict,
    pub note: String,
}

pub(crate) fn compare(figures: &IndexMap<Key, Figure>, published: &Published) -> IndexMap<Key, Comparison> {
    let compare = |cell: &PublishedCell| {
        let key = Key {
            scenario: cell.scenario,
            method: cell.method.clone(),
            parameter: cell.parameter.clone(),
            measure: cell.measure.clone(),
        };
        let figure = figures.get(&key);
        let z = figure
            .filter(|_| cell.comparable)
            .map(|figure| z_score(figure, cell, published.replications))
            .filter(|z| !z.is_nan());
        let (verdict, note) = match z {
            Some(z) if z.abs() <= LARGEST_Z => (Verdict::Match, ""),
            Some(_) => (Verdict::Differs, cell.note.as_str()),
            None if cell.comparable => {
                (Verdict::NotComparable, "the run has too few usable replications for this figure")
            }
            None => (Verdict::NotComparable, cell.note.as_str()),
        };
        let decimals = -cell.unit.log10().round() as usize;
        (
            key,
            Comparison {
                published: cell.value,
                decimals,
                value: figure.map(|figure| figure.value),
                z,
                verdict,
                note: note.to_string(),
            },
        )
    };
    published.cells.iter().map(compare).collect()
}

/// The difference over its standard error, which counts both studies' noise and the paper's rounding.
fn z_score(figure: &Figure, cell: &PublishedCell, replications: u32) -> f64 {
    let ours = figure.n as f64;
    let theirs = f64::from(replications);
    // At the pooled rate, a published 1.00 against our 1.00 is not 0/0.
    let pooled = (ours * figure.value + theirs * cell.value) / (ours + theirs);
    let binomial = pooled * (1.0 - pooled) / ours;
    let variance = match Measure::named(&cell.measure) {
        Some(Measure::SizeCorrectedPower) => binomial.max(figure.mcse.powi(2)),
        Some(measure) if measure.is_rate() => binomial,
        _ => figure.mcse.powi(2),
    };
    (figure.value - cell.value) / (variance * (1.0 + ours / theirs) + cell.unit.powi(2) / 12.0).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn z(measure: &str, published: f64, unit: f64, figure: Figure) -> f64 {
        let (method, parameter, note) = Default::default();
        z_score(
            &figure,
            &PublishedCell {
                scenario: 0,
                method,
                parameter,
                measure: measure.into(),
                value: published,
                unit,
                comparable: true,
                note,
            },
            1000,
        )
    }

    #[test]
    fn z_counts_both_studies_and_the_rounding() {
        let found = z("bias", 0.10, 0.01, Figure { value: 0.13, mcse: 0.01, n: 250 });
        assert!((found - 0.03 / (1.25e-4f64 + 1e-4 / 12.0).sqrt()).abs() < 1e-12);
        // The two-sample test of proportions.
        let found = z("coverage.basic", 0.99, 0.0, Figure { value: 1.0, mcse: 0.0, n: 1000 });
        assert!((found - 0.01 / (0.995f64 * 0.005 * 0.002).sqrt()).abs() < 1e-9);
    }
}
