//! Our figures against the paper's. Agreement lies on the diagonal.

use plotters::style::Color;

use super::axis::Axis;
use super::canvas::{Panel, Picture, Shape, Symbol, colour};
use super::{BAND, Plot};
use crate::report::cells::Selection;
use crate::summary::Verdict;

/// Each verdict's style. The later ones are drawn on top.
const STYLES: [(Verdict, usize); 3] = [(Verdict::NotComparable, 12), (Verdict::Match, 0), (Verdict::Differs, 1)];

pub(super) fn picture(plot: &Plot) -> Picture {
    let cells = plot.all.cells;
    let panel = |(title, selection): &(String, Selection)| {
        let pairs = || selection.keys.iter().map(|&key| (&cells.comparisons[key], cells.summary.figures[key]));
        let values = || pairs().flat_map(|(theirs, ours)| [theirs.published, ours.value]);
        let [x, y] = ["published", "ours"].map(|title| Axis::numeric(title, values(), false));
        let mut shapes = vec![Shape::Guide((x.lower, y.lower), (x.upper, y.upper))];
        for (verdict, style) in STYLES {
            for (theirs, ours) in pairs().filter(|(theirs, ours)| theirs.verdict == verdict && ours.value.is_finite()) {
                let bar = [-BAND, BAND].map(|reach| (theirs.published, ours.value + reach * ours.mcse));
                shapes.extend(ours.mcse.is_finite().then(|| Shape::Line(bar.to_vec(), colour(style).mix(0.6), 1.0)));
                shapes.push(Shape::Marker((theirs.published, ours.value), style));
            }
        }
        Panel { title: title.clone(), x, y, shapes }
    };
    let entry = |(verdict, style): (Verdict, usize)| {
        let count = plot.all.keys.iter().filter(|&&key| cells.comparisons[key].verdict == verdict).count();
        (count > 0).then(|| (Symbol::Marker(style), format!("{} ({count})", verdict.name())))
    };
    Picture {
        title: "Ours against published".to_string(),
        legend: STYLES.into_iter().filter_map(entry).collect(),
        panels: plot.panels.iter().map(panel).collect(),
        caption: format!("Bars reach {BAND} of our Monte Carlo standard errors to each side."),
    }
}
