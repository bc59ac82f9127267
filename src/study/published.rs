//! A paper's figures. They go straight to the manifest, for the comparison alone.

use std::collections::{HashMap, HashSet};

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::presentation::{Filter, Names};
use super::{Plan, Study};
use crate::config::Settings;
use crate::data::Table;
use crate::data::read::parse_as_text;
use crate::data::write::{number_text, unprotected};
use crate::error::{Error, Result};
use crate::warning::Warning;

const CHANGED: &str = "the settings differ from those of the published design";

#[derive(Deserialize, JsonSchema)]
pub(super) struct Config {
    /// A CSV file in the shape of `summary.csv`.
    file: String,
    /// The number of replications behind each figure.
    replications: u32,
    /// Why no cell can be compared, if the design could not be rebuilt.
    not_comparable: Option<String>,
    /// Reasons for known differences. They change no verdict.
    #[serde(default)]
    notes: Vec<Note>,
}

#[derive(Deserialize, JsonSchema)]
struct Note {
    /// Which of the published cells it is about. All by default.
    #[serde(default)]
    only: Filter,
    /// The reason.
    text: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Published {
    pub replications: u32,
    pub cells: Vec<PublishedCell>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PublishedCell {
    pub scenario: usize,
    pub method: String,
    pub parameter: String,
    pub measure: String,
    pub value: f64,
    /// The last printed unit.
    pub unit: f64,
    pub comparable: bool,
    pub note: String,
}

/// One row of the file.
struct Figure {
    /// Each factor's place in the layout, and its level.
    levels: Vec<(usize, String)>,
    keys: [String; 3],
    value: f64,
    decimals: i32,
}

impl Published {
    pub(super) fn read(
        study: &Study,
        settings: &Settings,
        mut config: Config,
        plan: &Plan,
        names: &Names,
        idle: &mut Vec<Warning>,
    ) -> Result<Self> {
        let replications = settings.within("published.replications", config.replications, 1..=u32::MAX)?;
        config
            .notes
            .iter_mut()
            .try_for_each(|note| names.check(&mut note.only))
            .map_err(|error| settings.locate("published.notes", error))?;
        let file = study.inputs.open(&config.file);
        let figures = file
            .and_then(|file| figures(study.inputs.announce(parse_as_text(&file.bytes, &file.name)?), plan, names))
            .map_err(|error| settings.locate("published.file", error))?;
        idle.extend(unmatched(&config, &figures, plan, names));

        // A paper drops trailing zeros, so a column's longest figure shows its precision.
        let mut decimals: HashMap<[&String; 2], i32> = HashMap::new();
        for Figure { keys: [method, _, measure], decimals: own, .. } in &figures {
            decimals.entry([method, measure]).and_modify(|most| *most = (*most).max(*own)).or_insert(*own);
        }
        let changed = changed_by_flags(study, plan);
        let mut cells = Vec::new();
        for (index, scenario) in plan.layout.scenarios.iter().enumerate() {
            for figure in figures
                .iter()
                .filter(|figure| figure.levels.iter().all(|(axis, level)| scenario.levels[*axis] == *level))
            {
                let [method, parameter, measure] = &figure.keys;
                let value_of = |key: &str| match key {
                    "method" => method.as_str(),
                    "parameter" => parameter,
                    "measure" => measure,
                    factor => plan.layout.level(scenario, factor),
                };
                let obstacle =
                    config.not_comparable.as_deref().or(changed.contains(&(index, method.as_str())).then_some(CHANGED));
                let note = config.notes.iter().find(|note| note.only.accepts(value_of)).map(|note| note.text.as_str());
                cells.push(PublishedCell {
                    scenario: index,
                    method: method.clone(),
                    parameter: parameter.clone(),
                    measure: measure.clone(),
                    value: figure.value,
                    unit: 10f64.powi(-decimals[&[method, measure]]),
                    comparable: obstacle.is_none(),
                    note: obstacle.or(note).unwrap_or_default().to_string(),
                });
            }
        }
        Ok(Self { replications, cells })
    }
}

/// A warning for each level of the file that the sweep lacks, and for each note that is about no figure.
fn unmatched(config: &Config, figures: &[Figure], plan: &Plan, names: &Names) -> Vec<Warning> {
    let factors = &plan.layout.factors;
    let mut warnings = Vec::new();
    let levels: IndexSet<&(usize, String)> = figures.iter().flat_map(|figure| &figure.levels).collect();
    for (axis, level) in levels {
        let factor = &factors[*axis];
        if names.levels([(factor.clone(), level.clone())].into()).is_err() {
            let place = format!("{}: each figure with {factor} = {level}", config.file);
            warnings.push(Warning::no_effect(place, "the sweep has no such level"));
        }
    }
    for (number, note) in (1..).zip(&config.notes) {
        let is_about = |figure: &Figure| {
            let own_levels = figure.levels.iter().map(|(axis, level)| (factors[*axis].as_str(), level));
            let mut values = ["method", "parameter", "measure"].into_iter().zip(&figure.keys).chain(own_levels);
            values.all(|(name, value)| note.only.0.get(name).is_none_or(|allowed| allowed.contains(value)))
        };
        if !figures.iter().any(is_about) {
            let place = format!("note {number} of `published.notes`");
            warnings.push(Warning::no_effect(place, "no published figure matches its `only`"));
        }
    }
    warnings
}

/// The scenarios and methods whose settings the study as written does not have.
fn changed_by_flags<'a>(study: &Study, plan: &'a Plan) -> HashSet<(usize, &'a str)> {
    // A study that only runs with the flags has nothing in common with them.
    let written = study.as_written().ok();
    let axes = written.as_ref().map_or(0, |written| written.layout.factors.len());
    let known: HashSet<String> =
        written.iter().flat_map(|written| written.identities(axes)).map(|(.., identity)| identity).collect();
    plan.identities(axes)
        .filter(|(.., identity)| !known.contains(identity))
        .map(|(scenario, method, _)| (scenario, method))
        .collect()
}

fn figures(table: Table, plan: &Plan, names: &Names) -> Result<Vec<Figure>> {
    let [methods, parameters, measures, values] =
        ["method", "parameter", "measure", "value"].map(|name| table.groups(name));
    let keys = [methods?, parameters?, measures?];
    let values = values?;
    let mut factors = Vec::new();
    for name in table.names().filter(|name| !["method", "parameter", "measure", "value", "mcse", "n"].contains(name)) {
        let mut column = name.to_string();
        names.resolve(&mut column)?;
        let axis = plan.layout.factors.iter().position(|factor| *factor == column);
        factors.push((axis.ok_or_else(|| Error::unknown("factor", name, &plan.layout.factors))?, table.groups(name)?));
    }
    let figure = |row: usize| {
        let text = values.label_of(row);
        let value = text.parse().ok().filter(|value: &f64| value.is_finite() && !text.contains(['e', 'E']));
        let level = |label: &str| {
            label.parse().ok().filter(|value: &f64| value.is_finite()).map_or_else(|| label.to_string(), number_text)
        };
        Ok(Figure {
            levels: factors.iter().map(|(axis, levels)| (*axis, level(unprotected(levels.label_of(row))))).collect(),
            keys: keys.each_ref().map(|key| unprotected(key.label_of(row)).to_string()),
            value: value.ok_or_else(|| table.error(row, "value", format!("`{text}` is not a plain decimal number")))?,
            decimals: text.split_once('.').map_or(0, |(_, decimals)| decimals.len() as i32),
        })
    };
    (0..table.rows()).map(figure).collect::<Result<_, Error>>()
}
