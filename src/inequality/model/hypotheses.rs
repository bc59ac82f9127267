//! The values of θ to test, and the rows that their tests give.

use indexmap::{IndexMap, IndexSet};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::write::number_text;
use crate::error::Result;
use crate::inequality::statistic::Decision;
use crate::traits::Estimate;

const POINTS: usize = 100_000;

/// From, to, and the number of evenly spaced points.
pub(super) type Span = (f64, f64, usize);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Parameters that keep one value throughout.
    fixed: IndexMap<String, f64>,
    /// Values to test, crossed. Each point gets a row.
    test: IndexMap<String, Vec<f64>>,
    /// A grid to invert the test over. Each parameter gets a row for its projection of the set.
    grid: IndexMap<String, Span>,
    /// Whether each point of the grid gets a row too.
    report_grid: bool,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

/// Named lists of values, and every combination of them with the last list changing fastest.
#[derive(Clone, Debug, Default)]
pub(super) struct Crossed(pub IndexMap<String, Vec<f64>>);

impl Crossed {
    /// Adds the `lists` of the setting `key`, if that makes no more than `limit` combinations.
    pub fn with(
        mut self,
        settings: &Settings,
        key: &str,
        lists: IndexMap<String, Vec<f64>>,
        limit: usize,
    ) -> Result<Self> {
        for (name, values) in lists {
            let place = format!("{key}.{name}");
            let distinct: IndexSet<String> = values.iter().copied().map(number_text).collect();
            if values.is_empty() || distinct.len() < values.len() || values.iter().any(|value| !value.is_finite()) {
                return Err(settings.error(
                    &place,
                    "the values are not distinct and finite",
                    "give at least one, and none twice",
                ));
            }
            if self.len().saturating_mul(values.len()) > limit {
                return Err(settings.error(
                    &place,
                    format!("the combinations pass the limit of {limit}"),
                    "use fewer values",
                ));
            }
            if self.0.insert(name.clone(), values).is_some() {
                return Err(settings.error(&place, format!("`{name}` is given values twice"), "keep one"));
            }
        }
        Ok(self)
    }

    pub fn with_spans(
        self,
        settings: &Settings,
        key: &str,
        spans: IndexMap<String, Span>,
        limit: usize,
    ) -> Result<Self> {
        let list =
            |(name, span): (String, Span)| Ok((name.clone(), spaced(settings, &format!("{key}.{name}"), span, limit)?));
        self.with(settings, key, spans.into_iter().map(list).collect::<Result<_>>()?, limit)
    }

    pub fn len(&self) -> usize {
        self.0.values().map(Vec::len).product()
    }

    pub fn value(&self, point: usize, name: &str) -> Option<f64> {
        let (position, _, values) = self.0.get_full(name)?;
        let later: usize = self.0.values().skip(position + 1).map(Vec::len).product();
        Some(values[point / later % values.len()])
    }

    /// As in `a=1,b=0.5`.
    pub fn label(&self, point: usize) -> String {
        let part = |name: &String| Some(format!("{name}={}", number_text(self.value(point, name)?)));
        self.0.keys().filter_map(part).collect::<Vec<_>>().join(",")
    }
}

/// The points of a span, rounded to 12 digits so that a grid from 0 to 1 holds 0.3 itself.
pub(super) fn spaced(settings: &Settings, key: &str, (from, to, points): Span, limit: usize) -> Result<Vec<f64>> {
    if !(from < to && (to - from).is_finite() && (2..=limit).contains(&points)) {
        let fix = format!("write [from, to, points], with `from` below `to` and 2 to {limit} points");
        return Err(settings.error(key, "this is not a grid", fix));
    }
    let decimals = (12.0 - (to - from).log10()).max(0.0) as usize;
    let at = |i: usize| {
        let value = from + (to - from) * (i as f64 / (points - 1) as f64);
        format!("{value:.decimals$}").parse().unwrap_or(value) + 0.0
    };
    Ok([from].into_iter().chain((1..points - 1).map(at)).chain([to]).collect())
}

/// The points of `test` come first, then those of `grid`. With neither, the one point is `H0`.
#[derive(Debug)]
pub(crate) struct Hypotheses {
    fixed: IndexMap<String, f64>,
    tests: Option<Crossed>,
    grid: Option<Crossed>,
    report_grid: bool,
    /// Empty for the points that the settings list. Otherwise it tells these from any others.
    pub key: String,
}

impl Hypotheses {
    pub(super) fn read(settings: &Settings) -> Result<Self> {
        let Config { fixed, test, grid, report_grid } = settings.read()?;
        let mut tests = Crossed::default().with(settings, "test", test, POINTS)?;
        let grid = Crossed::default().with_spans(settings, "grid", grid, POINTS)?;
        if !grid.0.is_empty() && !tests.0.is_empty() {
            if grid.0.len() != tests.0.len() || grid.0.keys().any(|name| !tests.0.contains_key(name)) {
                let cause = "`test` and `grid` name different parameters";
                return Err(settings.error("test", cause, "name the same ones in both, and the rest in `fixed`"));
            }
            tests.0.sort_by_cached_key(|name, _| grid.0.get_index_of(name));
        }
        for (name, &value) in &fixed {
            let key = format!("fixed.{name}");
            settings.between(&key, value, f64::NEG_INFINITY, f64::INFINITY)?;
            if tests.0.contains_key(name) || grid.0.contains_key(name) {
                return Err(settings.error(&key, format!("`{name}` is both fixed and varied"), "remove one"));
            }
        }
        let grid = Some(grid).filter(|grid| !grid.0.is_empty());
        if grid.is_none() {
            settings.no_effect(&["report_grid"], "there is no `grid`");
        }
        let tests = Some(tests).filter(|tests| !tests.0.is_empty() || grid.is_none());
        Ok(Self { fixed, tests, grid, report_grid, key: String::new() })
    }

    /// Other `points` of the same parameters.
    pub(super) fn elsewhere(&self, points: Crossed) -> Self {
        let key = format!("{points:?}");
        Self { fixed: self.fixed.clone(), tests: Some(points), grid: None, report_grid: false, key }
    }

    pub(super) fn grid(&self) -> Option<&Crossed> {
        self.grid.as_ref()
    }

    /// Each parameter's setting, its name and its least value. One in both `test` and `grid` comes twice.
    pub fn given(&self) -> impl Iterator<Item = (String, &str, f64)> {
        let varied = [("test", &self.tests), ("grid", &self.grid)].into_iter().flat_map(|(key, crossed)| {
            let lists = crossed.iter().flat_map(|crossed| &crossed.0);
            lists.map(move |(name, values)| (key, name, values.iter().copied().fold(f64::INFINITY, f64::min)))
        });
        let all = varied.chain(self.fixed.iter().map(|(name, &value)| ("fixed", name, value)));
        all.map(|(key, name, least)| (format!("{key}.{name}"), name.as_str(), least))
    }

    /// The number of points before those of the grid.
    pub fn tested(&self) -> usize {
        self.tests.as_ref().map_or(0, Crossed::len)
    }

    pub fn len(&self) -> usize {
        self.tested() + self.grid.as_ref().map_or(0, Crossed::len)
    }

    /// The list that holds a point, and its number there.
    fn source(&self, point: usize) -> Option<(&Crossed, usize)> {
        match point.checked_sub(self.tested()) {
            Some(number) => Some((self.grid.as_ref()?, number)),
            None => Some((self.tests.as_ref()?, point)),
        }
    }

    pub fn value(&self, point: usize, name: &str) -> Option<f64> {
        let (crossed, number) = self.source(point)?;
        crossed.value(number, name).or_else(|| self.fixed.get(name).copied())
    }

    pub fn name(&self, point: usize) -> String {
        let label = self.source(point).map(|(crossed, number)| crossed.label(number));
        label.filter(|label| !label.is_empty()).unwrap_or_else(|| "H0".to_string())
    }

    /// The points that get a row, by name.
    fn reported(&self) -> IndexMap<String, usize> {
        (0..if self.report_grid { self.len() } else { self.tested() }).map(|point| (self.name(point), point)).collect()
    }

    pub fn parameters(&self) -> Vec<String> {
        self.grid.iter().flat_map(|grid| grid.0.keys().cloned()).chain(self.reported().into_keys()).collect()
    }

    /// The rows of the points that get one.
    pub fn rows(&self, decisions: &[Decision]) -> Vec<Estimate> {
        let row = |(name, point): (String, usize)| {
            let Decision { statistic, critical, p_value } = decisions[point];
            Estimate { statistic: Some(statistic), critical: Some(critical), ..Estimate::new(name) }
                .with("p_value", p_value)
        };
        self.reported().into_iter().map(row).collect()
    }
}
