//! One parameter's errors against another's. Where the data pin down only a combination, they lie along a line.

use std::collections::HashMap;

use plotters::style::Color;

use super::Plot;
use super::axis::Axis;
use super::canvas::{Panel, Picture, Point, Shape, Symbol, colour};
use crate::error::Result;
use crate::measure::Measure;
use crate::numeric::sample::{covariance, mean};
use crate::report::cells::{Cells, Selection};
use crate::study::settings::FigureSettings;
use crate::summary::{Key, Row};

const OURS: usize = 0;
const PUBLISHED: usize = 1;
/// A panel draws so many of our points at most, evenly chosen. Its line is fitted to all.
const MOST_POINTS: usize = 300;

/// The same cell of the parameter along the bottom.
fn partner(settings: &FigureSettings, key: &Key) -> Key {
    Key { parameter: settings.x.clone().unwrap_or_default(), ..key.clone() }
}

/// Whether the cell stands for errors that can be paired with those of `x`.
pub(super) fn can_show(cells: &Cells, settings: &FigureSettings, key: &Key) -> bool {
    let other = partner(settings, key);
    key.measure == Measure::Bias.name() && other != *key && cells.has(&other, Measure::Bias)
}

pub(super) fn picture(plot: &Plot) -> Result<Picture> {
    let mut legend = vec![(Symbol::Marker(OURS), "errors in a replication".to_string())];
    if !published(plot, &plot.all).is_empty() {
        legend.push((Symbol::Marker(PUBLISHED), "published biases".to_string()));
    }
    let caption = format!(
        "Lines are fitted by least squares. A panel pools its methods and scenarios, and shows {MOST_POINTS} \
         replications at most."
    );
    Ok(Picture {
        title: "Errors of one estimate against another's".to_string(),
        legend,
        panels: plot.panels.iter().map(|(title, selection)| panel(plot, title, selection)).collect::<Result<_>>()?,
        caption: caption + &plot.draws_caveat(),
    })
}

fn errors(plot: &Plot, selection: &Selection) -> Result<Vec<Point>> {
    let error = |row: &Row| Some((row.replication, row.estimate.estimate? - row.truth?));
    let mut points = Vec::new();
    for key in &selection.keys {
        let along: HashMap<u32, f64> = plot.draws(&partner(plot.settings, key), error)?.into_iter().collect();
        let own = plot.draws(key, error)?;
        points.extend(own.into_iter().filter_map(|(replication, y)| Some((*along.get(&replication)?, y))));
    }
    points.retain(|(x, y)| x.is_finite() && y.is_finite());
    Ok(points)
}

fn published(plot: &Plot, selection: &Selection) -> Vec<Point> {
    let bias = |key: &Key| plot.all.cells.comparisons.get(key).map(|comparison| comparison.published);
    selection.keys.iter().filter_map(|key| bias(&partner(plot.settings, key)).zip(bias(key))).collect()
}

/// The slope of the least-squares line, and its ends over the points.
fn fitted_line(points: &[Point]) -> Option<(f64, Vec<Point>)> {
    let (xs, ys): (Vec<f64>, Vec<f64>) = points.iter().copied().unzip();
    let ends = [xs.iter().copied().reduce(f64::min)?, xs.iter().copied().reduce(f64::max)?];
    let slope = covariance(&xs, &ys) / covariance(&xs, &xs);
    slope.is_finite().then(|| (slope, ends.map(|x| (x, mean(&ys) + slope * (x - mean(&xs)))).to_vec()))
}

fn panel(plot: &Plot, title: &str, selection: &Selection) -> Result<Panel> {
    let series = [("slope", OURS, errors(plot, selection)?), ("published", PUBLISHED, published(plot, selection))];
    let mut words = vec![title.to_string()];
    let mut shapes = Vec::new();
    let mut reach = Vec::new();
    for (name, style, points) in series {
        let stride = points.len().div_ceil(MOST_POINTS).max(1);
        shapes.extend(points.iter().step_by(stride).map(|&point| Shape::Marker(point, style)));
        if let Some((slope, ends)) = fitted_line(&points) {
            words.push(format!("{name} {slope:.2}"));
            reach.extend(&ends);
            shapes.push(Shape::Line(ends, colour(style).mix(0.8), 1.2));
        }
        reach.extend(points);
    }
    words.retain(|word| !word.is_empty());
    let error_in = |parameter: &str| format!("error in {}", plot.all.cells.label(parameter));
    let along = plot.settings.x.as_deref().unwrap_or_default();
    let x = Axis::numeric(&error_in(along), reach.iter().map(|point| point.0), false);
    let y = Axis::numeric(&error_in(&selection.keys[0].parameter), reach.iter().map(|point| point.1), false);
    Ok(Panel { title: words.join(", "), x, y, shapes })
}
