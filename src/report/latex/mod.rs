//! A report as booktabs LaTeX, which compiles alone and can also be `\input` in a paper.

mod escape;

use std::ops::Range;

use super::Report;
use super::table::{RowKind, Table, header_rows};
use super::text::{file_stem, shortened};
use escape::escape;

/// A longer or wider table is continued in another float, since none can pass a page.
const ROWS_A_PAGE: usize = 48;
const COLUMNS_A_PAGE: usize = 10;
/// TeX holds only so many floats that it has not placed.
const FLOATS_WAITING: usize = 12;
/// Longer texts would pass the widest box, or the longest line, that TeX allows.
const CELL_CHARACTERS: usize = 80;
const PARAGRAPH_CHARACTERS: usize = 2000;

const OPENING: &str = r"% Compile this file with pdflatex, or \input it in a paper that loads booktabs and graphicx.
\expandafter\ifx\csname @nodocument\endcsname\relax
  \long\def\simetricsalone#1{}
\else
  \documentclass{article}
  \usepackage{booktabs,graphicx}
  \addtolength{\textwidth}{4cm}\addtolength{\oddsidemargin}{-2cm}
  \addtolength{\textheight}{4cm}\addtolength{\topmargin}{-2.5cm}
  \setlength{\parindent}{0pt}\setlength{\parskip}{1ex}
  \long\def\simetricsalone#1{#1}
  \begin{document}
\fi
% Shrinks a table that is wider than the line.
\long\def\simetricsfit#1{\sbox0{#1}\ifdim\wd0>\linewidth
  \ifdefined\resizebox\resizebox{\linewidth}{!}{\usebox0}\else\usebox0\fi\else\usebox0\fi}
";

impl Report {
    pub fn latex(&self) -> String {
        let paragraphs = |texts: &[String]| texts.iter().map(|text| paragraph(text) + "\\par\n").collect::<String>();
        let mut text = format!(
            "{OPENING}\n\\simetricsalone{{\\section*{{{}}}\n{}}}\n",
            paragraph(&self.title),
            paragraphs(&self.lead)
        );
        let floats = self.tables.iter().zip(self.labels()).flat_map(|(table, label)| {
            let starts = (0..table.columns.len()).step_by(COLUMNS_A_PAGE);
            let columns = starts.map(|start| start..table.columns.len().min(start + COLUMNS_A_PAGE));
            let parts = columns.flat_map(|columns| pages(table).into_iter().map(move |rows| (rows, columns.clone())));
            parts.map(move |(rows, columns)| self.float(table, &label, rows, columns))
        });
        let floats: Vec<String> = floats.collect();
        for (i, float) in floats.iter().enumerate() {
            text += if i > 0 && i % FLOATS_WAITING == 0 { "\n\\clearpage\n" } else { "\n" };
            text += float;
        }
        // The notes would otherwise be set before the tables that float.
        let flush = if floats.len() > 1 { "\\clearpage\n" } else { "" };
        text + &format!("\n\\simetricsalone{{{flush}{}\\end{{document}}}}\n", paragraphs(&self.notes))
    }

    /// Each table's `\label`. One that an earlier table has gets a number.
    fn labels(&self) -> indexmap::IndexSet<String> {
        let mut labels = indexmap::IndexSet::new();
        for table in &self.tables {
            let stem = Some(file_stem(table.title.as_ref().unwrap_or(&self.title))).filter(|stem| !stem.is_empty());
            let own = table.label.clone().unwrap_or_else(|| format!("tab:{}", stem.as_deref().unwrap_or("results")));
            // A manifest may have been edited since its study was checked.
            let own = own.replace(|c: char| !c.is_ascii_alphanumeric() && !":-_.".contains(c), "-");
            let mut label = own.clone();
            let mut number = 1;
            while !labels.insert(label) {
                number += 1;
                label = format!("{own}-{number}");
            }
        }
        labels
    }

    fn float(&self, table: &Table, label: &str, rows: Range<usize>, columns: Range<usize>) -> String {
        let title = paragraph(table.title.as_ref().unwrap_or(&self.title));
        let caption = match rows.start + columns.start {
            0 => format!("\\caption{{{title}}}\\label{{{label}}}"),
            _ => format!("\\addtocounter{{table}}{{-1}}\\caption[]{{{title} (continued)}}"),
        };
        // The count of replications goes wherever the table does.
        let notes: Vec<String> =
            self.lead.first().into_iter().chain([&table.legend]).map(|text| paragraph(text)).collect();
        // So do the reasons for its marks, since a paper that inputs the file gets only the floats.
        let footnotes: String = table.notes.iter().map(|note| format!("\n{}\\par", paragraph(note))).collect();
        format!(
            "\\begin{{table}}[!htbp]\n\\centering\\small\\setlength{{\\tabcolsep}}{{4pt}}\n{caption}\n\\smallskip\n\\simetricsfit{{%\n{}}}\n\
             \\par\\smallskip{{\\footnotesize {}\\par{footnotes}}}\n\\end{{table}}\n",
            tabular(table, rows, columns),
            notes.join(" ")
        )
    }
}

fn paragraph(text: &str) -> String {
    // Messages put names between backquotes, which in print are a pair of quotation marks.
    let parts = text.split('`').enumerate().map(|(i, part)| match i {
        0 => part.to_string(),
        _ => format!("{}{part}", if i % 2 == 1 { '‘' } else { '’' }),
    });
    escape(&shortened(&parts.collect::<String>(), PARAGRAPH_CHARACTERS))
}

fn cell(text: &str) -> String {
    // The source of a formula is far longer than what it shows.
    let is_short = super::table::width(text) <= CELL_CHARACTERS;
    escape(&shortened(text, if is_short { PARAGRAPH_CHARACTERS } else { CELL_CHARACTERS }))
}

fn superscript(mark: &str) -> String {
    if mark.is_empty() { String::new() } else { format!("\\textsuperscript{{{}}}", cell(mark)) }
}

/// Breaks between groups of rows where it can, and never between a row and those that belong to it.
fn pages(table: &Table) -> Vec<Range<usize>> {
    // A note takes up to two lines of the page.
    let most = ROWS_A_PAGE.saturating_sub(2 * table.notes.len()).max(ROWS_A_PAGE / 4);
    let mut pages = Vec::new();
    let mut start = 0;
    while table.rows.len() - start > most {
        let breaks = || (start + most / 2..=start + most).rev();
        let end = breaks().find(|&i| table.rows[i].opens_group());
        let end = end.or_else(|| breaks().find(|&i| table.rows[i].kind == RowKind::Main)).unwrap_or(start + most);
        pages.push(start..end);
        start = end;
    }
    pages.push(start..table.rows.len());
    pages
}

fn tabular(table: &Table, rows: Range<usize>, columns: Range<usize>) -> String {
    // What stands beside the figures has a narrow column of its own, so that they line up.
    let has_aside = |column: usize| table.rows.iter().any(|row| !row.annotation(column).is_empty());
    let parts: Vec<usize> = columns.clone().map(|column| 1 + usize::from(has_aside(column))).collect();
    let alignment: String = parts.iter().map(|&parts| if parts == 2 { "r@{\\,}l" } else { "r" }).collect();
    let mut lines =
        vec![format!("\\begin{{tabular}}{{{}{alignment}}}", "l".repeat(table.stub.len())), "\\toprule".into()];

    let header = header_rows(&table.columns[columns.clone()]);
    for (level, headings) in header.iter().enumerate() {
        let is_last = level + 1 == header.len();
        let mut cells: Vec<String> = table.stub.iter().map(|name| cell(if is_last { name } else { "" })).collect();
        let mut rules = String::new();
        let mut column = 0;
        for &(heading, span) in headings {
            let before = table.stub.len() + parts[..column].iter().sum::<usize>();
            let span_parts: usize = parts[column..column + span].iter().sum();
            cells.push(format!("\\multicolumn{{{span_parts}}}{{c}}{{{}}}", cell(heading)));
            if !is_last && !heading.is_empty() {
                rules += &format!("\\cmidrule(lr){{{}-{}}}", before + 1, before + span_parts);
            }
            column += span;
        }
        lines.push(format!("{} \\\\ {rules}", cells.join(" & ")).trim_end().to_string());
    }
    lines.push("\\midrule".into());

    for i in rows.clone() {
        let row = &table.rows[i];
        // At the top of a page, a label that repeats the row above is given again.
        let label = |level: usize| {
            let above = table.rows[..=i].iter().rev().filter(|row| row.kind == RowKind::Main);
            let found = above.map(|row| &row.labels[level]).find(|label| !label.is_empty());
            found.map_or(String::new(), |label| cell(label))
        };
        let own = |level: usize| if i == rows.start { label(level) } else { cell(&row.labels[level]) };
        let mut cells: Vec<String> = (0..row.labels.len()).map(own).collect();
        for (column, &parts) in columns.clone().zip(&parts) {
            let figure = cell(&row.cells[column]);
            cells.push(if row.is_best(column) { format!("\\textbf{{{figure}}}") } else { figure });
            cells.extend((parts == 2).then(|| cell(row.aside(column)) + &superscript(row.mark(column))));
        }
        if row.kind == RowKind::Published {
            cells.iter_mut().filter(|cell| !cell.is_empty()).for_each(|cell| *cell = format!("\\textsl{{{cell}}}"));
        }
        if i > rows.start && row.opens_group() {
            lines.push("\\addlinespace".into());
        }
        lines.push(cells.join(" & ") + " \\\\");
    }
    lines.extend(["\\bottomrule".into(), "\\end{tabular}".into()]);
    lines.join("\n")
}
