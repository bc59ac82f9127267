//! Zip plots (Morris, White and Crowther, 2019): the intervals, with those that miss the truth at the top.

use plotters::style::Color;

use super::Plot;
use super::axis::Axis;
use super::canvas::{Panel, Picture, Shape, Symbol, colour};
use crate::error::Result;
use crate::measure::ACCEPTS_TRUTH;
use crate::numeric::sample::{quantile, sort};
use crate::report::cells::Selection;
use crate::summary::Row;

/// More lines than this would be thinner than a pixel.
const MOST_INTERVALS: usize = 200;

#[derive(Clone, Copy)]
struct Interval {
    /// Less the truth. An empty set has none.
    ends: Option<(f64, f64)>,
    covers: bool,
}

/// `suffix` is empty, or names one of several intervals as in `.basic`.
fn interval(row: &Row, suffix: &str) -> Option<Interval> {
    let truth = row.truth?;
    let extra = |column: &str| row.estimate.get(&format!("{column}{suffix}"));
    let main = row.estimate.lower.zip(row.estimate.upper);
    let own = if suffix.is_empty() { main } else { extra("lower").zip(extra("upper")) };
    let ends = match extra("empty") {
        Some(1.0) => None,
        _ => Some(own.map(|(lower, upper)| (lower - truth, upper - truth))?),
    };
    let holds = ends.is_some_and(|(lower, upper)| lower <= 0.0 && 0.0 <= upper);
    Some(Interval { ends, covers: extra(ACCEPTS_TRUTH).map_or(holds, |flag| flag == 1.0) })
}

/// How far the truth is from the middle, in half widths. For a normal interval it is proportional to |z|.
fn distance(interval: Interval) -> f64 {
    let distance = interval.ends.map_or(f64::INFINITY, |(lower, upper)| ((lower + upper) / (upper - lower)).abs());
    if distance.is_nan() { 0.0 } else { distance }
}

pub(super) fn picture(plot: &Plot) -> Result<Picture> {
    Ok(Picture {
        title: "Confidence intervals".to_string(),
        legend: vec![
            (Symbol::Swatch(colour(0)), "covers the truth".into()),
            (Symbol::Swatch(colour(1)), "misses it".into()),
        ],
        panels: plot.panels.iter().map(|(title, selection)| panel(plot, title, selection)).collect::<Result<_>>()?,
        caption: format!(
            "Intervals are ranked by the truth's distance from their middle, and at most {MOST_INTERVALS} evenly spaced \
             ranks are drawn. The horizontal line is at the coverage. Empty sets leave a gap at the top.{}",
            plot.draws_caveat()
        ),
    })
}

fn panel(plot: &Plot, title: &str, selection: &Selection) -> Result<Panel> {
    let key = selection.keys[0];
    let suffix = key.measure.find('.').map_or("", |dot| &key.measure[dot..]);
    let mut intervals = plot.draws(key, |row| interval(row, suffix))?;
    intervals.sort_by(|&a, &b| b.covers.cmp(&a.covers).then(distance(a).total_cmp(&distance(b))));
    let count = intervals.len().min(MOST_INTERVALS);
    let ranks = (0..count).map(|i| (i as f64 + 0.5) / count as f64);
    let shown: Vec<(f64, Interval)> =
        ranks.map(|rank| (100.0 * rank, intervals[(rank * intervals.len() as f64) as usize])).collect();

    let ends = shown.iter().filter_map(|(_, interval)| interval.ends).flat_map(|(lower, upper)| [lower, upper]);
    let mut ends: Vec<f64> = ends.filter(|end| end.is_finite()).collect();
    let reach = [quantile(sort(&mut ends), 0.005), quantile(&ends, 0.995), 0.0];
    let line = |&(rank, interval): &(f64, Interval)| {
        let colour = colour(usize::from(!interval.covers)).mix(0.85);
        interval.ends.map(|(lower, upper)| {
            Shape::Line(vec![(lower, rank), (upper, rank)], colour, (150.0 / count as f64).clamp(1.0, 3.0))
        })
    };
    let coverage = 100.0 * plot.all.cells.summary.figures[key].value;
    let mut panel = Panel {
        title: format!("{title}{}{coverage:.1}% cover", if title.is_empty() { "" } else { ": " }),
        x: Axis::numeric("interval − truth", reach, false),
        y: Axis::numeric("rank, in percent", [0.0, 100.0], false),
        shapes: shown.iter().filter_map(line).collect(),
    };
    panel.guide_at_x(0.0);
    panel.guide_at_y(coverage);
    Ok(panel)
}
