//! Lays a summary's figures out in rows and columns, as the study's `[[table]]` sections ask.

use indexmap::{IndexMap, IndexSet};

use super::table::{Row, Table, fixed};
use crate::measure::Measure;
use crate::store::Run;
use crate::study::{DATA, Layout, TableSettings};
use crate::summary::{Comparison, Figure, Key, Summary, Verdict};

const DIFFERS: &str = "≠";

pub(super) fn tables(run: &Run, summary: &Summary, comparisons: &IndexMap<Key, Comparison>) -> Vec<Table> {
    // Times are not in `summary.csv`, which is reproducible, but a table may show them.
    let times = summary.timings.iter().map(|timing| {
        (
            Key {
                scenario: timing.scenario,
                method: timing.method.clone(),
                parameter: String::new(),
                measure: Measure::Seconds.name().into(),
            },
            timing.seconds,
        )
    });
    let mut figures = summary.figures.clone();
    figures.extend(times);
    let default = [TableSettings::default()];
    let asked = &run.manifest.presentation.tables;
    let pivot = |settings| Pivot { layout: &run.manifest.layout, figures: &figures, comparisons, settings }.table();
    if asked.is_empty() { default.iter() } else { asked.iter() }.filter_map(pivot).collect()
}

struct Pivot<'a> {
    layout: &'a Layout,
    figures: &'a IndexMap<Key, Figure>,
    comparisons: &'a IndexMap<Key, Comparison>,
    settings: &'a TableSettings,
}

impl<'a> Pivot<'a> {
    /// `None` if the settings select no figure.
    fn table(&self) -> Option<Table> {
        let keys: Vec<&Key> = self.figures.keys().filter(|key| self.shows(key)).collect();
        keys.first()?;
        let (down, across) = self.dimensions(&keys);
        let (rows, columns) = (self.positions(&keys, &down), self.positions(&keys, &across));
        let mut grid = vec![vec![None; columns.len()]; rows.len()];
        for &key in &keys {
            grid[rows.get_index_of(&self.labels(key, &down))?][columns.get_index_of(&self.labels(key, &across))?] =
                Some(key);
        }
        let headings = columns.iter().map(|labels| {
            let named = |(name, label): (&&str, &&str)| {
                if self.is_factor(name) { format!("{name}={label}") } else { label.to_string() }
            };
            across.iter().zip(labels).map(named).collect()
        });
        let mut table = Table {
            title: self.settings.title.clone(),
            stub: down.iter().map(ToString::to_string).collect(),
            columns: self.settings.data.iter().map(|fact| vec![fact.clone()]).chain(headings).collect(),
            ..Table::default()
        };
        let mut above: Option<(&Vec<&str>, usize)> = None;
        for (labels, cells) in rows.iter().zip(grid) {
            let scenario = cells.iter().flatten().next()?.scenario;
            let fact = |name: &String| Key {
                scenario,
                method: DATA.into(),
                parameter: name.clone(),
                measure: Measure::Mean.name().into(),
            };
            let is_new = above.is_none_or(|(_, above)| above != scenario);
            let facts: Vec<Option<Key>> = self.settings.data.iter().map(|name| is_new.then(|| fact(name))).collect();
            let cells: Vec<Option<&Key>> = facts.iter().map(Option::as_ref).chain(cells).collect();
            let repeated = above.map_or(0, |(above, _)| labels.iter().zip(above).take_while(|(a, b)| a == b).count());
            let shown = labels
                .iter()
                .enumerate()
                .map(|(i, label)| if i < repeated { String::new() } else { label.to_string() });
            self.push_rows(&mut table, shown.collect(), &cells);
            above = Some((labels, scenario));
        }
        table.legend = "Monte Carlo standard errors are in parentheses.".to_string();
        if keys.iter().any(|key| self.comparisons.contains_key(*key)) {
            table.legend += &format!(
                " {DIFFERS} marks a published figure that differs from ours by more than three standard errors."
            );
        }
        Some(table)
    }

    /// Our figures, and below them the published ones if there are any.
    fn push_rows(&self, table: &mut Table, labels: Vec<String>, cells: &[Option<&Key>]) {
        let digits = self.settings.digits.unwrap_or(4);
        let ours = |figure: &Figure| match figure.mcse.is_finite() {
            true => format!("{} ({})", fixed(figure.value, digits), fixed(figure.mcse, digits)),
            false => fixed(figure.value, digits),
        };
        let theirs = |comparison: &Comparison| {
            let mark = if comparison.verdict == Verdict::Differs { DIFFERS } else { "" };
            // The padding puts the figure under ours, and clear of the standard error.
            format!(
                "{} {mark:<width$}",
                fixed(comparison.published, comparison.decimals),
                width = digits.max(comparison.decimals) - comparison.decimals + digits + 4
            )
        };
        let published: Vec<String> = cells
            .iter()
            .map(|key| key.and_then(|key| self.comparisons.get(key)).map(theirs).unwrap_or_default())
            .collect();
        let cells =
            cells.iter().map(|key| key.and_then(|key| self.figures.get(key)).map(ours).unwrap_or_default()).collect();
        let mut below = vec![String::new(); labels.len().saturating_sub(1)];
        table.rows.push(Row { labels, cells });
        if published.iter().any(|cell| !cell.is_empty()) {
            below.push("published".to_string());
            table.rows.push(Row { labels: below, cells: published });
        }
    }

    fn is_factor(&self, name: &str) -> bool {
        self.layout.factors.iter().any(|factor| factor == name)
    }

    fn shows(&self, key: &Key) -> bool {
        let only = &self.settings.only;
        let is_test = || {
            !["mean", "lower"]
                .iter()
                .any(|measure| self.figures.contains_key(&Key { measure: measure.to_string(), ..key.clone() }))
        };
        let usual = || match Measure::named(&key.measure) {
            Some(Measure::Mean) => {
                !self.figures.contains_key(&Key { measure: Measure::Bias.name().into(), ..key.clone() })
            }
            Some(Measure::Bias | Measure::Sd | Measure::Rmse | Measure::Coverage | Measure::SizeCorrectedPower) => true,
            Some(Measure::Rejection) => is_test(),
            Some(Measure::FailureRate | Measure::EmptyRate) => self.figures[key].value > 0.0,
            _ => false,
        };
        (key.method != DATA || only.0.contains_key("method"))
            && only.accepts(|name| key.value_of(self.layout, name))
            && (only.0.contains_key("measure") || usual())
    }

    /// What goes down the side and across the top. Whatever else varies goes down the side too.
    fn dimensions(&self, keys: &[&Key]) -> (Vec<&'a str>, Vec<&'a str>) {
        let mut down: Vec<&str> = self.settings.rows.iter().map(String::as_str).collect();
        let mut across: Vec<&str> = self.settings.columns.iter().map(String::as_str).collect();
        if across.is_empty() {
            across.extend(["measure", "method", "parameter"].into_iter().find(|name| !down.contains(name)));
        }
        for name in self.layout.factors.iter().map(String::as_str).chain(["method", "parameter", "measure"]) {
            let varies = keys.iter().any(|key| key.value_of(self.layout, name) != keys[0].value_of(self.layout, name));
            if (varies || self.settings.rows.is_empty()) && !down.contains(&name) && !across.contains(&name) {
                let after_factors = down.iter().take_while(|name| self.is_factor(name)).count();
                down.insert(if self.is_factor(name) { after_factors } else { down.len() }, name);
            }
        }
        if down.is_empty() {
            down.push("");
        }
        (down, across)
    }

    fn labels(&self, key: &'a Key, names: &[&str]) -> Vec<&'a str> {
        names.iter().map(|name| key.value_of(self.layout, name)).collect()
    }

    /// The distinct combinations of `names`, each name in the order of `only` or of first appearance.
    fn positions(&self, keys: &[&'a Key], names: &[&str]) -> IndexSet<Vec<&'a str>> {
        let order = |name: &&str| -> IndexSet<&str> {
            let listed = self.settings.only.0.get(*name).into_iter().flatten().map(String::as_str);
            listed.chain(keys.iter().map(|key| key.value_of(self.layout, name))).collect()
        };
        let orders: Vec<IndexSet<&str>> = names.iter().map(order).collect();
        let mut positions: IndexSet<Vec<&str>> = keys.iter().map(|key| self.labels(key, names)).collect();
        positions.sort_by_cached_key(|labels| {
            labels.iter().zip(&orders).map(|(label, order)| order.get_index_of(label)).collect::<Vec<_>>()
        });
        positions
    }
}
