//! `[dgp.columns]`: columns drawn by formula, each from those before it.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::joint::{self, JointNormal};
use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::error::{Error, Result};
use crate::formula::{Formula, names_in};
use crate::limits;
use crate::random::{Rng, Seeds};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Columns by formula, each of which may use those before it.
    #[serde(default)]
    columns: IndexMap<String, String>,
    /// Correlated normal columns, which are drawn first.
    joint_normal: Option<joint::Config>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>()
}

pub(crate) struct Columns {
    joint: Option<JointNormal>,
    formulas: Vec<(String, Formula)>,
    /// The given columns, then the new ones.
    pub names: Vec<String>,
}

impl Columns {
    /// `given` are there before the first formula; a formula may replace one, unless it is `reserved`.
    pub fn read(settings: &Settings, mut given: Vec<String>, reserved: &[&str], rows: usize) -> Result<Self> {
        let config: Config = settings.read()?;
        let joint = config.joint_normal.map(|config| JointNormal::new(settings, config)).transpose()?;
        for name in joint.iter().flat_map(|joint| joint.means.keys()) {
            refuse_reserved(settings, "joint_normal.columns", name, reserved)?;
            given.extend((!given.contains(name)).then(|| name.clone()));
        }
        Ok(Self { joint, ..Self::of_formulas(settings, "columns", &config.columns, given, reserved, rows)? })
    }

    /// From the formulas `texts` under the key `section`.
    pub fn of_formulas(
        settings: &Settings,
        section: &str,
        texts: &IndexMap<String, String>,
        given: Vec<String>,
        reserved: &[&str],
        rows: usize,
    ) -> Result<Self> {
        let (mut names, mut formulas) = (given, Vec::new());
        let count = names.len() + texts.len();
        if count > limits::COLUMNS || rows.saturating_mul(count) > limits::CELLS {
            let cause = format!(
                "{rows} rows of {count} columns pass the limit of {} columns or {} cells",
                limits::COLUMNS,
                limits::CELLS
            );
            return Err(settings.error(section, cause, "use fewer rows or columns"));
        }
        for (name, text) in texts {
            let key = format!("{section}.{name}");
            refuse_reserved(settings, &key, name, reserved)?;
            let is_later = |used: &&str| texts.contains_key(*used) && !names.iter().any(|name| name == used);
            let formula = compile(settings, &key, name, text, &names, &is_later)?;
            if formula.reads_firms() && is_later(&"firm_ids") {
                return Err(settings.error(
                    &key,
                    "the firms are used before they are drawn",
                    format!("move `firm_ids` above `{name}`"),
                ));
            }
            formulas.push((name.clone(), formula));
            if !names.contains(name) {
                names.push(name.clone());
            }
        }
        Ok(Self { joint: None, formulas, names })
    }

    pub fn draw(&self, table: &mut Table, rng: &mut Rng) -> Result<()> {
        self.joint.iter().try_for_each(|joint| joint.draw(table, rng))?;
        self.formulas.iter().try_for_each(|(name, formula)| draw_column(table, name, formula, rng))
    }

    /// Draws each column from a stream of its own, so that a change to another column leaves it as it is.
    pub fn draw_once(&self, table: &mut Table, seed: u64) -> Result<()> {
        let seeds = Seeds::new(seed, "fixed_columns", 0);
        self.formulas.iter().try_for_each(|(name, formula)| draw_column(table, name, formula, &mut seeds.rng(name)))
    }
}

fn draw_column(table: &mut Table, name: &str, formula: &Formula, rng: &mut Rng) -> Result<()> {
    let values = formula.draw_as(name, table, rng).map_err(|error: Error| error.at(format!("column `{name}`")))?;
    table.insert(name, values)
}

/// The formula of the column `name`, over the columns before it and its own earlier rows.
fn compile(
    settings: &Settings,
    key: &str,
    name: &str,
    text: &str,
    before: &[String],
    is_later: &dyn Fn(&&str) -> bool,
) -> Result<Formula> {
    let error = match settings.compile(key, text, before, true) {
        Ok(formula) => return Ok(formula),
        Err(error) => error,
    };
    let too_soon = |used: &str, fix: String| settings.error(key, format!("`{used}` is used before it is drawn"), fix);
    if let Some(later) = names_in(text).filter(is_later).find(|used| *used != name) {
        return Err(too_soon(later, format!("move `{later}` above `{name}`")));
    }
    if !is_later(&name) || names_in(text).all(|used| used != name) {
        return Err(error);
    }
    let formula = settings.compile(key, text, &[before, &[name.to_string()]].concat(), true)?;
    let fix = format!("a column can read only its own earlier rows, as lag({name}) or lag({name}, group)");
    if formula.reads_only_past(name) { Ok(formula) } else { Err(too_soon(name, fix)) }
}

fn refuse_reserved(settings: &Settings, key: &str, name: &str, reserved: &[&str]) -> Result<()> {
    if reserved.contains(&name) {
        return Err(settings.error(key, format!("the DGP makes the column `{name}` itself"), "choose another name"));
    }
    Ok(())
}
