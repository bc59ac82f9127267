//! The parts of a study that shape its outputs. They may change between runs in one directory.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::published::{self, Published};
use super::{Layout, Plan, Study, scenario};
use crate::config::{Node, Settings};
use crate::error::{Error, Result};
use crate::measure::Measure;

pub(super) const KEYS: [&str; 5] = ["title", "description", "summary", "table", "published"];

/// What a cell of output is indexed by, besides the factors.
const DIMENSIONS: [&str; 3] = ["method", "parameter", "measure"];

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Presentation {
    pub title: String,
    pub description: String,
    pub summary: SummarySettings,
    pub tables: Vec<TableSettings>,
    pub published: Option<Published>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Config {
    title: Option<String>,
    description: String,
    summary: SummarySettings,
    table: Vec<TableSettings>,
    published: Option<published::Config>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SummarySettings {
    /// The method that precision gains are measured against. By default the first.
    pub reference: Option<String>,
    /// The factor levels under which the null is true, for size-corrected power.
    pub null: IndexMap<String, String>,
    /// The size that power is corrected to.
    pub alpha: f64,
}

impl Default for SummarySettings {
    fn default() -> Self {
        Self { reference: None, null: IndexMap::new(), alpha: 0.05 }
    }
}

/// The values allowed for some factors or dimensions, in the order to show them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Filter(pub IndexMap<String, Vec<String>>);

impl Filter {
    /// `value_of` gives a cell's value of a factor or dimension.
    pub fn accepts<'a>(&self, value_of: impl Fn(&str) -> &'a str) -> bool {
        self.0.iter().all(|(key, allowed)| allowed.iter().any(|allowed| allowed == value_of(key)))
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TableSettings {
    pub title: Option<String>,
    /// The factors and dimensions down the side. Any other that varies is added.
    pub rows: Vec<String>,
    /// The factors and dimensions across the top. By default the measure.
    pub columns: Vec<String>,
    /// Which cells to show.
    pub only: Filter,
    /// Facts about the data, such as `zero_share`, whose means get a column each.
    pub data: Vec<String>,
    /// Decimal places. 4 by default.
    pub digits: Option<usize>,
}

impl Presentation {
    pub(super) fn read(study: &Study, root: &Node, plan: &Plan) -> Result<Self> {
        let constants = scenario::constants(root)?;
        let settings = Settings::new(root, "", &constants, &study.inputs);
        let Config { title, description, mut summary, table: mut tables, published } = settings.read()?;
        let names = Names { study, layout: &plan.layout };
        for table in &mut tables {
            let located = |error| settings.locate("table", error);
            table.rows.iter_mut().chain(&mut table.columns).try_for_each(|key| names.resolve(key)).map_err(located)?;
            if let Some(key) = table.rows.iter().find(|key| table.columns.contains(key)) {
                return Err(located(
                    Error::input(format!("`{key}` is in both `rows` and `columns`")).hint("keep it in one"),
                ));
            }
            names.check(&mut table.only).map_err(located)?;
            settings.within("table.digits", table.digits.unwrap_or(0), 0..=15)?;
        }
        settings.between("summary.alpha", summary.alpha, 0.0, 1.0)?;
        summary
            .reference
            .iter()
            .try_for_each(|name| names.method(name))
            .map_err(|error| settings.locate("summary.reference", error))?;
        let mut null =
            Filter(summary.null.iter().map(|(factor, level)| (factor.clone(), vec![level.clone()])).collect());
        names.check(&mut null).map_err(|error| settings.locate("summary.null", error))?;
        summary.null = null.0.into_iter().map(|(factor, levels)| (factor, levels.concat())).collect();
        let published = published.map(|config| Published::read(study, &settings, config, plan, &names)).transpose()?;
        Ok(Self { title: title.unwrap_or_else(|| study.name().to_string()), description, summary, tables, published })
    }
}

/// The names that tables and filters may use.
pub(super) struct Names<'a> {
    study: &'a Study,
    layout: &'a Layout,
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

    fn method(&self, name: &str) -> Result<()> {
        let known = || self.layout.scenarios.iter().flat_map(|scenario| scenario.methods.keys());
        if known().any(|known| known == name) {
            return Ok(());
        }
        Err(Error::unknown("method", name, known().collect::<indexmap::IndexSet<_>>()))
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
                    "measure" if Measure::named(value).is_none() => {
                        return Err(Error::unknown("measure", value, Measure::names()));
                    }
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
