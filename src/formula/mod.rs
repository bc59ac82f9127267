//! Formulas: compiled once against known names, then evaluated over columns.

mod distributions;
mod evaluate;
mod functions;
mod lineage;
mod order;
mod parse;
mod rivals;
mod text;
mod tokens;

#[cfg(test)]
mod tests;

use indexmap::IndexMap;

use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::random::Rng;
use functions::{Aggregate, Body, Function};
use order::Order;
use rivals::Comparison;

pub(crate) use lineage::{Definition, Lineage};
pub(crate) use order::follows_row_order;
pub(crate) use rivals::compares_products;
pub(crate) use tokens::names_in;

/// Values by name, from a study's `[constants]`.
pub(crate) type Constants = IndexMap<String, f64>;

/// The names that a formula may use.
#[derive(Clone, Copy)]
pub(crate) struct Scope<'a> {
    pub constants: &'a Constants,
    pub columns: &'a [String],
    /// Whether it may draw random numbers, as only a DGP's formulas do.
    pub random: bool,
}

#[derive(Clone, Debug)]
enum Expression {
    Number(f64),
    Text(String),
    Column(String),
    Call(&'static Function, Vec<Expression>),
    /// A summary of the first expression within the groups of the second, or over all rows.
    Summary(&'static Aggregate, Box<Expression>, Option<Box<Expression>>),
    /// A sum over other products of the row's market.
    Rivals(&'static Comparison, Box<Expression>),
    /// The first expression along the rows of each group of the second. The third stands in beyond a group's end.
    Along(Order, Vec<Expression>),
    /// One value a row, worked out before.
    Held(Vec<f64>),
}

impl Expression {
    /// A call, worked out at once if it is a pure function of numbers.
    fn call(function: &'static Function, arguments: Vec<Self>) -> Self {
        let number = |argument: &Self| if let Self::Number(value) = argument { Some(*value) } else { None };
        match (&function.body, arguments.iter().map(number).collect::<Option<Vec<f64>>>()) {
            (Body::Pure(body), Some(values)) => Self::Number(body(&values)),
            _ => Self::Call(function, arguments),
        }
    }

    /// With another expression in place of each column that `replacement` knows.
    fn substituted(&self, replacement: &dyn Fn(&str) -> Option<Self>) -> Self {
        let inner = |expression: &Self| expression.substituted(replacement);
        match self {
            Self::Number(_) | Self::Text(_) | Self::Held(_) => self.clone(),
            Self::Column(name) => replacement(name).unwrap_or_else(|| self.clone()),
            Self::Call(function, arguments) => Self::call(function, arguments.iter().map(inner).collect()),
            Self::Summary(aggregate, of, by) => {
                Self::Summary(aggregate, Box::new(inner(of)), by.as_deref().map(inner).map(Box::new))
            }
            Self::Along(order, arguments) => Self::Along(*order, arguments.iter().map(inner).collect()),
            Self::Rivals(comparison, of) => Self::Rivals(comparison, Box::new(inner(of))),
        }
    }

    fn held(&self, table: &Table) -> Result<Self> {
        Ok(match self {
            Self::Summary(..) | Self::Rivals(..) | Self::Along(..) => {
                Self::Held(evaluate::evaluate(self, table, None)?)
            }
            _ if self.compares_texts(table) => Self::Held(evaluate::evaluate(self, table, None)?),
            Self::Call(function, arguments) => {
                Self::Call(function, arguments.iter().map(|argument| argument.held(table)).collect::<Result<_>>()?)
            }
            _ => self.clone(),
        })
    }

    /// With its held values for these rows alone.
    fn select(&self, rows: &[usize]) -> Self {
        match self {
            Self::Held(values) => Self::Held(rows.iter().map(|&row| values[row]).collect()),
            Self::Call(function, arguments) => {
                Self::Call(function, arguments.iter().map(|argument| argument.select(rows)).collect())
            }
            _ => self.clone(),
        }
    }

    /// Itself and all that it holds, from left to right.
    fn parts(&self) -> Vec<&Self> {
        let inner: Vec<&Self> = match self {
            Self::Call(_, arguments) | Self::Along(_, arguments) => arguments.iter().collect(),
            Self::Summary(_, of, by) => [&**of].into_iter().chain(by.as_deref()).collect(),
            Self::Rivals(_, of) => vec![of],
            _ => Vec::new(),
        };
        [self].into_iter().chain(inner.into_iter().flat_map(Self::parts)).collect()
    }

    /// 0 if it does not read `column`, 1 if it is linear in the row's own value, and otherwise more.
    fn degree(&self, column: &str) -> usize {
        let degree = |expression: &Self| expression.degree(column).min(2);
        match self {
            Self::Number(_) | Self::Text(_) | Self::Held(_) => 0,
            Self::Column(name) => usize::from(name == column),
            Self::Call(function, arguments) => match (function.name, &arguments[..]) {
                ("+" | "-", [a, b]) => degree(a).max(degree(b)),
                ("*", [a, b]) => degree(a) + degree(b),
                ("/", [a, b]) => degree(a) + 2 * degree(b),
                ("if", [condition, a, b]) => 2 * degree(condition) + degree(a).max(degree(b)),
                _ => 2 * arguments.iter().map(degree).sum::<usize>(),
            },
            Self::Summary(_, of, by) => 2 * (degree(of) + by.as_deref().map_or(0, degree)),
            Self::Rivals(_, of) => 2 * degree(of),
            Self::Along(_, arguments) => 2 * arguments.iter().map(degree).sum::<usize>(),
        }
    }
}

/// A formula whose names and functions have been checked.
#[derive(Clone, Debug)]
pub struct Formula {
    name: String,
    expression: Expression,
}

impl Formula {
    pub(crate) fn compile(text: &str, scope: Scope) -> Result<Self> {
        Ok(Self { name: compact(text), expression: parse::parse(text, scope)? })
    }

    /// The formula that is one column, whatever characters its name holds.
    pub(crate) fn column(name: &str) -> Self {
        Self { name: name.to_string(), expression: Expression::Column(name.to_string()) }
    }

    /// The value of a formula of constants alone.
    pub(crate) fn constant(text: &str, constants: &Constants) -> Result<f64> {
        let formula = Self::compile(text, Scope { constants, columns: &[], random: false })?;
        let value = evaluate::evaluate(&formula.expression, &Table::new(1), None)?[0];
        if value.is_nan() { Err(Error::input(format!("`{text}` has no value"))) } else { Ok(value) }
    }

    /// The text without its spaces, as it stands in parameter names.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The columns that it reads.
    pub(crate) fn columns(&self) -> Vec<&str> {
        let parts = self.expression.parts().into_iter();
        parts.filter_map(|part| if let Expression::Column(name) = part { Some(name.as_str()) } else { None }).collect()
    }

    /// Whether it compares products, and so also reads `market_ids` and any `firm_ids`.
    pub(crate) fn reads_firms(&self) -> bool {
        self.expression.parts().iter().any(|part| matches!(part, Expression::Rivals(..)))
    }

    /// The formula with each summary, sum over rivals and comparison of texts held at its value in `table`.
    pub(crate) fn held(&self, table: &Table) -> Result<Self> {
        Ok(Self { name: self.name.clone(), expression: self.expression.held(table)? })
    }

    /// A formula that was [held](Formula::held), for these rows of its table.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        Self { name: self.name.clone(), expression: self.expression.select(rows) }
    }

    /// Whether its values are text on this table, so that only [`Formula::groups`] can give them.
    pub(crate) fn is_text(&self, table: &Table) -> bool {
        self.expression.is_text(table)
    }

    /// Whether it is linear in each row's own value of `column`, and reads no other row's.
    pub(crate) fn is_linear_in(&self, column: &str) -> bool {
        self.expression.degree(column) <= 1
    }

    /// Whether its last operation is a comparison.
    pub(crate) fn is_comparison(&self) -> bool {
        matches!(&self.expression, Expression::Call(function, _) if function.name.starts_with(['<', '>', '=', '!']))
    }

    /// The formula with a number in place of each column that `value_of` knows.
    pub(crate) fn given(&self, value_of: &impl Fn(&str) -> Option<f64>) -> Self {
        let expression = self.expression.substituted(&|column| value_of(column).map(Expression::Number));
        Self { name: self.name.clone(), expression }
    }

    /// The formula with another in place of each column that `formula_of` knows.
    fn substituted(&self, formula_of: &dyn Fn(&str) -> Option<Self>) -> Self {
        let expression = self.expression.substituted(&|column| Some(formula_of(column)?.expression));
        Self { name: self.name.clone(), expression }
    }

    /// Whether each row's value depends on that row alone.
    pub(crate) fn is_row_wise(&self) -> bool {
        use Expression::{Along, Rivals, Summary};
        !self.expression.parts().iter().any(|part| matches!(part, Summary(..) | Rivals(..) | Along(..)))
    }

    fn is_random(&self) -> bool {
        let draws = |function: &Function| matches!(function.body, Body::Draw(_));
        self.expression.parts().iter().any(|part| matches!(part, Expression::Call(function, _) if draws(function)))
    }

    /// Whether it reads `column` through `lag` and in no other way.
    pub(crate) fn reads_only_past(&self, column: &str) -> bool {
        self.expression.reads_only_past(column)
    }

    /// The values of the `column` that it defines. They are drawn a row at a time if it reads their past.
    pub(crate) fn draw_as(&self, column: &str, table: &Table, rng: &mut Rng) -> Result<Vec<f64>> {
        match self.reads_only_past(column) {
            true => order::recur(&self.expression, column, table, rng),
            false => self.draw(table, rng),
        }
    }

    /// Whether it looks beyond the end of a group, and has no value to put there.
    fn has_open_ends(&self) -> bool {
        self.expression.parts().iter().any(|part| match part {
            Expression::Along(Order::Lag | Order::Lead, arguments) => {
                matches!(arguments[2], Expression::Number(value) if value.is_nan())
            }
            _ => false,
        })
    }

    /// Like [`Formula::values`], but a row that lacks the earlier or later row that it needs gets a missing value.
    pub(crate) fn values_or_missing(&self, table: &Table) -> Result<Vec<f64>> {
        if !self.has_open_ends() {
            return self.values(table);
        }
        let values = evaluate::evaluate(&self.expression, table, None)?;
        self.refuse_infinite(table, &values, f64::is_infinite).map(|()| values)
    }

    /// One value a row.
    ///
    /// # Errors
    /// If a column cannot be read or a result is not finite. The error names the row.
    pub fn values(&self, table: &Table) -> Result<Vec<f64>> {
        self.finite(table, None)
    }

    /// Like [`Formula::values`], for a formula that may draw random numbers.
    ///
    /// # Errors
    /// Also if a distribution's arguments are out of range.
    pub fn draw(&self, table: &Table, rng: &mut Rng) -> Result<Vec<f64>> {
        self.finite(table, Some(rng))
    }

    /// The rows grouped by its value, which may be text.
    pub(crate) fn groups(&self, table: &Table) -> Result<Groups> {
        match &self.expression {
            Expression::Column(name) => table.groups(name),
            _ if self.is_text(table) => text::labels(&self.expression, table, None),
            _ => Ok(Groups::of_numbers(&self.values(table)?)),
        }
    }

    fn finite(&self, table: &Table, rng: Option<&mut Rng>) -> Result<Vec<f64>> {
        let values = evaluate::evaluate(&self.expression, table, rng)?;
        self.refuse_infinite(table, &values, |value| !value.is_finite()).map(|()| values)
    }

    fn refuse_infinite(&self, table: &Table, values: &[f64], is_at_fault: fn(f64) -> bool) -> Result<()> {
        let Some(row) = values.iter().position(|&value| is_at_fault(value)) else { return Ok(()) };
        let fix = match values[row].is_nan() && self.has_open_ends() {
            true => {
                "a group's first row has no lag, and its last no lead: give a value for it, as in lag(x, group, 0), \
                 or make a column of it and drop those rows"
            }
            false => "look for a division by zero, an overflow, or the log or root of a value that is not positive",
        };
        Err(Error::input(format!("`{}` is {}", self.name, values[row])).at(table.place(row)).hint(fix))
    }
}

/// A formula's text without spaces or backquotes, so that `x ^ 2` and `x^2` name one term.
pub(crate) fn compact(text: &str) -> String {
    let parts = text.split('`').enumerate();
    parts.map(|(i, part)| if i % 2 == 1 { part.to_string() } else { part.split_whitespace().collect() }).collect()
}
