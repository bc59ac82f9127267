//! The scorecard: a line for each table of each paper.

use std::path::Path;

use indexmap::IndexMap;

use super::Report;
use super::score::{Score, Status, Tally};
use super::table::{Row, Table};
use crate::data::write::{CsvFile, write_file};
use crate::error::Result;

const COUNTS: [&str; 5] = ["cells", "match", "differ", "unexplained", "not_comparable"];

/// One of a paper's tables.
struct Line<'a> {
    score: &'a Score,
    table: &'a str,
    tally: &'a Tally,
}

impl Line<'_> {
    /// In the order of [`COUNTS`].
    fn counts(&self) -> [usize; 5] {
        let tally = self.tally;
        [tally.cells(), tally.matching, tally.differing, tally.unexplained.len(), tally.not_comparable]
    }

    /// Empty where nothing was compared, since zeros would read as a result.
    fn count_texts(&self) -> [String; 5] {
        self.counts().map(|count| text(self.score.replications.map(|_| count)))
    }

    fn reasons(&self) -> Vec<String> {
        match &self.score.error {
            Some(error) => vec![format!("the study failed: {error}.")],
            None if self.score.replications.is_some() && self.tally.cells() == 0 => {
                vec![format!("there are no published values to compare; ours are in {}/report.html.", self.score.study)]
            }
            None => self.tally.reasons(),
        }
    }

    fn row(&self) -> Row {
        let Score { study, status, replications, full_replications, .. } = self.score;
        let replications = match (status, replications) {
            (Status::Reduced | Status::Partial, Some(done)) => format!("{done} of {}", text(*full_replications)),
            _ => text(*replications),
        };
        Row {
            labels: [self.table, study, status.name()].map(String::from).to_vec(),
            cells: [replications].into_iter().chain(self.count_texts()).collect(),
            ..Row::default()
        }
    }
}

fn text(count: Option<impl ToString>) -> String {
    count.map(|count| count.to_string()).unwrap_or_default()
}

/// The counts of the `lines`, after a `heading`. `None` if there are no lines.
fn totals<'a>(heading: &str, lines: impl Iterator<Item = &'a Line<'a>>) -> Option<String> {
    let add = |sums: [usize; 5], counts: [usize; 5]| std::array::from_fn(|i| sums[i] + counts[i]);
    let [cells, matching, differing, unexplained, other] = lines.map(Line::counts).reduce(add)?;
    Some(format!(
        "{heading}: {cells}. Match: {matching}. Differ: {differing}, of which unexplained: {unexplained}. \
         Not comparable: {other}."
    ))
}

/// Writes `scorecard.csv` and `scorecard.md`.
pub(crate) fn write_scorecard(directory: &Path, scores: &[Score]) -> Result<Report> {
    let mut papers: IndexMap<&str, Vec<Line>> = IndexMap::new();
    let (apart, together): (Vec<&Score>, Vec<&Score>) = scores.iter().partition(|score| score.is_apart);
    for score in together.into_iter().chain(apart) {
        let lines = score.tables.iter().map(|(table, tally)| Line { score, table, tally });
        papers.entry(&score.paper).or_default().extend(lines);
    }
    let lines: Vec<&Line> = papers.values().flatten().collect();
    write_csv(&directory.join("scorecard.csv"), &lines)?;

    let (caveat, mut lead) = caveats(scores);
    lead.extend(totals("Published cells", lines.iter().copied().filter(|line| !line.score.is_apart)));
    for (paper, lines) in &papers {
        let heading = format!("Counted apart, the cells of {paper}");
        lead.extend(totals(&heading, lines.iter().filter(|line| line.score.is_apart)));
    }
    lead.push(
        "A cell matches when ours is within three standard errors of it, counting the noise of both simulations. \
         About 1 correct cell in 370 misses that by chance."
            .to_string(),
    );
    let table = |(paper, lines): (&&str, &Vec<Line>)| Table {
        title: Some(paper.to_string()),
        stub: ["table", "study", "status"].map(String::from).to_vec(),
        columns: ["replications"].iter().chain(&COUNTS).map(|name| vec![name.replace('_', " ")]).collect(),
        rows: lines.iter().map(Line::row).collect(),
        ..Table::default()
    };
    let notes = lines.iter().flat_map(|line| {
        line.reasons().into_iter().map(|reason| format!("{}, {}: {reason}", line.score.paper, line.table))
    });
    let report = Report {
        title: format!("Replication scorecard{caveat}"),
        lead,
        tables: papers.iter().map(table).collect(),
        notes: notes.collect(),
    };
    write_file(&directory.join("scorecard.md"), report.markdown().as_bytes())?;
    Ok(report)
}

/// The end of the title and the first sentences, so that no lesser run can pass for the whole.
fn caveats(scores: &[Score]) -> (&'static str, Vec<String>) {
    let mut caveat = "";
    let mut sentences = Vec::new();
    let all = scores.len();
    let reduced = scores.iter().filter(|score| score.status == Status::Reduced).count();
    if reduced > 0 {
        caveat = " (reduced run)";
        sentences.push(format!(
            "REDUCED RUN: studies with fewer than their full replications: {reduced} of {all}. Their standard errors \
             are large and rough, so a match says less, and more cells differ by chance."
        ));
    }
    let unfinished = scores.iter().filter(|score| !score.is_finished()).count();
    if unfinished > 0 {
        caveat = " (incomplete)";
        sentences.insert(0, format!("INCOMPLETE: studies that failed or did not finish: {unfinished} of {all}."));
    }
    (caveat, sentences)
}

fn write_csv(path: &Path, lines: &[&Line]) -> Result<()> {
    let first = ["paper", "table", "study", "status", "replications", "full_replications", "published_replications"];
    let mut file = CsvFile::create(path, first.iter().chain(&COUNTS).chain(&["reasons"]))?;
    for line in lines {
        let score = line.score;
        let names = [&score.paper, line.table, &score.study, score.status.name()].map(String::from);
        let sizes = [text(score.replications), text(score.full_replications), text(score.published_replications)];
        file.row(names.iter().chain(&sizes).chain(&line.count_texts()).chain([&line.reasons().join(" ")]))?;
    }
    file.finish()
}
