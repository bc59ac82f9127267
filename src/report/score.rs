//! How one study's run fares against its paper, table by table.

use indexmap::IndexMap;

use super::table::fixed;
use super::text::plural;
use crate::error::{Error, Result};
use crate::run::store::Run;
use crate::study::{Layout, Plan};
use crate::summary::{self, Comparison, Key, Verdict};

/// The one line of a study that names no tables.
const WHOLE: &str = "all cells";
const UNEXPLAINED_LISTED: usize = 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Status {
    Full,
    /// Finished, with fewer replications than the study has.
    Reduced,
    Partial,
    NotRun,
    Failed,
}

impl Status {
    pub fn name(self) -> &'static str {
        match self {
            Self::Full => "full",
            Self::Reduced => "reduced",
            Self::Partial => "partial",
            Self::NotRun => "not run",
            Self::Failed => "failed",
        }
    }
}

/// The verdicts on the cells of one of a paper's tables.
#[derive(Default)]
pub(super) struct Tally {
    pub matching: usize,
    pub differing: usize,
    pub not_comparable: usize,
    /// A description of each differing cell that has no note.
    pub unexplained: Vec<String>,
    /// The number of cells with each verdict and note.
    noted: IndexMap<(&'static str, String), usize>,
}

impl Tally {
    fn add(&mut self, layout: &Layout, key: &Key, comparison: &Comparison) {
        let Comparison { published, decimals, value, z, verdict, note } = comparison;
        *match verdict {
            Verdict::Match => &mut self.matching,
            Verdict::Differs => &mut self.differing,
            Verdict::NotComparable => &mut self.not_comparable,
        } += 1;
        if !note.is_empty() {
            *self.noted.entry((verdict.name(), note.clone())).or_default() += 1;
        } else if let (Verdict::Differs, Some(value), Some(z)) = (verdict, value, z) {
            let scenario = layout.describe(&layout.scenarios[key.scenario]);
            let mut names = vec![scenario.as_str(), &key.method, &key.parameter, &key.measure];
            names.retain(|name| !name.is_empty());
            let [ours, theirs] = [value, published].map(|figure| fixed(*figure, *decimals));
            self.unexplained.push(format!("{}: ours {ours}, published {theirs}, z = {z:.1}", names.join(", ")));
        }
    }

    pub fn cells(&self) -> usize {
        self.matching + self.differing + self.not_comparable
    }

    /// Why cells do not match, a sentence for each note and each unexplained cell.
    pub fn reasons(&self) -> Vec<String> {
        let noted = |((verdict, note), &count): (&(&str, String), &usize)| {
            format!("{count} {} with the verdict `{verdict}`: {note}.", plural(count, "cell"))
        };
        let listed = self.unexplained.iter().take(UNEXPLAINED_LISTED).map(|cell| format!("unexplained: {cell}."));
        let rest = self.unexplained.len().saturating_sub(UNEXPLAINED_LISTED);
        let rest = (rest > 0).then(|| format!("unexplained: {rest} more in the study's `comparison.csv`."));
        self.noted.iter().map(noted).chain(listed).chain(rest).collect()
    }
}

/// One study's part of the scorecard.
pub(crate) struct Score {
    pub(super) study: String,
    pub(super) paper: String,
    /// Whether its cells are left out of the total.
    pub(super) is_apart: bool,
    pub(super) status: Status,
    /// The fewest replications that any scenario has.
    pub(super) replications: Option<usize>,
    pub(super) full_replications: Option<u32>,
    pub(super) published_replications: Option<u32>,
    /// There is at least one.
    pub(super) tables: IndexMap<String, Tally>,
    pub(super) error: Option<String>,
}

impl Score {
    /// A study with nothing to show. It has no `plan` if it is invalid.
    fn blank(study: &str, plan: Option<&Plan>) -> Self {
        let presentation = plan.map(|plan| &plan.presentation);
        let mut tables: IndexMap<String, Tally> = presentation
            .iter()
            .flat_map(|presentation| &presentation.replicates.tables)
            .map(|table| (table.name.clone(), Tally::default()))
            .collect();
        if tables.is_empty() {
            tables.insert(WHOLE.to_string(), Tally::default());
        }
        let paper = presentation.map(|shown| shown.replicates.paper.as_ref().unwrap_or(&shown.title).as_str());
        Self {
            study: study.to_string(),
            paper: paper.unwrap_or(study).to_string(),
            is_apart: presentation.is_some_and(|shown| shown.replicates.apart),
            status: Status::NotRun,
            replications: None,
            full_replications: plan.map(|plan| plan.replications),
            published_replications: presentation.and_then(|shown| Some(shown.published.as_ref()?.replications)),
            tables,
            error: None,
        }
    }

    pub fn of_failure(study: &str, plan: Option<&Plan>, error: &Error) -> Self {
        Self { status: Status::Failed, error: Some(error.one_line()), ..Self::blank(study, plan) }
    }

    /// `plan` is of the study at full size.
    pub fn of_run(plan: &Plan, run: &Run) -> Result<Self> {
        let mut score = Self::blank(&run.manifest.name, Some(plan));
        if run.done() == 0 {
            return Ok(score);
        }
        score.replications = (0..plan.designs.len()).map(|design| run.replications(design).count()).min();
        score.status = match run.is_complete() {
            true if run.manifest.replications >= plan.replications => Status::Full,
            true => Status::Reduced,
            false => Status::Partial,
        };
        let Some(published) = &plan.presentation.published else { return Ok(score) };
        let mut summary = summary::summarize(run, |_| Ok(()))?;
        summary.add_seconds();
        let tables = &plan.presentation.replicates.tables;
        let rest = if tables.is_empty() { WHOLE } else { "other cells" };
        for (key, comparison) in &summary::compare(&summary.figures, published) {
            let table = tables.iter().find(|table| table.only.accepts(|name| key.value_of(&plan.layout, name)));
            let name = table.map_or(rest, |table| &table.name);
            score.tables.entry(name.to_string()).or_default().add(&plan.layout, key, comparison);
        }
        Ok(score)
    }

    pub fn has_failed(&self) -> bool {
        self.status == Status::Failed
    }

    pub fn is_finished(&self) -> bool {
        matches!(self.status, Status::Full | Status::Reduced)
    }
}
