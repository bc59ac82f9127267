//! Histograms of the estimates, one above another on a common axis.

use plotters::style::Color;
use plotters::style::text_anchor::HPos;

use super::Plot;
use super::axis::Axis;
use super::canvas::{GREY, INK, Panel, Picture, Shape, colour};
use crate::error::Result;
use crate::numeric::sample::{quantile, sort};
use crate::report::cells::Selection;

const MOST_ROWS: usize = 12;
/// The axis leaves out what lies this many interquartile ranges beyond the quartiles.
const FENCE: f64 = 4.0;

pub(super) fn picture(plot: &Plot) -> Result<Picture> {
    let mut caption = "Each histogram is scaled to its own height. Black marks the quartiles and the median, \
                       and a dashed line the truth."
        .to_string();
    if plot.all.groups(&plot.lines).len() > MOST_ROWS {
        caption += &format!(" A panel shows its first {MOST_ROWS} histograms.");
    }
    Ok(Picture {
        title: "Distribution of the estimates".to_string(),
        legend: Vec::new(),
        panels: plot.panels.iter().map(|(title, selection)| panel(plot, title, selection)).collect::<Result<_>>()?,
        caption: caption + &plot.draws_caveat(),
    })
}

fn panel(plot: &Plot, title: &str, selection: &Selection) -> Result<Panel> {
    let styles = plot.all.groups(&plot.lines);
    let mut rows = Vec::new();
    for (values, line) in selection.groups(&plot.lines).into_iter().take(MOST_ROWS).rev() {
        let draws = plot.draws(line.keys[0], |row| Some((row.estimate.estimate?, row.truth)))?;
        rows.push((selection.describe(&plot.lines, &values), styles.get_index_of(&values).unwrap_or(0), draws));
    }
    // Where the truth moves between replications, only the errors can share an axis.
    let truths = || rows.iter().flat_map(|(.., draws)| draws).map(|&(_, truth)| truth);
    let first = truths().next().flatten();
    let is_fixed = truths().all(|truth| truth == first);
    let as_errors = !is_fixed && truths().all(|truth| truth.is_some());
    let truth = if as_errors { Some(0.0) } else { first.filter(|_| is_fixed) };
    let sample = |draws: &Vec<(f64, Option<f64>)>| {
        let shown = draws.iter().map(|&(estimate, truth)| estimate - truth.filter(|_| as_errors).unwrap_or(0.0));
        let mut values: Vec<f64> = shown.filter(|value| value.is_finite()).collect();
        sort(&mut values);
        values
    };
    let samples: Vec<Vec<f64>> = rows.iter().map(|(.., draws)| sample(draws)).collect();
    let reach = samples.iter().flat_map(|sorted| bulk(sorted)).chain(truth);
    let x = Axis::numeric(if as_errors { "estimate − truth" } else { "estimate" }, reach, false);
    let mut y = Axis::categories("", rows.iter().map(|(label, ..)| label.clone()));
    (y.lower, y.upper) = (-0.2, y.upper + 0.45);

    let mut shapes = Vec::new();
    for (i, (sorted, (_, style, _))) in
        samples.iter().zip(&rows).enumerate().filter(|(_, (sorted, _))| !sorted.is_empty())
    {
        let base = i as f64;
        let (outline, shown) = histogram(sorted, &x);
        let outline = outline.into_iter().map(|(x, height)| (x, base + 0.75 * height));
        shapes.push(Shape::Area(outline.collect(), colour(*style).mix(0.65)));
        let [lower, median, upper] = [0.25, 0.5, 0.75].map(|p| quantile(sorted, p));
        shapes.push(Shape::Line(vec![(lower, base), (upper, base)], INK.into(), 2.5));
        shapes.push(Shape::Line(vec![(median, base - 0.07), (median, base + 0.07)], INK.into(), 2.0));
        if shown < sorted.len() {
            shapes.push(Shape::Text(
                (x.upper, base + 0.6),
                format!("{} not shown", sorted.len() - shown),
                GREY,
                HPos::Right,
            ));
        }
    }
    let mut panel = Panel { title: title.to_string(), x, y, shapes };
    truth.into_iter().for_each(|truth| panel.guide_at_x(truth));
    Ok(panel)
}

/// The range of a sample without its far outliers, which would flatten all the rest.
fn bulk(sorted: &[f64]) -> [f64; 2] {
    let [least, lower, upper, most] = [0.0, 0.25, 0.75, 1.0].map(|p| quantile(sorted, p));
    let reach = if upper > lower { FENCE * (upper - lower) } else { f64::INFINITY };
    [least.max(lower - reach), most.min(upper + reach)]
}

/// The outline with heights from 0 to 1, and the number of values under it. Bins are Freedman and Diaconis's.
fn histogram(sorted: &[f64], axis: &Axis) -> (Vec<(f64, f64)>, usize) {
    let full = axis.upper - axis.lower;
    let step = 2.0 * (quantile(sorted, 0.75) - quantile(sorted, 0.25)) / (sorted.len() as f64).cbrt();
    let bins = (full / step).clamp(12.0, 150.0);
    let mut counts = vec![0_usize; if bins.is_nan() { 12 } else { bins as usize }];
    let bins = counts.len();
    let step = full / counts.len() as f64;
    for value in sorted.iter().filter(|value| (axis.lower..=axis.upper).contains(value)) {
        counts[(((value - axis.lower) / step) as usize).min(bins - 1)] += 1;
    }
    let tallest = counts.iter().copied().max().unwrap_or(0).max(1) as f64;
    let tops = counts
        .iter()
        .enumerate()
        .flat_map(|(i, &count)| [i, i + 1].map(|edge| (axis.lower + edge as f64 * step, count as f64 / tallest)));
    ([(axis.lower, 0.0)].into_iter().chain(tops).chain([(axis.upper, 0.0)]).collect(), counts.iter().sum())
}
