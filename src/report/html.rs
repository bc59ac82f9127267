//! `report.html`: one file with no script, which asks nothing of the network.

use super::cells::Cells;
use super::figure::Drawing;
use super::table::{RowKind, Table, header_rows};
use super::text::{plain, plural, shown};
use super::{Report, pivot, replay_command};
use crate::measure::Measure;
use crate::study::settings::{Filter, Placement, TableSettings};
use crate::summary::{Case, Health, Verdict};

/// A browser is slow with more. `summary.csv` has every figure.
const ROWS_SHOWN: usize = 2_000;

fn escape(text: &str) -> String {
    plain(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
        .replace('\'', "&#39;")
}

/// `tag` may carry attributes, and is never a user's text.
fn element(tag: &str, text: &str) -> String {
    // A command is shown as it must be typed.
    if tag.starts_with("pre") {
        return around(tag, &escape(text));
    }
    around(tag, &super::math::tag_subscripts(&escape(&shown(text)), "<sub>", "</sub>"))
}

fn around(tag: &str, markup: &str) -> String {
    format!("<{tag}>{markup}</{}>", tag.split(' ').next().unwrap_or(tag))
}

pub(super) fn page(report: &Report, cells: &Cells, drawings: &[Drawing], health: &Health) -> String {
    let manifest = &cells.run.manifest;
    let notes: String = report.notes.iter().map(|note| element("li", note)).collect();
    let notes = if notes.is_empty() { notes } else { around("ul", &notes) };
    let study = serde_json::to_string_pretty(&manifest.study).unwrap_or_default();
    let sections = [
        ("tables", "Tables", report.tables.iter().map(table).collect::<String>() + &notes),
        ("figures", "Figures", drawings.iter().map(figure).collect()),
        ("failures", "Failures and warnings", failures(cells, health)),
        ("timings", "Timings", timings(cells)),
        ("study", "The resolved study", around("pre", &study.lines().map(escape).collect::<Vec<_>>().join("\n"))),
    ];
    let sections = || sections.iter().filter(|(.., body)| !body.is_empty());
    let links: String = sections().map(|(id, name, _)| element(&format!("a href=\"#{id}\""), name)).collect();
    let body: String = sections()
        .map(|(id, name, body)| format!("<section id=\"{id}\">\n<h2>{name}</h2>\n{body}\n</section>\n"))
        .collect();
    let title = escape(&shown(&report.title));
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>\n{}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{}\n<nav>{links}</nav>\n\
         {body}<footer>Computed with simetrics {}.</footer>\n</body>\n</html>\n",
        include_str!("page.css"),
        verdict(report, cells, health),
        escape(&manifest.program_version),
    )
}

impl Report {
    /// The title, tables and notes with no page around them, for a notebook.
    pub(crate) fn html(&self) -> String {
        let lead: String = self.lead.iter().map(|text| element("p", text)).collect();
        let tables: String = self.tables.iter().map(table).collect();
        let notes: String = self.notes.iter().map(|note| element("li", note)).collect();
        element("h2", &self.title) + &lead + &tables + &around("ul", &notes)
    }

    pub(crate) fn notes(&self) -> &[String] {
        &self.notes
    }
}

/// Whether the tables can be relied on, in a line, and then the particulars.
fn verdict(report: &Report, cells: &Cells, health: &Health) -> String {
    let run = cells.run;
    let failed = health.failed_fits();
    let warned = health.warned_fits();
    let [matching, differing] = [Verdict::Match, Verdict::Differs].map(|verdict| cells.count(verdict));
    let mut headline = vec![match run.is_complete() {
        true => "Complete.".to_string(),
        false => format!("Unfinished: {} of {} replications.", run.done(), run.manifest.total()),
    }];
    if matching + differing > 0 {
        headline.push(format!("{matching} of {} comparable published figures match.", matching + differing));
    }
    headline.push(match failed {
        0 => "No fit failed.".to_string(),
        _ => format!("{failed} {} failed, in whole or in part.", plural(failed, "fit")),
    });
    if warned > 0 {
        headline.push(format!("{warned} {} had a warning.", plural(warned, "fit")));
    }
    let class = if run.is_complete() && failed + warned + differing == 0 { "" } else { " class=\"attention\"" };
    let sentences: String = [headline.join(" ")].iter().chain(&report.lead).map(|text| element("p", text)).collect();
    around(&format!("section id=\"verdict\"{class}"), &sentences)
}

fn table(table: &Table) -> String {
    let header = header_rows(&table.columns);
    let mut head = String::new();
    for (level, headings) in header.iter().enumerate() {
        let is_last = level + 1 == header.len();
        let stub = table.stub.iter().map(|name| element("th class=\"label\"", if is_last { name } else { "" }));
        let headings = headings.iter().map(|&(text, span)| {
            let class = if is_last || text.is_empty() { "" } else { " class=\"span\"" };
            element(&format!("th colspan=\"{}\"{class}", 2 * span), text)
        });
        head += &around("tr", &stub.chain(headings).collect::<String>());
    }
    let mut body = String::new();
    for row in table.rows.iter().take(ROWS_SHOWN) {
        let labels = row.labels.iter().map(|label| element("th class=\"label\" scope=\"row\"", label));
        let cells = row.cells.iter().enumerate().map(|(column, cell)| {
            let differs = if row.aside(column) == pivot::DIFFERS { " differs" } else { "" };
            let mark = Some(row.mark(column)).filter(|mark| !mark.is_empty()).map(|mark| element("sup", mark));
            let aside = escape(row.aside(column)) + &mark.unwrap_or_default();
            element(if row.is_best(column) { "td class=\"best\"" } else { "td" }, cell)
                + &around(&format!("td class=\"aside{differs}\""), &aside)
        });
        let tag = match row.kind {
            RowKind::Main if row.opens_group() => "tr class=\"group\"",
            RowKind::Main => "tr",
            RowKind::Errors => "tr class=\"errors\"",
            RowKind::Published => "tr class=\"published\"",
        };
        body += &(around(tag, &labels.chain(cells).collect::<String>()) + "\n");
    }
    let cut = match table.rows.len() {
        0..=ROWS_SHOWN => String::new(),
        rows => format!(" These are the first {ROWS_SHOWN} of {rows} rows."),
    };
    let grid = around("table", &(around("thead", &head) + &around("tbody", &body)));
    table.title.iter().map(|title| element("h3", title)).collect::<String>()
        + &around("div class=\"scroll\"", &grid)
        + &element("p class=\"legend\"", &format!("{}{cut}", table.legend))
        + &table.notes.iter().map(|note| element("p class=\"legend note\"", note)).collect::<String>()
}

fn figure(drawing: &Drawing) -> String {
    let picture = around(&format!("div role=\"img\" aria-label=\"{}\"", escape(&shown(&drawing.title))), &drawing.svg);
    around("figure", &(picture + &element("figcaption", &format!("figures/{}", drawing.file))))
}

fn failures(cells: &Cells, health: &Health) -> String {
    let manifest = &cells.run.manifest;
    let layout = cells.layout();
    let case = |case: &Case| {
        let place = layout.describe_replication(&layout.scenarios[case.scenario], case.replication);
        let command = replay_command(manifest, case).map(|command| element("pre class=\"command\"", &command));
        around("li", &(escape(&format!("{place}: {}", case.detail)) + &command.unwrap_or_default()))
    };
    let mut markup = String::new();
    for event in health.events() {
        markup += &element("h3", &event.sentence);
        let Some((first, others)) = event.cases.split_first() else { continue };
        markup += &around("ul", &case(first));
        if !others.is_empty() {
            let rest = if event.count > event.cases.len() as u64 { "; replications.csv has them all" } else { "" };
            let summary = element("summary", &format!("The next {}{rest}", others.len()));
            markup += &around("details", &(summary + &around("ul", &others.iter().map(case).collect::<String>())));
        }
    }
    if markup.is_empty() { element("p", "No fit failed, and no estimate is at a bound.") } else { markup }
}

fn timings(cells: &Cells) -> String {
    let timings = &cells.summary.timings;
    // Replications that were made elsewhere come with no times.
    if timings.iter().all(|timing| timing.seconds.value == 0.0) {
        return String::new();
    }
    let methods: indexmap::IndexSet<&String> = timings.iter().map(|timing| &timing.method).collect();
    let only =
        [("measure", vec![Measure::Seconds.name().to_string()]), ("method", methods.into_iter().cloned().collect())];
    let settings = TableSettings {
        rows: if cells.layout().factors.is_empty() { vec!["measure".into()] } else { cells.layout().factors.clone() },
        columns: vec!["method".to_string()],
        only: Filter(only.into_iter().map(|(name, values)| (name.to_string(), values)).collect()),
        mcse: Placement::None,
        published: Some(false),
        digits: Some(5),
        ..TableSettings::default()
    };
    let legend = "Mean seconds a replication on one thread; \"data\" is the time to draw the data set. \
                  Work that methods share counts in full for each of them.";
    let tables = pivot::of_section(cells, &settings).into_iter();
    tables.map(|found| table(&Table { legend: legend.to_string(), notes: Vec::new(), ..found })).collect()
}
