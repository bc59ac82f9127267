//! The parts of a study that shape its outputs. They may change between runs in one directory.

mod figure;
mod replicates;
mod reported;
pub(crate) mod settings;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::published::{self, Published};
use super::{Layout, Plan, Study, scenario};
use crate::config::{Keys, Node, Settings, Value};
use crate::error::{Error, Result};
use crate::measure::{Further, Measure, undifferenced};
use crate::warning::Warning;
pub(crate) use replicates::Replicates;
use reported::Reported;
use settings::FigureSettings;
pub(crate) use settings::{Filter, TableSettings};

pub(super) const KEYS: [&str; 10] = [
    "title",
    "description",
    "labels",
    "summary",
    "table",
    "figure",
    "figure_titles",
    "published",
    "replicates",
    "expected_warnings",
];

const MOST_TABLES_OR_FIGURES: usize = 50;

/// What a cell of output is indexed by, besides the factors.
const DIMENSIONS: [&str; 4] = ["method", "parameter", "measure", Presentation::TESTED];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Presentation {
    pub title: String,
    pub description: String,
    pub summary: SummarySettings,
    pub tables: Vec<TableSettings>,
    /// Without any, even an empty list, the figures are chosen to suit the results.
    pub figures: Option<Vec<FigureSettings>>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub omits_figure_titles: bool,
    /// What tables and figures show in place of a name or a level.
    pub labels: IndexMap<String, String>,
    pub published: Option<Published>,
    /// The names of the warnings that mark no cell.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub expected_warnings: Vec<String>,
    /// The warnings about the study's settings.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// Only the scorecard needs it, and that has the study at hand.
    #[serde(skip)]
    pub replicates: Replicates,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The heading of the report. By default the study's name.
    title: Option<String>,
    /// Text for the head of the report.
    description: String,
    /// What the measures that compare methods or scenarios refer to.
    summary: SummarySettings,
    /// The tables of the report.
    table: Vec<TableSettings>,
    /// The figures of the report. By default they are chosen to suit the results.
    figure: Option<Vec<FigureSettings>>,
    /// Whether figures show their titles, as they do by default. A paper has captions of its own.
    figure_titles: Option<bool>,
    /// What tables and figures show in place of a name or a level.
    labels: IndexMap<String, String>,
    /// A paper's figures, to compare ours with.
    published: Option<published::Config>,
    /// The paper and the tables that the study reproduces, for the scorecard.
    replicates: Replicates,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Expectation {
    /// The names of the warnings that the study means to raise, such as `weak_instruments`. They mark no cell.
    expected_warnings: Vec<String>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>().and(Keys::of::<Expectation>())
}

impl Study {
    pub(crate) fn expected_warnings(&self) -> Result<Vec<String>> {
        let root = self.pinned()?;
        let constants = scenario::constants(&root)?;
        let settings = Settings::new(&root, "", &constants, &self.inputs);
        let Expectation { expected_warnings } = settings.read()?;
        match expected_warnings.iter().find(|name| Warning::meaning(name).is_none()) {
            Some(name) => Err(settings.locate("expected_warnings", Error::unknown("warning", name, Warning::names()))),
            None => Ok(expected_warnings),
        }
    }

    /// Tells the listener of the `warnings` that the study does not expect, and gives those back.
    pub(super) fn announce(&self, mut warnings: Vec<String>) -> Result<Vec<String>> {
        let expected = self.expected_warnings()?;
        warnings.retain(|warning| !Warning::is_among(warning, &expected));
        self.inputs.tell(&warnings);
        Ok(warnings)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct SummarySettings {
    /// The method that precision gains are measured against. By default the first.
    pub reference: Option<String>,
    /// The factor levels, or the `tested` value, under which the null is true, for size-corrected power.
    pub null: IndexMap<String, String>,
    /// The factor levels, or the `method`, that the measures `difference.bias` and so on are taken against.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub baseline: IndexMap<String, String>,
    /// Further measures to compute, such as `median_absolute_error`, `quantile.05`, `rejection.10` or `mean.COLUMN`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub measures: Vec<String>,
    /// The size that power is corrected to, and of a test that gives only a p-value.
    pub alpha: f64,
    /// What the Monte Carlo standard errors of `sd` and of the measures made from it assume. `robust` by default.
    pub mcse: Mcse,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Mcse {
    /// Any distribution of the estimates that has a fourth moment.
    #[default]
    Robust,
    /// Normal estimates, as simsum and rsimsum assume.
    Normal,
}

impl Default for SummarySettings {
    fn default() -> Self {
        Self {
            reference: None,
            null: IndexMap::new(),
            baseline: IndexMap::new(),
            measures: Vec::new(),
            alpha: 0.05,
            mcse: Mcse::Robust,
        }
    }
}

/// Refuses a name that no measure could have.
pub(crate) fn check_measure(name: &str) -> Result<()> {
    let stem = undifferenced(name);
    let needs_level = |kind| kind == Measure::Quantile || (kind == Measure::Rejection && stem.contains('.'));
    match Measure::named(stem) {
        None => Err(Error::unknown("measure", stem, Measure::names())),
        Some(Measure::Difference) => {
            Err(Error::input("a difference is of one measure").hint("write `difference.bias`"))
        }
        Some(kind) if needs_level(kind) && Further::named(stem).is_none() => {
            let error = Error::input(format!("`{name}` has no level between 0 and 1"));
            Err(error.hint(format!("give two decimals or more, as in `{0}.05` or `{0}.10`", kind.name())))
        }
        Some(_) => Ok(()),
    }
}

impl TableSettings {
    /// Checks the section, and gives each factor the name of its column.
    fn resolve(&mut self, names: &Names, has_published: bool) -> Result<()> {
        if let Some(digits) = self.digits.filter(|&digits| digits > 15) {
            return Err(
                Error::input(format!("{digits} is out of range for `digits`")).hint("give a value from 0 to 15")
            );
        }
        let is_in_label = |c: char| c.is_ascii_alphanumeric() || ":-_.".contains(c);
        if let Some(label) = self.label.as_ref().filter(|label| label.is_empty() || !label.chars().all(is_in_label)) {
            let error = Error::input(format!("`{label}` cannot be a LaTeX label"));
            return Err(error.hint("use letters, digits and `:-_.`, as in \"tab:bias\""));
        }
        if self.only_published && !has_published {
            return Err(Error::input("`only_published` would leave no cell").hint("add a `[published]` section"));
        }
        if !self.best && (self.target.is_some() || !self.among.is_empty()) {
            return Err(Error::input("`among` and `target` only say which cell is best").hint("add `best = true`"));
        }
        if self.target.is_some_and(|target| !(0.0..=1.0).contains(&target)) {
            return Err(Error::input("`target` is not a rate").hint("give a value from 0 to 1"));
        }
        names.place(self.among.iter_mut())?;
        if self.among.iter().any(|name| name == "measure") {
            return Err(Error::input("measures cannot be ranked against each other").hint("remove it from `among`"));
        }
        names.place(self.rows.iter_mut().chain(&mut self.columns).chain(&mut self.split))?;
        names.check(&mut self.only)
    }
}

impl Presentation {
    /// The dimension that holds the 0.5 of a parameter such as `theta=0.5`.
    pub const TESTED: &str = "tested";

    pub(super) fn read(study: &Study, root: &Node, plan: &Plan) -> Result<Self> {
        let constants = scenario::constants(root)?;
        let settings = Settings::new(root, "", &constants, &study.inputs);
        let Config {
            title,
            description,
            mut summary,
            table: mut tables,
            figure: mut figures,
            figure_titles,
            labels,
            published,
            mut replicates,
        } = settings.read()?;
        let names = Names { study, layout: &plan.layout };
        let located = |key: &str, i: usize, error: Error| match root.get(key).map(|node| &node.value) {
            Some(Value::List(sections)) => sections[i].locate(key, error),
            _ => settings.locate(key, error),
        };
        settings.within("table", tables.len(), 0..=MOST_TABLES_OR_FIGURES)?;
        settings.within("figure", figures.as_ref().map_or(0, Vec::len), 0..=MOST_TABLES_OR_FIGURES)?;
        for (i, table) in tables.iter_mut().enumerate() {
            table.resolve(&names, published.is_some()).map_err(|error| located("table", i, error))?;
        }
        for (i, figure) in figures.iter_mut().flatten().enumerate() {
            figure.resolve(&names, published.is_some()).map_err(|error| located("figure", i, error))?;
        }
        settings.between("summary.alpha", summary.alpha, 0.0, 1.0)?;
        summary
            .reference
            .iter()
            .try_for_each(|name| names.method(name))
            .map_err(|error| settings.locate("summary.reference", error))?;
        summary.null = names.levels(summary.null).map_err(|error| settings.locate("summary.null", error))?;
        summary.baseline =
            names.levels(summary.baseline).map_err(|error| settings.locate("summary.baseline", error))?;
        if summary.baseline.contains_key("measure") {
            return Err(settings.error("summary.baseline", "a measure is no baseline", "name a level or a method"));
        }
        for name in &summary.measures {
            check_measure(name).map_err(|error| settings.locate("summary.measures", error))?;
        }
        let mut idle = Vec::new();
        let published =
            published.map(|config| Published::read(study, &settings, config, plan, &names, &mut idle)).transpose()?;
        replicates.resolve(&settings, &names)?;
        let mut presentation = Self {
            title: title.unwrap_or_else(|| study.name().to_string()),
            description,
            summary,
            tables,
            figures,
            omits_figure_titles: figure_titles == Some(false),
            labels,
            published,
            replicates,
            expected_warnings: study.expected_warnings()?,
            warnings: plan.presentation.warnings.clone(),
        };
        let reported = Reported::new(study, root, plan);
        idle.extend(reported.check_truths()?);
        idle.extend(reported.check_presentation(&presentation));
        presentation.warnings.extend(idle.iter().map(Warning::to_string));
        presentation.warnings = study.announce(presentation.warnings)?;
        Ok(presentation)
    }
}

/// The names that tables and filters may use.
pub(super) struct Names<'a> {
    pub study: &'a Study,
    pub layout: &'a Layout,
}

impl Names<'_> {
    /// Turns a factor's short or whole name into its column, which a `--sweep` may have lengthened.
    pub fn resolve(&self, key: &mut String) -> Result<()> {
        let factors = &self.layout.factors;
        if factors.contains(key) || DIMENSIONS.contains(&key.as_str()) {
            return Ok(());
        }
        let axis = self.study.axes.iter().position(|axis| axis.name == *key || axis.name.ends_with(&format!(".{key}")));
        let known = factors.iter().map(String::as_str).chain(DIMENSIONS);
        *key = factors[axis.ok_or_else(|| Error::unknown("factor", key, known))?].clone();
        Ok(())
    }

    /// Resolves the names that lay out a table or a figure, in which each may have one place.
    fn place<'k>(&self, keys: impl Iterator<Item = &'k mut String>) -> Result<()> {
        let mut placed = Vec::new();
        for key in keys {
            self.resolve(key)?;
            if placed.contains(key) {
                return Err(Error::input(format!("`{key}` is placed twice")).hint("keep it in one place"));
            }
            placed.push(key.clone());
        }
        Ok(())
    }

    fn method(&self, name: &str) -> Result<()> {
        let known = || self.layout.scenarios.iter().flat_map(|scenario| scenario.methods.keys());
        if known().any(|known| known == name) {
            return Ok(());
        }
        Err(Error::unknown("method", name, known().collect::<indexmap::IndexSet<_>>()))
    }

    /// Like [`Names::check`], for one level of each factor.
    pub fn levels(&self, levels: IndexMap<String, String>) -> Result<IndexMap<String, String>> {
        let mut filter = Filter(levels.into_iter().map(|(factor, level)| (factor, vec![level])).collect());
        self.check(&mut filter)?;
        Ok(filter.0.into_iter().map(|(factor, levels)| (factor, levels.concat())).collect())
    }

    /// A level that the command line has left out of the sweep is no error, and selects nothing.
    pub fn check(&self, filter: &mut Filter) -> Result<()> {
        let written = self.study.root.get("sweep").map_or(Ok(Vec::new()), super::sweep::read)?;
        for (mut key, values) in std::mem::take(&mut filter.0) {
            self.resolve(&mut key)?;
            let axis = self.layout.factors.iter().position(|factor| *factor == key);
            let axes = axis.into_iter().flat_map(|axis| written.get(axis).into_iter().chain([&self.study.axes[axis]]));
            let levels: indexmap::IndexSet<&String> =
                axes.flat_map(|axis| &axis.levels).map(|level| &level.label).collect();
            for value in &values {
                match key.as_str() {
                    "method" => self.method(value)?,
                    "measure" => check_measure(value)?,
                    _ if axis.is_some() && !levels.contains(value) => {
                        return Err(Error::unknown("level", value, &levels));
                    }
                    _ => {}
                }
            }
            filter.0.insert(key, values);
        }
        Ok(())
    }
}
