//! A measure against a factor: lines with Monte Carlo bands, or points with bars if the levels are names.

use std::collections::BTreeSet;

use indexmap::IndexMap;
use plotters::style::Color;

use super::axis::Axis;
use super::canvas::{Panel, Picture, STYLES, Shape, Symbol, colour, style_of};
use super::{BAND, Plot};
use crate::measure::Measure;
use crate::report::cells::Selection;
use crate::summary::Key;

/// On a longer line, markers would hide the line.
const MOST_MARKERS: usize = 30;

/// The lower end of the band, the value and the upper end.
fn band(plot: &Plot, key: &Key) -> [f64; 3] {
    let figure = plot.all.cells.summary.figures[key];
    let half = if figure.mcse.is_finite() { BAND * figure.mcse } else { 0.0 };
    let band = [figure.value - half, figure.value, figure.value + half];
    if Measure::named(&key.measure).is_some_and(Measure::is_rate) { band.map(|end| end.clamp(0.0, 1.0)) } else { band }
}

/// Each line's style. Where two things tell the lines apart, the first has the colour and the second the marker.
fn styles<'a>(plot: &Plot<'a>) -> IndexMap<Vec<&'a str>, usize> {
    let lines = || plot.all.groups(&plot.lines).into_keys();
    let paired = <[&str; 2]>::try_from(&plot.lines[..]).ok().and_then(|names| {
        let [colours, markers] = names.map(|name| plot.all.levels(name));
        let style = |values: &[&str]| style_of(colours.get_index_of(values[0])?, markers.get_index_of(values[1])?);
        lines().map(|values| style(&values).map(|style| (values, style))).collect()
    });
    paired.unwrap_or_else(|| lines().zip(0..).collect())
}

pub(super) fn picture(plot: &Plot) -> Picture {
    let settings = plot.settings;
    let all = &plot.all;
    let name = settings.x.as_deref().unwrap_or_default();
    let levels = all.levels(name);
    let number = |level: &&str| level.parse().ok().filter(|&x: &f64| x.is_finite() && (x > 0.0 || !settings.log_x));
    let numbers: Option<Vec<f64>> = levels.iter().map(number).collect();
    let x_axis = |title: &str| match &numbers {
        Some(numbers) => {
            let mut ticks: Vec<_> =
                numbers.iter().zip(&levels).map(|(&x, level)| (x, all.cells.short(level).replace('-', "−"))).collect();
            ticks.sort_by(|a, b| a.0.total_cmp(&b.0));
            Axis::numeric(title, numbers.iter().chain(&settings.mark_x).copied(), settings.log_x).ticked_at(ticks)
        }
        None => Axis::categories(title, levels.iter().map(|level| all.cells.label(level).to_string())),
    };
    let mut styles = styles(plot);
    let lines = styles.len();
    styles.truncate(STYLES);
    let is_bias =
        settings.measure.iter().all(|measure| measure.ends_with("bias") || measure.starts_with("difference."));
    let marks = if settings.mark_y.is_empty() && is_bias && !settings.log_y { &[0.0] } else { &settings.mark_y[..] };
    let is_drawn = |value: f64| value.is_finite() && (value > 0.0 || !settings.log_y);

    let panel = |(title, selection): &(String, Selection)| {
        // Panels of one parameter and measure have one scale, so that they can be compared by eye.
        let scale = |selection: &Selection| {
            ["parameter", "measure"]
                .map(|name| selection.levels(name).iter().map(ToString::to_string).collect::<BTreeSet<_>>())
        };
        let own = scale(selection);
        let alike = plot.panels.iter().filter(|(_, other)| scale(other) == own).flat_map(|(_, other)| &other.keys);
        let values = alike.flat_map(|key| band(plot, key)).chain(marks.iter().copied());
        let y = Axis::numeric(&plot.measures(selection), values, settings.log_y);
        let mut panel =
            Panel { title: title.clone(), x: x_axis(&plot.axis_title(name, selection)), y, shapes: Vec::new() };
        marks.iter().filter(|&&y| is_drawn(y)).for_each(|&y| panel.guide_at_y(y));
        settings.mark_x.iter().filter(|_| numbers.is_some()).for_each(|&x| panel.guide_at_x(x));
        let mut front = Vec::new();
        for (values, line) in selection.groups(&plot.lines) {
            let Some((place, _, &style)) = styles.get_full(&values) else { continue };
            // Side by side within a category, so that the bars do not hide each other.
            let shift = 0.6 * ((place as f64 + 0.5) / styles.len() as f64 - 0.5);
            let point = |&key: &&Key| {
                let level = levels.get_index_of(all.value(key, name))?;
                let x = numbers.as_ref().map_or(level as f64 + shift, |numbers| numbers[level]);
                Some((x, band(plot, key))).filter(|(_, band)| is_drawn(band[1]))
            };
            let mut points: Vec<(f64, [f64; 3])> = line.keys.iter().filter_map(point).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            let edge = |i: usize| points.iter().map(move |(x, band)| (*x, band[i]));
            if numbers.is_some() && points.len() > 1 {
                panel.shapes.push(Shape::Area(edge(0).chain(edge(2).rev()).collect(), colour(style).mix(0.16)));
                front.push(Shape::Line(edge(1).collect(), colour(style).into(), 1.5));
            } else {
                front.extend(
                    edge(0).zip(edge(2)).map(|(low, high)| Shape::Line(vec![low, high], colour(style).into(), 1.5)),
                );
            }
            let step = if numbers.is_some() { points.len().div_ceil(MOST_MARKERS).max(1) } else { 1 };
            front.extend(edge(1).step_by(step).map(|point| Shape::Marker(point, style)));
        }
        panel.shapes.extend(front);
        panel
    };

    let kind = if numbers.is_some() && levels.len() > 1 { "Bands" } else { "Bars" };
    let mut caption = format!("{kind} reach {BAND} Monte Carlo standard errors to each side.");
    caption.extend(all.explain_differences().map(|sentence| format!(" {sentence}")));
    let hidden = all.keys.iter().filter(|key| !is_drawn(band(plot, key)[1])).count();
    if hidden > 0 {
        caption += &format!(" The axis cannot show {hidden} of the values.");
    }
    if lines > STYLES {
        caption += &format!(" These are the first {STYLES} of {lines} lines.");
    }
    let legend = styles.iter().map(|(values, &style)| (Symbol::Marker(style), all.describe(&plot.lines, values)));
    Picture {
        title: format!("{} against {}", plot.measures(all), plot.axis_title(name, all)),
        legend: legend.filter(|(_, label)| !label.is_empty()).collect(),
        panels: plot.panels.iter().map(panel).collect(),
        caption,
    }
}
