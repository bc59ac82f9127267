//! Text in formulas. It can be compared for equality, and chosen by `if`.

use super::Expression;
use super::evaluate::evaluate;
use crate::data::{Column, Groups, Table};
use crate::error::{Error, Result};
use crate::random::Rng;

impl Expression {
    /// Whether it is a text in quotes, or chooses one.
    pub(super) fn is_quoted(&self) -> bool {
        match self {
            Self::Text(_) => true,
            Self::Call(function, arguments) => function.name == "if" && arguments[1..].iter().any(Self::is_quoted),
            _ => false,
        }
    }

    /// Whether its values are text on this table.
    pub(super) fn is_text(&self, table: &Table) -> bool {
        match self {
            Self::Column(name) => table.column(name).is_ok_and(|column| matches!(**column, Column::Text(..))),
            Self::Call(function, arguments) => function.name == "if" && arguments[1..].iter().any(|x| x.is_text(table)),
            _ => self.is_quoted(),
        }
    }

    /// Whether it compares texts on this table.
    pub(super) fn compares_texts(&self, table: &Table) -> bool {
        let Self::Call(function, sides) = self else { return false };
        // A column of numbers with one slip in it is text too, and comparing it with a number must show the slip.
        matches!(function.name, "==" | "!=")
            && (sides.iter().any(Self::is_quoted) || sides.iter().all(|side| side.is_text(table)))
    }
}

pub(super) fn misplaced() -> Error {
    Error::input("a text is not a number").hint("compare it, as in `region == 'north'`")
}

/// Each row's value as a label.
pub(super) fn labels(expression: &Expression, table: &Table, mut rng: Option<&mut Rng>) -> Result<Groups> {
    match expression {
        Expression::Text(text) => Ok(Groups { codes: vec![0; table.rows()], labels: vec![text.clone()] }),
        Expression::Column(name) => table.groups(name),
        Expression::Call(_, arguments) if expression.is_text(table) => {
            let conditions = evaluate(&arguments[0], table, rng.as_deref_mut())?;
            if let Some(row) = conditions.iter().position(|condition| condition.is_nan()) {
                return Err(Error::input("the condition of `if` has no value").at(table.place(row)));
            }
            let then = labels(&arguments[1], table, rng.as_deref_mut())?;
            let otherwise = labels(&arguments[2], table, rng)?;
            let chosen = |row: usize| if conditions[row] != 0.0 { &then } else { &otherwise }.label_of(row);
            Ok(Groups::of_text((0..table.rows()).map(chosen)))
        }
        _ => Ok(Groups::of_numbers(&evaluate(expression, table, rng)?)),
    }
}

/// 1 where the two `sides` are `equal`, or else where they are not. A text that its column never holds is refused.
pub(super) fn compare(sides: &[Expression], equal: bool, table: &Table, mut rng: Option<&mut Rng>) -> Result<Vec<f64>> {
    let left = labels(&sides[0], table, rng.as_deref_mut())?;
    let right = labels(&sides[1], table, rng)?;
    if let ([Expression::Column(name), Expression::Text(text)], held, _)
    | ([Expression::Text(text), Expression::Column(name)], _, held) = (sides, &left, &right)
        && !held.labels.contains(text)
    {
        return Err(Error::unknown("value", text, &held.labels).at(format!("column `{name}`")));
    }
    Ok((0..table.rows()).map(|row| f64::from((left.label_of(row) == right.label_of(row)) == equal)).collect())
}
