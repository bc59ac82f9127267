//! Evaluates an expression a column at a time.

use super::functions::{Body, Function};
use super::{Expression, text};
use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::random::Rng;

/// Arguments are evaluated from left to right, each over all rows, which fixes the order of draws.
pub(super) fn evaluate(expression: &Expression, table: &Table, mut rng: Option<&mut Rng>) -> Result<Vec<f64>> {
    match expression {
        Expression::Number(value) => Ok(vec![*value; table.rows()]),
        Expression::Held(values) => Ok(values.clone()),
        Expression::Column(name) => Ok(table.numbers(name)?.to_vec()),
        Expression::Text(_) => Err(text::misplaced()),
        Expression::Call(function, sides) if expression.compares_texts(table) => {
            text::compare(sides, function.name == "==", table, rng)
        }
        Expression::Call(function, arguments) => {
            let columns = arguments.iter().map(|argument| evaluate(argument, table, rng.as_deref_mut()));
            call(function, &columns.collect::<Result<Vec<_>>>()?, table, rng)
        }
        Expression::Along(order, arguments) => order.apply(arguments, table, rng),
        Expression::Rivals(comparison, of) => comparison.apply(&defined(evaluate(of, table, rng)?, table)?, table),
        Expression::Summary(aggregate, of, by) => {
            let values = evaluate(of, table, rng.as_deref_mut())?;
            let groups = groups(by.as_deref(), table, rng)?;
            let values = defined(values, table)?;
            let summarise =
                |rows: Vec<usize>| (aggregate.body)(&mut rows.iter().map(|&row| values[row]).collect::<Vec<_>>());
            let members = groups.members().into_iter().filter(|rows| !rows.is_empty());
            Ok(groups.spread(&members.map(summarise).collect::<Vec<_>>()))
        }
    }
}

/// The rows grouped by the value of `by`, or else all together.
pub(super) fn groups(by: Option<&Expression>, table: &Table, rng: Option<&mut Rng>) -> Result<Groups> {
    Ok(match by {
        None => Groups::single(table.rows()),
        Some(Expression::Column(name)) => table.groups(name)?,
        Some(by) => Groups::of_numbers(&defined(evaluate(by, table, rng)?, table)?),
    })
}

fn defined(values: Vec<f64>, table: &Table) -> Result<Vec<f64>> {
    match values.iter().position(|value| value.is_nan()) {
        Some(row) => Err(Error::input("an argument of a summary has no value").at(table.place(row))),
        None => Ok(values),
    }
}

fn call(function: &Function, columns: &[Vec<f64>], table: &Table, mut rng: Option<&mut Rng>) -> Result<Vec<f64>> {
    let mut arguments = vec![0.0; columns.len()];
    let mut results = Vec::with_capacity(table.rows());
    for row in 0..table.rows() {
        arguments.iter_mut().zip(columns).for_each(|(argument, column)| *argument = column[row]);
        results.push(in_row(function, &arguments, rng.as_deref_mut()).map_err(|error| error.at(table.place(row)))?);
    }
    Ok(results)
}

#[inline]
pub(super) fn in_row(function: &Function, arguments: &[f64], rng: Option<&mut Rng>) -> Result<f64> {
    match (&function.body, rng) {
        (Body::Pure(body), _) => Ok(body(arguments)),
        (Body::Draw(body), Some(rng)) => body(arguments, rng).ok_or_else(|| out_of_range(function, arguments)),
        (Body::Draw(_), None) => Err(Error::other(format!("`{}` needs a random generator", function.name))),
    }
}

fn out_of_range(function: &Function, arguments: &[f64]) -> Error {
    let given: Vec<String> = arguments.iter().map(f64::to_string).collect();
    Error::input(format!("the arguments of {}({}) are out of range", function.name, given.join(", ")))
        .hint(format!("they are {}({})", function.name, function.arguments))
}
