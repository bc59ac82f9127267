//! A run's figures, as the study's `[[figure]]` sections ask.

mod axis;
mod canvas;
mod curve;
mod defaults;
mod distribution;
mod glyphs;
mod heatmap;
mod lines;
mod pdf;
mod published;
mod scatter;
mod sensitivity;
mod zip;

use std::path::Path;

use super::cells::{Cells, Selection, borrowed};
use super::footnotes::{self, Footnotes};
use super::text::file_stem;
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::study::Presentation;
use crate::study::settings::{FigureKind, FigureSettings};
use crate::summary::{self, Key, Row};
use canvas::Picture;
pub(super) use sensitivity::{draw_sensitivity, is_main};

pub(crate) use lines::draw_curves;

const TESTED: &str = Presentation::TESTED;
const PANELS_A_FILE: usize = 12;
const MOST_PANELS: usize = 96;
/// Histograms and zip plots are made from this many replications at most.
const MOST_REPLICATIONS: usize = 20_000;
/// A band of this many Monte Carlo standard errors to each side is a 95% interval.
const BAND: f64 = 1.96;
/// Ends each file that is drawn here, so that a user's own files in the folder are never removed.
const SIGNATURE: &str = "<!-- simetrics -->\n";

pub(super) struct Drawing {
    pub file: String,
    pub title: String,
    pub svg: String,
    pdf: Vec<u8>,
}

/// One section's cells, divided into panels.
struct Plot<'a> {
    settings: &'a FigureSettings,
    all: Selection<'a>,
    /// What tells the lines of a panel apart.
    lines: Vec<&'a str>,
    panels: Vec<(String, Selection<'a>)>,
    /// What is the same in every cell, and has no other place in the figure.
    shared: String,
}

impl<'a> Plot<'a> {
    fn new(cells: &'a Cells, settings: &'a FigureSettings) -> Option<Self> {
        use FigureKind::{Curve, Distribution, Heatmap, Published, Scatter, Zip};
        let factor_on_x = settings.x.iter().filter(|_| settings.kind != Scatter);
        let axes: Vec<&str> = factor_on_x.chain(&settings.y).map(String::as_str).collect();
        let mut lines = borrowed(&settings.lines);
        let mut panels = borrowed(&settings.panels);
        let wanted = |key: &Key| {
            let is_listed = settings.measure.contains(&key.measure);
            match settings.kind {
                Curve | Heatmap => {
                    is_listed && (key.tested().is_some() || !axes.contains(&TESTED) || cells.is_factor(TESTED))
                }
                Distribution => key.measure == "mean",
                Scatter => scatter::can_show(cells, settings, key),
                Zip => {
                    (is_listed || (settings.measure.is_empty() && key.measure == "coverage")) && key.tested().is_none()
                }
                Published => (is_listed || settings.measure.is_empty()) && cells.comparisons.contains_key(key),
            }
        };
        let placed = [&axes[..], &lines, &panels].concat();
        let all = match settings.kind {
            Published => cells.select_any(&settings.only, &placed, wanted),
            _ => cells.select(&settings.only, &placed, wanted),
        };
        let first = *all.keys.first()?;
        let mut shared = Vec::new();
        let mut is_value_hidden = false;
        for name in all.unplaced(&placed) {
            let is_line = match settings.kind {
                Curve => name == "measure" || (name == "method" && settings.lines.is_empty()),
                Distribution => name == "method" && settings.lines.is_empty(),
                _ => false,
            };
            match (all.varies(name), name) {
                // A measure's scale is its own, but any of its cells can stand in one scatter.
                (_, "measure") if settings.kind == Published => panels.push(name),
                (true, _) if settings.kind == Published => {}
                (true, _) if settings.kind == Scatter && name != "parameter" => {}
                (true, _) if is_line => lines.push(name),
                (true, _) if follows_axes(&all, name, &axes) => {
                    is_value_hidden |= !axes.iter().any(|axis| shows_tested(&all, axis));
                }
                (true, _) => panels.push(name),
                (false, "measure") => {}
                (false, "method") if settings.kind == Distribution && lines.is_empty() => lines.push(name),
                (false, _) => shared.push(name),
            }
        }
        let mut shared = vec![all.describe(&shared, &all.values(first, &shared))];
        shared.retain(|text| !text.is_empty());
        shared.extend(is_value_hidden.then(|| "The tested value changes from point to point".to_string()));
        let shared = shared.join(". ");
        let panels =
            all.groups(&panels).into_iter().map(|(values, group)| (all.describe(&panels, &values), group)).collect();
        Some(Self { settings, all, lines, panels, shared })
    }

    /// The measures that are drawn, for a title.
    fn measures(&self, selection: &Selection) -> String {
        selection.levels("measure").iter().map(|name| self.all.cells.label(name)).collect::<Vec<_>>().join(", ")
    }

    /// The title of the axis that has the factor or dimension `name`.
    fn axis_title(&self, name: &str, selection: &Selection) -> String {
        let cells = self.all.cells;
        match selection.keys[0].tested() {
            Some((parameter, _)) if name == TESTED && !cells.is_factor(name) && cells.label(name) == name => {
                format!("tested value of {}", cells.label(parameter))
            }
            _ => cells.label(name).to_string(),
        }
    }

    /// What `read` takes from each replication behind a cell.
    fn draws<T>(&self, key: &Key, read: impl Fn(&Row) -> Option<T>) -> Result<Vec<T>> {
        let mut draws = Vec::new();
        summary::visit(self.all.cells.run, key, MOST_REPLICATIONS, |row| draws.extend(read(&row)))?;
        Ok(draws)
    }

    /// For the caption of a figure that is made with [`Plot::draws`].
    fn draws_caveat(&self) -> String {
        let cells = self.all.cells;
        let is_cut = |key: &&Key| {
            cells.run.replications(cells.layout().scenarios[key.scenario].design).nth(MOST_REPLICATIONS).is_some()
        };
        if self.all.keys.iter().any(is_cut) {
            format!(" Drawn from the first {MOST_REPLICATIONS} replications.")
        } else {
            String::new()
        }
    }

    fn picture(&self) -> Result<Picture> {
        Ok(match self.settings.kind {
            FigureKind::Curve => curve::picture(self),
            FigureKind::Heatmap => heatmap::picture(self),
            FigureKind::Distribution => distribution::picture(self)?,
            FigureKind::Scatter => scatter::picture(self)?,
            FigureKind::Zip => zip::picture(self)?,
            FigureKind::Published => published::picture(self),
        })
    }
}

/// Whether `name` only repeats the axes, as the row `theta=0.5` does the factor that sets the tested value.
///
/// One factor never repeats another, though the few cells of an unfinished run can make it seem so.
fn follows_axes(all: &Selection, name: &str, axes: &[&str]) -> bool {
    let is_tested = |name: &str| name == "parameter" || (name == TESTED && !all.cells.is_factor(name));
    (is_tested(name) || axes.iter().any(|axis| is_tested(axis)))
        && all.keys.iter().all(|key| key.tested().is_some())
        && all.groups(axes).values().all(|point| !point.varies(name))
}

/// Whether the levels of `axis` are the tested values themselves.
fn shows_tested(all: &Selection, axis: &str) -> bool {
    axis == "parameter"
        || all.keys.iter().all(|key| key.tested().is_some_and(|(_, value)| value == all.value(key, axis)))
}

/// A section that chooses no cell is named in `notes`.
pub(super) fn draw_all(cells: &Cells, notes: &mut Vec<String>) -> Result<Vec<Drawing>> {
    let asked = &cells.run.manifest.presentation.figures;
    let mut sections = asked.clone().unwrap_or_else(|| defaults::figures(cells));
    let own = asked.as_ref().map_or(0, Vec::len);
    if (asked.is_none() || own > 0) && sections.iter().all(|section| section.kind != FigureKind::Published) {
        sections.push(FigureSettings { kind: FigureKind::Published, ..FigureSettings::default() });
    }
    let mut drawings = Vec::new();
    let mut number = 0;
    for (i, settings) in sections.iter().enumerate() {
        let Some(mut plot) = Plot::new(cells, settings) else {
            if i < own && cells.run.done() > 0 {
                notes.push(format!("Figure {} of the study is left out: no result matches its keys.", i + 1));
            }
            continue;
        };
        let panels = plot.panels.len();
        plot.panels.truncate(if i < own { MOST_PANELS } else { PANELS_A_FILE });
        let mut picture = plot.picture()?;
        if panels > plot.panels.len() {
            picture.caption += &format!(" These are the first {} of {panels} panels.", plot.panels.len());
        }
        if !plot.shared.is_empty() {
            picture.caption.insert_str(0, &format!("{}. ", plot.shared));
        }
        for note in Footnotes::caption(&plot.all).into_iter().chain(footnotes::wholly_failed(&plot.all.hopeless())) {
            picture.caption += &format!(" {}", note.replace('`', ""));
        }
        let name = settings.title.as_ref().unwrap_or(&picture.title);
        // The study's own figures keep their numbers even if one before them is left out.
        number = if i < own { i + 1 } else { number.max(own) + 1 };
        drawings.extend(picture.drawings(
            number,
            name,
            cells.caveat(),
            !cells.run.manifest.presentation.omits_figure_titles,
        )?);
    }
    Ok(drawings)
}

impl Picture {
    /// One drawing for each page of panels. The `caveat` ends each title, or stands in its place.
    fn drawings(&self, number: usize, name: &str, caveat: &str, has_title: bool) -> Result<Vec<Drawing>> {
        let stem = file_stem(&format!("{number} {name}"));
        let pages = self.panels.len().div_ceil(PANELS_A_FILE);
        let mut drawings = Vec::new();
        for (page, panels) in (1..).zip(self.panels.chunks(PANELS_A_FILE)) {
            let (part, suffix) =
                if pages > 1 { (format!(", {page} of {pages}"), format!("-{page}")) } else { Default::default() };
            let title = format!("{name}{part}{caveat}");
            let heading = if has_title { &title } else { caveat };
            let (svg, pdf) =
                self.draw(heading, panels).map_err(|cause| Error::other(format!("cannot draw `{title}`: {cause}")))?;
            drawings.push(Drawing { file: format!("{stem}{suffix}.svg"), title, svg, pdf });
        }
        Ok(drawings)
    }
}

/// Also removes the figures of earlier settings, whose numbers would be out of date.
pub(super) fn write_all(folder: &Path, drawings: &[Drawing]) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(|error| Error::writing(folder, &error))?;
    let is_signed = |bytes: Vec<u8>| bytes.ends_with(SIGNATURE.as_bytes()) || pdf::is_signed(&bytes);
    for path in std::fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
        let is_current = drawings.iter().any(|drawing| path.with_extension("svg").ends_with(&drawing.file));
        let is_numbered = path.file_name().is_some_and(|name| name.as_encoded_bytes()[0].is_ascii_digit());
        if !is_current && is_numbered && path.is_file() && std::fs::read(&path).is_ok_and(is_signed) {
            std::fs::remove_file(&path).map_err(|error| Error::writing(&path, &error))?;
        }
    }
    for drawing in drawings {
        let path = folder.join(&drawing.file);
        write_file(&path, (drawing.svg.clone() + SIGNATURE).as_bytes())?;
        write_file(&path.with_extension("pdf"), &drawing.pdf)?;
    }
    Ok(())
}
