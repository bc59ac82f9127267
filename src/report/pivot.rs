//! Lays a summary's figures out in rows and columns, as the study's `[[table]]` sections ask.

use super::best::Ranking;
use super::cells::{Cells, Selection, borrowed};
use super::footnotes::{self, Footnotes};
use super::table::{MISSING_DIGIT, Row, RowKind, Table, fixed};
use crate::measure::{Further, Measure, undifferenced};
use crate::study::settings::{Filter, Placement};
use crate::study::{DATA, TableSettings};
use crate::summary::{Comparison, Figure, Key, Verdict};

pub(super) const DIFFERS: &str = "≠";
const NOT_COMPARABLE: &str = "†";

/// A section that chooses no cell is named in `notes`.
pub(super) fn tables(cells: &Cells, notes: &mut Vec<String>) -> Vec<Table> {
    let asked = &cells.run.manifest.presentation.tables;
    if asked.is_empty() {
        let sections = [Some(TableSettings::default()), differences(cells)];
        return sections.iter().flatten().flat_map(|settings| of_section(cells, settings)).collect();
    }
    let mut tables = Vec::new();
    for (i, settings) in asked.iter().enumerate() {
        let found = of_section(cells, settings);
        if found.is_empty() && cells.run.done() > 0 {
            notes.push(format!("Table {} of the study is left out: no result matches its `only`.", i + 1));
        }
        tables.extend(found);
    }
    tables
}

/// The differences of the usual measures, if there are any.
pub(super) fn usual_differences(cells: &Cells) -> Vec<String> {
    let is_shown = |key: &&Key| {
        let own = Key { measure: undifferenced(&key.measure).to_string(), ..(*key).clone() };
        own.measure != key.measure && is_usual(cells, &own)
    };
    let names = cells.summary.figures.keys().filter(is_shown).map(|key| key.measure.clone());
    names.collect::<indexmap::IndexSet<_>>().into_iter().collect()
}

/// The second table of a study that has a baseline and asks for no tables.
fn differences(cells: &Cells) -> Option<TableSettings> {
    let measures = usual_differences(cells);
    (!measures.is_empty()).then(|| TableSettings {
        title: Some(format!("Differences from {}", cells.baseline())),
        only: Filter([("measure".to_string(), measures)].into()),
        ..TableSettings::default()
    })
}

pub(super) fn of_section(cells: &Cells, settings: &TableSettings) -> Vec<Table> {
    let [rows, columns, split] = [&settings.rows, &settings.columns, &settings.split].map(|names| borrowed(names));
    let wanted = |key: &Key| match settings.only_published {
        true => cells.comparisons.contains_key(key),
        false => settings.only.0.contains_key("measure") || is_usual(cells, key),
    };
    let placed = [rows, columns, split.clone()].concat();
    let all = cells.select(&settings.only, &placed, wanted);
    let hopeless = all.hopeless();
    let table = |(values, selection): (Vec<&str>, Selection)| {
        let parts = settings.title.iter().cloned().chain(Some(selection.describe(&split, &values)));
        let title = parts.filter(|part| !part.is_empty()).collect::<Vec<_>>().join(": ");
        let mut failed = hopeless.clone();
        // A failure belongs to every measure.
        failed.keys.retain(|key| {
            split.iter().zip(&values).all(|(&name, &value)| name == "measure" || hopeless.value(key, name) == value)
        });
        let at_bounds = footnotes::at_bounds(&selection);
        let mut table = Pivot { selection, settings }.table();
        table.title = (!title.is_empty()).then(|| title + cells.caveat());
        table.label.clone_from(&settings.label);
        table.notes.extend(footnotes::wholly_failed(&failed).into_iter().chain(at_bounds));
        table
    };
    all.groups(&split).into_iter().map(table).collect()
}

/// Whether a table shows the figure when it names no measures.
pub(super) fn is_usual(cells: &Cells, key: &Key) -> bool {
    use Measure::{
        Bias, Coverage, EmptyRate, FailureRate, Lower, Mean, Rejection, Rmse, Sd, SizeCorrectedPower, Upper,
    };
    match Measure::named(&key.measure) {
        Some(Measure::Difference) => false,
        _ if cells.run.manifest.presentation.summary.measures.contains(&key.measure) => true,
        _ if Further::named(&key.measure).is_some() => false,
        Some(Rejection) if cells.run.manifest.names_p_values() => true,
        Some(Lower | Upper | Coverage | EmptyRate) if repeats_named_set(cells, key) => false,
        Some(Mean) => !cells.has(key, Bias),
        Some(Bias | Sd | Rmse | Coverage | SizeCorrectedPower) => true,
        // The ends of a set stand in for the point estimate that it lacks.
        Some(Lower | Upper) => !cells.has(key, Mean),
        Some(Rejection) => !cells.has(key, Mean) && !cells.has(key, Lower),
        Some(FailureRate | EmptyRate) => cells.summary.figures[key].value > 0.0,
        _ => false,
    }
}

/// Whether the figure is of a method's main set, and that set also stands under a name, as in `lower.95`.
fn repeats_named_set(cells: &Cells, key: &Key) -> bool {
    let figures = &cells.summary.figures;
    if key.measure.contains('.') || cells.has(key, Measure::Mean) {
        return false;
    }
    let values = |suffix: &str| {
        [Measure::Lower, Measure::Upper, Measure::Coverage].map(|measure| {
            figures
                .get(&Key { measure: format!("{}{suffix}", measure.name()), ..key.clone() })
                .map(|figure| figure.value)
        })
    };
    // A parameter's figures stand together, with those of the named sets after the main one's.
    let later = figures.get_index_of(key).and_then(|index| figures.get_range(index..)).unwrap_or_default();
    later
        .keys()
        .take_while(|other| {
            (other.scenario, &other.method, &other.parameter) == (key.scenario, &key.method, &key.parameter)
        })
        .filter_map(|other| other.measure.strip_prefix(&key.measure).filter(|suffix| suffix.starts_with('.')))
        .any(|suffix| values(suffix) == values(""))
}

struct Pivot<'a> {
    selection: Selection<'a>,
    settings: &'a TableSettings,
}

impl<'a> Pivot<'a> {
    fn table(&self) -> Table {
        let selection = &self.selection;
        let cells = selection.cells;
        let (down, across) = self.dimensions();
        let columns = selection.groups(&across);
        let heading = |values: &Vec<&str>| {
            across.iter().zip(values).map(|(name, value)| selection.heading(name, value, "=")).collect()
        };
        let facts = self.settings.data.iter().map(|fact| vec![cells.label(fact).to_string()]);
        let mut table = Table {
            stub: down.iter().map(|name| cells.label(name).to_string()).collect(),
            columns: facts.chain(columns.keys().map(heading)).collect(),
            ..Table::default()
        };
        let mut footnotes = Footnotes::default();
        let ranking = self.ranking(&across);
        let mut labels_above = Vec::new();
        let mut design_above = None;
        for (labels, row) in selection.groups(&down) {
            // A row that spans several designs has no one figure for a fact about the data.
            let design_of = |key: &Key| cells.layout().scenarios[key.scenario].design;
            let design =
                Some(design_of(row.keys[0])).filter(|&first| row.keys.iter().all(|key| design_of(key) == first));
            let fact = |name: &String| {
                let key =
                    Key { method: DATA.into(), parameter: name.clone(), ..row.keys[0].with_measure(Measure::Mean) };
                (design.is_some() && design != design_above).then_some(key)
            };
            let facts: Vec<Option<Key>> = self.settings.data.iter().map(fact).collect();
            let mut keys: Vec<Option<&Key>> = facts.iter().map(Option::as_ref).collect();
            keys.resize(table.columns.len(), None);
            for &key in &row.keys {
                if let Some(column) = columns.get_index_of(&selection.values(key, &across)) {
                    keys[facts.len() + column] = Some(key);
                }
            }
            let repeated = labels.iter().zip(&labels_above).take_while(|(label, above)| label == above).count();
            let shown = labels.iter().enumerate().map(|(i, label)| if i < repeated { "" } else { cells.label(label) });
            let mut mark = |key: &Key| {
                let caveats = Some(footnotes.mark(cells, key)).filter(|mark| !mark.is_empty());
                ranking.of(key).map(String::from).into_iter().chain(caveats).collect::<Vec<_>>().join(", ")
            };
            let marks = keys.iter().map(|key| key.map(&mut mark).unwrap_or_default());
            self.push_rows(&mut table, shown.map(String::from).collect(), &keys, marks.collect());
            labels_above = labels;
            design_above = design;
        }
        table.legend = self.legend(&table);
        table.notes = [ranking.notes(), footnotes.notes()].concat();
        table
    }

    /// The best cells are sought along each row, or else down the methods.
    fn ranking(&self, across: &[&'a str]) -> Ranking<'a> {
        if !self.settings.best {
            return Ranking::default();
        }
        let mut among = borrowed(&self.settings.among);
        if among.is_empty() {
            among.extend(across.iter().filter(|name| !["measure", "parameter", "tested"].contains(name)));
        }
        if among.is_empty() {
            among.push("method");
        }
        Ranking::new(&self.selection, self.settings, &among)
    }

    /// Our figures, and below them the published ones if there are any.
    fn push_rows(&self, table: &mut Table, labels: Vec<String>, keys: &[Option<&Key>], marks: Vec<String>) {
        let cells = self.selection.cells;
        let digits = self.settings.digits.unwrap_or(4);
        let ours = |text: &dyn Fn(&Figure) -> String| -> Vec<String> {
            keys.iter()
                .map(|key| key.and_then(|key| cells.summary.figures.get(key)).map(text).unwrap_or_default())
                .collect()
        };
        let theirs = |text: &dyn Fn(&Comparison) -> String| -> Vec<String> {
            keys.iter()
                .map(|key| key.and_then(|key| cells.comparisons.get(key)).map(text).unwrap_or_default())
                .collect()
        };
        let error = |figure: &Figure| match figure.mcse.is_finite() {
            true => format!("({})", fixed(figure.mcse, digits)),
            false => String::new(),
        };
        let mut blank = vec![String::new(); labels.len()];
        let asides = if self.settings.mcse == Placement::Beside { ours(&error) } else { Vec::new() };
        table.rows.push(Row {
            labels,
            cells: ours(&|figure| fixed(figure.value, digits)),
            asides,
            marks,
            kind: RowKind::Main,
        });
        if self.settings.mcse == Placement::Below {
            table.rows.push(Row {
                labels: blank.clone(),
                cells: ours(&error),
                kind: RowKind::Errors,
                ..Row::default()
            });
        }
        let published = theirs(&|&Comparison { published, decimals, .. }| {
            fixed(published, decimals) + &MISSING_DIGIT.to_string().repeat(digits.saturating_sub(decimals))
        });
        if self.settings.published != Some(false) && published.iter().any(|cell| !cell.is_empty()) {
            let asides = theirs(&|comparison| match comparison.verdict {
                Verdict::Match => String::new(),
                Verdict::Differs => DIFFERS.to_string(),
                Verdict::NotComparable => NOT_COMPARABLE.to_string(),
            });
            blank.pop();
            blank.push(cells.label("published").to_string());
            table.rows.push(Row {
                labels: blank,
                cells: published,
                asides,
                kind: RowKind::Published,
                ..Row::default()
            });
        }
    }

    fn legend(&self, table: &Table) -> String {
        let mut sentences = Vec::new();
        // What is the same in every cell, and so has no heading, must be said somewhere.
        let (down, across) = self.dimensions();
        let mut fixed = self.selection.unplaced(&[down, across, borrowed(&self.settings.split)].concat());
        fixed.retain(|name| !self.selection.value(self.selection.keys[0], name).is_empty());
        if !fixed.is_empty() {
            let values = self.selection.values(self.selection.keys[0], &fixed);
            sentences.push(format!("All cells: {}.", self.selection.describe(&fixed, &values)));
        }
        sentences.extend(self.selection.explain_differences());
        if self.settings.mcse != Placement::None {
            sentences.push("Monte Carlo standard errors are in parentheses.".to_string());
        }
        let marks = [
            (DIFFERS, "differs from ours by more than three standard errors"),
            (NOT_COMPARABLE, "cannot be compared with ours"),
        ];
        for (mark, meaning) in marks {
            if table.rows.iter().any(|row| row.asides.iter().any(|aside| aside == mark)) {
                sentences.push(format!("{mark} marks a published figure that {meaning}."));
            }
        }
        sentences.join(" ")
    }

    /// What goes down the side and across the top. Whatever else varies goes down the side too.
    fn dimensions(&self) -> (Vec<&'a str>, Vec<&'a str>) {
        let settings = self.settings;
        let cells = self.selection.cells;
        let [mut down, mut across, split] =
            [&settings.rows, &settings.columns, &settings.split].map(|names| borrowed(names));
        if across.is_empty() {
            let is_free = |name: &&str| !down.contains(name) && !split.contains(name);
            across.extend(["measure", "method", "parameter"].into_iter().find(is_free));
        }
        for name in self.selection.unplaced(&[&down[..], &across, &split].concat()) {
            if self.selection.varies(name) || settings.rows.is_empty() {
                let after_factors = down.iter().take_while(|name| cells.is_factor(name)).count();
                down.insert(if cells.is_factor(name) { after_factors } else { down.len() }, name);
            }
        }
        if down.is_empty() {
            down.push("");
        }
        (down, across)
    }
}
