//! Estimates on one data set against the levels of a sweep, with their intervals.

use indexmap::{IndexMap, IndexSet};

use super::axis::Axis;
use super::canvas::{Panel, Picture, STYLES, Shape, Symbol, colour};
use super::{Drawing, MOST_PANELS};
use crate::error::Result;
use crate::run::engine::Sensitivity;
use crate::traits::Estimate;
use crate::warning::Warning;

/// Whether a row is worth a line of its own at every level. Fixed effects and quantiles of elasticities are not.
pub(in crate::report) fn is_main(parameter: &str) -> bool {
    !parameter.starts_with("effect.") && (!parameter.starts_with("elasticity.") || parameter == "elasticity.mean")
}

/// The lower end of the interval, the estimate and the upper end. A test has its p-value in the middle.
fn values(row: &Estimate) -> [f64; 3] {
    let is_test = row.estimate.is_none() && row.lower.is_none();
    let middle = if is_test { row.get("p_value") } else { row.estimate };
    [row.lower, middle, row.upper].map(|value| value.unwrap_or(f64::NAN))
}

/// The last factor runs along the bottom. Each parameter has a panel, and each method and other level a line.
pub(in crate::report) fn draw_sensitivity(
    sensitivity: &Sensitivity,
    label: &dyn Fn(&str) -> String,
    has_title: bool,
) -> Result<Vec<Drawing>> {
    let Some((factor, others)) = sensitivity.factors.split_last() else { return Ok(Vec::new()) };
    let mut levels = IndexSet::new();
    let mut lines = IndexSet::new();
    let mut warned = IndexSet::new();
    let mut panels: IndexMap<&str, Vec<(usize, usize, &Estimate)>> = IndexMap::new();
    for (own, estimations) in &sensitivity.scenarios {
        let (level, _) = levels.insert_full(label(&own[others.len()]));
        for estimation in estimations {
            let rest = others.iter().zip(own).map(|(name, level)| format!(", {} = {}", label(name), label(level)));
            let (line, _) = lines.insert_full(label(&estimation.method) + &rest.collect::<String>());
            let rows = estimation.fit.estimates.iter().filter(|row| is_main(&row.parameter));
            for row in rows.filter(|row| line < STYLES && values(row).iter().any(|value| value.is_finite())) {
                panels.entry(&row.parameter).or_default().push((line, level, row));
            }
            if estimation.fit.notes.iter().any(|note| Warning::parse(note).is_some()) {
                warned.insert(label(&estimation.method));
            }
        }
    }
    let mut caption = "Bars are confidence intervals.".to_string();
    if lines.len() > STYLES || panels.len() > MOST_PANELS {
        caption += &format!(" Only the first {STYLES} lines and {MOST_PANELS} panels are drawn.");
    }
    caption.extend(warned.iter().map(|method| format!(" {method} has warnings: see the table.")));
    lines.truncate(STYLES);

    let panel = |(parameter, points): (&&str, &Vec<(usize, usize, &Estimate)>)| {
        let is_test = points.iter().all(|(.., row)| row.estimate.is_none() && row.lower.is_none());
        let drawn = points.iter().flat_map(|(.., row)| values(row)).chain(is_test.then_some(0.0));
        let y = Axis::numeric(if is_test { "p-value" } else { "estimate" }, drawn, false);
        let mut shapes = Vec::new();
        for &(line, level, row) in points {
            // Side by side within a level, so that the bars do not hide each other.
            let x = level as f64 + 0.6 * ((line as f64 + 0.5) / lines.len() as f64 - 0.5);
            let [lower, middle, upper] = values(row);
            if !lower.is_nan() && !upper.is_nan() {
                shapes.push(Shape::Line(vec![(x, lower), (x, upper)], colour(line).into(), 1.5));
            }
            shapes.extend(middle.is_finite().then_some(Shape::Marker((x, middle), line)));
        }
        Panel { title: label(parameter), x: Axis::categories(&label(factor), levels.iter().cloned()), y, shapes }
    };
    let picture = Picture {
        title: format!("Estimates against {}", label(factor)),
        legend: lines.iter().enumerate().map(|(style, name)| (Symbol::Marker(style), name.clone())).collect(),
        panels: panels.iter().take(MOST_PANELS).map(panel).collect(),
        caption,
    };
    picture.drawings(1, &picture.title, "", has_title)
}
