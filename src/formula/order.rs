//! Functions that follow the order of the rows within groups, and columns that depend on their own past.

use super::Expression;
use super::evaluate::{self, evaluate};
use super::tokens::{Token, tokens};
use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::random::Rng;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Order {
    Lag,
    Lead,
    Cumsum,
}

pub(super) const ORDERS: [(&str, Order); 3] = [("lag", Order::Lag), ("lead", Order::Lead), ("cumsum", Order::Cumsum)];

/// Whether `text` is a formula that calls one of these functions.
pub(crate) fn follows_row_order(text: &str) -> bool {
    tokens(text).unwrap_or_default().windows(2).any(|pair| match pair {
        [(_, Token::Name(name)), (_, Token::Symbol("("))] => ORDERS.iter().any(|(known, _)| known == name),
        _ => false,
    })
}

impl Order {
    /// The arguments as a user writes them.
    pub fn usage(self) -> &'static str {
        if self == Self::Cumsum { "x[, group]" } else { "x[, group[, value where there is no such row]]" }
    }

    /// The call with all three arguments, or `None` if there are too few or too many. A DGP's series start from 0.
    /// A user's data have no value before their first row, unless the call gives one.
    pub fn call(self, mut arguments: Vec<Expression>, is_drawn: bool) -> Option<Expression> {
        let most = if self == Self::Cumsum { 2 } else { 3 };
        if !(1..=most).contains(&arguments.len()) {
            return None;
        }
        let defaults = [0.0, if is_drawn { 0.0 } else { f64::NAN }];
        arguments.extend(defaults[arguments.len() - 1..].iter().map(|&value| Expression::Number(value)));
        Some(Expression::Along(self, arguments))
    }

    pub fn apply(self, arguments: &[Expression], table: &Table, mut rng: Option<&mut Rng>) -> Result<Vec<f64>> {
        let values = evaluate(&arguments[0], table, rng.as_deref_mut())?;
        let groups = evaluate::groups(Some(&arguments[1]), table, rng.as_deref_mut())?;
        let mut results = evaluate(&arguments[2], table, rng)?;
        for rows in groups.members() {
            match self {
                Self::Lag => rows.windows(2).for_each(|pair| results[pair[1]] = values[pair[0]]),
                Self::Lead => rows.windows(2).for_each(|pair| results[pair[0]] = values[pair[1]]),
                Self::Cumsum => {
                    let mut total = 0.0;
                    for row in rows {
                        total += values[row];
                        results[row] = total;
                    }
                }
            }
        }
        Ok(results)
    }
}

impl Expression {
    fn reads(&self, column: &str) -> bool {
        self.parts().iter().any(|part| matches!(part, Self::Column(name) if name == column))
    }

    /// Whether it reads `column` in earlier rows and nowhere else, so that it can define that column.
    pub(super) fn reads_only_past(&self, column: &str) -> bool {
        self.reads(column) && self.is_causal(column, false)
    }

    fn is_causal(&self, column: &str, is_lagged: bool) -> bool {
        match self {
            Self::Column(name) => is_lagged || name != column,
            Self::Call(_, arguments) => arguments.iter().all(|argument| argument.is_causal(column, is_lagged)),
            Self::Along(Order::Lag, arguments) => {
                arguments[0].is_causal(column, true) && !arguments[1..].iter().any(|other| other.reads(column))
            }
            _ => !self.reads(column),
        }
    }
}

/// A formula of a column's own past, ready to be worked out a row at a time.
enum Step {
    Known(Vec<f64>),
    /// The column in the present row, which only a lag may hold.
    Own,
    Call(&'static super::Function, Vec<Step>),
    /// By its place among the lags.
    Lag(usize),
}

struct Lag {
    of: Step,
    groups: Groups,
    first: Vec<f64>,
}

struct Recursion<'a> {
    column: &'a str,
    table: &'a Table,
    lags: Vec<Lag>,
    /// For each lag and group, the value of its argument in the group's latest row.
    latest: Vec<Vec<Option<f64>>>,
}

/// The values of `column`, which `expression` gives from its earlier ones.
pub(super) fn recur(expression: &Expression, column: &str, table: &Table, rng: &mut Rng) -> Result<Vec<f64>> {
    let mut recursion = Recursion { column, table, lags: Vec::new(), latest: Vec::new() };
    let whole = recursion.prepare(expression, rng)?;
    let mut values = Vec::with_capacity(table.rows());
    let mut next = Vec::new();
    for row in 0..table.rows() {
        let value = recursion.value(&whole, row, f64::NAN, rng)?;
        if !value.is_finite() {
            let fix = "look for a series that explodes, or for the log or root of the 0 that it starts from";
            return Err(Error::input(format!("the series is {value}")).at(table.place(row)).hint(fix));
        }
        values.push(value);

        // Every lag is read before any moves on, since one may stand inside another.
        next.clear();
        for lag in &recursion.lags {
            next.push(recursion.value(&lag.of, row, value, rng)?);
        }
        for ((lag, latest), &next) in recursion.lags.iter().zip(&mut recursion.latest).zip(&next) {
            latest[lag.groups.codes[row] as usize] = Some(next);
        }
    }
    Ok(values)
}

impl Recursion<'_> {
    /// Works out at once every part that does not read the column.
    fn prepare(&mut self, expression: &Expression, rng: &mut Rng) -> Result<Step> {
        Ok(match expression {
            Expression::Column(name) if name == self.column => Step::Own,
            Expression::Call(function, arguments) if expression.reads(self.column) => {
                Step::Call(function, arguments.iter().map(|inner| self.prepare(inner, rng)).collect::<Result<_>>()?)
            }
            Expression::Along(_, arguments) if expression.reads(self.column) => {
                let of = self.prepare(&arguments[0], rng)?;
                let groups = evaluate::groups(Some(&arguments[1]), self.table, Some(rng))?;
                let first = evaluate(&arguments[2], self.table, Some(rng))?;
                self.latest.push(vec![None; groups.count()]);
                self.lags.push(Lag { of, groups, first });
                Step::Lag(self.lags.len() - 1)
            }
            _ => Step::Known(evaluate(expression, self.table, Some(rng))?),
        })
    }

    fn value(&self, step: &Step, row: usize, own: f64, rng: &mut Rng) -> Result<f64> {
        match step {
            Step::Known(values) => Ok(values[row]),
            Step::Own => Ok(own),
            Step::Lag(place) => {
                let lag = &self.lags[*place];
                Ok(self.latest[*place][lag.groups.codes[row] as usize].unwrap_or(lag.first[row]))
            }
            Step::Call(function, steps) => {
                let arguments = steps.iter().map(|step| self.value(step, row, own, rng));
                let arguments: Vec<f64> = arguments.collect::<Result<_>>()?;
                evaluate::in_row(function, &arguments, Some(rng)).map_err(|error| error.at(self.table.place(row)))
            }
        }
    }
}
