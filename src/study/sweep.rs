//! The axes of a sweep.

use indexmap::IndexMap;

use super::SECTIONS;
use crate::config::{Node, Place, Value, parse_key, parse_value};
use crate::error::{Error, Result};
use crate::limits;

/// The other columns of the output files, which no factor may share a name with.
const RESERVED: [&str; 19] = [
    "replication",
    "method",
    "parameter",
    "truth",
    "estimate",
    "se",
    "lower",
    "upper",
    "statistic",
    "critical",
    "status",
    "measure",
    "value",
    "mcse",
    "n",
    "published",
    "z",
    "verdict",
    "note",
];

pub(crate) fn is_output_column(name: &str) -> bool {
    RESERVED.contains(&name)
}

#[derive(Clone)]
pub(super) struct Assignment {
    pub path: Vec<String>,
    pub value: Node,
}

impl Assignment {
    fn swept(path: Vec<String>, value: &Node) -> Result<Self> {
        if !SECTIONS.contains(&path[0].as_str()) {
            let error = Error::input(format!("`{}` cannot be swept", path.join(".")));
            return Err(error
                .at(&value.place)
                .hint("give the whole key, such as `dgp.markets` or `constants.intercept`"));
        }
        Ok(Self { path, value: value.clone() })
    }

    pub fn apply(&self, root: &mut Node) -> Result<()> {
        if let [section, name, key, rest @ ..] = self.path.as_slice()
            && section == "method"
        {
            let methods = root.get("method").and_then(Node::as_table);
            let own = methods.and_then(|methods| methods.get(name));
            if own.is_none() && key != "kind" {
                let known = methods.into_iter().flat_map(|methods| methods.keys());
                return Err(Error::unknown("method", name, known).at(&self.value.place));
            }
            // Changing part of a table that comes from `[model]` keeps the rest of it.
            let inherited = root.get("model").and_then(|model| model.get(key));
            if let Some(table) = inherited.filter(|_| !rest.is_empty() && own.is_some_and(|own| own.get(key).is_none()))
            {
                root.set(&self.path[..3], table.clone())?;
            }
        }
        root.set(&self.path, self.value.clone())
    }
}

#[derive(Clone)]
pub(super) struct Level {
    pub label: String,
    pub assignments: Vec<Assignment>,
}

#[derive(Clone)]
pub(super) struct Axis {
    /// The dotted key, or the axis's own name.
    pub name: String,
    /// The key, unless the levels are labelled.
    path: Option<Vec<String>>,
    pub levels: Vec<Level>,
    pub place: Place,
}

impl Axis {
    pub fn of_key(path: Vec<String>, values: &[Node], place: &Place) -> Result<Self> {
        let level = |value: &Node| {
            Ok(Level { label: value.label(), assignments: vec![Assignment::swept(path.clone(), value)?] })
        };
        let levels = values.iter().map(level).collect::<Result<_>>()?;
        Self { name: path.join("."), path: Some(path), levels, place: place.clone() }.checked()
    }

    fn labelled(name: &str, node: &Node) -> Result<Self> {
        let mut levels = Vec::new();
        for (label, level) in node.entries(&format!("sweep.{name}"))? {
            let entries = level
                .entries(&format!("sweep.{name}.{label}"))
                .map_err(|error| error.hint(format!("write a level as {label} = {{ \"dgp.markets\" = 50 }}")))?;
            let settings = entries.iter().flat_map(|(key, value)| dotted(key, value));
            let assignments = settings.map(|(key, value)| Assignment::swept(located_key(&key, value)?, value));
            levels.push(Level { label: label.clone(), assignments: assignments.collect::<Result<_>>()? });
        }
        Self { name: name.to_string(), path: None, levels, place: node.place.clone() }.checked()
    }

    fn checked(self) -> Result<Self> {
        let fault = |cause: String| Error::input(cause).at(format!("{}: `{}`", self.place, self.name));
        if self.levels.is_empty() || self.levels.len() > limits::SCENARIOS {
            return Err(fault(format!("the axis has {} levels", self.levels.len()))
                .hint(format!("give 1 to {}", limits::SCENARIOS)));
        }
        let mut seen = std::collections::HashSet::new();
        match self.levels.iter().find(|level| !seen.insert(&level.label)) {
            Some(level) => Err(fault(format!("the level `{}` stands twice", level.label)).hint("remove one")),
            None => Ok(self),
        }
    }

    pub fn is_labelled(&self) -> bool {
        self.path.is_none()
    }

    /// Takes new values for a key, or a choice among labelled levels.
    pub fn replace_levels(&mut self, texts: &[&str], place: &Place) -> Result<()> {
        *self = match &self.path {
            Some(path) => Self::of_key(
                path.clone(),
                &texts.iter().map(|text| parse_value(text, place)).collect::<Vec<_>>(),
                place,
            )?,
            None => {
                let labels = || self.levels.iter().map(|level| &level.label);
                let find = |text: &&str| {
                    let found = self.levels.iter().find(|level| level.label == text.trim());
                    found.cloned().ok_or_else(|| Error::unknown("level", text.trim(), labels()).at(place))
                };
                Self { levels: texts.iter().map(find).collect::<Result<_>>()?, place: place.clone(), ..self.clone() }
                    .checked()?
            }
        };
        Ok(())
    }
}

/// TOML reads an unquoted `dgp.markets` as a table `dgp` that holds `markets`.
fn dotted<'a>(key: &str, value: &'a Node) -> Vec<(String, &'a Node)> {
    if SECTIONS.contains(&key) { value.leaves(key) } else { vec![(key.to_string(), value)] }
}

/// The combinations that no entry of `skip` describes. If flags leave no other, they all stay.
pub(super) fn without<'a>(
    combinations: Vec<Vec<&'a Level>>,
    factors: &[String],
    skip: &[IndexMap<String, String>],
) -> Result<Vec<Vec<&'a Level>>> {
    if let Some(name) = skip.iter().flat_map(IndexMap::keys).find(|name| !factors.contains(name)) {
        return Err(Error::unknown("factor", name, factors));
    }
    let is_skipped = |levels: &Vec<&Level>| {
        let describes = |entry: &IndexMap<String, String>| {
            factors
                .iter()
                .zip(levels)
                .all(|(factor, level)| entry.get(factor).is_none_or(|label| *label == level.label))
        };
        skip.iter().any(describes)
    };
    let (skipped, kept): (Vec<_>, Vec<_>) = combinations.into_iter().partition(is_skipped);
    Ok(if kept.is_empty() { skipped } else { kept })
}

fn located_key(key: &str, value: &Node) -> Result<Vec<String>> {
    parse_key(key).map_err(|error| error.at(&value.place))
}

/// The axes of a `[sweep]` section.
pub(super) fn read(sweep: &Node) -> Result<Vec<Axis>> {
    let axis = |(key, node): (String, &Node)| match &node.value {
        Value::List(values) => Axis::of_key(located_key(&key, node)?, values, &node.place),
        Value::Table(_) => Axis::labelled(&key, node),
        _ => Err(node
            .locate(&key, Error::input("a sweep takes a list of values").hint(format!("write [{}]", node.to_json())))),
    };
    sweep.entries("sweep")?.iter().flat_map(|(key, node)| dotted(key, node)).map(axis).collect()
}

/// Each axis's column: the last part of its key, or the whole key where that would collide.
pub(super) fn column_names(axes: &[Axis]) -> Result<Vec<String>> {
    let short = |axis: &Axis| axis.path.as_ref().and_then(|path| path.last()).unwrap_or(&axis.name).clone();
    let name = |axis: &Axis| {
        let collides =
            axes.iter().filter(|other| short(other) == short(axis)).count() > 1 || is_output_column(&short(axis));
        if is_output_column(&axis.name) || axes.iter().filter(|other| other.name == axis.name).count() > 1 {
            return Err(Error::input(format!("the output already has a column `{}`", axis.name))
                .at(&axis.place)
                .hint("rename the axis"));
        }
        Ok(if collides { axis.name.clone() } else { short(axis) })
    };
    axes.iter().map(name).collect()
}

/// Every combination of levels, with the last axis changing fastest.
pub(super) fn combinations(axes: &[Axis]) -> Result<Vec<Vec<&Level>>> {
    let mut combinations = vec![Vec::new()];
    for (i, axis) in axes.iter().enumerate() {
        if combinations.len() * axis.levels.len() > limits::SCENARIOS {
            let total: f64 = axes.iter().map(|axis| axis.levels.len() as f64).product();
            let cause = format!("the sweep has {total} scenarios, past the limit of {}", limits::SCENARIOS);
            return Err(Error::input(cause).at(&axis.place).hint("use fewer levels, or split the study"));
        }
        let paths = |axis: &'_ Axis| -> std::collections::BTreeSet<String> {
            axis.levels
                .iter()
                .flat_map(|level| &level.assignments)
                .map(|assignment| assignment.path.join("."))
                .collect()
        };
        let own = paths(axis);
        for earlier in &axes[..i] {
            if let Some(key) = paths(earlier).intersection(&own).next() {
                let cause = format!("the axes `{}` and `{}` both set `{key}`", earlier.name, axis.name);
                return Err(Error::input(cause).at(&axis.place).hint("set it on one axis only"));
            }
        }
        let extend = |before: &Vec<_>| {
            axis.levels.iter().map(|level| [before.as_slice(), &[level]].concat()).collect::<Vec<_>>()
        };
        combinations = combinations.iter().flat_map(extend).collect();
    }
    Ok(combinations)
}
