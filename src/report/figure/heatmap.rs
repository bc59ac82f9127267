//! A measure over two factors.

use plotters::style::colors::colormaps::ViridisRGB;
use plotters::style::text_anchor::HPos;
use plotters::style::{RGBColor, WHITE};

use super::Plot;
use super::axis::{Axis, number_label};
use super::canvas::{INK, Panel, Picture, Shape, Symbol, rectangle};
use crate::report::cells::Selection;

/// With more columns or rows than these, the values do not fit in their cells.
const MOST_LABELLED: (usize, usize) = (8, 14);
const LEGEND_STEPS: u8 = 4;

pub(super) fn picture(plot: &Plot) -> Picture {
    let all = &plot.all;
    let cells = plot.all.cells;
    let names = [&plot.settings.x, &plot.settings.y].map(|name| name.as_deref().unwrap_or_default());
    let levels = names.map(|name| all.levels(name));
    let figures = || all.keys.iter().map(|&key| cells.summary.figures[key]).filter(|figure| figure.value.is_finite());
    let least = figures().map(|figure| figure.value).reduce(f64::min).unwrap_or(0.0);
    let most = figures().map(|figure| figure.value).reduce(f64::max).unwrap_or(0.0);
    let range =
        [most - least, most.abs(), 1.0].into_iter().find(|&range| range > 0.0 && range.is_finite()).unwrap_or(1.0);
    // Viridis brightens evenly, so it reads the same in grey and to the colour-blind.
    let shade = |share: f64| -> RGBColor { ViridisRGB::get_color(share.clamp(0.0, 1.0)) };
    let label = |value: f64| number_label(value, range / 50.0);

    let panel = |(title, selection): &(String, Selection)| {
        let [x, y] = [0, 1].map(|i| {
            let labels = levels[i].iter().map(|level| cells.label(level).to_string());
            Axis::categories(&plot.axis_title(names[i], selection), labels)
        });
        let mut shapes = Vec::new();
        for &key in &selection.keys {
            let [x, y] = [0, 1].map(|i| levels[i].get_index_of(all.value(key, names[i])).unwrap_or(0) as f64);
            let value = cells.summary.figures[key].value;
            let share = (value - least) / range;
            if value.is_finite() {
                shapes.push(rectangle((x - 0.5, y - 0.5), (x + 0.5, y + 0.5), shade(share).into()));
            }
            if levels[0].len() <= MOST_LABELLED.0 && levels[1].len() <= MOST_LABELLED.1 {
                let (text, ink) = match value.is_finite() {
                    true => (label(value), if share < 0.55 { WHITE } else { INK }),
                    false => (value.to_string(), INK),
                };
                shapes.push(Shape::Text((x, y), text, ink, HPos::Center));
            }
        }
        Panel { title: title.clone(), x, y, shapes }
    };
    let shares =
        (0..=if most > least { LEGEND_STEPS } else { 0 }).map(|step| f64::from(step) / f64::from(LEGEND_STEPS));
    let noise = figures().map(|figure| figure.mcse).filter(|mcse| mcse.is_finite() && *mcse > 0.0).reduce(f64::max);
    let noise =
        noise.map(|mcse| format!(" The largest Monte Carlo standard error is {}.", number_label(mcse, mcse / 10.0)));
    let [x, y] = names.map(|name| plot.axis_title(name, all));
    Picture {
        title: format!("{} by {x} and {y}", plot.measures(all)),
        legend: shares.map(|share| (Symbol::Swatch(shade(share)), label(least + share * range))).collect(),
        panels: plot.panels.iter().map(panel).collect(),
        caption: format!("Colour shows {}.{}", plot.measures(all), noise.unwrap_or_default()),
    }
}
