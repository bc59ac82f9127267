//! Which columns a study made from which, so that a column can act as its formula would if written inline.

use super::{Constants, Formula, Scope};

/// One entry of `[data.columns]` or `[dgp.columns]`, as written.
#[derive(Clone, Debug)]
pub(crate) struct Definition {
    pub name: String,
    /// `None` if the column is not made by a formula.
    pub text: Option<String>,
    /// Whether a DGP draws it, which replaces any earlier column of its name by an unrelated one.
    pub is_drawn: bool,
}

struct Made {
    name: String,
    /// `None` if the column is no function of the data's columns, as when it holds random draws.
    formula: Option<Formula>,
    is_drawn: bool,
}

/// The columns that a study makes, in order. Each formula reads only the columns before it.
pub(crate) struct Lineage(Vec<Made>);

impl Lineage {
    pub fn new(definitions: &[Definition], constants: &Constants, columns: &[String]) -> Self {
        let compile = |text: &String, random: bool| match columns.contains(text) {
            true => Some(Formula::column(text)),
            false => Formula::compile(text, Scope { constants, columns, random }).ok().filter(|made| !made.is_random()),
        };
        let made = |definition: &Definition| Made {
            name: definition.name.clone(),
            formula: definition.text.as_ref().and_then(|text| compile(text, definition.is_drawn)),
            is_drawn: definition.is_drawn,
        };
        Self(definitions.iter().map(made).collect())
    }

    /// The place of the definition that `column` has in a formula at `place`.
    fn definition(&self, column: &str, place: usize) -> Option<usize> {
        self.0[..place].iter().rposition(|made| made.name == column)
    }

    /// For each definition, whether it is made from `source`, which is a column or the name of a formula.
    fn descendants(&self, source: &str) -> Vec<bool> {
        // What was made from a column that a DGP then drew anew has nothing to do with the new one.
        let redrawn = self.0.iter().rposition(|made| made.is_drawn && made.name == source);
        let mut descends = Vec::new();
        for (place, made) in self.0.iter().enumerate() {
            let formula = made.formula.as_ref().filter(|_| redrawn.is_none_or(|redrawn| place > redrawn));
            descends.push(formula.is_some_and(|formula| self.reads_at(formula, place, source, &descends)));
        }
        descends
    }

    fn reads_at(&self, formula: &Formula, place: usize, source: &str, descends: &[bool]) -> bool {
        let is_from = |column: &str| column == source || self.definition(column, place).is_some_and(|i| descends[i]);
        formula.name() == source || formula.columns().into_iter().any(is_from)
    }

    /// Whether `formula` is `source` or reads it, directly or through columns that were made from it.
    pub fn reads(&self, formula: &Formula, source: &str) -> bool {
        self.reads_at(formula, self.0.len(), source, &self.descendants(source))
    }

    /// `formula` with each column that was made from `source` written out, except for the column `kept`.
    pub fn inlined(&self, formula: &Formula, source: &str, kept: Option<&str>) -> Formula {
        self.inlined_at(formula, self.0.len(), &self.descendants(source), kept.as_slice())
    }

    /// `formula` with each column that was made from one of the `sources` written out in them.
    pub fn written_in(&self, formula: &Formula, sources: &[&str]) -> Formula {
        let each: Vec<Vec<bool>> = sources.iter().map(|source| self.descendants(source)).collect();
        let descends: Vec<bool> = (0..self.0.len()).map(|i| each.iter().any(|descends| descends[i])).collect();
        self.inlined_at(formula, self.0.len(), &descends, sources)
    }

    fn inlined_at(&self, formula: &Formula, place: usize, descends: &[bool], kept: &[&str]) -> Formula {
        formula.substituted(&|column| {
            let earlier = self.definition(column, place).filter(|&i| descends[i] && !kept.contains(&column))?;
            Some(self.inlined_at(self.0[earlier].formula.as_ref()?, earlier, descends, kept))
        })
    }

    /// The formula by which `[data.columns]` last made `column`.
    pub fn recipe(&self, column: &str) -> Option<&Formula> {
        let made = &self.0[self.definition(column, self.0.len())?];
        made.formula.as_ref().filter(|_| !made.is_drawn)
    }

    /// The column of which `column` is only another name or another scale: `cents` for `prices = "cents / 100"`.
    /// It is `column` itself if there is none.
    pub fn origin<'a>(&'a self, column: &'a str) -> &'a str {
        let mut origin = column;
        let mut place = self.0.len();
        while let Some(earlier) = self.definition(origin, place) {
            let made = &self.0[earlier];
            let Some(formula) = made.formula.as_ref().filter(|formula| !made.is_drawn && formula.is_row_wise()) else {
                break;
            };
            match formula.columns()[..] {
                [first, ref others @ ..] if others.iter().all(|&other| other == first) => origin = first,
                _ => break,
            }
            place = earlier;
        }
        origin
    }

    /// The columns that `formula` reads, and those that they were made from.
    pub fn inputs<'a>(&'a self, formula: &'a Formula) -> Vec<&'a str> {
        let mut inputs = formula.columns();
        for made in self.0.iter().rev().filter(|made| !made.is_drawn) {
            if inputs.contains(&made.name.as_str()) {
                inputs.extend(made.formula.iter().flat_map(Formula::columns));
                inputs.sort_unstable();
                inputs.dedup();
            }
        }
        inputs
    }
}
