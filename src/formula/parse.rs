//! Precedence climbing from tokens to a checked expression.

use super::functions::{self, AGGREGATES, Body};
use super::order::ORDERS;
use super::rivals::COMPARISONS;
use super::tokens::{Token, locate, tokens};
use super::{Expression, Scope};
use crate::error::{Error, Result};
use crate::limits;

const NOT: u8 = 3;
const COMPARISON: u8 = 4;
const SIGN: u8 = 7;
const POWER: u8 = 8;

fn precedence(symbol: &str) -> Option<u8> {
    match symbol {
        "|" => Some(1),
        "&" => Some(2),
        "<" | "<=" | ">" | ">=" | "==" | "!=" => Some(COMPARISON),
        "+" | "-" => Some(5),
        "*" | "/" | "%" => Some(6),
        "^" => Some(POWER),
        _ => None,
    }
}

pub(super) fn parse(text: &str, scope: Scope) -> Result<Expression> {
    if text.chars().count() > limits::FORMULA_CHARACTERS {
        let cause = format!("the formula passes the limit of {} characters", limits::FORMULA_CHARACTERS);
        return Err(Error::input(cause).hint("split it into several columns"));
    }
    let mut parser = Parser { text, tokens: tokens(text)?, position: 0, depth: 0, scope };
    let expression = parser.expression(0)?;
    match parser.peek() {
        Token::End => Ok(expression),
        Token::Symbol(")") => Err(parser.here(Error::input("`)` closes nothing"))),
        _ => Err(parser.here(Error::input("expected an operator").hint("write a product as `2 * x`"))),
    }
}

struct Parser<'a> {
    text: &'a str,
    tokens: Vec<(usize, Token<'a>)>,
    position: usize,
    depth: usize,
    scope: Scope<'a>,
}

impl<'a> Parser<'a> {
    fn peek(&self) -> Token<'a> {
        self.tokens[self.position].1
    }

    fn take(&mut self, symbol: &'static str) -> bool {
        let found = self.peek() == Token::Symbol(symbol);
        self.position += usize::from(found);
        found
    }

    fn here(&self, error: Error) -> Error {
        self.at(self.position, error)
    }

    fn at(&self, position: usize, error: Error) -> Error {
        locate(error, self.text, self.tokens[position].0)
    }

    /// Bounds the depth of the tree, and so the stack that evaluating it needs.
    fn descend(&mut self) -> Result<()> {
        self.depth += 1;
        if self.depth > limits::FORMULA_NESTING {
            let cause = format!("the formula passes the limit of {} nested operations", limits::FORMULA_NESTING);
            return Err(self.here(Error::input(cause).hint("split it into several columns")));
        }
        Ok(())
    }

    /// Reads operators that bind at least as tightly as `weakest`.
    fn expression(&mut self, weakest: u8) -> Result<Expression> {
        let depth = self.depth;
        self.descend()?;
        let mut left = self.operand()?;
        let mut compared = false;
        while let Token::Symbol(symbol) = self.peek() {
            let Some(level) = precedence(symbol).filter(|&level| level >= weakest) else { break };
            if level == COMPARISON && std::mem::replace(&mut compared, true) {
                return Err(self.here(Error::input("comparisons do not chain").hint("write `a < x and x < b`")));
            }
            self.position += 1;
            self.descend()?;
            let right = self.expression(if level == POWER { POWER } else { level + 1 })?;
            left = self.apply(symbol, vec![left, right])?;
        }
        self.depth = depth;
        Ok(left)
    }

    fn operand(&mut self) -> Result<Expression> {
        let start = self.position;
        let token = self.peek();
        self.position += usize::from(token != Token::End);
        match token {
            Token::Number(value) => Ok(Expression::Number(value)),
            Token::Text(text) => Ok(Expression::Text(text.to_string())),
            Token::Symbol("+") => self.expression(SIGN),
            Token::Symbol("-") => {
                let operand = self.expression(SIGN)?;
                self.apply("*", vec![Expression::Number(-1.0), operand])
            }
            Token::Symbol("!") => {
                let operand = self.expression(NOT)?;
                self.apply("==", vec![operand, Expression::Number(0.0)])
            }
            Token::Symbol("(") => {
                let inner = self.expression(0)?;
                self.close().map(|()| inner)
            }
            Token::Name(name) if self.take("(") => {
                let arguments = self.arguments()?;
                self.apply(name, arguments).map_err(|error| self.at(start, error))
            }
            Token::Name(name) => self.resolve(name).map_err(|error| self.at(start, error)),
            Token::Symbol(symbol) => Err(self.at(
                start,
                Error::input(format!("expected a value before `{symbol}`")).hint("add one, or remove the symbol"),
            )),
            Token::End => Err(self.here(Error::input("the formula ends too soon").hint("add a number or a name"))),
        }
    }

    fn arguments(&mut self) -> Result<Vec<Expression>> {
        let mut arguments = Vec::new();
        while self.peek() != Token::Symbol(")") {
            arguments.push(self.expression(0)?);
            if !self.take(",") {
                break;
            }
        }
        self.close().map(|()| arguments)
    }

    fn close(&mut self) -> Result<()> {
        if self.take(")") {
            return Ok(());
        }
        Err(self.here(Error::input("expected `)`").hint("close the bracket, or add the missing operator or comma")))
    }

    fn resolve(&self, name: &str) -> Result<Expression> {
        let Scope { constants, columns, .. } = self.scope;
        match (columns.iter().any(|column| column == name), constants.get(name), name) {
            (true, Some(_), _) => {
                Err(Error::input(format!("`{name}` is both a column and a constant")).hint("rename the constant"))
            }
            (true, None, _) => Ok(Expression::Column(name.to_string())),
            (false, Some(&value), _) => Ok(Expression::Number(value)),
            (false, None, "pi") => Ok(Expression::Number(std::f64::consts::PI)),
            (false, None, "inf") => Ok(Expression::Number(f64::INFINITY)),
            _ => {
                let what = if columns.is_empty() { "constant" } else { "column or constant" };
                Err(Error::unknown(what, name, columns.iter().chain(constants.keys())))
            }
        }
    }

    fn apply(&self, name: &str, mut arguments: Vec<Expression>) -> Result<Expression> {
        let may_be_text = |place: usize| matches!(name, "==" | "!=") || (name == "if" && place > 0);
        if arguments.iter().enumerate().any(|(place, argument)| argument.is_quoted() && !may_be_text(place)) {
            return Err(super::text::misplaced());
        }
        if let Some(aggregate) = AGGREGATES.iter().find(|aggregate| aggregate.name == name) {
            let by = (arguments.len() == 2).then(|| Box::new(arguments.remove(1)));
            return match <[Expression; 1]>::try_from(arguments) {
                Ok([of]) => Ok(Expression::Summary(aggregate, Box::new(of), by)),
                Err(_) => Err(wrong_count(name, "x[, group]")),
            };
        }
        if let Some(&(_, order)) = ORDERS.iter().find(|(known, _)| *known == name) {
            return order.call(arguments, self.scope.random).ok_or_else(|| wrong_count(name, order.usage()));
        }
        if let Some(comparison) = COMPARISONS.iter().find(|comparison| comparison.name == name) {
            if !self.scope.columns.iter().any(|column| column == "market_ids") {
                return Err(Error::input(format!("`{name}` needs the column `market_ids`")));
            }
            let [of] = <[Expression; 1]>::try_from(arguments).map_err(|_| wrong_count(name, "x"))?;
            return Ok(Expression::Rivals(comparison, Box::new(of)));
        }
        let function = functions::all()
            .find(|function| function.name == name)
            .ok_or_else(|| Error::unknown("function", name, functions::names()))?;
        if !function.accepts(arguments.len()) {
            return Err(wrong_count(name, function.arguments));
        }
        if matches!(function.body, Body::Draw(_)) && !self.scope.random {
            return Err(
                Error::input(format!("`{name}` draws random numbers")).hint("draw them in a column of `[dgp.columns]`")
            );
        }
        Ok(Expression::call(function, arguments))
    }
}

fn wrong_count(name: &str, arguments: &str) -> Error {
    Error::input(format!("wrong number of arguments for `{name}`")).hint(format!("write {name}({arguments})"))
}
