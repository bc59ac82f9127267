//! Finds rows at the end of a table that sum up the rows above, and would pass for observations.
//!
//! A label alone proves little, since `mean` may be an estimator and `Total` a cereal. So a row is
//! refused only if its numbers bear the label out, and a label or numbers alone get a note.

mod agreement;

use std::ops::Range;

use super::options::{ReadOptions, option};
use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use agreement::{Agreement, Sample, Statistic};

/// The most rows of summaries that are looked for.
const LONGEST: usize = 12;

/// The labels of a sum that is refused if any one column adds up.
const TOTALS: &str = "total, totals, grand total, sum, summe, gesamt, totale";

const LABELS: [(Statistic, &str); 11] = [
    (Statistic::Sum, TOTALS),
    (Statistic::Sum, "subtotal, all, overall, summary, somme, suma, soma, totaal, insgesamt, итого, 合计, 合計"),
    (
        Statistic::Mean,
        "mean, means, average, averages, avg, ave, total, all, overall, summary, mittelwert, durchschnitt, moyenne, \
         media, média, promedio, gemiddelde, среднее, 平均, 平均值",
    ),
    (Statistic::Median, "median, medians, p50, 50%, médiane, mediana"),
    (Statistic::Deviation, "sd, s d, std, stdev, stddev, std dev, st dev, standard deviation, standardabweichung"),
    (Statistic::StandardError, "se, s e, sem, mcse, std err, std error, standard error"),
    (Statistic::Variance, "var, variance"),
    (Statistic::Minimum, "min, minimum"),
    (Statistic::Maximum, "max, maximum"),
    (Statistic::Count, "n, count, obs, observations"),
    (Statistic::Other, "25%, 75%, p25, p75, q1, q3, bias, rmse, mse, coverage, range, iqr, skewness, kurtosis"),
];

/// Rows that seem to be summaries.
struct Finding {
    /// They run from this row to the end.
    first: usize,
    cause: String,
    /// Whether the labels and the numbers agree.
    is_proven: bool,
}

/// Refuses or notes summaries at the end. `index` is a column that the table leaves out, which may hold their labels.
pub(super) fn check(table: &mut Table, index: Option<&Groups>, options: &ReadOptions) -> Result<()> {
    if let Some(note) = subtotals(table) {
        table.note(note);
    }
    let Some(finding) = find(table, index) else { return Ok(()) };
    let count = table.rows() - finding.first;
    let fix = if count == 1 {
        format!("set {} to 1 to drop it, or to 0 if it is data", option("footer"))
    } else {
        format!("set {} to {count} to drop the last {count} rows, or to 0 if they are data", option("footer"))
    };
    if !finding.is_proven {
        table.note_row(finding.first, format_args!("{}, and is read as data; {fix}", finding.cause));
        return Ok(());
    }
    table.mark_summaries(finding.first, Error::input(finding.cause).at(table.place(finding.first)).hint(fix));
    if options.has_filters { Ok(()) } else { table.refuse_summaries() }
}

/// A Stata file has no lines of notes, so a `footer` drops only rows that seem to be summaries.
pub(super) fn settle_in_stata(mut table: Table, options: &ReadOptions) -> Result<Table> {
    match options.footer {
        None => check(&mut table, None, options)?,
        Some(0) => {}
        Some(count) => match find(&table, None).filter(|finding| finding.first + count == table.rows()) {
            Some(finding) => {
                table = table.select(&(0..finding.first).collect::<Vec<_>>());
                table.note(format_args!("dropped {count} of the rows as a footer"));
            }
            None => table.note("`footer` is ignored, since the last rows of this Stata file are no summaries"),
        },
    }
    Ok(table)
}

fn find(table: &Table, index: Option<&Groups>) -> Option<Finding> {
    let texts: Vec<&Groups> = text_columns(table).chain(index).collect();
    // Two rows at least must stand above a summary.
    let tail = table.rows().saturating_sub(LONGEST).max(2)..table.rows();
    if tail.is_empty() {
        return None;
    }
    let last = tail.end - 1;
    if let Some(label) = texts.iter().map(|labels| labels.label_of(last)).find(|label| is_total(table, label)) {
        let cause = format!("the row `{label}` is a total of the rows above it");
        return Some(Finding { first: last, cause, is_proven: true });
    }
    let labelled: Vec<Finding> = texts.iter().filter_map(|labels| by_labels(table, labels, tail.clone())).collect();
    labelled
        .into_iter()
        .min_by_key(|finding| !finding.is_proven)
        .or_else(|| by_numbers(table, tail.clone()))
        .or_else(|| by_groups(table, tail))
}

fn is_total(table: &Table, label: &str) -> bool {
    let last = table.rows() - 1;
    let adds_up = |values: &[f64]| {
        let sum: f64 = values[..last].iter().filter(|value| !value.is_nan()).sum();
        (sum - values[last]).abs() < 0.005 * sum.abs()
    };
    TOTALS.split(", ").any(|total| total == words(label)) && number_columns(table).any(adds_up)
}

/// The rows at the end whose labels name statistics, and stand in no earlier row.
fn by_labels(table: &Table, labels: &Groups, tail: Range<usize>) -> Option<Finding> {
    let is_named = |row: usize, is_exact: bool| statistics(labels.label_of(row), is_exact).next().is_some();
    // A line of remarks may follow them.
    let end = 1 + tail.clone().rfind(|&row| number_columns(table).any(|values| !values[row].is_nan()))?;
    let earliest = (tail.start..end).rev().take_while(|&row| is_named(row, false)).last()?;

    // A name is out of place in a column of numbers, and in a row that lacks what all the others have.
    let is_column_of_names = labels.label_of(0).contains(char::is_alphabetic);
    let is_out_of_place = |first: usize| !is_column_of_names || has_new_gap(table, first);
    // The earliest of these rows may yet be data, so each is tried as the start.
    let can_start = |&first: &usize| {
        let (above, block) = labels.codes[..end].split_at(first);
        let has_repeats = (1..block.len()).any(|i| block[..i].contains(&block[i]));
        !block.iter().any(|code| above.contains(code)) && (!has_repeats || is_out_of_place(first))
    };
    let starts: Vec<usize> = (earliest..end).filter(can_start).collect();

    for &first in &starts {
        let samples = Sample::of_columns(table, 0..first);
        let is_proven = |row: usize| is_borne_out(labels.label_of(row), &samples, row);
        if is_proven(first) || (is_named(first, true) && (first + 1..end).any(is_proven)) {
            let cause = format!("the row `{}` is a summary of the rows above it", labels.label_of(first));
            return Some(Finding { first, cause, is_proven: true });
        }
    }

    // Where every row has a name of its own, one more name is nothing odd.
    let first = starts.into_iter().find(|&first| is_named(first, true))?;
    let cause = format!("the row `{}` may be a summary of the rows above it", labels.label_of(first));
    (labels.count() < table.rows() || is_out_of_place(first)).then_some(Finding { first, cause, is_proven: false })
}

/// Whether a row's numbers are the statistic that its label names.
fn is_borne_out(label: &str, samples: &[Sample], row: usize) -> bool {
    // `SD` is also a state, and `All Bran` a cereal.
    let is_plain_label = label.len() > 3 && statistics(label, true).next().is_some();
    statistics(label, false).any(|statistic| {
        let agreement = Agreement::of(samples, row, statistic);
        // A row of data often ties with the least or the greatest value in a column or two.
        if [Statistic::Minimum, Statistic::Maximum].contains(&statistic) {
            return agreement.is_full() && statistics(label, true).next().is_some();
        }
        agreement.is_most() && (is_plain_label || agreement.chance < 0.05)
    })
}

/// A row near the end that holds the means or the sums of the rows above, more closely than chance would have it.
fn by_numbers(table: &Table, tail: Range<usize>) -> Option<Finding> {
    const ROWS_TRIED: usize = 4;
    let earliest = tail.end.saturating_sub(ROWS_TRIED).max(3);
    let mut samples = Sample::of_columns(table, 0..earliest);
    for first in earliest..tail.end {
        for (statistic, name) in [(Statistic::Mean, "means"), (Statistic::Sum, "sums")] {
            let agreement = Agreement::of(&samples, first, statistic);
            let allowed_chance = if !agreement.is_most() {
                0.0
            } else if agreement.is_full() && has_new_gap(table, first) {
                0.2
            } else if agreement.is_full() && first + 1 == tail.end {
                0.01
            } else {
                1e-4
            };
            if agreement.chance < allowed_chance {
                let cause = format!("the row holds the {name} of the rows above it");
                return Some(Finding { first, cause, is_proven: false });
            }
        }
        samples.iter_mut().for_each(Sample::add_next_row);
    }
    None
}

/// Rows at the end that lack what all the others have, where the last holds the means of its group, such as a method.
fn by_groups(table: &Table, mut tail: Range<usize>) -> Option<Finding> {
    let last = table.rows() - 1;
    let first = tail.find(|&row| has_new_gap(table, row))?;
    let holds_means = |groups: &Groups| {
        let rows: Vec<usize> =
            (0..first).chain([last]).filter(|&row| groups.codes[row] == groups.codes[last]).collect();
        let above = rows.len() - 1;
        let group = table.select(&rows);
        let agreement = Agreement::of(&Sample::of_columns(&group, 0..above), above, Statistic::Mean);
        agreement.is_full() && agreement.chance < 0.01
    };
    let cause = "the row seems to hold the means of a group of the rows above it".to_string();
    text_columns(table).any(holds_means).then_some(Finding { first, cause, is_proven: false })
}

/// A note, if the last row sums up the rows since the one before it with the same label.
fn subtotals(table: &Table) -> Option<String> {
    let last = table.rows() - 1;
    text_columns(table).find_map(|labels| {
        let label = labels.label_of(last);
        statistics(label, true).next()?;
        let previous = labels.codes[..last].iter().rposition(|&code| code == labels.codes[last])?;
        let samples = Sample::of_columns(table, previous + 1..last);
        let is_borne_out = statistics(label, true).any(|statistic| {
            let agreement = Agreement::of(&samples, last, statistic);
            [Statistic::Sum, Statistic::Mean].contains(&statistic) && agreement.is_most() && agreement.chance < 0.01
        });
        is_borne_out.then(|| {
            format!(
                "the rows `{label}` seem to sum up groups of rows, and are read as data; a study drops them with `data.except`"
            )
        })
    })
}

/// Whether the row leaves a column empty that every row above it fills.
fn has_new_gap(table: &Table, row: usize) -> bool {
    table.columns().any(|(_, column)| column.is_missing(row) && !(0..row).any(|above| column.is_missing(above)))
}

/// What a label may name: as a whole if `is_exact`, and otherwise also in part, as in `Mean of all runs`.
fn statistics(label: &str, is_exact: bool) -> impl Iterator<Item = Statistic> {
    let label = format!(" {} ", words(label));
    let is_named = move |name: &str| label.trim() == name || (!is_exact && label.contains(&format!(" {name} ")));
    LABELS.into_iter().filter(move |(_, names)| names.split(", ").any(&is_named)).map(|(statistic, _)| statistic)
}

/// A label in lower case, without its punctuation.
fn words(label: &str) -> String {
    let label = label.to_lowercase();
    let words = label.split(|c: char| !c.is_alphanumeric() && c != '%').filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join(" ")
}

fn text_columns(table: &Table) -> impl Iterator<Item = &Groups> {
    table.columns().filter_map(|(_, column)| column.labels())
}

fn number_columns(table: &Table) -> impl Iterator<Item = &[f64]> {
    table.columns().filter_map(|(_, column)| column.numbers().ok())
}
